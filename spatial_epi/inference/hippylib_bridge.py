"""A problem that is solved in this process, as a `hippylib.Model`. This module needs legacy FEniCS.

hIPPYlib's parameter m is the problem's point, so its prior is N(0, I). Its state u is all that the likelihood reads:
the observed outputs, then the noises' parameters. Its equation is u - F(m) = 0, with the whole time loop inside F.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from functools import cached_property

import hippylib
import numpy as np
from hippylib import ADJOINT, PARAMETER, STATE

from spatial_epi.arrays import Array, Named
from spatial_epi.engines.forward import Linearisation
from spatial_epi.inference.bridges.hippylib_parts import (
    ExplicitEquation,
    StateMisfit,
    Vector,
    WhitePrior,
    central_difference,
    put,
)
from spatial_epi.inference.bridges.hippylib_parts import as_vector as as_vector
from spatial_epi.inference.problem import Problem


def as_model(problem: Problem) -> hippylib.Model:
    problem.require("hIPPYlib", exact=True)
    packing = _Packing(problem)
    return hippylib.Model(_Equation(problem, packing), WhitePrior(problem.size), _Misfit(problem, packing))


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

    def unpack(self, state: Array) -> tuple[dict[str, Array], dict[str, Array]]:
        flat = np.split(state, self._ends[:-1])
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
        on_outputs, on_noise = self._packing.unpack(weights.get_local())
        on_model = self._linear.pull(on_outputs)
        total = {name: on_model.get(name, 0.0) + on_noise.get(name, np.zeros(1)) for name in self._problem.priors}
        return self._problem.prior.pull(self._slopes, total)[0]


class _Equation(ExplicitEquation):
    def __init__(self, problem: Problem, packing: _Packing) -> None:
        super().__init__(packing.size, problem.size)
        self._problem, self._packing = problem, packing

    def solveFwd(self, state: Vector, x: Sequence[Vector]) -> None:
        point = x[PARAMETER].get_local()[None]
        put(state, self._packing.pack(self._problem.outputs(point), self._problem.values(point)))

    def evalGradientParameter(self, x: Sequence[Vector], out: Vector) -> None:
        put(out, -_Derivative(self._problem, self._packing, x[PARAMETER].get_local()).pull(x[ADJOINT]))

    def setLinearizationPoint(self, x: Sequence[Vector], gauss_newton_approx: bool) -> None:
        self._derivative = _Derivative(self._problem, self._packing, x[PARAMETER].get_local())
        self._adjoint = x[ADJOINT].copy()

    def apply_ij(self, i: int, j: int, direction: Vector, out: Vector) -> None:
        def pulled(point: Array) -> Array:
            return _Derivative(self._problem, self._packing, point).pull(self._adjoint)

        if (i, j) == (ADJOINT, PARAMETER):
            put(out, -self._derivative.push(direction))
        elif (i, j) == (PARAMETER, ADJOINT):
            put(out, -self._derivative.pull(direction))
        elif (i, j) == (PARAMETER, PARAMETER):  # the engine has no second derivatives
            put(out, -central_difference(pulled, self._derivative.point, direction.get_local()))
        else:
            out.zero()


class _Misfit(StateMisfit):
    """Minus the log likelihood."""

    def __init__(self, problem: Problem, packing: _Packing) -> None:
        self._likelihood, self._pack, self._unpack = problem.likelihood, packing.pack, packing.unpack

    def cost(self, x: Sequence[Vector]) -> float:
        return -float(self._likelihood.log_density(*self._unpack(x[STATE].get_local()))[0])

    def gradient(self, state: Array) -> Array:
        return -self._pack(*self._likelihood.gradient(*self._unpack(state)))

    def gauss_newton(self, state: Array) -> Callable[[Array], Array]:
        information = self._likelihood.information(*self._unpack(state))
        return lambda direction: self._pack(*self._likelihood.curvature_along(information, *self._unpack(direction)))

    def full_hessian(self, state: Array, scale: Array | float = 1.0) -> Callable[[Array], Array]:
        return super().full_hessian(state, scale * np.where(state == 0, np.inf, np.abs(state)))
