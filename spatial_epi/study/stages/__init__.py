"""The stages: each is named as its section of the study file, calls one method, and declares what it reads."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from typing import NamedTuple

from spatial_epi.inference.workspace import Workspace
from spatial_epi.report.chapter import Chapter
from spatial_epi.study.context import Context
from spatial_epi.study.schema.forecast import ArrivalKeys
from spatial_epi.study.schema.study import Study
from spatial_epi.study.stages import calibration, discovery, forecasts

_COUNTS = {"boundaries", "data", "simulated"}
_MODEL = {"start", "population", "mesh", "network", "model", "parameters", "seeding", "interventions", "reporting"}
EXPERIMENT = _COUNTS | _MODEL | {"initial", "likelihood", "engine", "covariates", "travel"}
"""The sections that make an experiment."""


class Stage(NamedTuple):
    """`reads` gives the sections that it reads besides its own. What an earlier stage hands on is not one."""

    run: Callable[[Context, Workspace], Chapter]
    reads: Callable[[Study], set[str]]


def _neural(study: Study) -> set[str]:
    """With no map, a mesh of the user's gives the area."""
    return (_COUNTS | _MODEL) - ({"mesh"} if study.boundaries else set())


def _identification(study: Study) -> set[str]:
    return _neural(study) | ({"mesh"} if study.identification and study.identification.pde else set())


def _fitted(study: Study) -> set[str]:
    return EXPERIMENT - ({"model"} if study.selection else set())


def _default_forecast(study: Study) -> set[str]:
    coupled = study.boundaries and (study.forecast is None or study.forecast.coupled)
    return _COUNTS | {"population", "network"} | ({"mesh"} if coupled else set())


def _arrival(study: Study) -> set[str]:
    keys = study.arrival or ArrivalKeys()
    routes = {"mesh": keys.diffusion and study.boundaries, "travel": keys.travel}
    return _COUNTS | {"arrival", "population", "network"} | {name for name, taken in routes.items() if taken}


def _forecast(study: Study) -> set[str]:
    method = study.forecast.method if study.forecast else "default"
    return {"default": _default_forecast, "model": _fitted, "invasion": _arrival}[method](study)


STAGES = {
    "identification": Stage(discovery.identification, _identification),
    "neural": Stage(discovery.neural, _neural),
    "inversion": Stage(discovery.inversion, lambda _: EXPERIMENT - {"likelihood"}),
    "selection": Stage(calibration.selection, _fitted),
    "sensitivity": Stage(calibration.sensitivity, _fitted),
    "calibration": Stage(calibration.calibration, _fitted),
    "validation": Stage(calibration.validation, lambda _: set()),
    "numerical_error": Stage(calibration.numerical_error, lambda _: set()),
    "prediction": Stage(forecasts.prediction, lambda _: set()),
    "forecast": Stage(forecasts.forecast, _forecast),
    "arrival": Stage(forecasts.arrival, _arrival),
    "scenarios": Stage(forecasts.scenarios, _fitted),
    "incubation": Stage(forecasts.incubation, lambda _: _COUNTS),
}
"""In the order in which they run."""


def stages_of(study: Study) -> list[str]:
    """Those whose sections are in the study. The numerical check follows a calibration on a mesh, unless it is off."""
    checked = study.numerical_error.check and study.calibration is not None and study.on_mesh
    return [name for name in STAGES if (checked if name == "numerical_error" else getattr(study, name) is not None)]


def sections_read(study: Study, stages: Iterable[str]) -> set[str]:
    """By these stages. Simulated data are made by the study's whole experiment."""
    sections = {section for name in stages for section in (name, *STAGES[name].reads(study))}
    return sections | EXPERIMENT if study.simulated else sections
