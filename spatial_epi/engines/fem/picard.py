"""The fixed-point iteration of Jha, Cao and Oden (2020, Algorithm 1), for any declared model.

A sweep solves one linear equation for each state, in the order of the declaration. Rates per head and diffusivities
come from the last sweep, and they multiply the newest value of the flow's source.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import dolfinx
import numpy as np
import ufl
from petsc4py import PETSc

from spatial_epi.arrays import Array
from spatial_epi.engines.fem.forms import WeakForm
from spatial_epi.engines.fem.operators import Jacobian, Residual
from spatial_epi.engines.fem.stepper import StepFailure, Stepper, reason_name


class Picard(Stepper):
    """Sweeps until no state changes by more than the tolerance."""

    def __init__(self, weak: WeakForm, tolerance: float, max_iterations: int, options: Mapping[str, Any]) -> None:
        space, count = weak.space, len(weak.model.states)
        super().__init__(weak, tolerance, max_iterations, options)
        self._new, self._old, self._lagged = ([dolfinx.fem.Function(space) for _ in range(count)] for _ in range(3))
        forms = weak.residuals(self._new, self._old, [ufl.TestFunction(space)] * count, self._lagged)
        self._residuals = [Residual(form, space) for form in forms]
        self._jacobians = [
            Jacobian(ufl.derivative(form, unknown), space, "aij")
            for form, unknown in zip(forms, self._new, strict=True)
        ]
        self._solvers = [PETSc.KSP().create(weak.communicator) for _ in range(count)]
        for solver, jacobian in zip(self._solvers, self._jacobians, strict=True):
            solver.setOptionsPrefix(self.prefix)
            solver.setOperators(jacobian.matrix)
            solver.setFromOptions()
        self._excess, self._right = self._jacobians[0].matrix.createVecs()

    def advance(self, old: Array, guess: Array, *, renew: bool = False) -> Array:
        _assign(self._old, old)
        _assign(self._new, guess)
        changes: list[float] = []
        while len(changes) < self.max_iterations:
            _assign(self._lagged, guess)
            due = self.reuse.due(self.weak.step, changes) or renew
            for index in range(len(self._new)):
                self._solve_for(index, assemble=due)
            lagged, guess = guess, np.column_stack([state.x.array for state in self._new])
            changes.append(self.weak.relative_change(guess - lagged, guess))
            if changes[-1] <= self.tolerance:
                self.reuse.converged(len(changes))
                return guess
        raise StepFailure(f"after {len(changes)} sweeps a state still changed by {changes[-1]:.1e} of its size")

    def _solve_for(self, index: int, *, assemble: bool) -> None:
        # Solving for the correction makes the linear solver's tolerance relative to what is left to do.
        solver, state = self._solvers[index], self._new[index].x
        self._right.array_w[:] = self._residuals[index]().ravel()
        if not np.isfinite(self._right.norm()):
            raise StepFailure(f"the equation of {self.weak.model.states[index]!r} is not finite")
        if assemble:
            self._jacobians[index].assemble()
        solver.solve(self._right, self._excess)
        if solver.is_diverged:
            raise StepFailure(f"the linear solver for {self.weak.model.states[index]!r} ended in {reason_name(solver)}")
        state.array[: self.weak.owned] -= self._excess.array_r
        state.scatter_forward()


def _assign(functions: list[Any], states: Array) -> None:
    for function, column in zip(functions, states.T, strict=True):
        function.x.array[:] = column
