"""Any problem as a `hippylib.Model`. This module needs legacy FEniCS: see scripts/setup-hippylib.

hIPPYlib's parameter m is the problem's point, so its prior is N(0, I). Its state u is all that the likelihood reads:
the observed outputs, then the noises' parameters. Its equation is u - F(m) = 0, with the whole time loop inside F.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any

import dolfin
import hippylib
import numpy as np
from hippylib import ADJOINT, PARAMETER, STATE
from hippylib.modeling.prior import _Prior

from spatial_epi.arrays import Array, Named
from spatial_epi.engines.forward import Linearisation
from spatial_epi.inference.problem import Problem

Vector = Any
_DIFFERENCE = 1e-5  # in standard deviations of the prior


def as_model(problem: Problem) -> hippylib.Model:
    problem.require("hIPPYlib", exact=True)
    packing = _Packing(problem)
    return hippylib.Model(_Equation(problem, packing), _WhitePrior(problem.size), _Misfit(problem, packing))


def as_vector(array: Array) -> Vector:
    """A DOLFIN vector with these entries. Its `get_local()` is the way back."""
    vector = dolfin.Vector(dolfin.MPI.comm_self, len(array))
    _put(vector, array)
    return vector


def _put(vector: Vector, array: Array) -> None:
    vector.set_local(np.ascontiguousarray(array, dtype=float))
    vector.apply("")


class _Packing:
    """Between the state, and outputs and values with one row each."""

    def __init__(self, problem: Problem) -> None:
        values = problem.values(np.zeros((1, problem.size)))
        outputs = problem.forward(values)
        self._outputs = {stream.observable: outputs[stream.observable].shape for stream in problem.streams}
        names = sorted({name for stream in problem.streams for name in stream.parameters})
        self._values = {name: values[name].shape for name in names}
        self._shapes = [*self._outputs.values(), *self._values.values()]
        self._ends = np.cumsum([*map(math.prod, self._shapes)], dtype=int)
        self.size = sum(map(math.prod, self._shapes))

    def pack(self, outputs: Named, values: Named) -> Array:
        parts = [outputs[name] for name in self._outputs]
        parts += [values.get(name, np.zeros(shape)) for name, shape in self._values.items()]
        return np.concatenate([part.ravel() for part in parts])

    def unpack(self, state: Vector) -> tuple[dict[str, Array], dict[str, Array]]:
        flat = np.split(state.get_local(), self._ends[:-1])
        parts = iter([part.reshape(shape) for part, shape in zip(flat, self._shapes, strict=True)])
        return {name: next(parts) for name in self._outputs}, {name: next(parts) for name in self._values}


class _Derivative:
    """F'(m) at one point, and its transpose."""

    def __init__(self, problem: Problem, packing: _Packing, point: Array) -> None:
        problem.require("This method of hIPPYlib", gradient=True)
        self._problem, self._packing, self.point = problem, packing, point
        self._slopes = problem.prior.values_and_slopes(point[None])[1]

    @cached_property
    def _linear(self) -> Linearisation:
        return self._problem.linearise(self._problem.values(self.point[None]))

    def push(self, direction: Vector) -> Array:
        changes = self._problem.prior.push(self._slopes, direction.get_local()[None])
        return self._packing.pack(self._linear.push(changes), changes)

    def pull(self, weights: Vector) -> Array:
        on_outputs, on_noise = self._packing.unpack(weights)
        on_model = self._linear.pull(on_outputs)
        total = {name: on_model.get(name, 0.0) + on_noise.get(name, np.zeros(1)) for name in self._problem.priors}
        return self._problem.prior.pull(self._slopes, total)[0]


