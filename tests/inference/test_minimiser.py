import numpy as np
import pytest
from scipy import optimize

from spatial_epi.inference.minimiser import minimise

METHODS = ["L-BFGS-B", "SLSQP"]


def bowl(centre, edge):
    """Steep, and with no solution at or beyond the edge."""

    def objective(point):
        if point[0] >= edge:
            return np.nan, np.full(len(point), np.nan)
        return 50 * np.sum((point - centre) ** 2), 100 * (point - centre)

    return objective


@pytest.mark.parametrize("method", METHODS)
def test_a_search_backs_away_from_failed_solves_and_finds_the_minimum(method):
    found = minimise(bowl(np.array([0.2, 0.1]), 0.3), np.zeros(2), max_iterations=100, method=method)
    assert found.point == pytest.approx([0.2, 0.1], abs=1e-4)
    assert (found.converged, found.blocked, found.failed_solves > 0) == (True, False, True)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("edge", [1e-12, 0.5])
def test_a_search_that_failed_solves_hold_back_has_not_converged(method, edge):
    objective = bowl(np.array([1.0]), edge)
    found = minimise(objective, np.zeros(1), max_iterations=100, method=method)
    assert (found.converged, found.blocked) == (False, True)
    assert found.cost == objective(found.point)[0] <= 50


def test_bounds_and_a_rule_for_stopping():
    bounds = optimize.Bounds([-2, -2], [0.5, 2])
    found = minimise(
        lambda x: (optimize.rosen(x), optimize.rosen_der(x)), -np.ones(2), max_iterations=99, bounds=bounds
    )
    assert found.point == pytest.approx([0.5, 0.25], abs=1e-5)
    early = minimise(bowl(np.ones(2), 9), np.zeros(2), max_iterations=99, settled=lambda cost: True)
    assert (early.iterations, early.converged) == (1, True)
