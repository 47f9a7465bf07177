"""The compiled engine as a forward map, with its exact tangent and adjoint."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cache, cached_property, reduce
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike

from spatial_epi.arrays import Array, Named
from spatial_epi.engines.compiled import kernel
from spatial_epi.engines.compiled.compiler import native_lanes
from spatial_epi.engines.compiled.kernel import Lanes
from spatial_epi.engines.compiled.layout import Parts, setup_fields
from spatial_epi.engines.compiled.source import is_wide, model_source
from spatial_epi.engines.forward import as_batch, as_changes, stacked_weights
from spatial_epi.engines.simulation import Simulation
from spatial_epi.errors import InputError
from spatial_epi.models.expressions import TIME, evaluate, names_in
from spatial_epi.parallel import thread_count

MOST_STEPS_PER_DAY = 50_000


@dataclass(frozen=True, eq=False)
class CompiledEngine:
    """Solves a simulation for batches of parameter values.

    Each parameter set takes as many steps as positivity and accuracy need, and at least `steps_per_day` (by default
    one on a mesh and four elsewhere). One that overflows, or would need over 200,000 stages a day, gives NaN.
    A linearisation keeps at most `checkpoint_megabytes` of states, or one for each row if that is more.
    """

    thread_safe: ClassVar[bool] = True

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
        batch = as_batch(values, self._shapes)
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
        names = names_in(*model.diffusion.values()) & set(batch)
        if not names or rows <= native_lanes():
            return None
        values: dict[str, Any] = {name: batch[name].reshape(rows, -1).max(axis=1) for name in names}
        values |= dict(zip(model.states, self.simulation.given.max(axis=0), strict=True)) | {TIME.name: 0.0}
        with np.errstate(all="ignore"):
            fastest = reduce(np.maximum, (evaluate(rate, values) for rate in set(model.diffusion.values())))
        return np.argsort(-fastest) if np.ndim(fastest) else None

    @property
    def _parts(self) -> Parts | None:
        return None

    @cached_property
    def _shapes(self) -> dict[str, tuple[int, ...]]:
        places = self._parts.regions if self._parts else self.simulation.space.size
        return {name: form.shape(places) for name, form in self.simulation.forms.items()}

    @cached_property
    def _source(self) -> str:
        return model_source(self.simulation, pooled=self._parts is not None)

    def _lanes(self, rows: int) -> Lanes:
        """The quickest way to fill vectors with so many rows, on this process's threads."""
        widest, each = native_lanes(), math.ceil(rows / thread_count())
        if each > 1:
            return Lanes(sets=widest if each > 4 else min(widest, 4))
        return Lanes(nodes=widest) if is_wide(self.simulation) and not self._parts else Lanes()

    @cached_property
    def _fields(self) -> Callable[[Lanes], dict[str, Any]]:
        """Those of `Setup`, for each way of filling vectors."""
        fewest = self.steps_per_day or (4 if self.simulation.space.coupling is None else 1)
        steps = {"fewest_steps": fewest, "most_steps": MOST_STEPS_PER_DAY}
        simulation, parts = self.simulation, self._parts
        return cache(lambda lanes: setup_fields(simulation, lanes, parts=parts) | steps)

    @cached_property
    def _setup(self) -> Callable[[Lanes, int], kernel.Struct]:
        fields = self._fields
        return cache(lambda lanes, every: kernel.Struct("Setup", **fields(lanes), checkpoint_every=every))


@dataclass(frozen=True, eq=False, kw_only=True)
class EngineOnParts(CompiledEngine):
    """For a mesh whose vertices are split among regions. Its fields are by region.

    Diffusion joins the vertices' means, which is several times less work. It has no derivatives.
    """

    parts: Parts

    def linearise(self, values: Mapping[str, ArrayLike]) -> AdjointSolve:
        raise InputError("An engine on the parts of vertices has no derivatives. Use CompiledEngine.")

    @property
    def _parts(self) -> Parts:
        return self.parts


class AdjointSolve:
    """A solved batch: its `outputs`, its derivatives, and each row's `steps` and their `schemes` (batch, intervals)."""

    def __init__(self, engine: CompiledEngine, values: Mapping[str, ArrayLike], keep: bool) -> None:
        self._engine, self._simulation = engine, engine.simulation
        self._values = self._pack(values)
        self._lanes = lanes = engine._lanes(rows := len(self._values))
        fields = engine._fields(lanes)
        intervals, self._shape = fields["intervals"], (rows, fields["observables"], fields["times"], fields["places"])

        one_state = math.ceil(rows / lanes.sets) * lanes.sets * fields["given"].size
        affordable = max(1, int(engine.checkpoint_megabytes * 2**20 / (8 * max(one_state, 1))))
        every = math.ceil(intervals / affordable) if keep else intervals
        self._setup = engine._setup(lanes, every)
        self._kept = {"checkpoints": kernel.aligned_empty(math.ceil(intervals / every) * one_state)} if keep else {}

        self.steps, self.schemes = np.zeros((2, rows, intervals), np.intc)
        outputs = np.empty(self._shape)
        self._run("solve", outputs=outputs)
        self._failed = (self.steps[:, -1] == 0) | ~np.isfinite(outputs).all(axis=(1, 2, 3))
        self.outputs = self._name(outputs)

    def push(self, changes: Named) -> dict[str, Array]:
        derivative = self._pack(as_changes(changes, self._engine._shapes, len(self._values)))
        outputs = np.empty(self._shape)
        self._run("push", outputs=outputs, derivative=derivative)
        return self._name(outputs)

    def pull(self, weights: Named) -> dict[str, Array]:
        outputs, gradient = stacked_weights(weights, self.outputs), np.zeros(self._values.shape)
        self._run("pull", outputs=outputs, derivative=gradient)
        gradient[self._failed] = np.nan
        named, offset = {}, 0
        for name, shape in self._engine._shapes.items():
            named[name] = gradient[:, offset : offset + math.prod(shape)].reshape(len(gradient), *shape)
            offset += math.prod(shape)
        return named

    def _pack(self, values: Mapping[str, ArrayLike]) -> Array:
        batch = as_batch(values, self._engine._shapes).values()
        return np.concatenate([a.reshape(len(a), math.prod(a.shape[1:])) for a in batch] or [np.empty((1, 0))], axis=1)

    def _name(self, outputs: Array) -> dict[str, Array]:
        outputs[self._failed] = np.nan
        return {name: outputs[:, index] for index, name in enumerate(self._simulation.outputs)}

    def _run(self, entry: str, **arrays: Array) -> None:
        arrays |= {"values": self._values, "steps": self.steps, "schemes": self.schemes, **self._kept}
        batch = kernel.Struct("Batch", rows=len(self._values), **arrays)
        kernel.run(self._engine._source, entry, self._lanes, self._setup, batch)
