"""A region's unknowns, and how they hang together in time and across the map."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from spatial_epi.arrays import Array
from spatial_epi.inference.correlation import exponential_process
from spatial_epi.methods.forecast.gaussian import Component
from spatial_epi.methods.forecast.learning import Learnt
from spatial_epi.methods.forecast.metapopulation import COUNTLESS, Metapopulation

MOST_PATTERNS = 100
VAGUE_SD = 2.0
HOLIDAY_SD = 0.1
"""How far one holiday's effect strays from what was learnt of it."""
CAUGHT_UP = 0.5
"""The share of the reports that are put off which come in the next week."""


@dataclass(frozen=True)
class Layout:
    """Positions in a region's unknowns, all logarithms, over `weeks` weeks of past and future.

    First come the drivers of the `Epidemic`; then, for each of the `tables`, each week's reports per modelled event;
    and last the tilt, by which the reports of the latest week came later in it than they usually do.
    """

    weeks: int
    tables: tuple[str, ...]

    @property
    def size(self) -> int:
        return (1 + len(self.tables)) * self.weeks + 3

    @property
    def drivers(self) -> slice:
        return slice(0, self.weeks + 2)

    @property
    def transmission(self) -> slice:
        return slice(1, self.weeks + 2)

    @property
    def tilt(self) -> slice:
        return slice(self.size - 1, self.size)

    def ratio(self, name: str) -> slice:
        start = self.weeks + 2 + self.weeks * self.tables.index(name)
        return slice(start, start + self.weeks)

    def place(self, where: slice, root: Array) -> Array:
        """A root of the covariance of some unknowns, as one of them all."""
        whole = np.zeros((self.size, root.shape[1]))
        whole[where] = root
        return whole


def prior_terms(patches: Metapopulation, layout: Layout, learnt: Learnt, by_day: bool) -> list[Component]:
    """Where regions are fitted alone, what they would share is each one's own. Only counts `by_day` share a tilt."""
    assumed, ones, small = learnt.assumptions, np.ones(patches.size), smallness(patches)
    knots, (first, *later) = 7.0 * np.arange(layout.weeks + 1), layout.tables
    severe = list(layout.tables) if assumed.signal(first).fatal else later
    mild = [name for name in layout.tables if name not in severe]

    def fading(sd: float, days: float) -> Array:
        return sd * exponential_process(knots, days).matrix

    def each(names: Iterable[str], root: Array) -> Array:
        """An independent copy for each table."""
        return np.hstack([np.empty((layout.size, 0)), *(layout.place(layout.ratio(name), root) for name in names)])

    start = layout.place(slice(0, 1), np.array([[VAGUE_SD]]))
    broad = _transmission(layout, learnt, fading(assumed.transmission_sd, assumed.transmission_days))
    local = _transmission(layout, learnt, fading(assumed.local_sd, assumed.local_days))
    severity = each(later, np.ones((layout.weeks, 1)))
    tilt = layout.place(layout.tilt, np.array([[assumed.tilt_sd]]))
    walk, wander = np.tri(layout.weeks), fading(assumed.local_reporting_sd, assumed.local_reporting_days)[:-1, :-1]
    reporting_drift, severity_drift = each(mild, assumed.reporting_sd * walk), each(severe, assumed.fatality_sd * walk)
    late = np.hypot(assumed.holiday_sd, HOLIDAY_SD * learnt.holidays)
    put_off = each(layout.tables, late * (CAUGHT_UP * np.eye(layout.weeks, k=-1) - np.eye(layout.weeks)))
    calendar = np.hstack([put_off, by_day * tilt])
    regional, common, half = np.sqrt([assumed.regional_share, 1 - assumed.regional_share, 0.5])
    terms = [
        Component(local, ones, adaptive=True),
        Component(each(mild, wander), small, adaptive=True),
        Component(each(severe, wander), small),
    ]
    if not patches.coupled:
        terms += [
            Component(broad, ones, adaptive=True),
            Component(severity_drift, ones, adaptive=True),
            Component(np.hstack([start, VAGUE_SD * severity, reporting_drift, tilt]), ones),
        ]
    elif patches.centres is None:
        terms += [
            Component(regional * broad, ones, adaptive=True),
            Component(common * broad, ones[:, None], adaptive=True),
            Component(half * severity_drift, ones, adaptive=True),
            Component(half * severity_drift, ones[:, None], adaptive=True),
            Component(np.hstack([start, VAGUE_SD * severity, half * reporting_drift, tilt]), ones),
            Component(np.hstack([half * reporting_drift, calendar]), ones[:, None]),
        ]
    else:
        patterns = np.column_stack([common * ones, regional * _patterns(patches.centres, assumed.range_km)])
        terms += [
            Component(np.hstack([start, assumed.local_fatality_sd * severity, tilt]), ones),
            Component(broad, patterns),
            # The patterns cancel in a sum over the map, which from now on may drift as much as any large population.
            Component(regional * broad[:, assumed.window_weeks :], ones[:, None]),
            Component(np.hstack([VAGUE_SD * severity, reporting_drift, severity_drift, calendar]), ones[:, None]),
        ]
    return [term for term in terms if term.root.size]


def _transmission(layout: Layout, learnt: Learnt, root: Array) -> Array:
    """A process of log Rt, with the dilution of the later tables by the growth that it brings."""
    whole, assumed = layout.place(layout.transmission, root), learnt.assumptions
    for name in layout.tables[1:]:
        infected = np.arange(layout.weeks) + 0.5 - assumed.signal(name).lag_days / 7
        weeks_at_knot = np.clip(infected[:, None] - np.arange(layout.weeks + 1) + 0.5, 0, 1)
        whole[layout.ratio(name)] = -learnt.dilution * 7 / assumed.generation_days * weeks_at_knot @ root
    return whole


def smallness(patches: Metapopulation) -> Array:
    """(regions,): how erratic each one's reports are, beside those of a million people."""
    return np.where(patches.population < COUNTLESS, np.maximum(patches.population, 1e4) / 1e6, 1) ** -0.2


def _patterns(centres: Array, range_km: float) -> Array:
    """(regions, patterns): a root of the correlation exp(-(distance / range)² / 2), by pivoted Cholesky.

    On a map so large that it would take too many patterns, the range is made longer.
    """
    root = np.empty((len(centres), 0))
    while (left := 1 - (root**2).sum(axis=1)).max() > 0.1:
        if root.shape[1] == MOST_PATTERNS:
            return _patterns(centres, 1.2 * range_km)
        pivot = left.argmax()
        column = np.exp(-(((centres - centres[pivot]) / range_km) ** 2).sum(axis=1) / 2) - root @ root[pivot]
        root = np.column_stack([root, column / np.sqrt(left[pivot])])
    return root
