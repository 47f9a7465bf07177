"""The cells of a file as text, before anything is known of their meaning."""

from __future__ import annotations

import itertools
import re
import unicodedata
from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from spatial_epi.arrays import Array
from spatial_epi.data import limits

_INVISIBLE = re.compile("[\u200b\u200e\u200f\u202a-\u202e\u2060\ufeff\xad\x00-\x08\x1a\x7f]")
_END_OF_ROW = object()


@dataclass(frozen=True)
class Grid:
    """Each distinct text is held once, so that it is cleaned and parsed once, however many cells repeat it."""

    codes: Array
    """(rows, columns) indices into `texts`; 0 is the empty cell."""
    texts: Array
    delimiter: str | None
    """None for a sheet of a workbook."""


def cleaned(text: str) -> str:
    """A cell without padding, line breaks, invisible characters or a spreadsheet's guards for text."""
    if text.isdigit():
        return text
    if not (text.isascii() and text.isprintable()):
        text = unicodedata.normalize("NFC", _INVISIBLE.sub("", text))
    if "_x000" in text:
        text = re.sub("_x000[9AD]_", " ", text)
    text = " ".join(text.split())
    if text.startswith('="') and text.endswith('"'):
        return text[2:-1]
    return text[1:] if text.startswith("'") and re.fullmatch(r"'([=+@-].*|\d[\d.,/-]*)", text) else text


def grid_of(rows: Iterable[Sequence[Any]], as_text: Callable[[Any], str], source: str, delimiter: str | None) -> Grid:
    """Gather rows of any lengths. The loop over cells runs inside itertools and NumPy, not in Python."""
    code_of: dict[Any, int] = defaultdict(itertools.count(1).__next__, {"": 0, _END_OF_ROW: -1})
    rows = iter(rows)
    blocks: list[Array] = []
    height = width = 0
    while True:
        batch = itertools.islice(rows, max(1, min(height, 1_000_000 // max(width, 1))))
        cells = itertools.chain.from_iterable(
            itertools.chain.from_iterable(zip(batch, itertools.repeat([_END_OF_ROW])))
        )
        flat = np.fromiter(map(code_of.__getitem__, cells), np.int32)
        if not flat.size:
            break
        lengths = np.diff(np.flatnonzero(flat < 0), prepend=-1) - 1
        height, width = height + len(lengths), max(width, int(lengths.max()))
        limits.check(source, height * max(width, 1), limits.CELLS, "cells")
        blocks.append(np.zeros((len(lengths), width), np.int32))
        blocks[-1][np.arange(width) < lengths[:, None]] = flat[flat >= 0]
    del code_of[_END_OF_ROW]
    recode, texts = pd.factorize(np.array([as_text(cell) for cell in code_of], dtype=object))
    codes = np.zeros((height, width), np.int32)
    while blocks:
        block = blocks.pop()
        codes[height - len(block) : height, : block.shape[1]] = recode[block]
        height -= len(block)
    return Grid(codes, texts, delimiter)
