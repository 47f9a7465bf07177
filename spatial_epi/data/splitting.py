"""Splitting regular delimited text with NumPy: only distinct cells become Python strings, which makes it quick."""

from __future__ import annotations

import codecs
from collections.abc import Iterator

import numpy as np
import pandas as pd

from spatial_epi.arrays import Array
from spatial_epi.data import limits
from spatial_epi.data.grid import Block

BLOCK_BYTES = 24_000_000
_LONGEST_CELL = 4096
_QUOTE, _NEWLINE = ord('"'), ord("\n")
_FIRST_BYTES = np.array([256**count - 1 for count in range(9)], dtype=np.uint64)


class IrregularError(Exception):
    """The text has quotation marks inside cells, or very long cells, and needs the csv module."""


def split_blocks(content: bytes, delimiter: str, source: str) -> Iterator[Block]:
    """The cells of UTF-8 text that has no zero bytes."""
    if delimiter not in ",;\t|":
        raise IrregularError
    start = len(codecs.BOM_UTF8) if content.startswith(codecs.BOM_UTF8) else 0
    height = width = 0
    while start < len(content):
        end = content.find(b"\n", start + BLOCK_BYTES) + 1 or len(content)
        text = content[start:end]
        if b"\r" in text:
            text = text.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
        text = text.removesuffix(b"\n") + b"\n" + bytes(8)
        ends, lengths = _cell_ends(np.frombuffer(text, np.uint8), ord(delimiter))
        height, width = height + len(lengths), max(width, int(lengths.max()))
        limits.check(source, height * width, limits.CELLS, "cells")
        index, cells = _distinct_cells(text, np.r_[0, ends[:-1] + 1], ends)
        codes = np.full((len(lengths), width), len(cells), np.int32)
        codes[np.arange(width) < lengths[:, None]] = index
        yield codes, [*cells, ""], lengths
        start = end


def _cell_ends(text: Array, delimiter: int) -> tuple[Array, Array]:
    """Where each cell ends, and how many cells each row has."""
    ends = np.flatnonzero((text == delimiter) | (text == _NEWLINE))
    quotes = np.flatnonzero(text == _QUOTE)
    if quotes.size:
        outer = np.r_[text[quotes[::2] - 1], text[quotes[1::2] + 1]]  # before the first byte comes the padding, 0
        if quotes.size % 2 or not np.isin(outer, (delimiter, _NEWLINE, _QUOTE, 0)).all():
            raise IrregularError
        ends = ends[np.searchsorted(quotes, ends) % 2 == 0]
    return ends, np.diff(np.flatnonzero(text[ends] == _NEWLINE), prepend=-1)


def _distinct_cells(text: bytes, starts: Array, ends: Array) -> tuple[Array, list[str]]:
    """An index for each cell into the distinct cells, which are told apart eight bytes at a time."""
    lengths = ends - starts
    if lengths.max() > _LONGEST_CELL:
        raise IrregularError
    word_at = np.ndarray(len(text) - 7, "<u8", text, strides=(1,))
    index, first_words = pd.factorize(word_at[starts] & _FIRST_BYTES[np.minimum(lengths, 8)])
    count, longer = len(first_words), np.flatnonzero(lengths > 8)
    for offset in range(8, lengths.max(), 8):
        longer = longer[lengths[longer] > offset]
        words = word_at[starts[longer] + offset] & _FIRST_BYTES[np.minimum(lengths[longer] - offset, 8)]
        pair, pairs = pd.factorize(index[longer] * len(longer) + pd.factorize(words)[0])
        index[longer] = count + pair
        count += len(pairs)
    example = np.full(count, -1)
    example[index] = np.arange(len(index))
    used = example >= 0
    spans = zip(starts[example[used]].tolist(), ends[example[used]].tolist(), strict=True)
    cells = b"\0".join([text[start:end] for start, end in spans]).decode().split("\0")
    if b'"' in text:
        cells = [cell[1:-1].replace('""', '"') if cell.startswith('"') else cell for cell in cells]
    return (np.cumsum(used) - 1)[index], cells
