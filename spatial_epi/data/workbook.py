"""Cells from a sheet of an Excel or OpenDocument workbook."""

from __future__ import annotations

import io
import re
import zipfile
from dataclasses import replace

from python_calamine import CalamineError, CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

from spatial_epi.data import limits
from spatial_epi.data.decoding import DAMAGE
from spatial_epi.data.grid import Grid, grid_of, ragged_blocks, typed_text
from spatial_epi.data.messages import listed, quoted
from spatial_epi.errors import InputError, Note, suggest

SIGNATURES = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
_FILLED_CELL = rb'<(?:\w+:)?c [^>]*?\br="%s"[^>/]*>'
_UNCALCULATED = re.compile(rb'<c r="(\w+)"[^>]*><f>[^<]*</f>(?:<v ?/>|<v></v>)?</c>')


def read_workbook(content: bytes, source: str, sheet: str | int | None) -> tuple[Grid, list[Note]]:
    """The cells of the sheet with a name or a number (from 1), or else of the only one that holds a table."""
    try:
        notes = _inspect(content, source) if content.startswith(b"PK") else []
        book = CalamineWorkbook.from_filelike(io.BytesIO(content))
        if sheet is None:
            name = _table_sheet(book)
            if others := [other for other in book.sheet_names if other != name]:
                text = f"The sheet {quoted(name)} was read, not {listed(others)}. To read another, set `sheet`."
                notes.append(Note(text, warning=True))
        else:
            name = _named_sheet(book.sheet_names, sheet, source)
        cells = book.get_sheet_by_name(name)
        rows = cells.to_python(skip_empty_area=False)
    except (CalamineError, *DAMAGE) as error:
        raise InputError(
            f"{source}: cannot be opened as a workbook ({error}). Save it again as xlsx or CSV, without a password."
        ) from error
    grid = grid_of(ragged_blocks(rows, source), typed_text, None)
    for (top, left), (bottom, right) in cells.merged_cell_ranges or ():
        # A label merged downwards belongs to each of its rows; a merged count must not be repeated.
        if left == right and top < len(rows) and left < len(rows[top]) and not isinstance(rows[top][left], float):
            grid.codes[top : bottom + 1, left] = grid.codes[top, left]
    return replace(grid, sheet=name if sheet is None and len(book.sheet_names) > 1 else None), notes


def _inspect(content: bytes, source: str) -> list[Note]:
    """Refuse a sheet whose filled cells span too much, since it is loaded as a full rectangle."""
    notes = []
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        limits.check(source, sum(m.file_size for m in archive.infolist()), limits.UNPACKED_BYTES, "bytes when unpacked")
        for name in archive.namelist():
            if not re.fullmatch(r"xl/worksheets/[^/]+\.xml", name):
                continue
            xml = archive.read(name)
            # Cells beyond column Z and below row 9,999 are the only way past the limit, so most sheets need no scan.
            if re.search(rb' r="[A-Z]+\d{5}', xml) or re.search(rb' r="(?:[C-Z][A-Z]{2}|[A-Z]{4})', xml):
                height = max(map(int, re.findall(_FILLED_CELL % rb"[A-Z]+(\d+)", xml)), default=0)
                width = max(map(_column_number, set(re.findall(_FILLED_CELL % rb"([A-Z]+)\d+", xml))), default=0)
                limits.check(source, height * width, limits.WORKBOOK_CELLS, "cells from A1 to its last filled cell")
            if b"<f>" in xml and (formula := _UNCALCULATED.search(xml)):
                text = (
                    f"Formulas, first in cell {formula[1].decode()}, were saved without results and were read as "
                    "missing. Open the workbook in a spreadsheet program and save it."
                )
                notes.append(Note(text, warning=True))
    return notes


def _column_number(letters: bytes) -> int:
    return sum((letter - 64) * 26**place for place, letter in enumerate(reversed(letters)))


def _named_sheet(names: list[str], sheet: str | int, source: str) -> str:
    for name in names:
        if name.strip().casefold() == str(sheet).strip().casefold():
            return name
    if str(sheet).isdecimal() and 1 <= int(sheet) <= len(names):
        return names[int(sheet) - 1]
    raise InputError(f"{source}: has no sheet {sheet!r}. {suggest(str(sheet), names)}")


def _table_sheet(book: CalamineWorkbook) -> str:
    """The first visible sheet with a table of numbers: covers and notes are passed over."""
    shown = [
        sheet.name
        for sheet in book.sheets_metadata
        if sheet.visible == SheetVisibleEnum.Visible and sheet.typ == SheetTypeEnum.WorkSheet
    ] or book.sheet_names
    if len(shown) == 1:
        return shown[0]
    scores = []
    for name in shown:
        rows = [[cell for cell in row if cell != ""] for row in book.get_sheet_by_name(name).to_python(nrows=60)]
        scores.append(sum(len(row) > 1 and any(re.fullmatch(r"[\d.,-]+", str(c)) for c in row) for row in rows))
    return next(name for name, score in zip(shown, scores, strict=True) if score >= max(scores) / 2)
