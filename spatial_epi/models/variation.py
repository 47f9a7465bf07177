"""How a parameter varies: it is a sum of coefficients times functions of time, at every node or for all alike."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from numbers import Integral
from typing import Protocol

import numpy as np

from spatial_epi.arrays import Array
from spatial_epi.errors import InputError


class TimeBasis(Protocol):
    """Functions of time (days since the start) that are smooth between their `breaks`."""

    @property
    def size(self) -> int: ...

    @property
    def breaks(self) -> Sequence[float]: ...

    def matrix(self, times: Array, *, before: bool = False) -> Array:
        """(times, size): the functions' values; at a jump, those just after it, or just `before`."""
        ...


@dataclass(frozen=True)
class Polynomial:
    """Powers of t / span, from 0 to `degree`. Time is scaled because raw powers of days are badly conditioned."""

    degree: int
    span: float

    def __post_init__(self) -> None:
        if not (isinstance(self.degree, Integral) and self.degree >= 0 and 0 < self.span < np.inf):
            raise InputError("A polynomial in time needs a whole degree of at least 0 and a positive span in days.")

    @property
    def size(self) -> int:
        return self.degree + 1

    @property
    def breaks(self) -> Sequence[float]:
        return ()

    def matrix(self, times: Array, *, before: bool = False) -> Array:
        return np.vander(np.asarray(times) / self.span, self.size, increasing=True)

    def in_days(self, coefficients: Array) -> Array:
        """(..., size): the coefficients of plain powers of t."""
        return coefficients / self.span ** np.arange(self.size)


@dataclass(frozen=True)
class PiecewiseLinear:
    """One value at each of the `breaks`, joined by straight lines, and level before the first and after the last."""

    breaks: Sequence[float]

    def __post_init__(self) -> None:
        _check_increasing(self.breaks)
        if not np.isfinite(self.breaks).all():
            raise InputError(f"A piecewise linear function needs finite days, not {list(self.breaks)}.")

    @property
    def size(self) -> int:
        return len(self.breaks)

    def matrix(self, times: Array, *, before: bool = False) -> Array:
        return np.column_stack([np.interp(times, self.breaks, hat) for hat in np.eye(self.size)])


@dataclass(frozen=True)
class Steps:
    """One value before the first of the `breaks`, and a new one from each."""

    breaks: Sequence[float]

    def __post_init__(self) -> None:
        _check_increasing(self.breaks)

    @property
    def size(self) -> int:
        return len(self.breaks) + 1

    def matrix(self, times: Array, *, before: bool = False) -> Array:
        return np.eye(self.size)[np.searchsorted(self.breaks, times, side="left" if before else "right")]


@dataclass(frozen=True)
class Window:
    """One value from `start` until `end` and zero outside: the effect of a dated intervention."""

    start: float
    end: float = np.inf

    def __post_init__(self) -> None:
        _check_increasing(self.breaks)

    @property
    def size(self) -> int:
        return 1

    @property
    def breaks(self) -> Sequence[float]:
        return (self.start, self.end)

    def matrix(self, times: Array, *, before: bool = False) -> Array:
        return Steps(self.breaks).matrix(times, before=before)[:, 1:2]


@dataclass(frozen=True)
class Every:
    """Breaks so many `days` apart, from day 0 for as long as a model runs: of straight lines, or of `steps`."""

    days: float
    steps: bool = False

    def __post_init__(self) -> None:
        if not 1 <= self.days < np.inf:
            raise InputError(f"Breaks that go on for as long as the model runs need a day or more, not {self.days:g}.")

    def reaching(self, day: float) -> TimeBasis:
        intervals = max(math.ceil(day / self.days - 1e-9), 2 if self.steps else 1)
        breaks = tuple(self.days * count for count in range(intervals + 1))
        return Steps(breaks[1:-1]) if self.steps else PiecewiseLinear(breaks)


@dataclass(frozen=True)
class Variation:
    """A parameter's form. Its coefficients have shape (), (time.size,), (nodes,) or (time.size, nodes)."""

    time: TimeBasis | None = None
    space: bool = False

    def shape(self, nodes: int) -> tuple[int, ...]:
        return ((self.time.size,) if self.time else ()) + ((nodes,) if self.space else ())

    def at(self, coefficients: Array, time: float, *, before: bool = False) -> Array:
        """(batch, nodes or 1): the values at one time, from coefficients (batch, *shape)."""
        if self.time:
            weights = self.time.matrix(np.array([time]), before=before)[0]
            nothing = np.zeros_like(coefficients[:, 0])
            coefficients = sum((weights[k] * coefficients[:, k] for k in np.flatnonzero(weights)), nothing)
        return coefficients.reshape(len(coefficients), -1)


def _check_increasing(days: Sequence[float]) -> None:
    if len(days) == 0 or np.isnan(days).any() or not np.all(np.diff(days) > 0):
        raise InputError(f"A function of time needs days or dates in increasing order, not {list(days)}.")
