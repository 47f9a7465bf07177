"""What gets reported: a share of the events that an engine counts, some time after they happen."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from spatial_epi.arrays import Array, Named
from spatial_epi.engines.forward import Differentiable, Forward, as_batch, team_size
from spatial_epi.engines.simulation import Simulation
from spatial_epi.errors import InputError
from spatial_epi.models.delays import Delay
from spatial_epi.models.variation import Variation


@dataclass(frozen=True)
class Reporting:
    """Each event in the running total `of` is reported with a `probability`, after a delay whose mean is `delay` days.

    Each is a number or a parameter's name; the probability may vary in space and with the time of the event. Delays
    are gamma distributed, with a standard deviation of `spread` times their mean; a spread of 0 makes them all equal.
    Events before time 0 have been reported by then, unless it is `under_way`: they then came at the first day's rate.
    """

    of: str
    probability: float | str = 1.0
    delay: float | str = 0.0
    spread: float = 0.0
    under_way: bool = False

    def __post_init__(self) -> None:
        if not isinstance(self.probability, str) and not 0 <= self.probability <= 1:
            raise InputError(f"The probability of reporting {self.of!r} is {self.probability}. Give one from 0 to 1.")
        if not (0 <= self.spread < np.inf and (isinstance(self.delay, str) or 0 <= self.delay < np.inf)):
            raise InputError(f"The delay in reporting {self.of!r}, and its spread, must be finite and at least 0.")


def reported(
    simulation: Simulation, reports: Mapping[str, Reporting], engine: Callable[[Simulation], Forward]
) -> Forward:
    """`engine(simulation)` with the reports as further outputs, each in place of any observable of its name.

    A report is the number expected given the trajectory; the likelihood's noise lies about it. Events counted
    at time 0 are taken to have had their delay already. The result is noisy, or differentiable, if the engine is.
    """
    if not reports:
        return engine(simulation)
    forward = Reported(simulation, reports, engine)
    return DifferentiableReported(simulation, reports, engine) if isinstance(forward.inner, Differentiable) else forward


@dataclass(frozen=True, eq=False)
class Reported:
    """The forward map that `reported` makes. Its `inner` engine gives the events of every day."""

    simulation: Simulation
    reports: Mapping[str, Reporting]
    engine: Callable[[Simulation], Forward]

    def __post_init__(self) -> None:
        for report in self.reports.values():
            if self.form(report.delay) != Variation():
                raise InputError(f"The delay {report.delay!r} must be the same at all times and in all places.")

    @property
    def times(self) -> Array:
        return self.simulation.times

    @property
    def noisy(self) -> bool:
        return getattr(self.inner, "noisy", False)

    @property
    def thread_safe(self) -> bool:
        return getattr(self.inner, "thread_safe", False)

    @property
    def team_size(self) -> int:
        return team_size(self.inner)

    def __call__(self, values: Named) -> dict[str, Array]:
        return _Reports(self, self.inner(values), values).outputs

    def form(self, setting: float | str) -> Variation:
        return self.simulation.variations.get(setting, Variation()) if isinstance(setting, str) else Variation()

    @cached_property
    def plain(self) -> list[str]:
        """The outputs that pass through as they are."""
        return [name for name in self.simulation.outputs if name not in self.reports]

    @cached_property
    def by_node(self) -> bool:
        """Whether a probability varies in space, so that nodes are added up into places only after reporting."""
        return any(self.form(report.probability).space for report in self.reports.values())

    @cached_property
    def inner(self) -> Forward:
        simulation = self.simulation
        forms = [self.form(report.probability) for report in self.reports.values()]
        breaks = [day for form in forms if form.time for day in form.time.breaks if 0 < day < self.times[-1]]
        return self.engine(
            replace(
                simulation,
                times=replace(simulation, times=np.union1d(self.times, breaks)).daily_grid(),
                places=sparse.diags(simulation.space.weights, format="csr") if self.by_node else simulation.places,
                observables=tuple(dict.fromkeys([*self.plain, *(report.of for report in self.reports.values())])),
            )
        )

    @cached_property
    def lags(self) -> tuple[Array, Array]:
        """The distinct lags from an inner time to an output time, and which of them each pair (times, inner) has."""
        lags = np.maximum(self.times[:, None] - self.inner.times, 0)
        distinct, index = np.unique(lags, return_inverse=True)
        return distinct, index.reshape(lags.shape)

    @cached_property
    def gathering(self) -> sparse.csr_matrix:
        """(places, nodes): the share of each node's people that each place counts."""
        shares = self.simulation.counting.astype(float)
        shares.data /= self.simulation.space.weights[shares.indices]
        return shares


class DifferentiableReported(Reported):
    def linearise(self, values: Named) -> _LinearReports:
        return _LinearReports(self, values)


