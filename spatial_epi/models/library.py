"""The built-in models, by name."""

from __future__ import annotations

import inspect
from collections.abc import Callable

from spatial_epi.errors import InputError, suggest
from spatial_epi.models.declaration import Model
from spatial_epi.models.ltc import ltc
from spatial_epi.models.seir import seir
from spatial_epi.models.seird import seird
from spatial_epi.models.sir import sir
from spatial_epi.models.sird import sird

MODELS: dict[str, Callable[..., Model]] = {
    "sir": sir,
    "sird": sird,
    "seir": seir,
    "seird": seird,
    "ltc": ltc,
}


def built_in_model(name: str, **options: object) -> Model:
    """A built-in model, with options such as `transmission="frequency"` or `diffusion=False`."""
    if name not in MODELS:
        raise InputError(f"There is no built-in model {name!r}. {suggest(name, MODELS)}")
    known = inspect.signature(MODELS[name]).parameters
    for option in options:
        if option not in known:
            raise InputError(f"The model {name!r} has no option {option!r}. {suggest(option, known)}")
    return MODELS[name](**options)
