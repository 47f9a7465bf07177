"""Whole studies on one well-mixed place, where they take a moment."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp

from spatial_epi.study.pipeline import run

STUDY = """start = 2021-01-01
population.total = 100000
data.cases = { file = "cases.csv", kind = "cumulative" }
initial.fields = { i = 50 }
likelihood.cases = { noise = "poisson" }
calibration = { until = 2021-02-10, warmup = 160, draws = 100 }
validation = { until = 2021-02-20, tolerance = 0.05 }

[parameters]
beta = { prior = "lognormal", median = 0.4, sd = 0.5 }
gamma_r = 0.2
"""
CANDIDATES = """sigma = { prior = "lognormal", median = 0.3, sd = 0.5 }
R = 0

[selection]
particles = 384
models.sir = { name = "sir", transmission = "frequency" }
models.seir = { name = "seir", transmission = "frequency" }
models.seir-slow = { name = "seir", transmission = "frequency", parameters.gamma_r = 0.6 }
"""


@pytest.fixture
def folder(tmp_path):
    write_cases(tmp_path)
    return tmp_path


def write_cases(folder, scale=1):
    """Poisson counts from SciPy's solution of SEIR, at beta = 0.6 and sigma = 0.25, in so many times the people."""

    def slope(_, y):
        s, e, i, _ = y
        return [-0.6 * s * i / 1e5, 0.6 * s * i / 1e5 - 0.25 * e, 0.25 * e - 0.2 * i, 0.25 * e]

    cases = solve_ivp(slope, (0, 60), [1e5 - 50, 0, 50, 0], t_eval=np.arange(61), rtol=1e-9).y[3]
    totals = 50 * scale + np.random.default_rng(0).poisson(scale * np.diff(cases, prepend=0)).cumsum()
    rows = (f"{np.datetime64('2021-01-01') + np.timedelta64(day, 'D')},{total}" for day, total in enumerate(totals))
    (folder / "cases.csv").write_text("date,cases\n" + "\n".join(rows))


def run_text(folder, text, overrides=None):
    (folder / "study.toml").write_text(text)
    return run(folder / "study.toml", folder / "run", overrides=overrides)


def test_selection_finds_the_generating_model(folder):
    write_cases(folder, scale=10)
    larger = {"population.total": 1e6, "initial.fields.i": 500}
    summary = run_text(folder, STUDY + CANDIDATES, larger | {"validation.tolerance": 0.01})
    models = summary["selection"]["models"]
    assert {name: found["verdict"] for name, found in models.items()} == {
        "sir": "invalid",
        "seir": "not invalid",
        "seir-slow": "not tested",
    }
    assert models["seir"]["plausibility"] > 0.99
    for name, true in (("beta", 0.6), ("sigma", 0.25)):
        found = summary["validation"]["parameters"][name]
        assert abs(found["mean"] - true) < 4 * found["sd"] < 0.2 * true


def test_none_is_valid_is_a_result(folder):
    summary = run_text(folder, STUDY + CANDIDATES, {"selection.models.seir": None, "validation.tolerance": 1e-4})
    assert summary["verdicts"]["model selection"] == "none is valid"
    assert summary["verdicts"]["cases"] == "invalid"


def test_screening_fixes_what_has_no_effect_and_an_unconverged_run_says_so_first(folder):
    overrides = {
        "model": {"name": "sird", "transmission": "frequency"},
        "parameters.gamma_d": {"prior": "uniform", "low": 0, "high": 1e-6},
        "sensitivity": {"samples": 90, "fix_below": 0.01},
        "calibration": {"until": "2021-02-10", "warmup": 0, "draws": 8, "max_draws": 8},
        "validation": None,
    }
    summary = run_text(folder, STUDY, overrides)
    assert summary["sensitivity"]["fixed"] == {"gamma_d": pytest.approx(5e-7)}
    assert list(summary["calibration"]["parameters"]) == ["beta"]
    assert summary["verdicts"]["calibration"] == "not converged"
    page = (folder / "run" / "report.html").read_text()
    assert page.index("have not converged") < page.index("<section")


def test_screening_sees_interventions_and_keeps_what_shapes_the_course(folder):
    """By the last day the epidemic is over, so its total says nothing of the delay, which the daily counts do."""
    overrides = {
        "model": {"name": "sir", "transmission": "frequency"},
        "parameters": {"beta": {"prior": "uniform", "low": 1, "high": 2}, "gamma_r": 0.5},
        "interventions.late": {"start": 55, "effect": {"prior": "uniform", "low": 0, "high": 0.5}},
        "reporting.cases.delay": {"prior": "uniform", "low": 1, "high": 9},
        "sensitivity": {"samples": 80, "fix_below": 0.05},
        "calibration": None,
        "validation": None,
    }
    found = run_text(folder, STUDY, overrides)["sensitivity"]
    effects = {name: each["mu_star"] for name, each in found["effects"]["cases"].items()}
    assert max(effects["cases_delay"], effects["late"]) < 0.01 * effects["beta"]
    assert list(found["fixed"]) == ["late"]


def test_a_stochastic_fit_that_keeps_no_trajectories_says_so(folder):
    overrides = {
        "model": {"name": "sir", "transmission": "frequency"},
        "engine.name": "stochastic",
        "calibration": {"until": "2021-01-10", "warmup": 0, "draws": 8, "max_draws": 8},
        "validation": None,
    }
    assert any("keeps no trajectories" in warning for warning in run_text(folder, STUDY, overrides)["warnings"])
