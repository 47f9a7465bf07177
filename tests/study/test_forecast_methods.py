"""A study's forecast and backtest use the method that it asks for, and their files can be scored."""

import io
import json

import numpy as np
import pandas as pd
import pytest

import spatial_epi as se
from spatial_epi.cli import main

QUICK = {"calibration.sampler": "laplace", "numerical_error.check": False}
DATES = {"first": "2024-03-16", "last": "2024-03-23"}


def printed(capsys, *arguments):
    assert main(list(arguments)) == 0
    return pd.read_csv(io.StringIO(capsys.readouterr().out))


def medians(path):
    rows = pd.read_csv(path).query("output_type_id == 0.5")
    return rows.set_index(["reference_date", "location", "horizon"])["value"]


def test_a_study_with_a_model_is_backtested_with_it_refitted_at_each_date(towns):
    se.backtest("own-model.toml", "model", overrides=QUICK, **DATES)
    assert se.read_summary("model")["backtest"]["method"] == "model"
    scored = medians("model/spatial-epi.csv")
    for date in DATES.values():
        alone = QUICK | {"calibration.until": date, "prediction.until": "2024-04-20"}
        se.run("own-model.toml", date, overrides=alone)
        predicted = pd.read_csv(f"{date}/forecast.csv").query("observable == 'cases' and region == 'Elm'")
        ahead = predicted[predicted.date > date][:4]
        sd = (ahead["q0.975"] - ahead["q0.025"]) / 3.92
        error = np.sqrt(2) * 1.253 * sd / np.sqrt(400)  # of the difference between two medians of 400 draws
        assert (np.abs(ahead["q0.5"] - scored[date, "Elm"].to_numpy()) < 4 * error).all()

    se.backtest("own-model.toml", "default", overrides={"forecast.method": "default"}, **DATES)
    assert not np.allclose(medians("default/spatial-epi.csv"), scored, rtol=0.1)
    assert "[model]" in se.read_summary("default")["warnings"][0]


def test_a_models_backtest_sees_nothing_later_than_its_date(towns):
    once = {"first": "2024-03-16", "last": "2024-03-16", "overrides": QUICK}
    se.backtest("own-model.toml", "before", **once)
    table = pd.read_csv("cases.csv")
    table.loc[table.date > "2024-03-16", "cases"] *= 10
    table.to_csv("cases.csv", index=False)
    se.backtest("own-model.toml", "after", **once)
    assert (towns / "after/spatial-epi.csv").read_text() == (towns / "before/spatial-epi.csv").read_text()


def test_a_study_of_waves_is_backtested_with_them(towns):
    keys = {"forecast": None, "start": None, "mesh": None, "population": None}
    keys |= {"incubation": {"series": {"north": ["Alder", "Birch"]}, "waves": 1, "particles": 256, "chains": 32}}
    scores = se.backtest("forecast.toml", "waves", overrides=keys, **DATES).loc["spatial-epi"]
    assert se.read_summary("waves")["backtest"]["method"] == "incubation"
    assert scores.loc["cases", "north", "2024-03-16"]["observed"].tolist() == [171 + 55, 200 + 64]
    north = se.read_counts("cases.csv", kind="new").grouped({"north": ["Alder", "Birch"]})
    method = se.WaveForecast([se.WaveModel()], 2, tempering=se.built_in_sampler("smc", particles=256, chains=32))
    direct = method(se.Observations(se.Domain(["north"]), {"cases": north}), "2024-03-16").quantiles("cases", "region")
    assert medians("waves/spatial-epi.csv")["2024-03-16", "north"].tolist() == direct.predicted().median[:, 0].tolist()


def test_an_intervention_is_either_used_or_named(towns):
    default = se.run("forecast-with-intervention.toml", "default")
    [warning] = [text for text in default["warnings"] if "[interventions]" in text]
    assert all(name in warning for name in ("[model]", "[initial]", "[parameters]", "[likelihood]", "forecast.method"))

    closed = se.run("forecast-with-intervention.toml", "closed", overrides={"forecast.method": "model"})
    assert not any("no effect" in text for text in closed["warnings"])
    # With transmission down by 90%, incidence falls by nearly gamma_r = 0.2 a day.
    weeks = np.array(closed["forecast"]["total"]["cases"]["q0.5"])
    assert weeks[1] / weeks[0] < 0.3
    assert weeks[-1] < default["forecast"]["total"]["cases"]["q0.5"][-1] / 50


def test_a_forecast_by_the_model_takes_the_calibration_of_its_day(towns):
    summary = se.run(
        "own-model.toml", "run", overrides=QUICK | {"forecast": {"method": "model", "until": "2024-03-23"}}
    )
    assert [path.name.partition("-")[0] for path in towns.glob("run/checkpoints/*")] == ["calibration"]
    assert summary["forecast"]["weeks"] == ["2024-03-30", "2024-04-06", "2024-04-13", "2024-04-20"]
    assert set(pd.read_csv("run/hubverse.csv").location) == set(pd.read_csv("people.csv").name)


