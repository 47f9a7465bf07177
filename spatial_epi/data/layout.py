"""Where the table lies in a grid: titles above, a header, the body, footnotes below."""

from __future__ import annotations

import functools
import re
from collections import Counter
from dataclasses import dataclass

import numpy as np

from spatial_epi.arrays import Array
from spatial_epi.data.dates import is_date, spelling
from spatial_epi.data.grid import Grid
from spatial_epi.data.labels import HEADING_WORDS, is_total, words
from spatial_epi.data.numbers import is_missing, is_number

_SAMPLE_ROWS = 80
_REMARK = re.compile(r"[*†]|# |(sources?|notes?|quelle|fonte|fuente|stand|(last )?updated|generated)\b", re.IGNORECASE)


@dataclass(frozen=True)
class Frame:
    """Indices of a grid's rows. Empty rows are in none of the parts."""

    titles: Array
    header: int | None
    body: Array
    footnotes: Array


@functools.lru_cache(maxsize=4096)
def cell_type(text: str) -> str:
    """'missing', 'date', 'number' or 'text'."""
    if text.isdecimal() and len(text) != 8:
        return "number"
    if is_missing(text):
        return "missing"
    return "date" if is_date(text) else "number" if is_number(text) else "text"


def find_frame(grid: Grid) -> Frame:
    """Divide a grid that has at least one filled cell."""
    filled = np.count_nonzero(grid.codes, axis=1)
    rows = np.flatnonzero(filled)
    top = rows[:_SAMPLE_ROWS]
    full = top[filled[top] >= min(2, filled[top].max())]
    lower = grid.texts[grid.codes[full[len(full) // 3 :]]]
    types = [_usual_type(column) for column in lower.T]
    start, has_header = _start(grid, full[filled[full] >= 0.6 * np.median(filled[full])], types)
    body = rows[rows >= start + has_header]
    titles = rows[rows < start]
    if has_header and len(body) > 1 and _holds_units(grid.texts[grid.codes[body[0]]], types):
        titles, body = np.append(titles, body[0]), body[1:]
    end = _end(grid, body, types)
    return Frame(titles, start if has_header else None, body[:end], body[end:])


def joined_header(grid: Grid, frame: Frame) -> tuple[Array, int | None]:
    """The headings and, if they repeat, the next row that tells them apart: 'Cases' over '3/4' gives 'Cases 3/4'."""
    if frame.header is None:
        return np.full(grid.codes.shape[1], "", dtype=object), None
    own = grid.texts[grid.codes[frame.header]]
    for row in (frame.header - 1, frame.header + 1) if _repeats(own) else ():
        if row in frame.titles:
            upper, lower = grid.texts[grid.codes[sorted((row, frame.header))]]
            # A heading that spans several columns is written over the first.
            spanning = upper[np.maximum.accumulate(np.where(upper != "", np.arange(len(upper)), 0))]
            pairs = zip(np.where(lower != "", spanning, upper), lower, strict=True)
            joined = np.array([" ".join(sorted(filter(None, pair), key=is_date)) for pair in pairs], dtype=object)
            if not _repeats(joined):
                return joined, row
    return own, None


def _repeats(headings: Array) -> bool:
    return len(set(headings) - {""}) < len(headings[headings != ""])


def _holds_units(cells: Array, types: list[str]) -> bool:
    """Whether the row under the header has words in place of all numbers, and names no place."""
    alike, unlike = _agreement(cells, types)
    labels = [cell for cell, kind in zip(cells, types, strict=True) if kind == "text"]
    return (
        unlike > 0 and not alike and all(re.fullmatch(r"|-|#.*|[(\[].*|(?i:units?|text|name)", cell) for cell in labels)
    )


def _usual_type(cells: Array) -> str:
    if all(map(str.isdecimal, cells)) and max(map(len, cells), default=8) < 8:  # the common case, quickly
        return "number"
    found = Counter(map(cell_type, cells))
    return max(("number", "date", "text"), key=lambda kind: found[kind]) if found.keys() - {"missing"} else "missing"


def _agreement(cells: Array, types: list[str]) -> tuple[int, int]:
    """In the columns of numbers and dates: how many of a row's cells are such, and how many are something else."""
    pairs = [(cell_type(cell), kind) for cell, kind in zip(cells, types, strict=True) if kind in ("number", "date")]
    alike = sum(found == kind for found, kind in pairs)
    return alike, sum(found != "missing" for found, _ in pairs) - alike


def _start(grid: Grid, rows: Array, types: list[str]) -> tuple[int, bool]:
    """The first row of the table, and whether it is a header: the row least like the data, above the data."""
    ranks: dict[int, tuple[int, ...]] = {}
    for row in _past_details(grid, rows, types).tolist():
        cells = grid.texts[grid.codes[row]]
        alike, unlike = _agreement(cells, types)
        headings = sum(len(found := words(cell)) == 1 and found[0] in HEADING_WORDS for cell in cells)
        covered = sum(bool(cell) and kind != "missing" for cell, kind in zip(cells, types, strict=True))
        # A column may hold a heading's word, as `observable` holds "cases", or a total's name among codes.
        # But no header has a date above dates.
        dated = any(kind == "date" and is_date(cell) for cell, kind in zip(cells, types, strict=True))
        if dated and (not unlike or ranks):
            headings = 0
        if alike and not headings and (dated or not unlike):
            if not ranks:
                return row, _heads_numbers(cells, types)
            if covered >= max(ranks.values())[0]:
                break
        elif unlike or headings:
            remark = cells[0].startswith("# ") or cells[0].endswith(":")
            dates = sum(spelling(cell) is not None for cell in cells)
            ranks[row] = (covered, not remark, dates > 1, headings, unlike, not _holds_units(cells, types), row)
        else:
            ranks[row] = (covered, 0, 0, 0, 0, 0, -row)  # a table of text alone: its first full row
    if not {"number", "date"} & set(types):
        return max(ranks, key=lambda row: (ranks[row][0], -row)), True
    return max(ranks, key=ranks.__getitem__), True


def _past_details(grid: Grid, rows: Array, types: list[str]) -> Array:
    """Without lines such as 'Rows, 4', which look like data but stand above a header that is wider than they are."""
    filled = np.count_nonzero(grid.codes[rows], axis=1)
    for index in np.flatnonzero(filled[1:-1] > np.maximum.accumulate(filled)[:-2])[::-1] + 1:
        alike, unlike = _agreement(grid.texts[grid.codes[rows[index]]], types)
        if unlike and not alike:
            return rows[index:]
    return rows


def _heads_numbers(cells: Array, types: list[str]) -> bool:
    """Whether a first row that looks like data is a header of years, or of codes beside an unnamed column."""
    if "date" in map(cell_type, cells):
        return False
    numbers = [cell for cell in cells if cell_type(cell) == "number"]
    unnamed = any(not cell and kind in ("date", "text") for cell, kind in zip(cells, types, strict=True))
    return unnamed or all(re.fullmatch(r"(19|20)\d\d", cell) for cell in numbers)


def _end(grid: Grid, body: Array, types: list[str]) -> int:
    """How many of the rows under the header are data."""
    end = len(body)
    # Under a closing total and a blank row, even rows of numbers are remarks.
    for index in range(end - 2, max(end - 30, end // 2) - 1, -1):
        if any(map(is_total, grid.texts[grid.codes[body[index], :3]])):
            closes = body[index + 1] > body[index] + 1 and body[index] == body[index - 1] + 1
            if closes and not any(map(is_total, grid.texts[grid.codes[body[index + 1 :], :3]].ravel())):
                end = index + 1
            break
    while end > 0 and _is_footnote(grid, body, end - 1, types):
        end -= 1
    return end


def _is_footnote(grid: Grid, body: Array, index: int, types: list[str]) -> bool:
    """Whether a last row is a remark. In doubt it is data, where a cell that is no number stops the reading."""
    cells = grid.texts[grid.codes[body[index]]]
    texts = [cell for cell in cells if cell]
    alike, unlike = _agreement(cells, types)
    if len(types) < 2 or (alike and cell_type(cells[0]) == types[0] != "text"):
        return False
    gaps = (np.diff(body[max(index - 10, 0) : index + 1]) > 1).tolist()
    sentence = len(texts[0].split()) > 3
    if _REMARK.match(texts[0]):
        return not alike or ":" in texts[0] or sentence
    if alike:
        return sentence and any(gaps[-1:]) and len(texts) < len(types)
    if len(texts) == 1:
        return any(gaps) or sentence or not texts[0][-1].isalnum() or types[0] != "text"
    return unlike > 0 and (any(gaps) or sentence)
