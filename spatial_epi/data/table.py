"""A file as named columns of clean text: the one place where tables are read."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from spatial_epi.arrays import Array
from spatial_epi.data import parquet
from spatial_epi.data.decoding import as_utf8, unpacked_bytes
from spatial_epi.data.delimited import read_delimited
from spatial_epi.data.grid import Grid, cleaned
from spatial_epi.data.labels import folded
from spatial_epi.data.layout import cell_type, find_frame, joined_header
from spatial_epi.data.messages import counted, listed, quoted
from spatial_epi.data.numbers import parse_numbers
from spatial_epi.data.workbook import SIGNATURES, read_workbook
from spatial_epi.errors import InputError, Note, suggest

Where = Mapping[str, Any]


@dataclass(frozen=True)
class Table:
    """The body of a table. Columns are known by their index; `notes` gathers all that is done while reading."""

    source: str
    headings: tuple[str, ...]
    codes: Array
    """(rows, columns) indices into `texts`; 0 is the empty cell."""
    texts: Array
    row_numbers: Array
    """(rows,) as a spreadsheet program would show them."""
    title: str
    delimiter: str | None
    notes: list[Note]
    sheet: str | None = None
    """The sheet's name, if it was picked from several."""

    def column(self, name: str) -> int:
        """The column with a heading, whatever its case, accents and spacing."""
        for spelled in (str, cleaned, folded):
            found = [index for index, heading in enumerate(self.headings) if spelled(heading) == spelled(str(name))]
            if found:
                self.check_unrepeated(found)
                return found[0]
        raise InputError(f"{self.source}: has no column {quoted(name)}. {suggest(str(name), self.headings)}")

    def columns(self, names: str | Sequence[str]) -> list[int]:
        """The columns with one heading or several."""
        found = [self.column(name) for name in ([names] if isinstance(names, str) else names)]
        if not found or len(set(found)) < len(found):
            raise InputError(f"{self.source}: `value` is {names!r}. Name at least one column, and each only once.")
        return found

    def check_unrepeated(self, columns: Sequence[int]) -> None:
        """Refuse columns that answer to one name but differ."""
        if any((self.codes[:, other] != self.codes[:, columns[0]]).any() for other in columns[1:]):
            heading = quoted(self.headings[columns[0]])
            raise InputError(f"{self.source}: {len(columns)} columns are headed {heading}. Rename all but one.")

    def distinct(self, column: int) -> tuple[Array, Array]:
        """For each row an index into the column's distinct texts, and those texts in order of appearance."""
        index, codes = pd.factorize(self.codes[:, column])
        return index, self.texts[codes]

    def sample(self, column: int) -> Array:
        """Up to 200 of a column's filled cells, evenly spread."""
        cells = self.codes[:, column]
        sample = cells[:: len(cells) // 20_000 | 1]
        filled = sample[sample > 0] if np.count_nonzero(sample) >= 200 else cells[cells > 0]
        return self.texts[filled[:: len(filled) // 200 + 1]]

    def type_of(self, column: int) -> str:
        """What most cells of a column hold: 'number', 'date' or 'text'; 'missing' if none holds anything."""
        found = Counter(map(cell_type, self.sample(column)))
        del found["missing"]
        return max(("number", "date", "text"), key=lambda kind: found[kind]) if found else "missing"

    def place(self, row: int, column: int) -> str:
        """A cell, for a message."""
        return f"{self.source}, row {self.row_numbers[row]}, column {quoted(self.headings[column])}"

    def names(self, columns: Sequence[int]) -> str:
        """Headings, for a message."""
        return listed((self.headings[column] for column in columns), most=45)

    def numbers(self, columns: Sequence[int], decimal: str | None) -> Array:
        """(rows, columns) floats, NaN where missing."""
        codes = self.codes[:, columns]
        used = np.zeros(len(self.texts), bool)
        used[codes] = True
        present = np.flatnonzero(used)

        def place(index: int) -> str:
            row, column = np.argwhere(codes == present[index])[0]
            return self.place(row, columns[column])

        values = np.full(len(self.texts), np.nan)
        values[present], notes = parse_numbers(self.texts[present].tolist(), place, decimal, self.delimiter)
        self.notes.extend(notes)
        return values[codes]

    def quietly(self) -> Table:
        """For a trial reading, which is to leave no notes."""
        return replace(self, notes=[])

    def rows(self, keep: Array) -> Table:
        """The rows under a mask."""
        return self if keep.all() else replace(self, codes=self.codes[keep], row_numbers=self.row_numbers[keep])

    def where(self, conditions: Where) -> Table:
        """The rows in which each named column holds the given value, or one of the given values."""
        table = self
        for name, wanted in conditions.items():
            index, texts = table.distinct(table.column(name))
            keys = np.array([folded(text) for text in texts], dtype=object)
            values = [str(value) for value in (wanted if isinstance(wanted, list | tuple | set) else [wanted])]
            keep = np.zeros(len(texts), bool)
            for value in values or ["(an empty list)"]:
                if not (found := keys == folded(value)).any():
                    raise InputError(f"{self.source}: no row has {quoted(value)} in {name!r}. {suggest(value, texts)}")
                keep |= found
            before, table = len(table.codes), table.rows(keep[index])
            text = f"Kept {len(table.codes):,} of {before:,} rows, where {name!r} is {listed(values)}."
            self.notes.append(Note(text, omits=True))
        return table


def load_table(path: Path | str, where: Where | None, sheet: str | int | None, encoding: str | None) -> Table:
    """Find the table in a file of any supported kind. The kind is told by the contents, not by the name."""
    source = str(path)
    grid, notes = _read_grid(Path(path), sheet, encoding)
    if not grid.codes.any():
        raise InputError(f"{source}: is empty. Give a table with a header and rows of data.")
    frame = find_frame(grid)
    header = np.zeros(grid.codes.shape[1], np.int32) if frame.header is None else grid.codes[frame.header]
    body = frame.body
    repeats = body[grid.codes[body, header.argmax()] == header.max()]
    if (repeats := repeats[(grid.codes[repeats] == header).all(axis=1)]).size:
        body = body[~np.isin(body, repeats)]
        notes.append(Note(f"Skipped {counted(len(repeats), 'repeat')} of the header, first in row {repeats[0] + 1}."))
    if not body.size:
        raise InputError(f"{source}: has no rows of data under a header. Check that the file is complete.")
    names, second = joined_header(grid, frame)
    titles, footnotes = (
        [" ".join(grid.texts[grid.codes[r]]).strip() for r in rows if r != second]
        for rows in (frame.titles, frame.footnotes)
    )
    for lines, side in ((titles, "above"), (footnotes, "below")):
        if lines:
            notes.append(Note(f"Skipped {counted(len(lines), 'row')} {side} the table: {listed(lines, 3)}."))
    codes = grid.codes[body[0] : body[-1] + 1] if (np.diff(body) == 1).all() else grid.codes[body]
    if grid.delimiter and header.any():
        notes += _check_lengths(grid, body, int(np.flatnonzero(names != "")[-1]) + 1, source)
    kept = np.flatnonzero(codes.any(axis=0) | (names != ""))
    headings = tuple(names[column] or f"column {column + 1}" for column in kept)
    codes = codes if len(kept) == len(header) else codes[:, kept]
    table = Table(source, headings, codes, grid.texts, body + 1, " ".join(titles), grid.delimiter, notes, grid.sheet)
    return table.where(where or {})


def _read_grid(path: Path, sheet: str | int | None, encoding: str | None) -> tuple[Grid, list[Note]]:
    content = unpacked_bytes(path)
    if content.startswith(SIGNATURES):
        return read_workbook(content, str(path), sheet)
    if content.startswith(parquet.SIGNATURE) and b"\0" in content:
        return parquet.read_parquet(content, str(path)), []
    content, notes = as_utf8(content, str(path), encoding)
    return read_delimited(content, str(path)), notes


def _check_lengths(grid: Grid, rows: Array, width: int, source: str) -> list[Note]:
    """A row longer than the header has been shifted by a delimiter inside a cell; a shorter one may have lost one."""
    beyond = grid.codes[rows, width:]
    for row, column in np.argwhere(beyond)[:1]:
        raise InputError(
            f"{source}, row {rows[row] + 1}: has more cells than the header ({quoted(grid.texts[beyond[row, column]])} "
            f"is left over). Put quotation marks around any cell that contains {grid.delimiter!r}, or add a heading."
        )
    short = rows[grid.lengths[rows] < width]
    if not short.size:
        return []
    text = (
        f"Found {counted(len(short), 'row')} with fewer cells than the header, first row {short[0] + 1}. "
        "The last cells were taken to be the missing ones."
    )
    return [Note(text, warning=True)]


def read_table(
    path: Path | str, *, where: Where | None = None, sheet: str | int | None = None, encoding: str | None = None
) -> pd.DataFrame:
    """Any table as clean text, '' where empty, indexed by the file's row numbers; `attrs['notes']` has the notes."""
    table = load_table(path, where, sheet, encoding)
    frame = pd.DataFrame(table.texts[table.codes], index=table.row_numbers, columns=table.headings, dtype=object)
    frame.attrs["notes"] = tuple(table.notes)
    return frame
