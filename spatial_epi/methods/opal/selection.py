"""OPAL's choice among models (Farrell, Oden and Faghihi, 2015): the simplest that is plausible and not invalid."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np
from scipy.special import softmax

from spatial_epi.errors import InputError, located
from spatial_epi.experiment.calendar import Date, as_date
from spatial_epi.experiment.calibration import Fit
from spatial_epi.experiment.experiment import Experiment
from spatial_epi.inference.samplers.adaptive import Adaptive
from spatial_epi.inference.samplers.base import Sampler
from spatial_epi.inference.samplers.smc import SMC
from spatial_epi.inference.workspace import Seed, Workspace
from spatial_epi.methods.opal.validation import Tolerance, Trial, put_to_test
from spatial_epi.notebook import ShownAsReport
from spatial_epi.progress import say


@dataclass(frozen=True, eq=False)
class Selection(ShownAsReport):
    """Each candidate's fit, the `trials` of those that were validated, and the one `chosen`: None if all failed."""

    fits: dict[str, Fit]
    trials: dict[str, dict[str, Trial]]
    chosen: str | None

    @property
    def sizes(self) -> dict[str, int]:
        return {label: fit.problem.size for label, fit in self.fits.items()}

    @property
    def log_evidence(self) -> dict[str, float]:
        return {label: fit.posterior.figures["log_evidence"] for label, fit in self.fits.items()}

    @property
    def best(self) -> str:
        """The one chosen, or else the most plausible."""
        return self.chosen or max(self.fits, key=self.log_evidence.__getitem__)


def select_model(
    candidates: Mapping[str, Experiment],
    until: Date,
    validation_until: Date,
    tolerance: Tolerance = 0.1,
    *,
    tempering: Sampler | None = None,
    sampler: Sampler | None = None,
    settings: str = "",
    seed: Seed = 0,
) -> Selection:
    """Rank candidates by their evidence up to `until`, and validate from the simplest until one is not invalid.

    `tempering` is the "smc" sampler that gives the evidence, and `sampler` does the validations. `settings` tells the
    checkpoints of one such sampler from another's.
    """
    workspace, until, later = Workspace.of(seed, "selection"), as_date(until), as_date(validation_until)
    tempering = tempering or SMC()
    _check(candidates, tempering)
    fits = {}
    for label, experiment in candidates.items():
        say(f"  {label}")
        known = experiment.as_of(until)
        problem = known.problem(until)
        posterior = workspace.sample(problem, tempering, f"{label} {until}")
        fits[label] = Fit(known, problem, posterior, until, tempering)
    ranked = Selection(fits, {}, None)
    trials = {}

    def passes(label: str) -> bool:
        say(f"  validating {label}")
        name = f"{label} {settings} {later}"
        _, trials[label] = put_to_test(fits[label], later, tolerance, sampler or Adaptive(), workspace, name)
        return all(trial.passed for trial in trials[label].values())

    return Selection(fits, trials, select(ranked.sizes, ranked.log_evidence, passes))


def plausibilities(log_evidence: Mapping[str, float]) -> dict[str, float]:
    """Each model's posterior probability, when all are equally likely beforehand."""
    return dict(zip(log_evidence, softmax(np.array(list(log_evidence.values()))).tolist(), strict=True))


def occam_groups(sizes: Mapping[str, int]) -> list[list[str]]:
    """The models grouped by their number of parameters, the simplest first."""
    return [[name for name in sizes if sizes[name] == size] for size in sorted(set(sizes.values()))]


def select(sizes: Mapping[str, int], log_evidence: Mapping[str, float], passes: Callable[[str], bool]) -> str | None:
    """Put the most plausible model of each group in turn to the test, until one `passes`. None if none does."""
    for group in occam_groups(sizes):
        best = max(group, key=log_evidence.__getitem__)
        if passes(best):
            return best
    return None


def _check(candidates: Mapping[str, Experiment], tempering: Sampler) -> None:
    if len(candidates) < 2 or not isinstance(tempering, SMC):
        raise InputError('A selection needs two candidates or more, and the sampler "smc" for their evidence.')
    for label, experiment in candidates.items():
        with located(f"selection.models.{label}"):
            observed = [each.observable for each in experiment.observation_models.values()]
            experiment.full_model.weights_of([name for name in observed if name not in experiment.reporting])
            experiment.medians()
    first, *others = candidates.values()
    if any(other.observation_models != first.observation_models for other in others):
        raise InputError(
            "Evidence compares models on the same data. Give a [likelihood] for observables that all have."
        )
