"""The fit to the weeks before a date: a Laplace approximation, found by Gauss-Newton steps on the log counts.

Between steps, each report's noise is learnt from how far it lies from what all the others predict, and the sizes of
the prior's adaptive terms by MacKay's update.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from spatial_epi.analysis.forecasting.assumptions import Assumptions
from spatial_epi.analysis.forecasting.epidemic import Epidemic
from spatial_epi.analysis.forecasting.gaussian import Conditioned, Term
from spatial_epi.analysis.forecasting.ground import Ground
from spatial_epi.analysis.forecasting.prior import Layout, local_size, prior_terms
from spatial_epi.analysis.forecasting.scatter import GRID, Scatter
from spatial_epi.analysis.forecasting.window import Window
from spatial_epi.arrays import Array

ROUGH_STEPS = 2
"""The first steps fit log(count + 1/2) by least squares, which is safe however far off the start is."""
ROUGH_SD = 0.3
LONGEST_STEP = 2.5
"""The most by which one step may change the logarithm of an expected count."""
TINY = 1e-6


@dataclass(frozen=True, eq=False)
class Fit:
    """The `mode` (regions, unknowns), the Gaussian about it, and the noise of each kind of count."""

    mode: Array
    posterior: Conditioned
    scatter: dict[str, Scatter]
    unsettled: Array
    """(regions,): how far the last step moved the expected counts, in standard deviations of their noise."""


@dataclass(frozen=True, eq=False)
class Fitter:
    """Fits any window on one ground. `layout` also has the weeks ahead, which only the prior informs."""

    ground: Ground
    assumptions: Assumptions
    layout: Layout

    def __call__(self, window: Window) -> Fit:
        assumed, layout = self.assumptions, self.layout
        seen, count = ~np.isnan(window.data), np.nan_to_num(window.data)
        ratios = np.concatenate([layout.ratio(name).start + part.week for name, part in window.reports.items()])
        size = local_size(self.ground, assumed)
        typical = {"cases": assumed.case_noise, "deaths": assumed.death_noise}
        unlearnt = {
            name: Scatter.around(typical[name] * size, assumed.noise_spread, assumed.tail) for name in window.spans
        }
        first = terms = prior_terms(self.ground, layout, assumed, len(window.spans) > 1)
        mode = self._centre(window, 1 - window.immune[:, None])
        scatter, chances = dict(unlearnt), np.zeros((*seen.shape, len(GRID)))
        for step in range(assumed.iterations):
            events, susceptible = self._solve(window, mode)
            if step < ROUGH_STEPS or step % 2 == 0:
                jacobian = self._jacobian(window, mode, ratios) * seen[..., None]
            centre = self._centre(window, susceptible) if step else mode
            mean = events * np.exp(mode[:, ratios])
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
                arrays = (array[:, span] for array in (window.data, predicted, doubt, window.length))
                scatter[name], learnt = unlearnt[name].learn(*arrays)
                chances[:, span] = learnt if step < ROUGH_STEPS else (learnt + chances[:, span]) / 2
            evidence = zip(first, terms, posterior.evidence(working), strict=True)
            terms = [_resized(original, term, *found, assumed.confidence) for original, term, found in evidence]
        return Fit(mode, posterior, scatter, (effect / np.sqrt(variance)).max(axis=1))

    def _centre(self, window: Window, susceptible: Array) -> Array:
        """The prior's mean, given the susceptible share (regions, weeks so far + 1): an epidemic that holds level.

        Ahead of the last week, transmission no longer makes up for the loss of susceptible people.
        """
        layout, assumed = self.layout, self.assumptions
        shares = susceptible[:, np.minimum(np.arange(layout.weeks + 1), susceptible.shape[1] - 1)]
        centre = np.zeros((self.ground.size, layout.size))
        centre[:, 0] = np.log(window.incidence)
        centre[:, layout.transmission] = assumed.drift - np.log(np.maximum(shares, 0.2))
        for name, share in window.ascertainment.items():
            centre[:, layout.ratio(name)] = np.log(share)[:, None]
        centre[:, layout.ratio("deaths")] += assumed.fatality_drift * (np.arange(layout.weeks) - assumed.window_weeks)
        return centre

    def _solve(self, window: Window, mode: Array) -> tuple[Array, Array]:
        outputs = self._coupled(mode[None, :, : self._coupled.weeks + 2], window.immune)
        susceptible = outputs["susceptible"][0, ::7].T / self.ground.population[:, None]
        return window.expected(outputs)[..., 0] + TINY, susceptible

    def _jacobian(self, window: Window, mode: Array, ratios: Array) -> Array:
        """Of the log counts, with the regions apart: infection travels little in a few weeks."""
        drivers = mode[:, : self._apart.weeks + 2]
        events = window.expected(self._apart(drivers[None], window.immune)) + TINY
        jacobian = np.zeros((*window.data.shape, self.layout.size))
        jacobian[..., : drivers.shape[1]] = window.expected(self._apart.sensitivities(drivers, window.immune)) / events
        jacobian[:, np.arange(len(ratios)), ratios] = 1
        return jacobian

    @cached_property
    def _coupled(self) -> Epidemic:
        return Epidemic(self.ground, self.assumptions, self.assumptions.window_weeks)

    @cached_property
    def _apart(self) -> Epidemic:
        if self.ground.space.coupling is None:
            return self._coupled
        return replace(self._coupled, ground=Ground.apart(self.ground.population))


def _working(count: Array, mean: Array, chances: Array, length: Array) -> tuple[Array, Array]:
    """The residual and variance of the Gaussian in log(mean) that has the negative binomial's score.

    For a count above its mean the curvature is that of the secant, so that the step does not overshoot.
    """
    variance = 1 / (chances / (1 / mean[..., None] + GRID**2 / length[..., None])).sum(axis=2)
    excess = np.maximum((count - mean) / (mean + 1), TINY)
    secant = np.log1p(excess) / excess
    return (count / mean - 1) * secant, variance * secant


def _resized(original: Term, term: Term, squares: Array, determined: Array, confidence: float) -> Term:
    """The term at the size that the data suggest, if its original size counts as `confidence` observations."""
    if not term.adaptive:
        return term
    now, then = term.loading**2, original.loading**2
    scale = now.sum() / then.sum() if term.shared else now / then
    revised = np.minimum((confidence + scale * squares) / (confidence + determined), 9)
    return replace(term, loading=original.loading * np.sqrt(revised))
