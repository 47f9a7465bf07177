"""The fit to the weeks before a date: a Laplace approximation, found by Gauss-Newton steps on the log counts.

Between steps, each report's noise is learnt from how far it lies from what all the others predict, and the sizes of
the prior's adaptive terms by MacKay's update. The cost thus changes at every step, so no general minimiser serves.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from spatial_epi.arrays import Array
from spatial_epi.errors import InputError
from spatial_epi.methods.forecast.assumptions import Assumptions
from spatial_epi.methods.forecast.epidemic import REMEDY, Epidemic
from spatial_epi.methods.forecast.gaussian import Component, Conditioned
from spatial_epi.methods.forecast.metapopulation import Metapopulation
from spatial_epi.methods.forecast.noise import GRID, RobustNoise
from spatial_epi.methods.forecast.prior import Layout, prior_terms, smallness
from spatial_epi.methods.forecast.window import FittedWeeks

STEPS = 7
ROUGH_STEPS = 2
"""The first steps fit log(count + 1/2) by least squares, which is safe however far off the start is."""
LINEARISED_AT = (0, 1, 2, 4)
ROUGH_SD = 0.3
LONGEST_STEP = 2.5
"""The most by which one step may change the logarithm of an expected count."""
CONFIDENCE = 6.0
MOST_GROWTH = 2.0
TINY = 1e-6


@dataclass(frozen=True, eq=False)
class WindowFit:
    """The `mode` (regions, unknowns), the Gaussian about it, and the noise of each kind of count."""

    mode: Array
    posterior: Conditioned
    noise: dict[str, RobustNoise]
    unsettled: Array
    """(regions,): how far the last step moved the expected counts, in standard deviations of their noise."""
    expected: Array
    """(regions, spans): the fitted counts."""


@dataclass(frozen=True, eq=False)
class Fitter:
    """Fits any weeks in the same `patches`. The unknowns also have the weeks ahead, which only the prior informs."""

    patches: Metapopulation
    assumptions: Assumptions

    def __call__(self, window: FittedWeeks) -> WindowFit:
        assumed, layout = self.assumptions, window.layout
        seen, count = ~np.isnan(window.data), np.nan_to_num(window.data)
        doubted = np.where(window.surge, np.nan, window.data)
        reporting = _reporting(window, layout)
        size = smallness(self.patches)
        unlearnt = {
            name: RobustNoise.around(size * (assumed.death_noise if signal.fatal else assumed.case_noise))
            for name, signal in window.signals.items()
        }
        first = terms = prior_terms(self.patches, layout, window.learnt, window.by_day)
        mode = centre = self._centre(window)
        noise, chances = dict(unlearnt), np.zeros((*seen.shape, len(GRID)))
        for step in range(STEPS):
            events = self._solve(window, mode)
            if step in LINEARISED_AT:
                jacobian = (self._jacobian(window, mode) + reporting) * seen[..., None]
            mean = events * np.exp(mode @ reporting.T)
            if step < ROUGH_STEPS:
                residual = np.log((count + 0.5) / (mean + 0.5))
                variance = 1 / (count + 0.5) + (ROUGH_SD * size[:, None]) ** 2
            else:
                residual, variance = _working(count, mean, chances, window.length)
            offset = np.einsum("rdu,ru->rd", jacobian, mode - centre)
            working = np.where(seen, residual + offset, 0)
            posterior = Conditioned(terms, jacobian, np.where(seen, variance, 1))
            change = centre + posterior.mean(working[None])[0] - mode
            effect = np.abs(np.einsum("rdu,ru->rd", jacobian, change))
            mode = mode + change / np.maximum(effect.max(axis=1, keepdims=True) / LONGEST_STEP, 1)
            if step < ROUGH_STEPS - 1:
                continue
            others, doubt = posterior.left_out(working)
            predicted = mean * np.exp(np.clip(others - offset, -5, 5))
            for name, span in window.spans.items():
                arrays = (array[:, span] for array in (doubted, predicted, doubt, window.length))
                noise[name], learnt = unlearnt[name].learn(*arrays)
                learnt = np.where(window.surge[:, span, None], noise[name].usual[:, None], learnt)
                chances[:, span] = learnt if step < ROUGH_STEPS else (learnt + chances[:, span]) / 2
            evidence = posterior.evidence(working)
            terms = [_resized(first[k], term, *evidence[k]) if term.adaptive else term for k, term in enumerate(terms)]
        return WindowFit(mode, posterior, noise, (effect / np.sqrt(variance)).max(axis=1), mean)

    def _centre(self, window: FittedWeeks) -> Array:
        """The prior's mean."""
        layout = window.layout
        centre = np.zeros((self.patches.size, layout.size))
        centre[:, 0] = np.log(window.incidence)
        centre[:, layout.transmission] = window.learnt.reproduction
        for name, ratio in window.ratios.items():
            centre[:, layout.ratio(name)] = np.log(ratio)[:, None] + window.learnt.offsets[name]
        return centre

    def _solve(self, window: FittedWeeks, mode: Array) -> Array:
        outputs = self._coupled(mode[None, :, : self._coupled.weeks + 2])
        if not np.isfinite(outputs["onsets"]).all():
            raise InputError(f"The forecaster's equations cannot be solved over the weeks that are fitted. {REMEDY}")
        return window.expected(outputs)[..., 0] + TINY

    def _jacobian(self, window: FittedWeeks, mode: Array) -> Array:
        """Of the log counts, with the regions apart: infection travels little in a few weeks."""
        drivers = mode[:, : self._apart.weeks + 2]
        events = window.expected(self._apart(drivers[None])) + TINY
        jacobian = np.zeros((*window.data.shape, window.layout.size))
        jacobian[..., : drivers.shape[1]] = window.expected(self._apart.sensitivities(drivers)) / events
        return jacobian

    @cached_property
    def _coupled(self) -> Epidemic:
        return Epidemic(self.patches, self.assumptions, self.assumptions.window_weeks)

    @cached_property
    def _apart(self) -> Epidemic:
        if self.patches.space.coupling is None:
            return self._coupled
        return replace(self._coupled, patches=Metapopulation.apart(self.patches.population))


def _reporting(window: FittedWeeks, layout: Layout) -> Array:
    """(spans, unknowns): what each unknown adds to the logarithm of the reports per event."""
    design = np.zeros((window.data.shape[1], layout.size))
    for name, span in window.spans.items():
        week = window.reports[name].week
        design[np.arange(span.start, span.stop), layout.ratio(name).start + week] = 1
        if week[-1] == week[-2]:
            design[span.stop - 2 : span.stop, layout.tilt] = [[-0.5], [0.5]]
    return design


def _working(count: Array, mean: Array, chances: Array, length: Array) -> tuple[Array, Array]:
    """The residual and variance of the Gaussian in log(mean) that has the negative binomial's score.

    For a count above its mean the curvature is that of the secant, so that the step does not overshoot.
    """
    variance = 1 / (chances / (1 / mean[..., None] + GRID**2 / length[..., None])).sum(axis=2)
    excess = np.maximum((count - mean) / (mean + 1), TINY)
    secant = np.log1p(excess) / excess
    return (count / mean - 1) * secant, variance * secant


def _resized(original: Component, term: Component, squares: Array, determined: Array) -> Component:
    """The term at the size that the data suggest, if its original size counts as `CONFIDENCE` observations."""
    scale = (term.loading / original.loading) ** 2
    revised = np.minimum((CONFIDENCE + scale * squares) / (CONFIDENCE + determined), MOST_GROWTH**2)
    return replace(term, loading=original.loading * np.sqrt(revised))
