"""Studies on the fem engine."""

import signal

import numpy as np
import pytest

import spatial_epi as se

FEM = {"engine": {"name": "fem", "steps_per_day": 4}, "mesh.vertices": 70, "calibration.until": "2024-01-27"}


def problem_with(overrides):
    return se.calibration_problem("own-model.toml", overrides=FEM | overrides)


def test_the_gradient_holds_where_cases_come_that_were_hardly_expected(towns):
    """Those places are solved only to a share of everyone's cases. By the plain norm the adjoint is 17% out."""
    seeding = {"target": "i", "day": 3.3, "amount": 30, "regions": ["Alder"]}
    problem, step = problem_with({"initial.fields.i": 0, "seeding.x": seeding}), np.array([[1e-3, 0]])
    difference = (problem.log_likelihood(step) - problem.log_likelihood(-step)) / 2e-3
    assert problem.score(0 * step)[0, 0] == pytest.approx(difference[0], rel=0.01)


@pytest.mark.parametrize("engine", ["fem", "compiled"])
def test_a_problem_with_reporting_can_be_saved(towns, engine):
    problem = problem_with({"engine.name": engine, "reporting.cases": {"probability": 0.5}})
    se.save_problem(problem, "saved.npz")
    point = np.zeros((1, problem.size))
    assert se.load_problem("saved.npz").log_likelihood(point) == problem.log_likelihood(point)


def test_a_forecast_drifts(towns):
    assert "transmission_regional" in problem_with({"forecast": {"method": "model"}}).priors


def test_meshing_leaves_the_handler_of_sigterm(towns):
    caught = []
    before = signal.signal(signal.SIGTERM, lambda number, _: caught.append(number))
    try:
        problem_with({})
        signal.raise_signal(signal.SIGTERM)
    finally:
        signal.signal(signal.SIGTERM, before)
    assert caught == [signal.SIGTERM]


def test_a_study_on_fem_that_is_too_stiff_for_the_other_engine_is_checked_by_shorter_steps(towns):
    overrides = {"engine": {"name": "fem", "steps_per_day": 1, "lumped": True}, "parameters.nu_i": 1e4}
    overrides |= {"calibration": {"until": "2024-01-13", "sampler": "laplace", "particles": 16}, "mesh.vertices": 60}
    summary = se.run("own-model.toml", "out", overrides=overrides)
    assert summary["failed_solves"] == 0
    assert list(summary["numerical_error"]["cases"]) == ["mesh", "steps"]
    assert summary["numerical_error"]["cases"]["steps"]["noise"] > 0
