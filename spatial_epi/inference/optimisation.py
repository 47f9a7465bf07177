"""The MAP point, which minimises the cost |z|²/2 - log likelihood.

Newton-CG stands beside the general minimiser because it uses what SciPy cannot: Hessian actions and line searches that
are solved in batches.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np
from scipy.sparse.linalg import LinearOperator, cg

from spatial_epi.arrays import Array
from spatial_epi.errors import InputError
from spatial_epi.inference.laplace import Laplace, leading_eigenpairs
from spatial_epi.inference.minimiser import Optimum, minimise
from spatial_epi.inference.problem import Problem
from spatial_epi.progress import progress

_CG_ITERATIONS = 25  # a solve that needs more earns a new preconditioner
_STEP_LENGTHS = 0.5 ** np.arange(16)
_TRIED_TOGETHER = (slice(0, 2), slice(2, 6), slice(6, None))  # on the fem engine each costs a solve


def _cost_and_gradient(problem: Problem, held: Sequence[int], point: Array) -> tuple[float, Array]:
    log_likelihood, score = problem.gradient(point[None])
    gradient = point - score[0]
    gradient[list(held)] = 0
    return float(point @ point / 2 - log_likelihood[0]), gradient


def _first_point(problem: Problem, method: str, start: Array | None) -> Array:
    problem.require(method, gradient=True)
    point = np.zeros(problem.size) if start is None else np.asarray(start, dtype=float)
    if not np.isfinite(problem.log_likelihood(point[None])[0]):
        raise InputError(f"{method} cannot start: the data are impossible, or the solve fails, at the priors' centre.")
    return point


def lbfgs(
    problem: Problem, start: Array | None = None, *, held: Sequence[int] = (), max_iterations: int = 1000
) -> Optimum:
    """L-BFGS-B, which needs gradients alone. The coordinates that are `held` stay as they start."""
    first = _first_point(problem, "L-BFGS-B", start)
    objective = partial(_cost_and_gradient, problem, held)
    return minimise(objective, first, max_iterations=max_iterations, maxcor=30, ftol=1e-12, gtol=1e-5)


def newton_cg(
    problem: Problem,
    start: Array | None = None,
    *,
    held: Sequence[int] = (),
    metric: Laplace | None = None,
    tolerance: float = 1e-3,
    max_iterations: int = 50,
    max_rank: int = 256,
) -> Optimum:
    """Inexact Gauss-Newton with conjugate gradients and a line search.

    It has converged when a full step promises to lower the cost by less than `tolerance`. Hessian actions are far
    cheaper in batches than one by one, so slow conjugate gradients get a low-rank preconditioner of up to `max_rank`.
    They start with the `metric` as one. The coordinates that are `held` stay as they start.
    """
    point = _first_point(problem, "Newton-CG", start)
    cost, gradient = _cost_and_gradient(problem, held, point)
    first_norm, generator = np.linalg.norm(gradient), np.random.default_rng(0)
    metric = metric or Laplace(point, np.empty(0), np.empty((0, problem.size)))
    with progress("Newton-CG") as advance:
        for iteration in range(max_iterations):
            advance(iteration, max_iterations)
            hessian = problem.hessian(point, held)
            forcing = min(0.1, np.sqrt(np.linalg.norm(gradient) / max(first_norm, 1e-300)))
            step, solved = _newton_step(hessian, gradient, metric, forcing)
            if not solved:
                metric = Laplace(point, *leading_eigenpairs(hessian, problem.size, generator, max_rank))
                step, _ = _newton_step(hessian, gradient, metric, forcing)
            promised = -gradient @ step / 2
            moved = _line_search(problem, point, step, cost, promised)
            if moved is not None:
                point = moved
                cost, gradient = _cost_and_gradient(problem, held, point)
            if moved is None or promised < tolerance:
                # Changes in the number of time steps make the cost a little rough, which can stall the last steps.
                return Optimum(point, cost, iteration + 1, bool(promised < max(tolerance, 0.5)))
    return Optimum(point, cost, max_iterations, False)


def _newton_step(
    hessian: Callable[[Array], Array], gradient: Array, metric: Laplace, forcing: float
) -> tuple[Array, bool]:
    """Solve (I + H) step = -gradient where the metric is white, so that the residual measures the cost's error."""

    def whitened(vector: Array) -> Array:
        direction = metric.covariance_power(vector[None], 0.5)
        return metric.covariance_power(direction + hessian(direction), 0.5)[0]

    size, right = len(gradient), -metric.covariance_power(gradient[None], 0.5)[0]
    operator = LinearOperator((size, size), whitened, dtype=float)
    solution, unfinished = cg(operator, right, atol=forcing * np.linalg.norm(right), maxiter=_CG_ITERATIONS)
    return metric.covariance_power(solution[None], 0.5)[0], not unfinished


def _line_search(problem: Problem, point: Array, step: Array, cost: float, promised: float) -> Array | None:
    """The best of several step lengths, that gives a fair share of the promised decrease.

    Shorter ones are tried for as long as the shortest so far is the best.
    """
    reach = np.linalg.norm(step) / (3 * np.sqrt(len(step)))  # no step goes far beyond the prior's own spread
    lengths = _STEP_LENGTHS / max(1.0, reach)
    trials = point + lengths[:, None] * step
    costs = np.empty(0)
    for rows in _TRIED_TOGETHER:
        found = (trials[rows] ** 2).sum(axis=1) / 2 - problem.log_likelihood(trials[rows])
        costs = np.append(costs, np.where(found < cost - 1e-4 * lengths[rows] * promised, found, np.inf))
        if costs.min() < costs[-1]:
            break
    return trials[costs.argmin()] if np.isfinite(costs.min()) else None