@pytest.mark.parametrize("overrides", [{}, {"boundaries.file": "map.geojson"}], ids=["no map", "map"])
def test_a_study_with_a_network_is_forecast_as_with_no_map(towns, overrides):
    summary = se.run("forecast-on-network.toml", "network", overrides=overrides)
    assert any("cannot use a [network]" in text for text in summary["warnings"])
    se.run("forecast.toml", "apart", overrides={"boundaries": None, "mesh": None})
    pd.testing.assert_series_equal(medians("network/hubverse.csv"), medians("apart/hubverse.csv"))


def test_a_runs_forecast_scores_as_its_hubverse_file_does(towns, capsys):
    se.run("forecast.toml", "A")
    ours = printed(capsys, "score", "A/forecast.csv", "--truth", "cases.csv", "--by", "horizon").query("model == 'A'")
    hubs = printed(capsys, "score", "A/hubverse.csv", "--truth", "cases.csv", "--by", "horizon")
    columns = ["horizon", "forecasts", "absolute_error", "coverage_50", "coverage_95", "absolute_error_ratio"]
    np.testing.assert_allclose(ours[columns], hubs.query("model == 'hubverse'")[columns])

    # As release 0.1.0 wrote it, and with regions that the truth knows by name alone.
    table = pd.read_csv("A/forecast.csv").drop(columns="until")
    table.assign(region=table.region.where(table.level == "total", "id " + table.region)).to_csv("old.csv", index=False)
    older = printed(capsys, "score", "old.csv", "--truth", "cases.csv", "--by", "horizon").query("model == 'old'")
    np.testing.assert_allclose(older[columns], ours[columns])


def test_only_the_weeks_that_a_prediction_had_not_seen_are_scored(towns, capsys):
    one_place = QUICK | {"boundaries": None, "mesh": None, "likelihood": None, "prediction.until": "2024-04-06"}
    se.run("own-model.toml", "A", overrides=one_place)
    scores = printed(capsys, "score", "A/forecast.csv", "--truth", "cases.csv", "--by", "reference_date", "horizon")
    ours = scores.query("model == 'A'")
    assert (ours.reference_date.tolist(), ours.horizon.tolist()) == (["2024-03-23"] * 2, [1, 2])
    later = pd.read_csv("A/forecast.csv").query("observable == 'cases' and date > until")
    assert ours.absolute_error.tolist() == pytest.approx((later["q0.5"] - later.data).abs().tolist())


def test_a_backtest_outlives_the_release_that_made_it(towns, monkeypatch):
    once = {"first": "2024-03-16", "last": "2024-03-16", "overrides": {"forecast.draws": 20}}
    se.backtest("forecast.toml", "out", **once)
    [saved] = towns.glob("out/checkpoints/*/*.npz")
    made = saved.stat().st_mtime_ns
    monkeypatch.setattr("spatial_epi.__version__", "9.9.9")
    monkeypatch.setattr("spatial_epi.study.provenance.__version__", "9.9.9")
    se.backtest("forecast.toml", "out", **once)
    assert "9.9.9" in (towns / "out/resolved.toml").read_text()
    assert [path.stat().st_mtime_ns for path in towns.glob("out/checkpoints/*/*.npz")] == [made]
    assert json.loads((towns / "out/summary.json").read_text())["identity"] == saved.parent.name


def test_people_who_leave_a_region_are_no_negative_cases(towns):
    """Infection pours out of the one town that has any, faster than it spreads there."""
    table = pd.read_csv("cases.csv")
    table.assign(cases=np.where(table.name == "Damson", 20 * table.cases, 0)).to_csv("cases.csv", index=False)
    se.run("forecast.toml", "run", overrides={"forecast.mobility": 1000, "forecast.draws": 20})
    assert (pd.read_csv("run/forecast.csv").filter(regex="^q") >= 0).all(axis=None)


def test_a_table_that_a_model_does_not_use_moves_no_date_of_its_backtest(towns):
    table = pd.read_csv("cases.csv", parse_dates=["date"])
    table.assign(date=table.date + pd.Timedelta(days=1)).to_csv("sundays.csv", index=False)
    keys = QUICK | {"data.cases.file": "sundays.csv", "data.beds": {"file": "cases.csv", "kind": "new"}}
    scores = se.backtest("own-model.toml", "out", first="2024-03-16", last="2024-03-23", overrides=keys)
    assert scores.index.unique("reference_date").tolist() == [pd.Timestamp("2024-03-17")]
    assert "[data.beds] has no effect" in se.read_summary("out")["warnings"][0]
