"""How complete the latest counts of a table are: the share of each day's final count that has been reported so far."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from spatial_epi.arrays import DAY, Array

USABLE = 0.2
"""A report that holds a smaller share of its final count is not fitted."""
COMPLETE = 0.995


class Revisions(NamedTuple):
    """What earlier editions said of a place and period at an `age` in reports, and its final count as now estimated."""

    age: Array
    first: Array
    final: Array


@dataclass(frozen=True, eq=False)
class Completeness:
    """On the day `as_of`, `shares[k]` of the count of k days before had been reported; beyond those, all.

    `basis` says how that is known. If it is `guessed`, the shares are 0 on days that only seem incomplete.
    """

    as_of: np.datetime64
    shares: Array
    basis: str
    revisions: Revisions | None = None
    guessed: bool = False

    def on(self, dates: Array) -> Array:
        ages = ((self.as_of - dates) / DAY).astype(int)
        return np.append(self.shares, 1.0)[np.clip(ages, 0, len(self.shares))]

    def between(self, first: Array, last: Array) -> Array:
        """The mean share of the days after each of `first`, up to each of `last`."""
        lacking = np.append(0, np.cumsum(1 - self.shares))
        old, young = (np.clip(((self.as_of - each) / DAY).astype(int), 0, len(self.shares)) for each in (first, last))
        return 1 - (lacking[old] - lacking[young]) / ((last - first) / DAY)

    def last_usable(self, dates: Array) -> np.datetime64:
        """Of a table's dates: the last whose report, and every one before, is worth fitting."""
        thin = np.flatnonzero(self.between(dates[:-1], dates[1:]) < USABLE)
        return dates[thin[0]] if len(thin) else dates[-1]
