"""A solve of one parameter set, with the checkpoints from which its states can be had again in either order."""

from __future__ import annotations

from collections import deque
from collections.abc import Iterator
from functools import cached_property
from itertools import chain, pairwise
from typing import Any

import numpy as np

from spatial_epi.arrays import Array, Named
from spatial_epi.engines.fem.forms import WeakForm
from spatial_epi.engines.fem.march import March
from spatial_epi.engines.fem.stepper import StepFailure, Stepper
from spatial_epi.models.expressions import IN_DERIVATIVES, ON_ARRAYS, TIME, evaluate, names_in, symbol


class Counting:
    """Between this rank's states (nodes, states) and its part of the observables (observables, places)."""

    def __init__(self, weak: WeakForm) -> None:
        simulation = weak.simulation
        self.slots = {day: slot for slot, day in enumerate(simulation.times)}
        self.shape = (len(simulation.outputs), len(simulation.times), simulation.counting.shape[0])
        self._weights = simulation.model.weights_of(simulation.outputs)
        self._places = simulation.counting[:, weak.vertices[: weak.owned]]

    def count(self, states: Array) -> Array:
        return self._weights @ (self._places @ states[: self._places.shape[1]]).T

    def transposed(self, weights: Array) -> Array:
        """(owned nodes, states)."""
        return self._places.T @ (weights.T @ self._weights)


class Trajectory:
    """`outputs` (observables, times, places) on every rank, and the `days` on which the steps ended, from day 0.

    It keeps this rank's part of every state if there is `room`, and else of up to so many, far apart. Those between
    are then solved again when they are wanted.
    """

    def __init__(
        self, stepper: Stepper, counting: Counting, values: Named, grid: Array, step_tolerance: float | None, room: int
    ) -> None:
        for name, array in values.items():
            if not np.isfinite(array).all():
                raise StepFailure(f"the parameter {name!r} is not finite")
        self._stepper, self._weak, self._room = stepper, stepper.weak, room
        self.values, self.days = self._weak.local(values), list[float]()
        self.checkpoints: dict[int, Array] = {}
        start, spacing, counts = self._start(), 1, np.zeros(counting.shape)
        stepper.reuse.forget()
        march = March(stepper, self.values, 0.0, start)
        steps = march.controlled(list(grid[1:]), step_tolerance) if step_tolerance else march.through(list(grid[1:]))
        for index, (day, states) in enumerate(chain([(0.0, start)], steps)):
            self.days.append(day)
            if day in counting.slots:
                counts[:, counting.slots[day]] = counting.count(states)
            if index % spacing == 0:
                self.checkpoints[index] = states
            if len(self.checkpoints) > room:
                spacing = max(2 * spacing, room)
                self.checkpoints = {kept: each for kept, each in self.checkpoints.items() if kept % spacing == 0}
        self.outputs = self._weak.summed(counts)

    def forwards(self) -> Iterator[Array]:
        """The states on each of the `days`."""
        for first, stop in self._segments():
            yield from self._again(first, stop, self.checkpoints[first])

    def backwards(self) -> Iterator[Array]:
        """The same, from the last. This holds up to `room` more."""
        for first, stop in reversed(self._segments()):
            yield from self._reversed(first, stop, self.checkpoints[first])

    @cached_property
    def start_slopes(self) -> dict[str, Array]:
        """(nodes, states): the start's derivative in each parameter that its rule has."""
        rules, slopes = self._weak.model.initial.values(), {}
        for name in sorted(names_in(*rules) & set(self.values)):
            slopes[name] = self._at_start([rule.diff(symbol(name)) for rule in rules], IN_DERIVATIVES)
        return slopes

    def _start(self) -> Array:
        rules = self._weak.model.initial
        states = self._at_start(list(rules.values()), ON_ARRAYS)
        for name, faults in zip(rules, self._weak.summed(np.sum(~np.isfinite(states), axis=0)), strict=True):
            if faults:
                raise StepFailure(f"the start of {name!r} is not finite")
        return states

    def _at_start(self, formulas: list[Any], operations: dict[str, Any]) -> Array:
        simulation, vertices = self._weak.simulation, self._weak.vertices
        named = {
            TIME.name: 0.0,
            **{name: form.at(self.values[name], 0.0)[0] for name, form in simulation.forms.items()},
            **dict(zip(simulation.model.states, simulation.given[vertices].T, strict=True)),
        }
        return np.column_stack([evaluate(each, named, operations) + np.zeros(len(vertices)) for each in formulas])

    def _segments(self) -> list[tuple[int, int]]:
        return list(pairwise([*self.checkpoints, len(self.days)]))

    def _again(self, first: int, stop: int, states: Array) -> Iterator[Array]:
        yield states
        for _, later in March(self._stepper, self.values, self.days[first], states).through(
            self.days[first + 1 : stop]
        ):
            yield later

    def _reversed(self, first: int, stop: int, states: Array) -> Iterator[Array]:
        if stop - first <= self._room:
            yield from reversed(list(self._again(first, stop, states)))
            return
        middle = (first + stop) // 2
        yield from self._reversed(middle, stop, deque(self._again(first, middle + 1, states), maxlen=1)[0])
        yield from self._reversed(first, middle, states)
