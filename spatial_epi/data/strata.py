"""Rows that divide a region's people, as by age or sex, and rows that hold them all."""

from __future__ import annotations

import itertools
from collections.abc import Collection

import numpy as np
import pandas as pd

from spatial_epi.arrays import Array
from spatial_epi.data.columns import ONSET, describes_people, identifies_cases
from spatial_epi.data.labels import COUNT_WORDS, TRAIT_WORDS, band, folded, is_total, vocabulary, words
from spatial_epi.data.messages import listed, quoted
from spatial_epi.data.table import Table
from spatial_epi.data.totals import follows_sum
from spatial_epi.errors import InputError, Note

_EVERYONE = vocabulary("all both persons alle todos todas ambos tous ensemble tutti")
_OF_ANY = TRAIT_WORDS | vocabulary("sexes genders races groups edades sexos idades combined los las les")
_MOST_STRATA = 200


def counted_once(table: Table, key: Array, values: Array, taken: Collection[int]) -> tuple[Array, bool]:
    """A mask of the rows that count each person once, and whether those that share a `key` are different people.

    `key` (rows,) numbers each row's region and date, and `values` is (rows, columns).
    """
    key, keep = pd.factorize(key)[0], np.ones(len(key), bool)
    free = [column for column in range(len(table.headings)) if column not in taken]
    traits = [c for c in free if describes_people(table.headings[c]) and "outcome" not in words(table.headings[c])]
    for one, other in itertools.combinations(traits, 2):
        filled = table.codes[:, [one, other]] > 0
        if filled.any(axis=0).all() and not filled.all(axis=1).any():  # two breakdowns of the same people
            keep &= ~filled[:, 1]
            text = f"Took the rows by {table.names([one])} alone, not those by {table.names([other])} too."
            table.notes.append(Note(text, omits=True))
    traits += [column for column in free if identifies_cases(table, column)]
    traits += [c for c in free if ONSET.search(folded(table.headings[c])) and table.type_of(c) == "date"]
    labelling = [column for column in free if column in traits or table.type_of(column) != "number"]
    for column in labelling:
        if _varies(table, column, key, keep) and (whole := _whole(table, column, key, values, keep)) is not None:
            own = keep & (table.codes[:, column] == whole)
            keep &= own | ~np.isin(key, key[own])
            text = f"Took {quoted(table.texts[whole])} alone in {quoted(table.headings[column])}, not its parts too."
            table.notes.append(Note(text, omits=True))
    dividing = [column for column in labelling if _varies(table, column, key, keep)]
    for column in set(dividing).intersection(traits):
        _check_apart(table, column, key, keep)
    if not dividing or not set(dividing) <= set(traits):
        return keep, False
    rows = pd.DataFrame(table.codes[keep][:, dividing]).assign(key=key[keep])
    if apart := not rows.duplicated().any():
        personal = any(identifies_cases(table, column) or table.type_of(column) == "number" for column in dividing)
        personal &= not any(COUNT_WORDS.intersection(words(table.headings[column])) for column in taken)
        doubt = " If each row is one case, set `line_list` to true instead." * personal
        table.notes.append(Note(f"Added the rows of each {table.names(dividing)}.{doubt}", warning=personal))
    return keep, apart


def _varies(table: Table, column: int, key: Array, keep: Array) -> bool:
    """Whether a column differs between rows of one region and date."""
    cells, one = table.codes[keep, column], np.zeros(key.max() + 1, np.int32)
    one[key[keep]] = cells
    return bool((one[key[keep]] != cells).any())


def _whole(table: Table, column: int, key: Array, values: Array, keep: Array) -> int | None:
    """The cell that stands for everyone: by its words if the column is of a trait, or else by its numbers."""
    stratum, cells = pd.factorize(table.codes[keep, column])
    if len(cells) > _MOST_STRATA:
        return None
    if trait := describes_people(table.headings[column]):
        for cell, text in zip(cells, table.texts[cells], strict=True):
            said = set(words(text))
            if is_total(text) or (said & _EVERYONE and said <= _EVERYONE | _OF_ANY) or band(text) == (0, np.inf):
                return int(cell)
    sums = np.zeros((len(cells), key.max() + 1, values.shape[1]))
    np.add.at(sums, (stratum, key[keep]), np.nan_to_num(values[keep]))
    sums = sums.reshape(len(cells), -1)
    largest = int(sums.sum(axis=1).argmax())
    whole, parts = sums[largest], np.delete(sums, largest, axis=0)
    plausible = trait or is_total(table.texts[cells[largest]]) or np.array_equal(whole, parts.sum(axis=0))
    return int(cells[largest]) if plausible and follows_sum(whole, parts) else None


def _check_apart(table: Table, column: int, key: Array, keep: Array) -> None:
    """Refuse bands that overlap in one region and date. Those such as 0-5 and 5-10 only touch."""
    cells, key = table.codes[keep, column], key[keep]
    bands = sorted((found, cell) for cell in pd.unique(cells)[:_MOST_STRATA] if (found := band(table.texts[cell])))
    for ((_, high), one), ((low, _), other) in itertools.combinations(bands, 2):
        if low < high and np.isin(key[cells == one], key[cells == other]).any():
            both = listed(table.texts[[one, other]])
            raise InputError(
                f"{table.source}: {both} overlap in {quoted(table.headings[column])}, so their sum "
                "would count people twice. Keep groups that do not overlap, with `where`."
            )
