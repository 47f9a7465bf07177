"""A check of a problem's derivatives that anyone can run on their own problem."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from spatial_epi.arrays import Array
from spatial_epi.inference.problem import Problem


@dataclass(frozen=True, eq=False)
class TaylorTest:
    """What is left of a change in the log likelihood after its linear part, at each of the halving `steps`.

    `asymmetry` is the relative gap between u·Hv and v·Hu: rounding alone, if the adjoint is the tangent's transpose.
    """

    steps: Array
    remainders: Array
    asymmetry: float

    @property
    def order(self) -> float:
        """The rate at which the remainders fall: 2 if the gradient is right, and 1 if it is not."""
        return float(np.median(np.diff(np.log(self.remainders)) / np.diff(np.log(self.steps))))


def taylor_test(problem: Problem, point: Array | None = None, *, seed: int = 0, step: float = 1e-3) -> TaylorTest:
    """Compare the gradient at a point, by default the prior's centre, with changes along a random direction."""
    point = np.zeros(problem.size) if point is None else point
    directions = np.random.default_rng(seed).standard_normal((2, problem.size))
    steps = step / 2.0 ** np.arange(6)
    value, gradient = problem.gradient(point[None])
    moved = problem.log_likelihood(point + steps[:, None] * directions[0])
    products = directions @ problem.hessian(point)(directions).T
    asymmetry = abs(products[0, 1] - products[1, 0]) / max(np.abs(products).max(), np.finfo(float).tiny)
    return TaylorTest(steps, np.abs(moved - value - steps * (gradient[0] @ directions[0])), float(asymmetry))