class _Equation(hippylib.PDEProblem):
    """The Lagrangian's term p·(u - F(m)). Its derivative in u is the identity, so each linear solve is a copy."""

    def __init__(self, problem: Problem, packing: _Packing) -> None:
        self._problem, self._packing = problem, packing

    def generate_state(self) -> Vector:
        return as_vector(np.zeros(self._packing.size))

    def generate_parameter(self) -> Vector:
        return as_vector(np.zeros(self._problem.size))

    def init_parameter(self, m: Vector) -> None:
        m.init(self._problem.size)

    def solveFwd(self, state: Vector, x: Sequence[Vector]) -> None:
        point = x[PARAMETER].get_local()[None]
        _put(state, self._packing.pack(self._problem.outputs(point), self._problem.values(point)))

    def solveAdj(self, adjoint: Vector, x: Sequence[Vector], right: Vector) -> None:
        _put(adjoint, right.get_local())

    def solveIncremental(self, out: Vector, right: Vector, is_adjoint: bool) -> None:
        _put(out, right.get_local())

    def evalGradientParameter(self, x: Sequence[Vector], out: Vector) -> None:
        _put(out, -_Derivative(self._problem, self._packing, x[PARAMETER].get_local()).pull(x[ADJOINT]))

    def setLinearizationPoint(self, x: Sequence[Vector], gauss_newton_approx: bool) -> None:
        self._derivative = _Derivative(self._problem, self._packing, x[PARAMETER].get_local())
        self._adjoint = x[ADJOINT].copy()

    def apply_ij(self, i: int, j: int, direction: Vector, out: Vector) -> None:
        def pulled(point: Array) -> Array:
            return _Derivative(self._problem, self._packing, point).pull(self._adjoint)

        if (i, j) == (ADJOINT, PARAMETER):
            _put(out, -self._derivative.push(direction))
        elif (i, j) == (PARAMETER, ADJOINT):
            _put(out, -self._derivative.pull(direction))
        elif (i, j) == (PARAMETER, PARAMETER):  # the engine has no second derivatives
            _put(out, -_central_difference(pulled, self._derivative.point, direction.get_local()))
        else:
            out.zero()


class _Misfit(hippylib.Misfit):
    """Minus the log likelihood."""

    def __init__(self, problem: Problem, packing: _Packing) -> None:
        self._likelihood, self._packing = problem.likelihood, packing

    def cost(self, x: Sequence[Vector]) -> float:
        return -float(self._likelihood.log_density(*self._packing.unpack(x[STATE]))[0])

    def grad(self, i: int, x: Sequence[Vector], out: Vector) -> None:
        if i == STATE:
            _put(out, self._gradient(x[STATE].get_local()))
        else:
            out.zero()

    def setLinearizationPoint(self, x: Sequence[Vector], gauss_newton_approx: bool = False) -> None:
        self._state, self._gauss_newton = x[STATE].get_local(), gauss_newton_approx
        self._information = self._likelihood.information(*self._packing.unpack(x[STATE]))

    def apply_ij(self, i: int, j: int, direction: Vector, out: Vector) -> None:
        if (i, j) != (STATE, STATE):
            out.zero()
        elif self._gauss_newton:
            changes = self._packing.unpack(direction)
            _put(out, self._packing.pack(*self._likelihood.curvature_along(self._information, *changes)))
        else:
            scale = np.where(self._state == 0, np.inf, np.abs(self._state))
            _put(out, _central_difference(self._gradient, self._state, direction.get_local(), scale))

    def _gradient(self, state: Array) -> Array:
        return -self._packing.pack(*self._likelihood.gradient(*self._packing.unpack(as_vector(state))))


def _central_difference(
    function: Callable[[Array], Array], at: Array, direction: Array, scale: Array | float = 1.0
) -> Array:
    """A derivative along a direction, from steps that move no entry by more than a small share of its `scale`."""
    step = _DIFFERENCE / (np.abs(direction / scale).max() or 1.0)
    return (function(at + step * direction) - function(at - step * direction)) / (2 * step)


class _Identity:
    """The identity matrix, and its own solver."""

    def __init__(self, size: int) -> None:
        self._size = size

    def mpi_comm(self) -> Any:
        return dolfin.MPI.comm_self

    def init_vector(self, x: Vector, dim: int | str) -> None:
        x.init(self._size)

    def mult(self, x: Vector, out: Vector) -> None:
        _put(out, x.get_local())

    def solve(self, out: Vector, right: Vector) -> int:
        self.mult(right, out)
        return 1


class _WhitePrior(_Prior):
    """N(0, I)."""

    def __init__(self, size: int) -> None:
        self.R = self.Rsolver = self.M = self.Msolver = _Identity(size)
        self.mean = as_vector(np.zeros(size))

    def init_vector(self, x: Vector, dim: int | str) -> None:
        self.R.init_vector(x, dim)

    def sample(self, noise: Vector, out: Vector, add_mean: bool = True) -> None:
        self.R.mult(noise, out)
