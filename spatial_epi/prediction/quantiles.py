"""Quantiles of one quantity by date and place, and their coverage. Every interval that is shown or stored is one."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import KW_ONLY, dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from spatial_epi.arrays import Array
from spatial_epi.data.periods import Period
from spatial_epi.errors import InputError
from spatial_epi.experiment.domain import Level, Places

FAN = (0.025, 0.25, 0.5, 0.75, 0.975)
"""The median, and the ends of the central 50% and 95% intervals."""
CENTRAL_95 = (0.025, 0.5, 0.975)
CENTRAL_90 = (0.05, 0.5, 0.95)

_NUMBERS_AT_ONCE = 4_000_000  # taking quantiles sorts a copy


@dataclass(frozen=True, eq=False)
class Quantiles:
    """`values` (probabilities, dates, places), and the data that were `observed` (dates, places). Both may be NaN.

    `days` is the period that each new count covers, or None for a running total, a census or a rate.
    `fitted_level` is the level at which the quantity was fitted, or None if it was not.
    """

    name: str
    dates: Array
    values: Array
    observed: Array
    _: KW_ONLY
    probabilities: Sequence[float] = FAN
    places: Places = field(default_factory=Places.whole)
    days: int | None = None
    fitted_level: Level | None = None
    proportion: bool = False

    @classmethod
    def of(
        cls,
        name: str,
        dates: Array,
        draws: Array,
        observed: Array | None = None,
        *,
        probabilities: Sequence[float] = FAN,
        **labels: Any,
    ) -> Quantiles:
        """From `draws` (draws, dates, places). For one place, they and the `observed` data may lack the last axis."""
        if not all(0 <= each <= 1 for each in probabilities):
            raise InputError(f"The probabilities of quantiles lie between 0 and 1, unlike {list(probabilities)}.")
        draws = np.atleast_3d(draws)
        values = np.empty((len(probabilities), *draws.shape[1:]))
        step = max(_NUMBERS_AT_ONCE // (draws.shape[0] * draws.shape[2]), 1)
        for first in range(0, len(dates), step):
            values[:, first : first + step] = _quantiles(draws[:, first : first + step], probabilities)
        data = np.full(values.shape[1:], np.nan) if observed is None else observed.reshape(values.shape[1:])
        return cls(name, dates, values, data, probabilities=probabilities, **labels)

    @property
    def level(self) -> Level:
        return self.places.level

    @property
    def title(self) -> str:
        """Such as "new cases a week"."""
        if self.days is None or self.proportion:
            return f"proportion of {self.name}" if self.proportion else self.name
        span = f"a {self.period.name}" if self.period else "a day" if self.days == 1 else f"in {self.days} days"
        return f"new {self.name} {span}"

    @property
    def period(self) -> Period | None:
        """The weeks or months that its new counts cover, if they do."""
        return Period.covering(self.days, self.dates)

    @property
    def median(self) -> Array:
        """(dates, places)."""
        return self.at(0.5)

    def at(self, probability: float) -> Array:
        """(dates, places)."""
        return self.values[list(self.probabilities).index(round(probability, 6))]

    def interval(self, width: float = 0.95) -> tuple[Array, Array]:
        """The ends (dates, places) of a central interval."""
        return self.at((1 - width) / 2), self.at((1 + width) / 2)

    def last(self, place: int = 0) -> dict[str, float]:
        """The median and the 95% interval on the last date, as a summary has them."""
        return labelled((self.at(probability)[-1, place] for probability in CENTRAL_95), CENTRAL_95)

    def on(self, keep: Array | slice) -> Quantiles:
        """On some of the dates."""
        return replace(self, dates=self.dates[keep], values=self.values[:, keep], observed=self.observed[keep])

    def after(self, date: np.datetime64) -> Quantiles:
        return self.on(self.dates > date)

    def until(self, date: np.datetime64) -> Quantiles:
        return self.on(self.dates <= date)

    def predicted(self) -> Quantiles:
        """Without the dates that have data alone."""
        return self.on(~np.isnan(self.values).all(axis=(0, 2)))

    def covered(self, width: float = 0.95, *, whole_people: bool = False) -> Array:
        """(dates, places): see `covered`. Quantiles of few counts can lie between `whole_people`, and are widened."""
        low, high = self.interval(width)
        if whole_people and not self.proportion:
            low, high = np.floor(low), np.ceil(high)
        return covered(low, high, self.observed)


def _quantiles(draws: Array, probabilities: Sequence[float]) -> Array:
    """`np.quantile` along the first axis. Sorting is vectorised, and so several times as fast as its selection."""
    ordered = np.moveaxis(draws, 0, -1).astype(float, order="C")
    ordered.sort()
    positions = (len(draws) - 1) * np.asarray(probabilities, float)
    below, above = (ordered[..., rounded(positions).astype(int)] for rounded in (np.floor, np.ceil))
    values = below + (above - below) * (positions % 1)
    values[np.isnan(ordered[..., -1])] = np.nan
    return np.moveaxis(values, -1, 0)


def covered(low: ArrayLike, high: ArrayLike, observed: ArrayLike) -> Array:
    """1 where an interval holds the datum, 0 where it does not, and NaN where either is unknown."""
    low, high, observed = np.broadcast_arrays(low, high, observed)
    unknown = np.isnan(low) | np.isnan(high) | np.isnan(observed)
    return np.where(unknown, np.nan, (low <= observed) & (observed <= high))


def coverage(*parts: Array) -> float:
    """The share of the data that are `covered`, in all these arrays together; NaN if there are none."""
    known = np.concatenate([part[~np.isnan(part)] for part in parts])
    return float(known.mean()) if len(known) else np.nan


def labelled(values: Iterable[Any], probabilities: Sequence[float] = FAN, prefix: str = "") -> dict[str, Any]:
    """Quantiles under the names that they have in every output: q0.025, q0.5 and so on."""
    return {f"{prefix}q{probability}": each for probability, each in zip(probabilities, values, strict=True)}
