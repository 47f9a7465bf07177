"""The parts of a `hippylib.Model` that need no more of a problem than its log likelihood and derivatives.

This module needs legacy FEniCS: see scripts/setup-hippylib.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import dolfin
import hippylib
import numpy as np
from hippylib import ADJOINT, PARAMETER, STATE
from hippylib.modeling.prior import _Prior

from spatial_epi.arrays import Array

Vector = Any
_DIFFERENCE = 1e-5  # in standard deviations of the prior


def black_box_model(problem: Any) -> hippylib.Model:
    """For anything with the methods of a `RemoteProblem`. The state is the point itself, and the misfit does all."""
    return hippylib.Model(_Copy(problem.size, problem.size), WhitePrior(problem.size), _BlackBox(problem))


def as_vector(array: Array) -> Vector:
    """A DOLFIN vector with these entries. Its `get_local()` is the way back."""
    vector = dolfin.Vector(dolfin.MPI.comm_self, len(array))
    put(vector, array)
    return vector


def put(vector: Vector, array: Array) -> None:
    vector.set_local(np.ascontiguousarray(array, dtype=float))
    vector.apply("")


def central_difference(
    function: Callable[[Array], Array], at: Array, direction: Array, scale: Array | float = 1.0
) -> Array:
    """A derivative along a direction, from steps that move no entry by more than a small share of its `scale`."""
    step = _DIFFERENCE / (np.abs(direction / scale).max() or 1.0)
    return (function(at + step * direction) - function(at - step * direction)) / (2 * step)


class ExplicitEquation(hippylib.PDEProblem):
    """The Lagrangian's term p·(u - F(m)). Its derivative in u is the identity, so each linear solve is a copy."""

    def __init__(self, states: int, parameters: int) -> None:
        self._states, self._parameters = states, parameters

    def generate_state(self) -> Vector:
        return as_vector(np.zeros(self._states))

    def generate_parameter(self) -> Vector:
        return as_vector(np.zeros(self._parameters))

    def init_parameter(self, m: Vector) -> None:
        m.init(self._parameters)

    def solveAdj(self, adjoint: Vector, x: Sequence[Vector], right: Vector) -> None:
        put(adjoint, right.get_local())

    def solveIncremental(self, out: Vector, right: Vector, is_adjoint: bool) -> None:
        put(out, right.get_local())


class _Copy(ExplicitEquation):
    """F(m) = m."""

    def solveFwd(self, state: Vector, x: Sequence[Vector]) -> None:
        put(state, x[PARAMETER].get_local())

    def evalGradientParameter(self, x: Sequence[Vector], out: Vector) -> None:
        put(out, -x[ADJOINT].get_local())

    def setLinearizationPoint(self, x: Sequence[Vector], gauss_newton_approx: bool) -> None:
        """The equation is linear."""

    def apply_ij(self, i: int, j: int, direction: Vector, out: Vector) -> None:
        if {i, j} == {ADJOINT, PARAMETER}:
            put(out, -direction.get_local())
        else:
            out.zero()


class StateMisfit(hippylib.Misfit):
    """A misfit that depends on the state alone. Its full Hessian is a central difference of exact gradients."""

    def grad(self, i: int, x: Sequence[Vector], out: Vector) -> None:
        if i == STATE:
            put(out, self.gradient(x[STATE].get_local()))
        else:
            out.zero()

    def setLinearizationPoint(self, x: Sequence[Vector], gauss_newton_approx: bool = False) -> None:
        self._hessian = (self.gauss_newton if gauss_newton_approx else self.full_hessian)(x[STATE].get_local())

    def apply_ij(self, i: int, j: int, direction: Vector, out: Vector) -> None:
        if (i, j) == (STATE, STATE):
            put(out, self._hessian(direction.get_local()))
        else:
            out.zero()

    def full_hessian(self, state: Array, scale: Array | float = 1.0) -> Callable[[Array], Array]:
        return lambda direction: central_difference(self.gradient, state, direction, scale)


class _BlackBox(StateMisfit):
    def __init__(self, problem: Any) -> None:
        self.problem = problem

    def cost(self, x: Sequence[Vector]) -> float:
        return -float(self.problem.log_likelihood(x[STATE].get_local()[None])[0])

    def gradient(self, state: Array) -> Array:
        return -self.problem.score(state[None])[0]

    def gauss_newton(self, state: Array) -> Callable[[Array], Array]:
        hessian = self.problem.hessian(state)
        return lambda direction: hessian(direction[None])[0]


class _Identity:
    """The identity matrix, and its own solver."""

    def __init__(self, size: int) -> None:
        self._size = size

    def mpi_comm(self) -> Any:
        return dolfin.MPI.comm_self

    def init_vector(self, x: Vector, dim: int | str) -> None:
        x.init(self._size)

    def mult(self, x: Vector, out: Vector) -> None:
        put(out, x.get_local())

    def solve(self, out: Vector, right: Vector) -> int:
        self.mult(right, out)
        return 1


class WhitePrior(_Prior):
    """N(0, I)."""

    def __init__(self, size: int) -> None:
        self.R = self.Rsolver = self.M = self.Msolver = _Identity(size)
        self.mean = as_vector(np.zeros(size))

    def init_vector(self, x: Vector, dim: int | str) -> None:
        self.R.init_vector(x, dim)

    def sample(self, noise: Vector, out: Vector, add_mean: bool = True) -> None:
        self.R.mult(noise, out)
