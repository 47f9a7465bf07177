"""A branching process of reported cases, in the manner of Meyer and Held (2014, doi:10.1214/14-AOAS743).

Each period's total is shared among the regions by their exposure to the cases of earlier periods, and the counts are
negative binomial about those shares. What the total does is left to `trend.py`, so the routes are learnt from where
cases appear, whatever testing and lockdowns do to their number.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from spatial_epi.arrays import DAY, Array, Named
from spatial_epi.inference.distributions import Distribution, LogitNormal, LogNormal, Normal
from spatial_epi.inference.noise import NegativeBinomial
from spatial_epi.methods.invasion.record import Record
from spatial_epi.methods.invasion.routes import Routes, Values

NOISE = NegativeBinomial("dispersion", "power")
PRIORS: dict[str, Distribution] = {
    "pooled": LogitNormal(0.1, 1.5),
    "size_power": Normal(0.0, 0.3),
    "memory": LogitNormal(0.3, 1.0),
    "frailty_shape": LogNormal(3.0, 1.0),
    "dispersion": LogNormal(1.0, 1.0),
    "power": Normal(1.5, 0.2),
}
MOBILITY = LogNormal(10.0, 2.0)
_NOTHING = 1e-12
_NUDGE = 1e-6


@dataclass(frozen=True, eq=False)
class State:
    """(batch, regions) each: the earlier cases, fading, and the imported cases that were `found` and `expected`.

    Some places import, or detect, more than others. Each has a gamma frailty, whose posterior mean follows from those
    two sums.
    """

    infectious: Array
    found: Array
    expected: Array

    def repeated(self, count: int) -> State:
        return State(*(np.repeat(part, count, axis=0) for part in (self.infectious, self.found, self.expected)))


class Step:
    """One period from a `state`. `relative` (batch, regions) is in proportion to the cases that it will have."""

    def __init__(self, routes: Routes, values: Values, state: State, day: float) -> None:
        self._state, self._memory, self.rates = state, values["memory"], state.infectious / routes.people
        nearby, travel, anywhere = routes.exposure(values, self.rates, day)
        own = np.minimum(nearby, self.rates)
        self._frailty = (values["frailty_shape"] + state.found) / (values["frailty_shape"] + state.expected)
        imported = self._frailty * (nearby - own + travel + anywhere) + _NOTHING / routes.people
        self.relative, self._imported_share = (own + imported) * routes.people, imported / (own + imported)

    def after(self, new: Array, mean: Array, seen: Array | bool = True) -> State:
        """Counts are worth less than Poisson's, and the less the larger they are."""
        state, worth = self._state, seen * self._imported_share / (1 + np.sqrt(mean))
        found, expected = state.found + worth * new, state.expected + worth * mean / self._frailty
        return State(self._memory * state.infectious + new, found, expected)


@dataclass(frozen=True, eq=False)
class OneStepAhead:
    """The forward map to `new` (batch, periods, regions): each count's mean, given its period's total and the past."""

    routes: Routes
    record: Record
    inferred: Sequence[str] = ()

    @property
    def times(self) -> Array:
        return np.arange(float(self.record.periods))

    @cached_property
    def fitted(self) -> Array:
        """(periods, regions): the counts that say something of the routes."""
        new, totals = self.record.new, self.record.estimated.sum(axis=1)
        begun = np.cumsum(totals) > totals
        return np.isfinite(new) & (begun & (np.nansum(new, axis=1) > 0))[:, None]

    def __call__(self, values: Named) -> dict[str, Array]:
        return {"new": np.array([self.follow(row)[0] for row in rows_of(values)])}

    def linearise(self, values: Named) -> _Differences:
        return _Differences(self, values)

    def follow(self, values: Values) -> tuple[Array, State]:
        """The means (periods, regions), and the state after the last."""
        record, means = self.record, np.zeros(self.record.new.shape)
        state = State(*np.zeros((3, 1, means.shape[1])))
        for index, (new, seen) in enumerate(zip(record.estimated, self.fitted, strict=True)):
            if not seen.any():
                state = replace(state, infectious=values["memory"] * state.infectious + new)
                continue
            step = Step(self.routes, values, state, self.middle(index))
            means[index] = step.relative[0] * record.new[index, seen].sum() / step.relative[0, seen].sum()
            state = step.after(new, means[index], seen)
        return means, state

    def middle(self, index: int) -> float:
        """Of a period, which may lie ahead, in days from the start of the first."""
        ends = self.record.period.ends(self.record.ends[0], np.array([index, index + 1]))
        return float(np.mean((ends - self.record.ends[0]) / DAY))


class _Differences:
    """A linearisation by finite differences, as the parameters are few and a solve is cheap."""

    def __init__(self, forward: OneStepAhead, values: Named) -> None:
        self.outputs, self._slopes = forward(values), {}
        for name in (name for name in forward.inferred if name not in NOISE.parameters.values()):
            # Downwards and in proportion, so that a share stays one. The power of the size may be zero.
            nudge = -_NUDGE * (np.ones_like(values[name]) if name == "size_power" else values[name])
            moved = forward({**values, name: values[name] + nudge})["new"]
            self._slopes[name] = (moved - self.outputs["new"]) / nudge[:, None, None]

    def push(self, changes: Named) -> dict[str, Array]:
        moved = (changes[name][:, None, None] * slope for name, slope in self._slopes.items() if name in changes)
        return {"new": sum(moved, np.zeros(self.outputs["new"].shape))}

    def pull(self, weights: Named) -> dict[str, Array]:
        return {name: (weights["new"] * slope).sum(axis=(1, 2)) for name, slope in self._slopes.items()}


def rows_of(values: Named) -> Iterator[dict[str, float]]:
    for row in zip(*values.values(), strict=True):
        yield dict(zip(values, map(float, row), strict=True))
