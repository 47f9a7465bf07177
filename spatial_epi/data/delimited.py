"""Cells from text with commas, semicolons, tabs, bars or spaces between them."""

from __future__ import annotations

import contextlib
import csv
import io
import re
import statistics

from spatial_epi.data import limits
from spatial_epi.data.grid import Grid, cleaned, grid_of, ragged_blocks
from spatial_epi.data.messages import quoted
from spatial_epi.data.splitting import IrregularError, split_blocks
from spatial_epi.errors import InputError

_NOT_A_TABLE = re.compile(r"\s*(<[!?]|<(?i:html|table|head|meta|body)|[{\[]\s*[\"{\[]|%PDF|version https://git-lfs)")


def read_delimited(content: bytes, source: str) -> Grid:
    """The cells of UTF-8 text."""
    for start in range(0, len(content) - limits.LINE_BYTES, limits.LINE_BYTES):
        if all(content.find(end, start, start + limits.LINE_BYTES) < 0 for end in (b"\n", b"\r")):
            limits.check(source, limits.LINE_BYTES + 1, limits.LINE_BYTES, "bytes in one line")
    if b"\r\r\n" in content[:1_000_000]:
        content = content.replace(b"\r\r\n", b"\n")
    content = content.replace(b"\0", b"")  # the padding of fixed-width exports
    sample = content[:1_000_000].decode("utf-8-sig", errors="ignore")
    if _NOT_A_TABLE.match(sample):
        raise InputError(f"{source}: begins {quoted(sample[:30])}, so it is not a table. Save it as CSV or xlsx.")
    if _wrapped(sample):
        content = re.sub(rb'(?m)^(?:\xef\xbb\xbf)?"(.*)"\r?$', lambda line: line[1].replace(b'""', b'"'), content)
        sample = content[:1_000_000].decode(errors="ignore")
    delimiter = _delimiter(sample)
    lines = io.TextIOWrapper(io.BytesIO(content), encoding="utf-8-sig", newline="")
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)

    def as_text(cell: str) -> str:
        if "\n" in cell and _holds_rows(cell, delimiter):
            raise InputError(f"{source}: the quotation mark before {quoted(cell)} is never closed. Close or remove it.")
        return cleaned(cell)

    with contextlib.suppress(IrregularError):
        return grid_of(split_blocks(content, delimiter, source), as_text, delimiter)
    try:
        return grid_of(ragged_blocks(reader, source), as_text, delimiter)
    except csv.Error as error:
        raise InputError(
            f"{source}, line {reader.line_num}: {error}. Look above it for a quotation mark that is never closed."
        ) from error


def _wrapped(sample: str) -> bool:
    """Whether each line is one quoted cell, as when a spreadsheet saves a CSV file that it did not split."""
    return all(re.fullmatch(r'"(?=.*[,;\t])(?:[^"]|"")*+"', line) for line in sample.splitlines()[:20] if line)


def _holds_rows(cell: str, delimiter: str) -> bool:
    """Whether a cell of several lines is rows of the table that a stray quotation mark has swallowed."""
    lines = cell.splitlines()[1:]
    with_numbers = sum(bool(re.search(re.escape(delimiter) + r"\d", line)) for line in lines)
    return delimiter != " " and with_numbers > len(lines) / 2


def _delimiter(sample: str) -> str:
    """The mark that divides the most lines. Commas give way, as they also stand in titles, names and numbers."""
    if declared := re.match(r'"?sep=(.)"?\s', sample):
        return declared[1]
    unquoted = re.sub(r'"[^"]*"', "x", sample)
    lines = [line.strip(" ") for line in unquoted.splitlines() if line.strip()][:200]
    found = {mark: [line.count(mark) for line in lines if mark in line] for mark in "\t;|, "}
    other = max("\t;|", key=lambda mark: (len(found[mark]), sum(found[mark])))
    if found[other] and len(found[other]) >= max(0.5 * len(found[","]), 0.2 * len(lines)):
        first = next(index for index, line in enumerate(lines) if other in line)
        commas = statistics.median(found[","] or [0])
        comma_header = commas and first and any(line.count(",") == commas for line in lines[:first])
        if not (comma_header and commas > statistics.median(found[other])):
            return other
    return " " if len(found[","]) < 0.2 * len(lines) and len(found[" "]) > 0.8 * len(lines) else ","
