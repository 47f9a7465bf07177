"""The two Texas studies on the real files, shortened."""

import numpy as np
import pytest
from scipy.special import logsumexp
from scipy.stats import norm

from spatial_epi.study.context import Context
from spatial_epi.study.inputs import open_study
from spatial_epi.study.pipeline import calibration_problem, run

SHORT = {"mesh.vertices": 500, "mesh.grading": 2, "calibration.warmup": 1200}


def test_the_files_are_read_whole_and_everyone_is_on_the_mesh(data_dir):
    context = Context(open_study("texas", data_dir))
    published = {
        "cases": (64_880, 111_601, 168_062),
        "deaths": (1_678, 2_182, 2_481),
        "active": (29_742, 49_601, 82_171),
    }
    for name, totals in published.items():
        days = ("2020-06-01", "2020-06-21", "2020-07-01")
        assert tuple(context.observations.raw(name).until(day).people().sum() for day in days) == totals
    domain, mesh = context.domain, context.domain.mesh
    assert (len(domain.ids), len(domain.places("district").ids)) == (254, 25)
    assert len(mesh.points) == pytest.approx(3000, rel=0.1)
    assert mesh.area == pytest.approx(671_493, rel=0.01)
    assert mesh.min_angle >= 20
    counted = domain.transfer.count(domain.transfer.spread(domain.people))
    np.testing.assert_allclose(counted, domain.people, rtol=1e-9)


def test_texas_runs_from_the_raw_files_to_the_report(data_dir, tmp_path):
    shorter = {"sensitivity.samples": 200, "prediction.draws": 64, "prediction.until": "2020-07-15"}
    summary = run("texas", tmp_path, data_dir=data_dir, overrides=SHORT | shorter)
    assert (summary["failed_solves"], summary["verdicts"]["calibration"]) == (0, "converged")
    assert summary["max_rhat"] <= 1.01
    assert summary["min_ess"] >= 400
    for errors in summary["validation"]["errors"].values():
        assert errors["error_after"] < errors["error_before"]
    deaths = summary["sensitivity"]["effects"]["deaths"]
    assert deaths["gamma_d"]["mu_star"] > 5 * deaths["gamma_e"]["mu_star"]
    assert 0 < abs(summary["numerical_error"]["cases"]["mesh"]["relative"]) < 0.2
    assert any("by region hold only" in warning for warning in summary["warnings"])


def test_texas_models_ranks_its_candidates(data_dir, tmp_path):
    study = open_study("texas-models").study
    labels, kept = study.selection.models, {name: study.parameters[name] for name in ("by_density", "gamma_r")}
    dropped = {f"selection.models.{label}": None for label in labels if not label.startswith("sir-")}
    dropped |= {f"parameters.{name}": None for name in ("gamma_d", "sigma", "R")}
    overrides = SHORT | dropped | {"selection.particles": 192, "numerical_error.check": False}
    summary = run("texas-models", tmp_path, data_dir=data_dir, overrides=overrides)
    models = summary["selection"]["models"]
    assert [found["parameters"] for found in models.values()] == [2, 2, 3, 3]
    assert [found["verdict"] for found in models.values()] == ["not invalid"] + ["not tested"] * 3
    assert max(models["sir-density"]["errors"].values()) < 0.08
    # The evidence again, as the mean likelihood on a grid of the prior's two standard normal coordinates.
    keys = {"selection": None, "model": {"name": "sir", "transmission": "density", "diffusion": False}}
    keys |= {"parameters": {name: entry.model_dump(exclude_none=True) for name, entry in kept.items()}}
    problem = calibration_problem(
        "texas-models", data_dir=data_dir, overrides=SHORT | keys | {"parameters.beta": "by_density"}
    )
    axis = np.linspace(-5, 5, 101)
    points = np.stack(np.meshgrid(axis, axis), axis=-1).reshape(-1, 2)
    log_joint = np.nan_to_num(problem.log_likelihood(points), nan=-np.inf) + norm.logpdf(points).sum(axis=1)
    found = models["sir-density"]
    assert abs(found["log_evidence"] - logsumexp(log_joint) - 2 * np.log(0.1)) < 4 * found["log_evidence_error"]
