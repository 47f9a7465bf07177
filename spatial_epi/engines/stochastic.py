"""The stochastic engine: any declared model as a random process of whole people. The scheme is in compiled/leap.c."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar

import numpy as np
from numpy.typing import ArrayLike

from spatial_epi.arrays import Array
from spatial_epi.engines.compiled import kernel
from spatial_epi.engines.compiled.engine import MOST_STEPS_PER_DAY
from spatial_epi.engines.compiled.layout import setup_fields
from spatial_epi.engines.compiled.source import model_source, transition_source
from spatial_epi.engines.forward import SEED, as_batch
from spatial_epi.engines.simulation import Simulation
from spatial_epi.errors import InputError


@dataclass(frozen=True, eq=False)
class StochasticEngine:
    """Draws one trajectory for each row of values; `values[SEED]` holds an integer for each row, or one for all.

    A row takes at least `steps_per_day` (four by default), and more where its rates are fast. One with a negative or
    infinite rate fails and gives NaN. Rows with the same seed share their random numbers, whatever their values.
    Seeds of shape (batch, nodes) give each node its own, so that one node's luck can change while the others' stays.
    """

    noisy: ClassVar[bool] = True

    simulation: Simulation
    steps_per_day: float | None = None

    def __post_init__(self) -> None:
        if self.steps_per_day is not None and not 0 < self.steps_per_day <= MOST_STEPS_PER_DAY:
            raise InputError(f"steps_per_day must be above 0 and at most {MOST_STEPS_PER_DAY:,}.")
        if self.simulation.model.diffusion:
            raise InputError(
                f"The stochastic engine moves people by commuting, and the model {self.simulation.model.name!r} "
                "diffuses over a mesh. Put it on a network, or choose another engine."
            )

    @property
    def times(self) -> Array:
        return self.simulation.times

    def __call__(self, values: Mapping[str, ArrayLike]) -> dict[str, Array]:
        """Observables (batch, times, places) for values that are numbers, coefficients, or a row of either each."""
        simulation, setup = self.simulation, self._setup.pointer
        packed, seeds = self._pack(values)
        rows = len(seeds)
        steps = np.zeros((rows, setup.intervals), np.intc)
        outputs = np.zeros((rows, setup.observables, setup.times, setup.places))
        batch = kernel.Struct(
            "Batch", rows=rows, values=packed, steps=steps, outputs=outputs, seeds=seeds.view(np.intc)
        )
        kernel.run(self._source, "leap", kernel.Lanes(), self._setup, batch)
        outputs[(steps[:, -1] == 0) | ~np.isfinite(outputs).all(axis=(1, 2, 3))] = np.nan
        return {name: outputs[:, index] for index, name in enumerate(simulation.outputs)}

    def _pack(self, values: Mapping[str, ArrayLike]) -> tuple[Array, Array]:
        """The coefficients (batch, coefficients) and the seeds (batch, nodes)."""
        seeds = np.atleast_1d(np.asarray(values.get(SEED, np.nan)))
        nodes = self.simulation.space.size
        if seeds.shape[1:] not in ((), (nodes,)) or seeds.dtype.kind not in "iu":
            raise InputError("The stochastic engine needs values[SEED]: a whole number for each row, or one for all.")
        # A stand-in takes the seeds' place in the batch, since as floats they would lose their low bits.
        batch = as_batch({**values, SEED: np.zeros(len(seeds))}, {**self.simulation.shapes, SEED: ()})
        rows = len(batch.pop(SEED))
        columns = [array.reshape(rows, int(np.prod(array.shape[1:]))) for array in batch.values()]
        by_node = np.broadcast_to(seeds if seeds.ndim == 2 else seeds[:, None], (rows, nodes))
        return np.hstack([np.empty((rows, 0)), *columns]), by_node.astype(np.int64, order="C")

    @cached_property
    def _source(self) -> str:
        return "\n".join([model_source(self.simulation), transition_source(self.simulation)])

    @cached_property
    def _setup(self) -> kernel.Struct:
        fields = setup_fields(self.simulation, kernel.Lanes(), self.simulation.daily_grid())
        starts, nodes, areas = fields["counting"]
        fields["counting"] = starts, nodes, areas / fields["mass"][nodes]  # the kernel holds people, not densities
        return kernel.Struct("Setup", **fields, fewest_steps=self.steps_per_day or 4, most_steps=MOST_STEPS_PER_DAY)
