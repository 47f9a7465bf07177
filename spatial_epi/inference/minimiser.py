"""The one driver of SciPy's gradient methods: for a MAP point, a penalised inversion or a refinement."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy

from spatial_epi.arrays import Array

Objective = Callable[[Array], tuple[float, Array]]
"""A point's cost and gradient. The cost is not finite where the solve fails."""


@dataclass(frozen=True, eq=False)
class Optimum:
    """Where a search ended. One that `failed_solves` still held back in its last step is `blocked`, not `converged`."""

    point: Array
    cost: float
    iterations: int
    converged: bool
    failed_solves: int = 0
    blocked: bool = False


def minimise(
    objective: Objective,
    start: Array,
    *,
    max_iterations: int,
    bounds: scipy.optimize.Bounds | None = None,
    constraint: scipy.optimize.LinearConstraint | None = None,
    settled: Callable[[float], bool] | None = None,
    method: str = "L-BFGS-B",
    **options: Any,
) -> Optimum:
    """Descend from a `start` that can be solved. `options` are SciPy's for the `method`; a `constraint` needs SLSQP.

    `settled` is given the cost after each iteration, and ends the search by returning true.
    """
    search = _Search(objective, start, settled)
    found = scipy.optimize.minimize(
        search.evaluate,
        start,
        jac=True,
        method=method,
        bounds=bounds,
        constraints=[] if constraint is None else [constraint],
        callback=search.accept,
        options={"maxiter": max_iterations, **options},
    )
    blocked = search.failed_in_last_step or search.failed_in_this_step
    converged = (bool(found.success) or search.stopped) and not blocked
    point, cost = (search.best_point, search.best_cost) if blocked else (found.x, float(found.fun))
    return Optimum(point, cost, int(found.nit), converged, search.failed_solves, blocked)


class _Search:
    """Stands between SciPy and an objective whose solves can fail.

    A line search stops dead at a NaN, and a huge cost shrinks its step to nothing, which it then calls convergence.
    From a slight rise over the last accepted cost it backs away by steps of a useful size.
    """

    def __init__(self, objective: Objective, start: Array, settled: Callable[[float], bool] | None) -> None:
        self._objective, self._settled = objective, settled
        self.best_point, self.best_cost = start, np.inf
        self._latest = self._accepted = np.inf
        self.failed_solves = 0
        self.failed_in_this_step = self.failed_in_last_step = self.stopped = False

    def evaluate(self, point: Array) -> tuple[float, Array]:
        cost, gradient = self._objective(point)
        if not (np.isfinite(cost) and np.isfinite(gradient).all()):
            self.failed_solves += 1
            self.failed_in_this_step = True
            return self._accepted + 1, np.zeros(len(point))
        if self._accepted == np.inf:
            self._accepted = cost
        if cost < self.best_cost:
            self.best_point, self.best_cost = point.copy(), cost
        self._latest = cost
        return cost, gradient

    def accept(self, _point: Array) -> None:
        self._accepted = self._latest
        self.failed_in_last_step, self.failed_in_this_step = self.failed_in_this_step, False
        if self._settled and self._settled(self._accepted):
            self.stopped = True
            raise StopIteration
