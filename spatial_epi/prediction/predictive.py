"""The posterior predictive distribution of a fit."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import xarray as xr

from spatial_epi.data.periods import WEEK
from spatial_epi.errors import InputError, Note
from spatial_epi.experiment.calendar import Date, as_date
from spatial_epi.experiment.calibration import Fit
from spatial_epi.experiment.domain import TOTAL, Level
from spatial_epi.experiment.experiment import Experiment
from spatial_epi.inference.priors import JointPrior
from spatial_epi.inference.workspace import Seed, Workspace
from spatial_epi.prediction.prediction import Prediction
from spatial_epi.prediction.reproduction import recent_rt
from spatial_epi.prediction.trajectories import Trajectories

_RT_DRAWS = 96


def predict(fit: Fit, until: Date, *, draws: int = 400, seed: Seed = 0) -> Prediction:
    """Run so many posterior `draws` from day 0 to `until`, for the whole area, each district and each region.

    Rt is that of the weeks fitted, in about a hundred of the draws.
    """
    if not isinstance(fit, Fit):
        raise InputError("A prediction starts from a fit. Give what `calibrate` returned, or a validation's `.fit`.")
    until, generator = as_date(until), Workspace.of(seed, "prediction").generator()
    if until < fit.until:
        raise InputError(f"prediction.until ({until}) is before the last day fitted ({fit.until}). Choose a later one.")
    if draws < 1:
        raise InputError(f"A prediction needs at least one draw, not {draws}.")
    experiment, points = fit.carried_on(until, draws, generator)
    trajectories = Trajectories.run(experiment, points, until, experiment.domain.levels, generator)
    prediction = trajectories.prediction(fit.until, generator)
    densities = trajectories.typical_densities(generator)
    rt = recent_rt(experiment, points[:: -(-len(points) // _RT_DRAWS)], fit.until, WEEK, generator)
    return replace(prediction, rt=rt, densities=densities, notes=(*prediction.notes, *_unphysical(densities)))


def predictive_check(
    fit: Fit, until: np.datetime64, draws: int, generator: np.random.Generator, levels: Sequence[Level] = ()
) -> tuple[Prediction, Trajectories]:
    """A quick prediction to set against the data: at the `levels`, by default the whole area and those fitted."""
    experiment, points = fit.carried_on(until, draws, generator)
    trajectories = Trajectories.run(experiment, points, until, levels or _checked(experiment), generator)
    return trajectories.prediction(fit.until, generator), trajectories


def predict_prior(experiment: Experiment, until: Date | None = None, *, draws: int = 200, seed: Seed = 0) -> Prediction:
    """The prior predictive distribution up to a date: for the whole area, and at the levels of the likelihoods."""
    until = experiment.last_day() if until is None else as_date(until)
    if draws < 1:
        raise InputError(f"A prediction needs at least one draw, not {draws}.")
    experiment, generator = experiment.as_of(until), Workspace.of(seed, "prediction").generator("prior")
    points = generator.standard_normal((draws, JointPrior(experiment.priors).size))
    return Trajectories.run(experiment, points, until, _checked(experiment), generator).prediction(until, generator)


def _checked(experiment: Experiment) -> list[Level]:
    return list(dict.fromkeys([TOTAL, *experiment.levels]))


def _unphysical(densities: xr.Dataset) -> list[Note]:
    lowest = min(float(field.min()) for field in densities.values())
    highest = max(float(field.max()) for field in densities.values())
    if lowest >= -1e-9 * highest:
        return []
    return [
        Note(f"A typical draw has densities as low as {lowest:.3g}. The model is not physical there.", warning=True)
    ]
