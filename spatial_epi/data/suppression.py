"""Counts that a publisher has hidden because they are small: '<5', '1-4', or a code such as -99."""

from __future__ import annotations

import itertools
import re
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from spatial_epi.arrays import Array
from spatial_epi.data.labels import without_float
from spatial_epi.data.messages import check_option, counted, listed
from spatial_epi.data.table import Table
from spatial_epi.errors import Note

HIDDEN = ("missing", "middle")
_BELOW = re.compile(r"n? ?(?:(?P<strict><|less than|fewer than|under)|<=|≤) ?(?P<limit>\d{1,2})\**", re.IGNORECASE)
_BETWEEN = re.compile(r"(\d{1,2}) ?(?:-|to) ?(\d{1,2})")
_WORDS = re.compile(r"suppressed\**|\*+|\[c\]", re.IGNORECASE)
_MOST_HIDDEN = 20
_NEGATIVE = re.compile(r"-\d+(\.0+)?")
_CODE = re.compile(r"-(9{2,}|([1-9])\2{2,}|9{2,}[78])(\.0+)?")
_SURE_DIGITS = 5


def uncensored(table: Table, columns: Sequence[int], codes: Sequence[str | int] | None, hidden: str) -> Table:
    """The table with hidden counts 'missing', or at the 'middle' of their range. `codes` are found if not given."""
    check_option("hidden", hidden, HIDDEN)
    unusual = itertools.filterfalse(str.isdecimal, table.texts)
    if not codes and not any(_NEGATIVE.fullmatch(text) or _WORDS.fullmatch(text) or _range(text) for text in unusual):
        return table
    cells = table.codes[:, columns]
    used = np.zeros(len(table.texts), bool)
    used[cells] = True
    texts = dict(zip(np.flatnonzero(used).tolist(), table.texts[used], strict=True))
    odd = {index: text for index, text in texts.items() if not text.isdecimal()}
    if codes is None:
        coded = _codes(table, cells, odd)
    else:
        coded = [index for index, text in texts.items() if text.removesuffix(".0") in map(str, codes)]
    ranges = {index: _range(text) for index, text in odd.items() if _range(text)}
    if unsaid := [*coded, *(index for index, text in odd.items() if _WORDS.fullmatch(text))]:
        shown = [int(text) for index, text in texts.items() if index not in odd and index not in coded]
        least = min(filter(None, shown), default=0)  # what is hidden lies below the least that is shown
        ranges |= dict.fromkeys(unsaid, (1, least - 1) if 1 < least <= _MOST_HIDDEN else None)
    if not ranges:
        return table
    table.notes.append(_note(table, cells, ranges, hidden, guessed=bool(coded) and codes is None))
    middles = {index: str(sum(ends) // 2) for index, ends in ranges.items() if ends and hidden == "middle"}
    recode = np.arange(len(table.texts), dtype=table.codes.dtype)
    recode[list(ranges)], recode[list(middles)] = 0, len(table.texts) + np.arange(len(middles))
    recoded = table.codes.copy()
    recoded[:, columns] = recode[cells]
    return replace(table, codes=recoded, texts=np.append(table.texts, np.array(list(middles.values()), dtype=object)))


def _range(text: str) -> tuple[int, int] | None:
    if found := _BELOW.fullmatch(text):
        return 1, int(found["limit"]) - bool(found["strict"])
    return (int(found[1]), int(found[2])) if (found := _BETWEEN.fullmatch(text)) else None


def _codes(table: Table, cells: Array, texts: Mapping[int, str]) -> list[int]:
    """The negative numbers that look like codes. Among other negative numbers, -99 is more likely a correction."""
    negative = [index for index, text in texts.items() if _NEGATIVE.fullmatch(text)]
    coded = [index for index in negative if _CODE.fullmatch(texts[index])]
    if len(coded) < len(negative):
        coded = [index for index in coded if len(without_float(texts[index][1:])) >= _SURE_DIGITS]
    if len(negative) == 1 and not coded and np.count_nonzero(cells == negative[0]) > 2:
        code = texts[negative[0]]
        text = f"{code} is the only negative count, and recurs. If it hides a count, set `suppressed` to [{code}]."
        table.notes.append(Note(text, warning=True))
    return coded


def _note(table: Table, cells: Array, ranges: Mapping[int, tuple[int, int] | None], hidden: str, guessed: bool) -> Note:
    uses = np.bincount(cells.ravel())
    number = int(uses[list(ranges)].sum())
    text = f"{listed(table.texts[list(ranges)])} hides the count in {counted(number, 'cell')}"
    most = None
    if all(ranges.values()):
        least, most = (uses[list(ranges)] @ np.array(list(ranges.values()))).tolist()
        text += f", with {least:,} to {most:,} people"
    if hidden == "middle":
        text += ". Each was taken for the middle of its range, or as missing where that is unknown."
    else:
        text += ". They are missing, and in no total."
        text += " To fit the middle of each range, set `hidden` to 'middle'." * any(ranges.values())
    text += " If these are true numbers, set `suppressed` to []." * guessed
    return Note(text, most, warning=number > 0.05 * cells.size, omits=True)
