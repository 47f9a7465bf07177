"""The cells of a file as text, before anything is known of their meaning."""

from __future__ import annotations

import datetime
import itertools
import re
import unicodedata
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from spatial_epi.arrays import Array
from spatial_epi.data import limits

_INVISIBLE = re.compile("\x1b\\[[0-9;]*m|[\u200b\u200e\u200f\u202a-\u202e\u2060\ufeff\xad\x00-\x08\x0e-\x1b\x7f]")
_TYPOGRAPHY = str.maketrans("‘’‐‑–", "''---")

Block = tuple[Array, list[Any], Array]
"""Some rows, as (rows, columns) indices, the cells that they point to, and each row's own length."""


@dataclass(frozen=True)
class Grid:
    """Each distinct text is held once, so that it is cleaned and parsed once, however many cells repeat it."""

    codes: Array
    """(rows, columns) indices into `texts`; 0 is the empty cell."""
    texts: Array
    lengths: Array
    """(rows,) how many cells each row had in the file, filled or not."""
    delimiter: str | None
    """None for a sheet of a workbook."""
    sheet: str | None = None
    """The sheet's name, if it was picked from several."""


def cleaned(text: str) -> str:
    """A cell without padding, line breaks, invisible characters or a spreadsheet's guards for text."""
    if text.isdigit() or (text.isascii() and text.isalnum()):
        return text
    if not (text.isascii() and text.isprintable()):
        text = unicodedata.normalize("NFC", _INVISIBLE.sub("", text)).translate(_TYPOGRAPHY)
    if "_x000" in text:
        text = re.sub("_x000[9AD]_", " ", text)
    text = " ".join(text.split())
    if text.startswith('="') and text.endswith('"'):
        return text[2:-1]
    return text[1:] if text.startswith("'") and re.fullmatch(r"'([=+@-].*|\d[\d.,/-]*)", text) else text


def typed_text(cell: Any) -> str:
    """A cell of a format that has types, as it would stand in a text file."""
    if cell is None:
        return ""
    if isinstance(cell, float):
        if cell.is_integer():
            return str(int(cell))
        # A fourth decimal keeps a true 1.234 from looking like a thousand and more.
        return repr(cell) + ("0" if repr(cell)[-4:-3] == "." else "")
    return cell.isoformat() if isinstance(cell, datetime.date) else cleaned(str(cell))


def grid_of(blocks: Iterable[Block], as_text: Callable[[Any], str], delimiter: str | None) -> Grid:
    """Join blocks of rows."""
    number_of: dict[Any, int] = defaultdict(itertools.count(1).__next__, {"": 0})
    parts, lengths = [], [np.zeros(0, np.int32)]
    for block, cells, own_lengths in blocks:
        parts.append(np.fromiter(map(number_of.__getitem__, cells), np.int32)[block])
        lengths.append(own_lengths.astype(np.int32))
    recode, texts = pd.factorize(np.array([as_text(cell) for cell in number_of], dtype=object))
    height = sum(map(len, parts))
    codes = np.zeros((height, max((part.shape[1] for part in parts), default=0)), np.int32)
    while parts:  # from the end, so that each is freed as soon as it is copied
        part = parts.pop()
        codes[height - len(part) : height, : part.shape[1]] = recode[part]
        height -= len(part)
    return Grid(codes, texts, np.concatenate(lengths), delimiter)


def ragged_blocks(rows: Iterable[Sequence[Any]], source: str) -> Iterator[Block]:
    """Blocks from rows of any lengths."""
    rows = iter(rows)
    height = width = 0
    while batch := list(itertools.islice(rows, max(1, min(height, 2000 // max(width, 1))))):
        lengths = np.array([len(row) for row in batch])
        height, width = height + len(batch), max(width, int(lengths.max()), 1)
        limits.check(source, height * width, limits.CELLS, "cells")
        codes = np.zeros((len(batch), width), np.int32)
        codes[np.arange(width) < lengths[:, None]] = np.arange(1, lengths.sum() + 1)
        yield codes, ["", *itertools.chain.from_iterable(batch)], lengths
