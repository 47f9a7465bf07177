"""Studies of other diseases and counts than COVID-19's, and their submissions."""

import json
import tomllib
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import spatial_epi as se
from spatial_epi.cli import main
from spatial_epi.study.inputs import open_study

QUICK = {"forecast.draws": 40, "forecast.partner": 0}


@pytest.fixture
def folder(tmp_path, monkeypatch):
    """Twenty weeks of admissions in two places, and the percentage of visits."""
    monkeypatch.chdir(tmp_path)
    rows = pd.MultiIndex.from_product([["01", "02"], pd.date_range(end="2023-12-30", periods=20, freq="7D")])
    new = np.random.default_rng(0).poisson(300, 40)
    table = pd.DataFrame({"admissions": new, "percent": new / 137}, rows).rename_axis(["location", "date"])
    table.to_csv("rsv.csv")
    Path("people.csv").write_text("location,population\n01,5000000\n02,7000000\n")
    Path("study.toml").write_text(
        'population = { file = "people.csv" }\n'
        'data.admissions = { file = "rsv.csv", value = "admissions", kind = "new" }\n'
        'data.ed = { file = "rsv.csv", value = "percent", per = 100 }\n'
        'forecast = { disease = "rsv", draws = 40 }\n'
    )
    return tmp_path


def test_a_disease_sets_what_the_study_does_not(folder):
    overrides = {
        "forecast.disease": "flu",
        "forecast.latent_days": 2,
        "forecast.delays": {"ed": 1},
        "forecast.ratios": {"ed": 0.1},
    }
    assumed = open_study("study.toml", overrides=overrides).study.forecast.assumptions()
    assert (assumed.latent_days, assumed.infectious_days, assumed.admission_ratio) == (2, 1.7, 0.005)
    assert assumed.signal("ed")[:2] == (0.1, 1)


def test_counts_and_percentages_are_forecast_together_and_the_run_is_repeatable(folder):
    summary = se.run("study.toml", "run")
    assert summary["warnings"] == []
    total = summary["forecast"]["total"]
    assert [total[name]["q0.5"][0] for name in ("admissions", "ed")] == pytest.approx([600, 3 / 137], rel=0.1)
    assert se.run("run/resolved.toml", "again", data_dir=".")["forecast"] == summary["forecast"]
    assert list(se.run("study.toml", "one", overrides={"forecast.tables": ["ed"]})["forecast"]["total"]) == ["ed"]
    scores = se.backtest("study.toml", "back", first="2023-12-16", last="2023-12-16")
    assert scores.groupby("target")["observed"].mean().tolist() == pytest.approx([300, 3 / 137], rel=0.1)
    with pytest.raises(se.InputError, match="holds no rates per 100"):
        se.run("study.toml", "wrong", overrides={"data.admissions.per": 100})


@pytest.mark.parametrize(
    ("name", "options", "disease", "said"),
    [
        ("rsv.csv", [], "rsv", "note: The disease is taken to be rsv"),
        ("t.csv", [], "covid-19", "warning: The disease is taken to be covid-19"),
        ("rsv.csv", ["--disease", "measles"], "measles", ""),
    ],
)
def test_init_says_which_disease_it_took(name, options, disease, said, folder, capsys):
    Path("rsv.csv").rename(name)
    assert main(["init", name, "--value", "admissions", *options]) == 0
    out, told = capsys.readouterr()
    forecast = tomllib.loads(out)["forecast"]
    assert forecast["disease"] == disease and said in told and ("is taken to be" in told) == bool(said)
    assert forecast["ratios"] == {"cases": se.Assumptions.of(disease).admission_ratio}
    assert main(["init", name, "--value", "admissions", "--model", "seir", *options]) == 0
    rate = tomllib.loads(capsys.readouterr().out)["parameters"]["sigma"]
    assert rate == pytest.approx(1 / se.Assumptions.of(disease).latent_days, abs=0.006)


def test_the_keys_of_a_submission(folder, data_dir):
    hub = {"tasks": str(data_dir / "flu/tasks.json"), "model": "a-b", "targets": {"admissions": "wk inc flu hosp"}}
    hub |= {"reference_date": "2024-01-13", "total": "US", "rate_change": [[1e3, 1e4]], "task_ids": {}}
    summary = se.run("study.toml", "run", overrides={"forecast.hub": hub})
    rows = pd.read_csv(Path("run", summary["forecast"]["submission"]), dtype=str)
    assert set(rows["location"]) == {"US", "01", "02"} and rows["target_end_date"].max() == "2024-02-03"
    assert len(summary["forecast"]["weeks"]) == 4
    assert rows.query("output_type_id == 'stable'")["value"].astype(float).tolist() == pytest.approx([1] * 3, abs=0.01)
    with pytest.raises(se.InputError, match=r"forecast\.hub\.model"):
        se.run("study.toml", "other", overrides={"forecast.hub": hub | {"model": "../a-b"}})


