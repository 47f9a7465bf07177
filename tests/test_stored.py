"""What users stored with format version 1 still opens, whole."""

import shutil
from pathlib import Path

import arviz
import geopandas
import numpy as np
import pandas as pd
import pytest

import spatial_epi as se

STORED = Path(__file__).parent / "stored" / "version-1"


@pytest.fixture
def stored(tmp_path):
    return Path(shutil.copytree(STORED, tmp_path / "stored"))


def test_the_mesh_opens():
    mesh, _ = se.read_mesh(STORED / "run" / "mesh.vtu")
    assert mesh.area == pytest.approx(5000)


def test_the_run_folder_opens():
    summary = se.read_summary(STORED / "run")
    assert all((STORED / "run" / name).exists() for name in summary["files"])
    beta = arviz.from_netcdf(STORED / "run" / "posterior.nc").posterior["beta"]
    assert float(beta.mean()) == pytest.approx(summary["calibration"]["parameters"]["beta"]["mean"])
    last = pd.read_csv(STORED / "run" / "forecast.csv").query("observable == 'cases' and region == 'East'").iloc[-1]
    regions = geopandas.read_file(STORED / "run" / "maps.gpkg").set_index("region")
    assert regions.loc["East", "cases_q0.5"] == pytest.approx(last["q0.5"], rel=1e-6)


@pytest.mark.parametrize("study", ["study.toml", "run/resolved.toml"])
def test_the_study_knows_its_finished_run(stored, study):
    assert se.run(stored / study, stored / "run", data_dir=stored) == se.read_summary(STORED / "run")


def test_the_checkpoint_is_extended(stored):
    se.run(stored / "study.toml", stored / "run", overrides={"calibration.draws": 30, "calibration.max_draws": 30})
    before, after = (
        arviz.from_netcdf(folder / "run" / "posterior.nc").posterior["beta"] for folder in (STORED, stored)
    )
    assert after.shape == (4, 30)
    np.testing.assert_allclose(after[:, :20], before, rtol=1e-12)


def test_the_saved_problem_opens():
    problem = se.load_problem(STORED / "problem.npz")
    draws = arviz.from_netcdf(STORED / "run" / "posterior.nc")
    point = np.log(float(draws.posterior["beta"][0, 0]) / 0.3) / 0.5
    expected = float(draws.sample_stats["log_likelihood"][0, 0])
    assert problem.log_likelihood(np.array([[point]]))[0] == pytest.approx(expected)


def test_the_backtest_is_known_again_and_its_date_is_not_redone(stored):
    before = pd.read_csv(stored / "backtest" / "scores.csv")
    settings = {"first": "2021-01-16", "last": "2021-01-16", "overrides": {"forecast.weeks": 1, "forecast.draws": 20}}
    scores = se.backtest(stored / "study.toml", stored / "backtest", **settings)
    assert scores["wis"].tolist() == pytest.approx(before["wis"].tolist(), rel=1e-6)
    assert len(list(stored.glob("backtest/checkpoints/*"))) == 1
    assert "begun by release 0.1.0" in se.read_summary(stored / "backtest")["warnings"][0]
    anew = se.backtest(stored / "study.toml", stored / "backtest", overwrite=True, **settings)
    assert anew["wis"].tolist() != scores["wis"].tolist()
    assert "0.1.0" not in str(se.read_summary(stored / "backtest")["warnings"])