class _Term:
    """A batch's report, which is linear in the running `totals` (batch, inner, places) and in the probability.

    The events counted at time 0 come first, then those of each interval, spread evenly over it. `arrival` (batch,
    times, inner) is the share of each that has been reported.
    """

    def __init__(self, forward: Reported, report: Reporting, totals: Array, values: Mapping[str, ArrayLike]) -> None:
        self.forward, self.report, self.totals, self.form = forward, report, totals, forward.form(report.probability)
        self.probability = self.setting(report.probability, values)
        delays = self.setting(report.delay, values)[:, None]
        # A delay that all rows share is worked out once.
        means = delays[:1] if np.all(delays == delays[:1]) else delays
        overdue, slope = Delay(means, report.spread).overdue(forward.lags[0])
        self.arrival, self._arrival_slope = self._by_interval(overdue, first=1.0), self._by_interval(slope, first=0.0)

    def setting(self, setting: float | str, values: Mapping[str, ArrayLike]) -> Array:
        if not isinstance(setting, str):
            return np.array([float(setting)])
        shape = self.forward.form(setting).shape(self.forward.simulation.space.size)
        return as_batch(values, {setting: shape})[setting]

    def reported(self, arrival: Array, probability: Array, totals: Array) -> Array:
        """(batch, times, places)."""
        if self.form.time:
            return arrival @ (self._over_time(probability) * np.diff(totals, axis=1, prepend=0.0))
        return probability.reshape(len(probability), 1, -1) * (_on_totals(arrival) @ totals)

    def pull(self, weight: Array) -> tuple[Array, Array]:
        """The gradients of the weighted report in the totals, and in the probability."""
        if self.form.time:
            on_reports = np.swapaxes(self.arrival, 1, 2) @ weight
            on_totals = -np.diff(self._over_time(self.probability) * on_reports, axis=1, append=0.0)
            on_probability = self._basis.T @ (on_reports * np.diff(self.totals, axis=1, prepend=0.0))
        else:
            operator = _on_totals(self.arrival)
            on_totals = np.swapaxes(operator, 1, 2) @ (self.probability.reshape(len(self.probability), 1, -1) * weight)
            on_probability = (weight * (operator @ self.totals)).sum(axis=1)
        return on_totals, on_probability if self.form.space else on_probability.sum(axis=-1)

    @cached_property
    def by_delay(self) -> Array:
        """The report's derivative in the mean delay."""
        return self.reported(self._arrival_slope, self.probability, self.totals)

    @cached_property
    def _basis(self) -> Array:
        assert self.form.time is not None
        inner = self.forward.inner.times
        return self.form.time.matrix(np.append(0.0, (inner[1:] + inner[:-1]) / 2))

    def _over_time(self, coefficients: Array) -> Array:
        """(batch, inner, nodes or 1)."""
        return self._basis @ np.ascontiguousarray(coefficients).reshape(len(coefficients), self._basis.shape[1], -1)

    def _by_interval(self, overdue: Array, first: float) -> Array:
        since = overdue.take(self.forward.lags[1], axis=1)
        if self.report.under_way:  # the first interval also brings the earlier events that are still to be reported
            since[:, :, 0] = first * self.forward.times
        shares = -np.diff(since, axis=2) / np.diff(self.forward.inner.times)
        return np.concatenate([np.full((*shares.shape[:2], 1), first), shares], axis=2)


def _on_totals(arrival: Array) -> Array:
    """Summation by parts: the weights of the running totals, from those of their differences."""
    return -np.diff(arrival, axis=2, append=0.0)


class _Reports:
    def __init__(self, forward: Reported, inner: Named, values: Mapping[str, ArrayLike]) -> None:
        self.forward, self.slots = forward, np.searchsorted(forward.inner.times, forward.times)
        self.terms = {name: _Term(forward, rule, inner[rule.of], values) for name, rule in forward.reports.items()}
        reports = {
            name: each.reported(each.arrival, each.probability, each.totals) for name, each in self.terms.items()
        }
        self.outputs = self.gather(inner, reports)

    def gather(self, inner: Named, reports: Named) -> dict[str, Array]:
        outputs = {**{name: inner[name][:, self.slots] for name in self.forward.plain}, **reports}
        rows = max(len(output) for output in outputs.values())
        gathering = self.forward.gathering.T
        return {name: self.mapped(_rows(output, rows), gathering) for name, output in outputs.items()}

    def mapped(self, array: Array, matrix: sparse.spmatrix) -> Array:
        if not self.forward.by_node:
            return array
        return (array.reshape(-1, array.shape[2]) @ matrix).reshape(*array.shape[:2], -1)


class _LinearReports(_Reports):
    def __init__(self, forward: Reported, values: Named) -> None:
        assert isinstance(forward.inner, Differentiable)
        self._linear = forward.inner.linearise(values)
        super().__init__(forward, self._linear.outputs, values)

    def push(self, changes: Named) -> dict[str, Array]:
        inner, reports = self._linear.push(changes), {}
        for name, term in self.terms.items():
            reports[name] = term.reported(term.arrival, term.probability, inner[term.report.of])
            if term.report.probability in changes:
                change = term.setting(term.report.probability, changes)
                reports[name] = reports[name] + term.reported(term.arrival, change, term.totals)
            if term.report.delay in changes:
                reports[name] = reports[name] + term.setting(term.report.delay, changes)[:, None, None] * term.by_delay
        return self.gather(inner, reports)

    def pull(self, weights: Named) -> dict[str, Array]:
        inner: dict[str, Array] = {}
        own: list[tuple[float | str, Array]] = []
        for name, given in weights.items():
            weight = self.mapped(np.broadcast_to(given, self.outputs[name].shape), self.forward.gathering)
            if name not in self.terms:
                inner.setdefault(name, np.zeros(self._linear.outputs[name].shape))[:, self.slots] += weight
                continue
            term, of = self.terms[name], self.terms[name].report.of
            on_totals, on_probability = term.pull(weight)
            inner[of] = inner[of] + on_totals if of in inner else on_totals
            own.append((term.report.probability, on_probability))
            own.append((term.report.delay, (weight * term.by_delay).sum(axis=(1, 2))))
        gradients = self._linear.pull(inner)
        for setting, gradient in own:
            if isinstance(setting, str):
                gradients[setting] = gradients.get(setting, 0.0) + gradient
        return gradients


def _rows(array: Array, rows: int) -> Array:
    return array if len(array) == rows else np.repeat(array, rows, axis=0)
