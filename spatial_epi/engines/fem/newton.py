"""Newton's method for all the states at once, by PETSc's SNES, with the Jacobian that UFL derives."""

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

Reason = PETSc.SNES.ConvergedReason


class Newton(Stepper):
    """Iterates until no state's residual is more than the tolerance."""

    def __init__(self, weak: WeakForm, tolerance: float, max_iterations: int, options: Mapping[str, Any]) -> None:
        self._count = len(weak.model.states)
        space = dolfinx.fem.functionspace(weak.space.mesh, ("Lagrange", 1, (self._count,)))
        super().__init__(weak, space, tolerance, max_iterations, options)
        self._new, self._old = dolfinx.fem.Function(space), dolfinx.fem.Function(space)
        residual = sum(weak.residuals(list(self._new), list(self._old), list(ufl.TestFunction(space))))
        # Dense blocks at the vertices make assembly and ILU faster, but not every preconditioner takes them.
        matrix_type = "aij" if {"pc_type", "sub_pc_type"} & set(options) else "baij"
        self._system = System(residual, ufl.derivative(residual, self._new), space, matrix_type)
        self._iterate, self._residual = self._system.matrix.createVecs()
        self._error = np.inf

        self._solver = PETSc.SNES().create(weak.communicator)
        self._solver.setOptionsPrefix(self.prefix)
        self._solver.setFunction(self._assemble_residual, self._residual)
        self._solver.setJacobian(self._assemble_jacobian, self._system.matrix)
        self._solver.setConvergenceTest(self._test)
        self._solver.setTolerances(max_it=max_iterations)
        # A line search would watch the largest compartment alone, and give up once that one is exact.
        self._solver.getLineSearch().setType("basic")
        self._solver.setFromOptions()

    def advance(self, old: Array, guess: Array) -> Array:
        self._old.x.array[:] = old.ravel()
        self._iterate.array_w[:] = guess[: self.owned].ravel()
        self._solver.solve(None, self._iterate)
        reason = self._solver.getConvergedReason()
        if reason == Reason.DIVERGED_MAX_IT:
            iterations = self._solver.getIterationNumber()
            raise StepFailure(f"after {iterations} iterations a state's residual was {self._error:.1e} of its size")
        if reason == Reason.DIVERGED_LINEAR_SOLVE:
            raise StepFailure(f"the linear solver ended in {reason_name(self._solver.ksp)}")
        if self._solver.is_diverged:
            raise StepFailure(f"PETSc ended in {reason_name(self._solver)}")
        self._load(self._iterate)
        return self._new.x.array.reshape(-1, self._count).copy()

    def _load(self, iterate: Any) -> None:
        self._new.x.array[: iterate.local_size] = iterate.array_r
        self._new.x.scatter_forward()

    def _assemble_residual(self, solver: Any, iterate: Any, residual: Any) -> None:
        self._load(iterate)
        self._system.assemble_residual(residual)

    def _assemble_jacobian(self, solver: Any, iterate: Any, jacobian: Any, preconditioner: Any) -> None:
        self._load(iterate)
        self._system.assemble_matrix()

    def _test(self, solver: Any, iteration: int, norms: tuple[float, float, float]) -> int:
        """Each state is held to the tolerance, since in one norm the susceptible would hide the few infected."""
        residual, iterate = (vector.array_r.reshape(-1, self._count) for vector in (self._residual, self._iterate))
        self._error = self.relative_error(residual, iterate)
        # A guess is always improved once: the errors of many short steps, each just within the tolerance, would add up.
        converged = self._error <= (self.tolerance if iteration else 0)
        return Reason.CONVERGED_FNORM_RELATIVE if converged else Reason.ITERATING