def check_against(rows, tasks_file):
    """Apart from the package's own check: each row fits a task, and each group has all its ids."""
    tasks = json.loads(tasks_file.read_text())["rounds"][0]["model_tasks"]
    for (target, kind), own in rows.groupby(["target", "output_type"]):
        (task,) = [task for task in tasks if target in task["task_ids"]["target"]["optional"]]
        for column, choices in task["task_ids"].items():
            assert set(own[column]) <= set(map(str, choices["optional"] or ["NA"]))
        output, values = task["output_type"][kind], own["value"].astype(float)
        groups = values.groupby([own["location"], own["horizon"]])
        assert own["location"].nunique() == 53 and values.between(0, output["value"].get("maximum", np.inf)).all()
        if kind == "sample":
            assert set(groups.size()) == {100} and (
                output["value"]["type"] == "double" or own["value"].str.isdigit().all()
            )
        else:
            assert (
                own["output_type_id"].tolist() == list(map(str, output["output_type_id"]["required"])) * groups.ngroups
            )
            assert (groups.sum() - 1).abs().max() < 1e-9 if kind == "pmf" else groups.is_monotonic_increasing.all()


def test_the_published_table_gives_a_valid_submission(data_dir, tmp_path):
    se.run(
        "flusight",
        tmp_path,
        data_dir=data_dir,
        overrides=QUICK | {"boundaries": None, "mesh": None, "forecast.histories": {}},
    )
    path = tmp_path / "model-output/spatialepi-default/2024-01-06-spatialepi-default.csv"
    rows = pd.read_csv(path, dtype=str, keep_default_na=False)
    check_against(rows, data_dir / "flu/tasks.json")
    assert len(rows) == 53 * 4 * (23 + 5)


def test_a_later_seasons_samples_peaks_and_visits(data_dir, tmp_path):
    table = pd.read_csv(data_dir / "flu/target-hospital-admissions-2024-01-03.csv", dtype={"location": str})
    table["date"] = pd.to_datetime(table["date"]) + pd.Timedelta(weeks=104)
    table.assign(share=(0.004 * table["weekly_rate"]).round(4)).to_csv(tmp_path / "later.csv", index=False)
    keys = {"file": str(tmp_path / "later.csv"), "region": "location"}
    overrides = QUICK | {"boundaries": None, "mesh": None, "forecast.histories": {}}
    overrides |= {"data": {"admissions": keys | {"value": "value"}, "ed": keys | {"value": "share"}}}
    overrides |= {
        "forecast.hub.tasks": "flu/tasks-2025-26.json",
        "forecast.hub.targets.ed": "wk inc flu prop ed visits",
    }
    summary = se.run("flusight", tmp_path / "run", data_dir=data_dir, overrides=overrides)
    rows = pd.read_csv(tmp_path / "run" / summary["forecast"]["submission"], dtype=str, keep_default_na=False)
    check_against(rows, data_dir / "flu/tasks-2025-26.json")
    assert len(rows.groupby(["target", "output_type"])) == 7


def test_a_surge_in_all_places_goes_on(data_dir, tmp_path):
    folder = data_dir.parent / "cases/studies"
    summary = se.run(folder / "surge.toml", tmp_path)
    last = pd.read_csv(folder / "surge.csv").groupby("name")["cases"].last()
    first = pd.read_csv(tmp_path / "forecast.csv").groupby("region")["q0.5"].first()
    assert (first[last.index] >= last).all() and summary["warnings"] == []


def test_init_takes_percentages_and_leaves_out_their_national_row(folder, capsys):
    table = pd.read_csv("rsv.csv", dtype={"location": str})
    pd.concat([table, table[:20].assign(location="US")]).drop(columns="admissions").to_csv("rsv.csv", index=False)
    assert main(["init", "rsv.csv", "--value", "percent", "--set", "data.cases.per=100", "--out", "first.toml"]) == 0
    said = capsys.readouterr().err
    assert "proportions of up to 0.02" in said and "in 2 places" in said and "count of people" not in said
    assert se.run("first.toml", "run", overrides=QUICK)["forecast"]["total"]["cases"]["q0.5"][0] == pytest.approx(
        0.022, rel=0.1
    )
