"""A region's unknowns, and how they hang together in time and across the map."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from spatial_epi.analysis.forecasting.assumptions import Assumptions
from spatial_epi.analysis.forecasting.gaussian import Term
from spatial_epi.analysis.forecasting.ground import COUNTLESS, Ground
from spatial_epi.arrays import Array
from spatial_epi.inference.correlation import exponential_process

MOST_PATTERNS = 100
VAGUE_SD = 2.0


@dataclass(frozen=True)
class Layout:
    """Positions in a region's unknowns, all logarithms, over `weeks` weeks of past and future.

    First come the drivers of the `Epidemic`; then, for cases and for deaths, each week's reports per modelled event.
    """

    weeks: int

    @property
    def size(self) -> int:
        return 3 * self.weeks + 2

    @property
    def drivers(self) -> slice:
        return slice(0, self.weeks + 2)

    @property
    def transmission(self) -> slice:
        return slice(1, self.weeks + 2)

    def ratio(self, name: str) -> slice:
        start = self.weeks + 2 + self.weeks * ("cases", "deaths").index(name)
        return slice(start, start + self.weeks)

    def place(self, where: slice, root: Array) -> Array:
        """A root of the covariance of some unknowns, as one of them all."""
        whole = np.zeros((self.size, root.shape[1]))
        whole[where] = root
        return whole


def prior_terms(ground: Ground, layout: Layout, assumed: Assumptions, both: bool) -> list[Term]:
    """Without a map, what regions would share is each one's own, so that one region's prior is the same either way."""
    knots, ones = 7.0 * np.arange(layout.weeks + 1), np.ones(ground.size)
    cases, deaths = layout.ratio("cases"), layout.ratio("deaths")
    walk = np.tri(layout.weeks)
    smallness = local_size(ground, assumed)

    root = exponential_process(knots, assumed.transmission_days).matrix
    if assumed.smooth_days:
        lag = np.abs(knots[:, None] - knots)
        a, b = assumed.transmission_days, assumed.smooth_days
        root = np.linalg.cholesky((a * np.exp(-lag / a) - b * np.exp(-lag / b)) / (a - b))
    root = root * np.where(np.arange(len(knots)) > assumed.window_weeks - 1, assumed.future, 1)
    broad = layout.place(layout.transmission, assumed.transmission_sd * root)
    local = layout.place(layout.transmission, assumed.local_sd * exponential_process(knots, assumed.local_days).matrix)
    drifts = np.hstack(
        [layout.place(cases, assumed.reporting_sd * walk), layout.place(deaths, assumed.fatality_sd * walk)]
    )
    level = layout.place(deaths, np.full((layout.weeks, 1), float(both)))
    start = layout.place(slice(0, 1), np.array([[VAGUE_SD]]))
    wander = assumed.local_reporting_sd * exponential_process(knots[1:], assumed.local_reporting_days).matrix
    own = [
        Term(local, smallness, adaptive=True),
        Term(layout.place(cases, wander), smallness, adaptive=True),
        Term(layout.place(deaths, wander), smallness),
    ]
    if ground.centres is None:
        return [*own, Term(broad, ones, adaptive=True), Term(np.hstack([start, VAGUE_SD * level, drifts]), ones)]
    everywhere = ones[:, None]
    regional = np.sqrt(assumed.regional_share) * _patterns(ground.centres, assumed.range_km)
    holidays = np.hstack([layout.place(w, assumed.common_noise_sd * np.eye(layout.weeks)) for w in (cases, deaths)])
    return [
        *own,
        Term(np.hstack([start, 0.5 * level]), ones),
        Term(broad, np.sqrt(1 - assumed.regional_share) * everywhere, adaptive=assumed.adapt),
        Term(broad, regional, adaptive=assumed.adapt),
        Term(np.hstack([VAGUE_SD * level, drifts]), everywhere),
        Term(holidays, everywhere),
    ]


def local_size(ground: Ground, assumed: Assumptions) -> Array:
    """(regions,): how erratic each is beside a region of a million people."""
    return (np.maximum(np.where(ground.population < COUNTLESS, ground.population, 1e6), 1e4) / 1e6) ** -assumed.power


def _patterns(centres: Array, range_km: float) -> Array:
    """(regions, patterns): a root of the correlation exp(-(distance / range)² / 2), by pivoted Cholesky."""
    root = np.empty((len(centres), 0))
    while root.shape[1] < MOST_PATTERNS and (left := 1 - (root**2).sum(axis=1)).max() > 0.1:
        pivot = left.argmax()
        column = np.exp(-(((centres - centres[pivot]) / range_km) ** 2).sum(axis=1) / 2) - root @ root[pivot]
        root = np.column_stack([root, column / np.sqrt(left[pivot])])
    return root
