"""The first guess for a step: the polynomial through the steps before it."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np

from spatial_epi.arrays import Array

HIGHEST_ORDER = 4


class Extrapolation:
    """Newton's divided differences of fields (nodes, states), the latest first. Time may run either way.

    `sizes` is that of the weak form.
    """

    def __init__(self, sizes: Callable[[Sequence[Array]], Array], day: float, fields: Array) -> None:
        self._sizes, self._days, self._differences = sizes, [day], [fields]

    @property
    def latest(self) -> Array:
        return self._differences[0]

    def add(self, day: float, fields: Array) -> None:
        differences = [fields]
        for earlier, difference in zip(self._days[:HIGHEST_ORDER], self._differences, strict=False):
            differences.append((differences[-1] - difference) / (day - earlier))
        self._days, self._differences = [day, *self._days[:HIGHEST_ORDER]], differences

    def at(self, day: float) -> Array:
        """The series is cut where its terms stop falling, as they do after a jump and at the solver's own noise."""
        factors = np.cumprod([1.0, *(day - earlier for earlier in self._days[:-1])])
        sizes = self._sizes(self._differences)
        terms = np.abs(factors) * (sizes / sizes[0]).max(axis=1)
        guess = self.latest.copy()
        for order in range(1, len(terms)):
            if not terms[order] < terms[order - 1]:
                break
            guess += factors[order] * self._differences[order]
        return guess
