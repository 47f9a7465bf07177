"""One parameter set, from the start to the last output time."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from spatial_epi.arrays import Array, Named
from spatial_epi.engines.fem.stepper import NEGLIGIBLE, StepFailure, Stepper
from spatial_epi.models.expressions import TIME, evaluate


def observe(stepper: Stepper, values: Named, grid: Array) -> Array:
    """(observables, times, places) on every rank, for each parameter's coefficients as a batch of one."""
    simulation = stepper.weak.simulation
    weights = simulation.model.weights_of(simulation.outputs)
    counting = simulation.counting[:, stepper.vertices[: stepper.owned]]
    wanted = set(simulation.times)
    owned = (states[: stepper.owned] for day, states in _march(stepper, values, grid) if day in wanted)
    counts = [counting @ (states @ weights.T) for states in owned]
    return stepper.weak.communicator.allreduce(np.array(counts)).transpose(2, 0, 1)


def _march(stepper: Stepper, values: Named, grid: Array) -> Iterator[tuple[float, Array]]:
    states = _start(stepper, values)
    yield 0.0, states
    trend, last_step, reversed_before = np.zeros_like(states), np.inf, set[str]()
    for start, end in pairwise(grid):
        stepper.weak.set_step(values, start, end)
        try:
            new = _advance(stepper, states, trend * min((end - start) / last_step, 2.0))
            reversed_now = _reversed(stepper, states, new)
            if swinging := reversed_now & reversed_before:
                raise StepFailure(f"{min(swinging)!r} changed sign twice running, as it grows too fast for the step")
        except StepFailure as failure:
            raise StepFailure(f"in the step from day {start:g} to day {end:g}, {failure}") from None
        stepper.check_options()
        states, trend, last_step, reversed_before = new, new - states, end - start, reversed_now
        yield end, states


def _advance(stepper: Stepper, states: Array, trend: Array) -> Array:
    """Carrying on the last step's trend saves iterations, but it overshoots where a state changes abruptly."""
    try:
        return stepper.advance(states, states + trend)
    except StepFailure:
        return stepper.advance(states, states)


def _reversed(stepper: Stepper, old: Array, new: Array) -> set[str]:
    """The states that changed sign as a whole, by more than the solver's own error.

    Backward Euler multiplies what grows at the rate λ by 1 / (1 - λ Δt). If λ Δt > 1 that is negative, and Newton's
    method converges to it all the same.
    """
    overlaps = stepper.weak.communicator.allreduce(stepper.areas @ (old * new)[: stepper.owned])
    noise = (100 * stepper.tolerance * NEGLIGIBLE) ** 2 * np.abs(overlaps).sum()
    return {name for name, overlap in zip(stepper.weak.model.states, overlaps, strict=True) if overlap < -noise}


def _start(stepper: Stepper, values: Named) -> Array:
    """(nodes, states): the model's rule for the start. Every rank checks every vertex, so that all fail together."""
    simulation = stepper.weak.simulation
    named = {
        TIME.name: 0.0,
        **{name: form.at(values[name], 0.0)[0] for name, form in simulation.forms.items()},
        **dict(zip(simulation.model.states, simulation.given.T, strict=True)),
    }
    states = np.empty_like(simulation.given)
    for column, (name, rule) in zip(states.T, simulation.model.initial.items(), strict=True):
        column[:] = evaluate(rule, named)
        if not np.isfinite(column).all():
            raise StepFailure(f"the start of {name!r} is not finite")
    return states[stepper.vertices]
