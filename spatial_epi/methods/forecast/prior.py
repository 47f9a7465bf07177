"""A region's unknowns, and how they hang together in time and across the map."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from spatial_epi.arrays import Array
from spatial_epi.inference.correlation import exponential_process
from spatial_epi.methods.forecast.assumptions import Assumptions
from spatial_epi.methods.forecast.gaussian import Component
from spatial_epi.methods.forecast.metapopulation import COUNTLESS, Metapopulation

MOST_PATTERNS = 100
VAGUE_SD = 2.0


@dataclass(frozen=True)
class Layout:
    """Positions in a region's unknowns, all logarithms, over `weeks` weeks of past and future.

    First come the drivers of the `Epidemic`; then, for cases and for deaths, each week's reports per modelled event;
    and last the tilt, by which the reports of the latest week came later in it than they usually do.
    """

    weeks: int

    @property
    def size(self) -> int:
        return 3 * self.weeks + 3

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
        start = self.weeks + 2 + self.weeks * ("cases", "deaths").index(name)
        return slice(start, start + self.weeks)

    def place(self, where: slice, root: Array) -> Array:
        """A root of the covariance of some unknowns, as one of them all."""
        whole = np.zeros((self.size, root.shape[1]))
        whole[where] = root
        return whole


def prior_terms(patches: Metapopulation, layout: Layout, assumed: Assumptions, with_cases: bool) -> list[Component]:
    """Without a map, what regions would share is each one's own. Without cases, the level of fatality is fixed."""
    knots, ones, small = 7.0 * np.arange(layout.weeks + 1), np.ones(patches.size), smallness(patches)
    cases, deaths = layout.ratio("cases"), layout.ratio("deaths")

    def fading(sd: float, days: float) -> Array:
        return sd * exponential_process(knots, days).matrix

    start = layout.place(slice(0, 1), np.array([[VAGUE_SD]]))
    broad = layout.place(layout.transmission, fading(assumed.transmission_sd, assumed.transmission_days))
    local = layout.place(layout.transmission, fading(assumed.local_sd, assumed.local_days))
    fatality = layout.place(deaths, np.full((layout.weeks, 1), float(with_cases)))
    tilt = layout.place(layout.tilt, np.array([[assumed.tilt_sd]]))
    walk = np.tri(layout.weeks)
    drifts = [layout.place(cases, assumed.reporting_sd * walk), layout.place(deaths, assumed.fatality_sd * walk)]
    wander = fading(assumed.local_reporting_sd, assumed.local_reporting_days)[:-1, :-1]
    own = [
        Component(local, ones, adaptive=True),
        Component(layout.place(cases, wander), small, adaptive=True),
        Component(layout.place(deaths, wander), small),
    ]
    if patches.centres is None:
        steady = np.hstack([start, VAGUE_SD * fatality, drifts[0], tilt])
        return [
            *own,
            Component(broad, ones, adaptive=True),
            Component(drifts[1], ones, adaptive=True),
            Component(steady, ones),
        ]
    reporting = np.hstack([VAGUE_SD * fatality, *drifts, tilt])
    regional = np.sqrt(assumed.regional_share) * _patterns(patches.centres, assumed.range_km)
    put_off = assumed.holiday_sd * (np.eye(layout.weeks, k=-1) - np.eye(layout.weeks))
    return [
        *own,
        Component(np.hstack([start, assumed.local_fatality_sd * fatality, tilt]), ones),
        Component(broad, np.column_stack([np.sqrt(1 - assumed.regional_share) * ones, regional])),
        Component(np.hstack([reporting, layout.place(cases, put_off), layout.place(deaths, put_off)]), ones[:, None]),
    ]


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
