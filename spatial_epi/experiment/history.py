"""What identification starts from: every compartment, at every node, over time."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from spatial_epi.arrays import Array
from spatial_epi.engines.space import Space
from spatial_epi.errors import InputError, suggest
from spatial_epi.models.declaration import Model


@dataclass(frozen=True, eq=False)
class History:
    """The `densities` (times, nodes) of the compartments at `times`, in days from 0.

    On the default space, one point, a density is a number of people and may be given as (times,).
    """

    times: Array
    densities: Mapping[str, Array]
    space: Space = field(default_factory=Space.point)

    def __post_init__(self) -> None:
        times = np.asarray(self.times, dtype=float)
        if times.ndim != 1 or len(times) < 4 or times[0] != 0 or not np.all(np.diff(times) > 0):
            raise InputError("A history needs at least four times, which begin at day 0 and increase.")
        densities, shape = {}, (len(times), self.space.size)
        for name, given in self.densities.items():
            values = np.asarray(given, dtype=float)
            densities[name] = values[:, None] if values.ndim == 1 else values
            if densities[name].shape != shape:
                raise InputError(f"The history of {name!r} has shape {values.shape}; it needs (times, nodes) {shape}.")
            if not np.isfinite(values).all():
                raise InputError(f"The history of {name!r} has gaps. Fill them, or leave those times out.")
        object.__setattr__(self, "times", times)
        object.__setattr__(self, "densities", densities)

    @property
    def start(self) -> dict[str, Array]:
        """The densities (nodes,) on day 0."""
        return {name: values[0] for name, values in self.densities.items()}

    @property
    def totals(self) -> dict[str, Array]:
        """The people (times,) in the whole space."""
        return {name: values @ self.space.weights for name, values in self.densities.items()}

    def check_against(self, model: Model) -> None:
        """Refuse a history that is not one of this model."""
        for name in self.densities:
            if name not in model.states:
                raise InputError(f"{name!r} is no compartment of {model.name!r}. {suggest(name, model.states)}")
        used = {free.name for rate in (*model.rates, *model.diffusion.values()) for free in rate.free_symbols}
        for name in model.states:
            if name not in self.densities and (name in model.compartments or name in used):
                raise InputError(
                    f"Identification needs the history of every compartment, and {name!r} has none. "
                    "Give it one, or calibrate the model instead."
                )
        if self.space.mixing is not None:
            raise InputError("Identification works at one point or on a mesh, not on a network with commuters.")
