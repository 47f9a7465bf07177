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
from spatial_epi.engines.fem.stepper import StepFailure, Stepper, System, reason_name


class Picard(Stepper):
    """Sweeps until no state changes by more than the tolerance."""

    def __init__(self, weak: WeakForm, tolerance: float, max_iterations: int, options: Mapping[str, Any]) -> None:
        space, count = weak.space, len(weak.model.states)
        super().__init__(weak, space, tolerance, max_iterations, options)
        self._new, self._old, self._lagged = ([dolfinx.fem.Function(space) for _ in range(count)] for _ in range(3))
        residuals = weak.residuals(self._new, self._old, [ufl.TestFunction(space)] * count, self._lagged)
        self._systems = [
            System(residual, ufl.derivative(residual, unknown), space, "aij")
            for residual, unknown in zip(residuals, self._new, strict=True)
        ]
        self._solvers = [PETSc.KSP().create(weak.communicator) for _ in range(count)]
        for solver, system in zip(self._solvers, self._systems, strict=True):
            solver.setOptionsPrefix(self.prefix)
            solver.setOperators(system.matrix)
            solver.setFromOptions()
        self._excess, self._residual = self._systems[0].matrix.createVecs()

    def advance(self, old: Array, guess: Array) -> Array:
        _assign(self._old, old)
        _assign(self._new, guess)
        for _ in range(self.max_iterations):
            _assign(self._lagged, guess)
            for index in range(len(self._new)):
                self._solve_for(index)
            lagged, guess = guess, np.column_stack([state.x.array for state in self._new])
            change = self.relative_error(self.areas[:, None] * (guess - lagged)[: self.owned], guess)
            if change <= self.tolerance:
                return guess
        raise StepFailure(f"after {self.max_iterations} sweeps a state still changed by {change:.1e} of its size")

    def _solve_for(self, index: int) -> None:
        # Solving for the correction makes the linear solver's tolerance relative to what is left to do.
        system, solver, state = self._systems[index], self._solvers[index], self._new[index].x
        system.assemble_residual(self._residual)
        if not np.isfinite(self._residual.norm()):
            raise StepFailure(f"the equation of {self.weak.model.states[index]!r} is not finite")
        system.assemble_matrix()
        solver.solve(self._residual, self._excess)
        if solver.is_diverged:
            raise StepFailure(f"the linear solver for {self.weak.model.states[index]!r} ended in {reason_name(solver)}")
        state.array[: self.owned] -= self._excess.array_r
        state.scatter_forward()


def _assign(functions: list[Any], states: Array) -> None:
    for function, column in zip(functions, states.T, strict=True):
        function.x.array[:] = column
