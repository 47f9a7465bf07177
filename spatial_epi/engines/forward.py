"""What inference asks of an engine."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Protocol, runtime_checkable

import numpy as np
from numpy.typing import ArrayLike

from spatial_epi.arrays import Array, Named
from spatial_epi.errors import InputError, suggest

SEED = "_seed"
"""The entry of the values from which a noisy forward map takes each row's random numbers: (batch,) integers."""


class Forward(Protocol):
    """A map from named values (batch, ...) to named observables (batch, times, places).

    Values that it does not need are ignored. A row's result depends on that row alone, to the last bit, and is NaN if
    its solve failed. A map that draws random numbers has the attribute `noisy = True` and reads `values[SEED]`.
    One whose every solve is shared by several MPI ranks says how many in the attribute `team_size`.
    """

    @property
    def times(self) -> Array:
        """Days since the start, increasing."""
        ...

    def __call__(self, values: Named) -> dict[str, Array]: ...


class Linearisation(Protocol):
    """A forward map's outputs at one batch of values, and its derivative there."""

    @property
    def outputs(self) -> dict[str, Array]: ...

    def push(self, changes: Named) -> dict[str, Array]:
        """The tangent: changes of the outputs for changes of the values. Values not named do not change."""
        ...

    def pull(self, weights: Named) -> dict[str, Array]:
        """The adjoint: the gradient, for each value, of the sum of weights times outputs."""
        ...


@runtime_checkable
class Differentiable(Protocol):
    """A forward map with exact derivatives."""

    def linearise(self, values: Named) -> Linearisation: ...


def team_size(forward: object) -> int:
    """How many ranks must call a forward map together, with the same values."""
    return getattr(forward, "team_size", 1)


def stacked_weights(weights: Named, outputs: Named) -> Array:
    """(batch, observables, times, places): the weights of some of the `outputs`, and zero for the others."""
    stacked = {name: np.zeros(output.shape) for name, output in outputs.items()}
    for name, weight in weights.items():
        if name not in outputs:
            raise InputError(f"There is no output {name!r} to weigh. {suggest(name, outputs)}")
        try:
            stacked[name][:] = weight
        except ValueError:
            shapes = f"shape {np.shape(weight)}; they need {outputs[name].shape}"
            raise InputError(f"The weights of {name!r} have {shapes}.") from None
    return np.stack(list(stacked.values()), axis=1)


def as_changes(changes: Named, shapes: Mapping[str, tuple[int, ...]], rows: int) -> dict[str, Array]:
    """Changes (rows, *shape) of every value: zero for those that are not named."""
    batch = as_batch({**dict.fromkeys(shapes, 0.0), **changes}, shapes)
    if (given := max(map(len, batch.values()), default=1)) not in (1, rows):
        raise InputError(f"The changes have {given} rows; give one, or {rows} like the values.")
    return {name: np.broadcast_to(change, (rows, *shapes[name])) for name, change in batch.items()}


def as_batch(values: Mapping[str, ArrayLike], shapes: Mapping[str, tuple[int, ...]]) -> dict[str, Array]:
    """The values named in `shapes`, each as (batch, *shape). A number, or one set of coefficients, serves every row."""
    arrays = {}
    for name, shape in shapes.items():
        if name not in values:
            hint = suggest(name, set(values) - set(shapes)) if set(values) - set(shapes) else ""
            raise InputError(f"The parameter {name!r} has no value. {hint if hint.startswith('Did') else ''}".strip())
        array = np.asarray(values[name], dtype=float)
        if array.ndim == 0 or array.shape == shape:
            array = np.broadcast_to(array, (1, *shape))
        if array.shape[1:] != shape:
            raise InputError(
                f"The parameter {name!r} has shape {array.shape}; it needs {shape}, or a row of that each."
            )
        arrays[name] = array
    rows = {len(array) for array in arrays.values()} - {1}
    if len(rows) > 1:
        raise InputError(f"The parameters come in batches of different sizes: {sorted(rows)}.")
    batch = rows.pop() if rows else 1
    return {name: np.broadcast_to(array, (batch, *shapes[name])) for name, array in arrays.items()}
