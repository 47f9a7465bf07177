"""Newton's method for all the states at once, by PETSc's SNES, with the Jacobian that UFL derives."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any

import ufl
from petsc4py import PETSc

from spatial_epi.arrays import Array
from spatial_epi.engines.fem.forms import WeakForm
from spatial_epi.engines.fem.operators import Jacobian, Residual, nodal
from spatial_epi.engines.fem.stepper import CLOSEST, StepFailure, Stepper, reason_name
from spatial_epi.parallel.ending import deferring_signals

Reason = PETSc.SNES.ConvergedReason
_MARGIN, _LOOSEST = 0.01, 0.1
_FOR_DERIVATIVES = 100
"""Times the tolerance. An adjoint is rougher than the states, and the last two digits would cost half as much again."""


class Newton(Stepper):
    """Iterates until no state's residual is more than the tolerance. The Jacobian is taken at the function `new`."""

    def __init__(self, weak: WeakForm, tolerance: float, max_iterations: int, options: Mapping[str, Any]) -> None:
        super().__init__(weak, tolerance, max_iterations, options)
        self.new, self.old = weak.functions(len(weak.model.states), 2)
        space = self.new.function_space
        residual = sum(weak.residuals(list(self.new), list(self.old), list(ufl.TestFunction(space))))
        # Dense blocks at the vertices make assembly and ILU faster, but not every preconditioner takes them.
        matrix_type = "aij" if {"pc_type", "sub_pc_type"} & set(options) else "baij"
        self._residual = Residual(residual, space)
        self._jacobian = Jacobian(ufl.derivative(residual, self.new), space, matrix_type)
        self._iterate, self._right = self._jacobian.matrix.createVecs()
        self._errors: list[float] = []
        self._renew = False

        self._solver = PETSc.SNES().create(weak.communicator)
        self._solver.setOptionsPrefix(self.prefix)
        self._solver.setFunction(self._assemble_residual, self._right)
        self._solver.setJacobian(self._assemble_jacobian, self._jacobian.matrix)
        self._solver.setConvergenceTest(self._test)
        self._solver.setTolerances(max_it=max_iterations)
        # A line search would watch the largest compartment alone, and give up once that one is exact.
        self._solver.getLineSearch().setType("basic")
        self._solver.setFromOptions()
        self._linear = self._solver.ksp
        self._linear.setOperators(self._jacobian.matrix)

    def advance(self, old: Array, guess: Array, *, renew: bool = False) -> Array:
        nodal(self.old)[:] = old
        self._iterate.array_w[:] = guess[: self.weak.owned].ravel()
        self._errors, self._renew = [], renew
        with deferring_signals():
            self._solver.solve(None, self._iterate)
        reason = self._solver.getConvergedReason()
        if reason == Reason.DIVERGED_MAX_IT:
            raise self._unconverged()
        if reason == Reason.DIVERGED_LINEAR_SOLVE:
            raise StepFailure(f"the linear solver ended in {reason_name(self._linear)}")
        if self._solver.is_diverged:
            raise StepFailure(f"PETSc ended in {reason_name(self._solver)}")
        self._load(self._iterate)
        return nodal(self.new).copy()

    def solve_linear(self, residual: Callable[[], Array], unknown: Any, *, transposed: bool = False) -> None:
        """Correct the function `unknown` until a residual, whose matrix is the Jacobian or its transpose, is small."""
        solver, self._errors, self._renew = self._linear, [], False
        while True:
            excess = residual()
            error = self.weak.relative_error(excess, nodal(unknown), nodal(self.new) if transposed else None)
            if self._converged(error, _FOR_DERIVATIVES * self.tolerance):
                return
            if len(self._errors) > self.max_iterations:
                raise self._unconverged()
            self._prepare(transposed=transposed)
            self._right.array_w[:] = excess.ravel()
            solver.solve(self._right, self._iterate)
            if solver.is_diverged:
                raise StepFailure(f"the linear solver ended in {reason_name(solver)}")
            unknown.x.array[: self._iterate.local_size] -= self._iterate.array_r
            unknown.x.scatter_forward()

    def _load(self, iterate: Any) -> None:
        self.new.x.array[: iterate.local_size] = iterate.array_r
        self.new.x.scatter_forward()

    def _assemble_residual(self, solver: Any, iterate: Any, residual: Any) -> None:
        self._load(iterate)
        residual.array_w[:] = self._residual().ravel()

    def _assemble_jacobian(self, solver: Any, iterate: Any, jacobian: Any, preconditioner: Any) -> None:
        self._load(iterate)
        self._prepare(transposed=False)

    def _prepare(self, *, transposed: bool) -> None:
        if self._renew or transposed != self._jacobian.transposed:
            self.reuse.forget()
        if self.reuse.due(self.weak.step, self._errors):
            self._jacobian.assemble(transposed=transposed)

    def _test(self, solver: Any, iteration: int, norms: tuple[float, float, float]) -> int:
        residual, iterate = (vector.array_r.reshape(-1, len(self.new)) for vector in (self._right, self._iterate))
        converged = self._converged(self.weak.relative_error(residual, iterate), self.tolerance)
        return Reason.CONVERGED_FNORM_RELATIVE if converged else Reason.ITERATING

    def _converged(self, error: float, tolerance: float) -> bool:
        iterations = len(self._errors)
        self._errors.append(error)
        # A guess is always improved once: the errors of many short steps, each just within the tolerance, would add up.
        converged = error <= (tolerance if iterations else 0)
        if converged and iterations:
            self.reuse.converged(iterations)
        if error > 0 and "ksp_rtol" not in self.options:  # the linear solver need do no more than is left to do
            self._linear.rtol = min(max(_MARGIN * tolerance / error, CLOSEST), _LOOSEST)
        return converged

    def _unconverged(self) -> StepFailure:
        iterations, error = len(self._errors) - 1, self._errors[-1]
        return StepFailure(f"after {iterations} iterations a state's residual was {error:.1e} of its size")
