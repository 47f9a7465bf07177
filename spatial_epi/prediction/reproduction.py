"""Reproduction numbers that a user defines by a formula."""

from __future__ import annotations

import numpy as np

from spatial_epi.arrays import Array, Named
from spatial_epi.errors import InputError, suggest
from spatial_epi.models.declaration import Model
from spatial_epi.models.expressions import evaluate, names_in

REPRODUCTION = "reproduction number"


def reproduction_number(formula: str, model: Model, values: Named) -> Array:
    """From the parameters, the densities and `t`. It is NaN where it is not positive."""
    expression = model.expand(formula)
    for name in sorted(names_in(expression) - set(values)):
        raise InputError(f"reproduction: {name!r} is no parameter or compartment. {suggest(name, values)}")
    shape = np.broadcast_shapes(*(value.shape for value in values.values()))
    number = np.broadcast_to(evaluate(expression, values), shape)
    return np.where(number > 0, number, np.nan)


def below_one(numbers: Array, dates: Array) -> list[np.datetime64] | None:
    """The first and the last date of the longest spell in which the numbers are under 1."""
    spells = np.flatnonzero(np.diff(np.r_[0, numbers < 1, 0])).reshape(-1, 2)
    if not len(spells):
        return None
    first, after = spells[np.diff(spells).argmax()]
    return [dates[first], dates[after - 1]]
