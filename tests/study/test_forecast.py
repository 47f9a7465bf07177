import io
import json
import os
import subprocess
import sys
from pathlib import Path

import geopandas
import numpy as np
import pandas as pd
import pytest

from spatial_epi.cli import main

DAYS = pd.date_range("2020-09-06", "2021-01-02")


def command(capsys, *arguments):
    assert main([str(argument) for argument in arguments]) == 0
    return pd.read_csv(io.StringIO(capsys.readouterr().out))


@pytest.fixture
def study(tmp_path):
    """Two regions with no map and no population, and a study of the fewest keys."""
    new = np.random.default_rng(0).poisson([[100], [30]], (2, len(DAYS)))
    rows = {"fips": np.repeat(["01001", "01003"], len(DAYS)), "date": np.tile(DAYS, 2), "cases": new.cumsum(1).ravel()}
    pd.DataFrame(rows).to_csv(tmp_path / "cases.csv", index=False)
    (path := tmp_path / "study.toml").write_text('[data.cases]\nfile = "cases.csv"\n[forecast]\ndraws = 40\n')
    return path


def test_a_table_of_cases_is_all_that_a_forecast_needs(study, tmp_path):
    out = tmp_path / "run"
    assert main(["run", str(study), "--out", str(out)]) == 0
    rows = pd.read_csv(out / "forecast.csv", dtype={"region": str}).groupby("region").first()
    assert rows["q0.5"].to_dict() == pytest.approx({"01001": 700, "01003": 210, "total": 910}, rel=0.15)
    assert set(rows["date"]) == {"2021-01-09"}
    assert set(pd.read_csv(out / "hubverse.csv", dtype=str)["location"]) == {"01001", "01003"}
    assert "[population]" in json.loads((out / "summary.json").read_text())["warnings"][0]


def test_texas_counties(data_dir, tmp_path):
    settings = ["--set", "mesh.vertices=400", "forecast.draws=40"]
    assert main(["run", "texas-counties", "--data-dir", str(data_dir), "--out", str(tmp_path), *settings]) == 0
    rows = pd.read_csv(tmp_path / "forecast.csv").query("level == 'region'")
    assert len(rows) == 254 * 4 * 2
    assert rows["data"].between(rows["q0.025"], rows["q0.975"]).mean() > 0.88
    counties = geopandas.read_file(tmp_path / "maps.gpkg", layer="regions").set_index("name")
    assert counties.loc["Tarrant", "chance_of_growth"] > 0.5  # its weekly cases doubled in the next month
    assert (tmp_path / "figures/map-region-reproduction.png").exists()


def test_a_backtests_files_score_as_it_did_and_ranks_change_nothing(study, tmp_path, capsys):
    arguments = ["backtest", str(study), "--every", "3", "--by", "horizon", "--out"]
    printed = command(capsys, *arguments, out := tmp_path / "one")
    files = (out / "spatial-epi.csv", out / "baseline.csv")
    again = command(capsys, "score", *files, "--truth", out / "truth-cases.csv", "--by", "horizon")
    pd.testing.assert_frame_equal(printed, again, rtol=1e-4)
    pd.testing.assert_frame_equal(
        printed, command(capsys, "score", files[0], "--truth", tmp_path / "cases.csv", "--by", "horizon"), rtol=1e-4
    )
    program = "import sys; from spatial_epi.cli import main; sys.exit(main())"
    launch = [Path(sys.executable).with_name("mpiexec"), "-n", "2", sys.executable, "-c", program]
    environment = {**os.environ, "UCX_TLS": "self,sm,tcp"}
    subprocess.run(
        [*launch, *arguments, tmp_path / "two"], check=True, timeout=300, env=environment, capture_output=True
    )
    assert (tmp_path / "two/spatial-epi.csv").read_text() == files[0].read_text()
    assert main([*arguments, str(out), "--set", "seed=1"]) == 2
    assert "add --overwrite" in capsys.readouterr().err


def test_a_backtest_uses_the_edition_of_each_date(tmp_path, capsys):
    weeks = pd.date_range("2020-09-05", periods=14, freq="7D")
    editions = {weeks[9]: 1000, weeks[13]: 5000}
    rows = [(issued, week, count) for issued, count in editions.items() for week in weeks[weeks <= issued]]
    pd.DataFrame(rows, columns=["issued", "week", "cases"]).to_csv(tmp_path / "cases.csv", index=False)
    (study := tmp_path / "s.toml").write_text('[data.cases]\nfile = "cases.csv"\ndate = "week"\nkind = "new"\n')
    scores = command(capsys, "backtest", study, "--as-of", "issued", "--to", "2020-11-07", "--out", tmp_path / "out")
    assert scores["absolute_error"].tolist() == pytest.approx([4000, 4000], rel=0.03)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["backtest", "--from", "2019-01-01"], "Choose --from and --to"),
        (["backtest", "--every", "0"], "at least 1"),
        (["run", "--set", "population.total=1000000"], "people by region"),
        (["run", "--set", "data.cases=", "data.vaccinated.file=cases.csv"], "name it in forecast.tables"),
        (["run", "--set", "data.cases.kind=level"], "census"),
    ],
)
def test_mistakes_are_explained(study, tmp_path, capsys, arguments, message):
    assert main([arguments[0], str(study), *arguments[1:], "--out", str(tmp_path / "out")]) == 2
    assert message in capsys.readouterr().err


@pytest.mark.parametrize(
    ("name", "baseline", "ratios"), [("death", 33.82, [0.595, 0.655]), ("case", 2245.82, [0.809, 0.716])]
)
def test_scores_of_the_hubs_state_forecasts(data_dir, capsys, name, baseline, ratios):
    files = [data_dir / f"hub/state_{name}_{part}.csv" for part in ("q5", "q5_best_single_model", "truth")]
    scores = command(capsys, "score", *files[:2], "--truth", files[2], "--all-rows").set_index("model")
    assert scores.loc["baseline", "wis"] == pytest.approx(baseline, abs=0.005)
    assert scores.drop("baseline")["wis_ratio"][::-1].tolist() == pytest.approx(ratios, abs=0.0005)


def test_scores_of_the_hubs_county_forecasts(data_dir, capsys):
    files = [data_dir / f"hub/county_case_{part}.csv" for part in ("point", "truth")]
    scores = command(capsys, "score", files[0], "--truth", files[1]).set_index("model")
    assert scores.loc["baseline", "absolute_error"] == pytest.approx(119.20, abs=0.005)
    assert scores.loc["ensemble", "absolute_error_ratio"] == pytest.approx(0.897, abs=0.0005)
