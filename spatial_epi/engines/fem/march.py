"""One parameter set, from step to step. Values are each parameter's coefficients, as `WeakForm.local` gives them."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from itertools import pairwise

import numpy as np

from spatial_epi.arrays import Array, Named
from spatial_epi.engines.fem.extrapolation import Extrapolation
from spatial_epi.engines.fem.forms import NEGLIGIBLE
from spatial_epi.engines.fem.stepper import StepFailure, Stepper

Step = tuple[float, Array]
"""The day on which a step ends, and the states (nodes, states) then."""

_MOST_HALVINGS = 20
_PROBE = 1e-3


class March:
    """The solution from the `states` on a `day` onward."""

    def __init__(self, stepper: Stepper, values: Named, day: float, states: Array) -> None:
        self._stepper, self._weak, self._values, self._day = stepper, stepper.weak, values, day
        self._past = Extrapolation(self._weak.sizes, day, states)
        self._reversed: set[str] = set()

    def through(self, days: Sequence[float]) -> Iterator[Step]:
        """One step to each of the days."""
        for day in days:
            yield self._accept(day, self._try(day))

    def controlled(self, days: Sequence[float], tolerance: float) -> Iterator[Step]:
        """Steps to each of the days, halved until no state's local error is more than `tolerance` of its size.

        With halves alone, a small change of the parameters seldom changes the steps, and the matrices last.
        """
        jumps, allowed = {self._day, *self._weak.simulation.breaks}, np.inf
        for first, last in pairwise([self._day, *days]):
            if first in jumps:
                probe = first + _PROBE * min(last - first, allowed)
                slope = self._slope(probe, self._try(probe))
            ends, shortest = [last], (last - first) / 2**_MOST_HALVINGS
            while ends:
                while (step := ends[-1] - self._day) > max(allowed, 1.5 * shortest):
                    ends.append(self._day + step / 2)
                try:
                    new = self._try(ends[-1])
                    # Backward Euler's slope is the derivative at the step's end, so two of them give the curvature.
                    new_slope = self._slope(ends[-1], new)
                    error = self._weak.relative_change(step / 2 * (new_slope - slope), new)
                    if not error <= tolerance:
                        raise StepFailure(f"on day {self._day:g}, a step of {step:.1e} days erred by {error:.1e}")
                except StepFailure:
                    if step < 1.5 * shortest:
                        raise
                    allowed = 0.6 * step
                    continue
                slope, allowed = new_slope, step * max(0.9 * np.sqrt(tolerance / max(error, 0.01 * tolerance)), 0.6)
                yield self._accept(ends.pop(), new)

    def _slope(self, day: float, new: Array) -> Array:
        return (new - self._past.latest) / (day - self._day)

    def _try(self, day: float) -> Array:
        """A good guess and old matrices save time, but they mislead where a state changes abruptly."""
        old = self._past.latest
        self._weak.set_step(self._values, self._day, day, old)
        try:
            return self._stepper.advance(old, self._past.at(day))
        except StepFailure:
            try:
                return self._stepper.advance(old, old, renew=True)
            except StepFailure as failure:
                self._stepper.reuse.forget()
                raise self._failure(day, str(failure)) from None

    def _accept(self, day: float, new: Array) -> Step:
        reversed_now = self._reversed_by(new)
        if swinging := reversed_now & self._reversed:
            raise self._failure(day, f"{min(swinging)!r} changed sign twice running, as it grows too fast for the step")
        self._stepper.check_options()
        self._past.add(day, new)
        self._day, self._reversed = day, reversed_now
        return day, new

    def _reversed_by(self, new: Array) -> set[str]:
        """The states that changed sign as a whole, by more than the solver's own error.

        Backward Euler multiplies what grows at the rate λ by 1 / (1 - λ Δt). If λ Δt > 1 that is negative, and Newton's
        method converges to it all the same.
        """
        weak = self._weak
        overlaps = weak.summed(weak.areas @ (self._past.latest * new)[: weak.owned])
        noise = (100 * self._stepper.tolerance * NEGLIGIBLE) ** 2 * np.abs(overlaps).sum()
        return {name for name, overlap in zip(weak.model.states, overlaps, strict=True) if overlap < -noise}

    def _failure(self, day: float, cause: str) -> StepFailure:
        return StepFailure(f"in the step from day {self._day:g} to day {day:g}, {cause}")
