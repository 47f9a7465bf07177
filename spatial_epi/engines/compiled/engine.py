"""The compiled engine as a forward map, with its exact tangent and adjoint."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property, reduce
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from spatial_epi.arrays import Array, Named
from spatial_epi.engines.compiled import kernel
from spatial_epi.engines.compiled.compiler import native_lanes
from spatial_epi.engines.compiled.layout import setup_fields
from spatial_epi.engines.compiled.source import model_source
from spatial_epi.engines.forward import as_batch, as_changes, stacked_weights
from spatial_epi.engines.simulation import Simulation
from spatial_epi.errors import InputError
from spatial_epi.models.expressions import TIME, evaluate
from spatial_epi.parallel import thread_count

MOST_STEPS_PER_DAY = 50_000


@dataclass(frozen=True, eq=False)
class CompiledEngine:
    """Solves a simulation for batches of parameter values.

    Each parameter set takes as many steps as positivity and accuracy need, and at least `steps_per_day` (by default
    one on a mesh and four elsewhere). One that would need over 50,000 a day, or overflows, fails and gives NaN.
    A linearisation keeps at most `checkpoint_megabytes` of states, or one for each row if that is more.
    """

    simulation: Simulation
    steps_per_day: float | None = None
    checkpoint_megabytes: float = 256.0

    def __post_init__(self) -> None:
        if self.steps_per_day is not None and not 0 < self.steps_per_day <= MOST_STEPS_PER_DAY:
            raise InputError(f"steps_per_day must be above 0 and at most {MOST_STEPS_PER_DAY:,}.")

    @property
    def times(self) -> Array:
        return self.simulation.times

    def __call__(self, values: Mapping[str, ArrayLike]) -> dict[str, Array]:
        """Observables (batch, times, places) for values that are numbers, coefficients, or a row of either each."""
        batch = as_batch(values, self.simulation.shapes)
        if (order := self._stiffest_first(batch)) is None:
            return AdjointSolve(self, batch, keep=False).outputs
        outputs = AdjointSolve(self, {name: array[order] for name, array in batch.items()}, keep=False).outputs
        back = np.argsort(order)
        return {name: output[back] for name, output in outputs.items()}

    def linearise(self, values: Mapping[str, ArrayLike]) -> AdjointSolve:
        return AdjointSolve(self, values, keep=True)

    def _stiffest_first(self, batch: Named) -> Array | None:
        """The rows by their diffusivity, if that saves time: rows in a vector wait for the one with most steps."""
        model, rows = self.simulation.model, max(map(len, batch.values()), default=1)
        if not model.diffusion or rows <= native_lanes():
            return None
        values: dict[str, Any] = {name: array.reshape(rows, -1).max(axis=1) for name, array in batch.items()}
        values |= dict(zip(model.states, self.simulation.given.max(axis=0), strict=True)) | {TIME.name: 0.0}
        with np.errstate(all="ignore"):
            fastest = reduce(np.maximum, (evaluate(rate, values) for rate in set(model.diffusion.values())))
        return np.argsort(-fastest) if np.ndim(fastest) else None

    @cached_property
    def _source(self) -> str:
        return model_source(self.simulation)

    @cached_property
    def _fields(self) -> dict[str, Any]:
        fewest = self.steps_per_day or (4 if self.simulation.space.coupling is None else 1)
        return {**setup_fields(self.simulation), "fewest_steps": fewest, "most_steps": MOST_STEPS_PER_DAY}

    @cached_property
    def _setups(self) -> dict[int, kernel.Struct]:
        return {}

    def _setup(self, checkpoint_every: int) -> kernel.Struct:
        if checkpoint_every not in self._setups:
            self._setups[checkpoint_every] = kernel.Struct("Setup", **self._fields, checkpoint_every=checkpoint_every)
        return self._setups[checkpoint_every]


class AdjointSolve:
    """A solved batch: its `outputs`, the `steps` (batch, intervals) that each row took, and its derivatives."""

    def __init__(self, engine: CompiledEngine, values: Mapping[str, ArrayLike], keep: bool) -> None:
        self._engine, self._simulation = engine, engine.simulation
        fields = engine._fields
        self._values = self._pack(values)
        rows, intervals = len(self._values), fields["intervals"]
        self._shape = (rows, fields["observables"], fields["times"], fields["places"])
        self._lanes = native_lanes() if rows > thread_count() else 1

        one_state = math.ceil(rows / self._lanes) * self._lanes * self._simulation.given.size
        affordable = max(1, int(engine.checkpoint_megabytes * 2**20 / (8 * max(one_state, 1))))
        every = math.ceil(intervals / affordable) if keep else intervals
        self._setup = engine._setup(every)
        self._kept = {"checkpoints": kernel.aligned_empty(math.ceil(intervals / every) * one_state)} if keep else {}

        self.steps = np.zeros((rows, intervals), np.intc)
        outputs = np.empty(self._shape)
        self._run("solve", outputs=outputs)
        self._failed = (self.steps[:, -1] == 0) | ~np.isfinite(outputs).all(axis=(1, 2, 3))
        self.outputs = self._name(outputs)

    def push(self, changes: Named) -> dict[str, Array]:
        derivative = self._pack(as_changes(changes, self._simulation.shapes, len(self._values)))
        outputs = np.empty(self._shape)
        self._run("push", outputs=outputs, derivative=derivative)
        return self._name(outputs)

    def pull(self, weights: Named) -> dict[str, Array]:
        outputs, gradient = stacked_weights(weights, self.outputs), np.empty(self._values.shape)
        self._run("pull", outputs=outputs, derivative=gradient)
        gradient[self._failed] = np.nan
        named, offset = {}, 0
        for name, shape in self._simulation.shapes.items():
            named[name] = gradient[:, offset : offset + math.prod(shape)].reshape(len(gradient), *shape)
            offset += math.prod(shape)
        return named

    def _pack(self, values: Mapping[str, ArrayLike]) -> Array:
        batch = as_batch(values, self._simulation.shapes).values()
        return np.concatenate([a.reshape(len(a), math.prod(a.shape[1:])) for a in batch] or [np.empty((1, 0))], axis=1)

    def _name(self, outputs: Array) -> dict[str, Array]:
        outputs[self._failed] = np.nan
        return {name: outputs[:, index] for index, name in enumerate(self._simulation.outputs)}

    def _run(self, entry: str, **arrays: Array) -> None:
        rows = len(self._values)
        batch = kernel.Struct("Batch", rows=rows, values=self._values, steps=self.steps, **self._kept, **arrays)
        kernel.run(self._engine._source, entry, self._lanes, self._setup, batch)
