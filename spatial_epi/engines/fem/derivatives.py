"""The discrete tangent and adjoint, which UFL derives from the residual F(u, u_old, p) of a step.

    tangent:  F_u du + F_old du_old + F_p dp = 0
    adjoint:  F_uᵀ λ + F_oldᵀ λ_next = w, for weights w on the states; each step adds -F_pᵀ λ to the gradient

Neither assembles its own matrix. Each residual is a linear form, and Newton's matrix corrects it to the tolerance.
With travel, F depends on u_old and p through the risk abroad as well, and `Visits` gives that part of the chain rule.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property, partial
from itertools import pairwise
from typing import Any

import numpy as np
import ufl
from ufl.algorithms import expand_derivatives

from spatial_epi.arrays import Array, Named
from spatial_epi.engines.fem.extrapolation import Extrapolation
from spatial_epi.engines.fem.newton import Newton
from spatial_epi.engines.fem.operators import Residual, nodal
from spatial_epi.engines.fem.stepper import StepFailure, Stepper
from spatial_epi.engines.fem.trajectory import Counting, Trajectory
from spatial_epi.models.variation import Variation


class Derivatives:
    """Of a trajectory, along one direction at a time."""

    def __init__(self, stepper: Stepper, counting: Counting) -> None:
        self._weak, self._counting, self._stepper = stepper.weak, counting, stepper
        settings = (stepper.weak, stepper.tolerance, stepper.max_iterations, stepper.options)
        self._newton = stepper if isinstance(stepper, Newton) else Newton(*settings)
        self._forms = self._weak.simulation.forms
        # The unknown of a step, and its value in the step that was solved before.
        self._unknown, self._known = self._weak.functions(len(self._weak.model.states), 2)
        # Every parameter is varied as a field. Since the hat functions sum to one, that serves a constant too.
        self._shift, self._change = self._weak.functions(max(len(self._forms), 1), 2)
        self._visits = self._weak.visits
        # A change of the risk abroad, or the weights on the rates per head that it is made of.
        self._on_contacts = self._visits and self._visits.abroad.copy()

    def push(self, trajectory: Trajectory, changes: Named) -> Array:
        """(observables, times, places), for changes of the values as a batch of one."""
        weak, counting, changes = self._weak, self._counting, self._weak.local(changes)
        self._forget_matrices()
        counts, start = np.zeros(counting.shape), np.zeros_like(nodal(self._unknown))
        for name, slope in trajectory.start_slopes.items():
            start += self._forms[name].at(changes[name], 0.0).T * slope
        past = Extrapolation(weak.sizes, 0.0, start)
        if 0.0 in counting.slots:
            counts[:, 0] = counting.count(start)
        for index, (old, new) in enumerate(pairwise(trajectory.forwards()), start=1):
            day = self._set(trajectory, index, old, new)
            now = {name: form.at(changes[name], day, before=True)[0] for name, form in self._forms.items()}
            for column, change in enumerate(now.values()):
                nodal(self._change)[:, column] = change
            if self._visits:
                nodal(self._known)[:] = past.latest
                nodal(self._on_contacts)[:] = self._visits.push(self._hazards_tangent(), now)
            past.add(day, self._solve(self._tangent, past, day, transposed=False))
            if day in counting.slots:
                counts[:, counting.slots[day]] = counting.count(past.latest)
        return weak.summed(counts)

    def pull(self, trajectory: Trajectory, weights: Array) -> dict[str, Array]:
        """Each value's gradient, as a batch of one, for weights (observables, times, places)."""
        weak, counting, days = self._weak, self._counting, trajectory.days
        self._forget_matrices()
        gradients = {name: np.zeros(value.shape) for name, value in trajectory.values.items()}
        weighed = {day: weights[:, slot] for day, slot in counting.slots.items() if weights[:, slot].any()}
        past = Extrapolation(weak.sizes, days[-1] + 1, np.zeros_like(nodal(self._unknown)))

        def residual_on(day: float, through_travel: Array | float) -> Callable[[], Array]:
            load = (counting.transposed(weighed[day]) if day in weighed else 0.0) - through_travel
            return lambda: self._adjoint() - load

        through_travel: Array | float = 0.0
        for index, (new, old) in zip(range(len(days) - 1, 0, -1), pairwise(trajectory.backwards()), strict=True):
            day = self._set(trajectory, index, old, new)
            adjoint = self._solve(residual_on(day, through_travel), past, day, transposed=True)
            if day in weighed:  # the adjoint jumps here, so its past says nothing of what follows
                past = Extrapolation(weak.sizes, day, adjoint)
            else:
                past.add(day, adjoint)
            slopes = self._in_parameters()
            if self._visits:
                nodal(self._on_contacts)[:], in_decay = self._visits.pull(self._in_abroad())
                through_travel, slopes = self._hazards_in_states(), slopes + self._hazards_in_parameters()
                for name, part in in_decay.items():
                    gradients[name] -= part
            for (name, form), slope in zip(self._forms.items(), slopes.T, strict=False):
                _add(gradients[name], form, -slope, day)

        nodal(self._unknown)[:], nodal(self._known)[:] = 0, past.latest
        on_start = -residual_on(0.0, through_travel)()
        for name, slope in trajectory.start_slopes.items():
            _add(gradients[name], self._forms[name], (on_start * slope[: weak.owned]).sum(axis=1), 0.0)
        return weak.whole(gradients)

    def _forget_matrices(self) -> None:
        self._stepper.reuse.forget()
        self._newton.reuse.forget()

    def _set(self, trajectory: Trajectory, index: int, old: Array, new: Array) -> float:
        """Returns the day on which the step ends."""
        start, end = trajectory.days[index - 1 : index + 1]
        self._weak.set_step(trajectory.values, start, end, old)
        nodal(self._newton.new)[:] = new
        return end

    def _solve(self, residual: Callable[[], Array], past: Extrapolation, day: float, *, transposed: bool) -> Array:
        nodal(self._unknown)[:], nodal(self._known)[:] = past.at(day), past.latest
        try:
            self._newton.solve_linear(residual, self._unknown, transposed=transposed)
        except StepFailure as failure:
            raise StepFailure(f"in the {'adjoint' if transposed else 'tangent'} on day {day:g}, {failure}") from None
        return nodal(self._unknown).copy()

    @cached_property
    def _tangent(self) -> Callable[[], Array]:
        space, (new, old) = self._unknown.function_space, (self._newton.new, self._newton.old)
        step = self._step(ufl.TestFunction(space))
        form = ufl.derivative(step, new, self._unknown) + ufl.derivative(step, old, self._known)
        if self._visits:
            form += ufl.derivative(step, self._visits.abroad, self._on_contacts)
        return self._compiled(form + ufl.derivative(step, self._shift, self._change), space)

    @cached_property
    def _adjoint(self) -> Callable[[], Array]:
        space, (new, old) = self._unknown.function_space, (self._newton.new, self._newton.old)
        test = ufl.TestFunction(space)
        # F_old is minus the mass matrix in every step, so this step's serves for the next one's.
        form = ufl.derivative(self._step(self._unknown), new, test) + ufl.derivative(self._step(self._known), old, test)
        return self._compiled(form, space)

    @cached_property
    def _in_parameters(self) -> Callable[[], Array]:
        return self._gradient(self._step(self._unknown), self._shift)

    @cached_property
    def _in_abroad(self) -> Callable[[], Array]:
        assert self._visits is not None
        return self._gradient(self._step(self._unknown), self._visits.abroad)

    @cached_property
    def _hazards_tangent(self) -> Callable[[], Array]:
        assert self._visits is not None
        space = self._visits.abroad.function_space
        hazards = self._hazards(ufl.TestFunction(space))
        form = ufl.derivative(hazards, self._visits.old, self._known)
        return self._compiled(form + ufl.derivative(hazards, self._shift, self._change), space)

    @cached_property
    def _hazards_in_states(self) -> Callable[[], Array]:
        assert self._visits is not None
        return self._gradient(self._hazards(self._on_contacts), self._visits.old)

    @cached_property
    def _hazards_in_parameters(self) -> Callable[[], Array]:
        return self._gradient(self._hazards(self._on_contacts), self._shift)

    def _hazards(self, tests: Any) -> Any:
        assert self._visits is not None
        return self._weak.hazards(list(self._visits.old), list(tests), shifts=list(self._shift))

    def _gradient(self, functional: Any, function: Any) -> Callable[[], Array]:
        space = function.function_space
        return self._compiled(ufl.derivative(functional, function, ufl.TestFunction(space)), space)

    def _step(self, tests: Any) -> Any:
        new, old = list(self._newton.new), list(self._newton.old)
        return sum(self._weak.residuals(new, old, list(tests), shifts=list(self._shift)))

    def _compiled(self, form: Any, space: Any) -> Callable[[], Array]:
        unshifted = ufl.replace(expand_derivatives(form), {self._shift: ufl.zero(self._shift.ufl_shape)})
        if unshifted.empty():
            return partial(np.zeros, (self._weak.owned, space.dofmap.index_map_bs))
        return Residual(unshifted, space)


def _add(gradient: Array, form: Variation, slope: Array, day: float) -> None:
    """The transpose of `Variation.at`, for a slope at this rank's own nodes."""
    weights = form.time.matrix(np.array([day]), before=day > 0)[0] if form.time else np.ones(1)
    share, by_function = slope if form.space else slope.sum(keepdims=True), gradient.reshape(len(weights), -1)
    for function in np.flatnonzero(weights):
        by_function[function, : len(share)] += weights[function] * share
