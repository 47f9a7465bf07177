"""Small tables with one kind of fault each, and real tables as they were published."""

import io
import json
from pathlib import Path

import pandas as pd
import pytest

import spatial_epi as se
from spatial_epi.cli import main

RIGHT = {  # people, reports, the last day
    "age-bands-taken-for-dates": (2253, 10, "2024-03-10"),
    "labels-differ-by-rule": (2253, 10, "2024-03-09"),
    "line-list": (412, 56, "2024-03-02"),
    "monthly": (8143, 24, "2023-12-31"),
    "parquet": (2253, 10, "2024-03-09"),
    "period-start-or-range": (2253, 10, "2024-03-09"),
    "points": (2253, 10, "2024-03-09"),
    "population-in-parts": (2253, 10, "2024-03-09"),
    "regions-across-with-sum": (2253, 10, "2024-03-09"),
    "regions-change-midway": (12518, 56, "2024-03-02"),
    "suppression-codes": (268, 10, "2024-03-09"),
    "total-counted-twice": (2253, 10, "2024-03-09"),
    "week-spellings": (2253, 10, "2026-01-31"),
}
QUICK = ("--set", "forecast.draws=20")


@pytest.fixture
def case(data_dir, monkeypatch):
    """Go to a case's folder, and give the arguments of its `init`."""

    def enter(name):
        monkeypatch.chdir(data_dir.parent / "cases/tables" / name)
        return Path("expected.txt").read_text().splitlines()[0].split()[1:]

    return enter


@pytest.mark.parametrize("name", RIGHT)
def test_each_kind_of_fault_is_read_rightly(name, case, drafted):
    people, reports, last = RIGHT[name]
    result = drafted(*case(name))
    assert result.status == 0, result.said
    cases = result.cases
    assert (cases.people().sum(), len(cases.regions), len(cases.dates)) == (people, 6, reports)
    assert str(cases.dates[-1]) == last
    assert not (cases.values < 0).any()
    account = result.said.partition("Check this against the source:")[2]
    assert all(fact in account for fact in (f"{people:,} people in 6", last, "population: 465,000"))


def test_ages_are_never_added(case, drafted):
    arguments = case("line-list")
    result = drafted(*arguments, "--region", "district", "--set", "data.cases.duplicates=sum")
    assert result.cases.people().sum() == 412
    refused = drafted(*arguments, "--value", "age")
    assert refused.status == 2
    assert "describes people, and does not count them" in refused.said


def test_months_are_forecast_backtested_and_scored_by_month(case, drafted, tmp_path, capsys):
    study = str(drafted(*case("monthly"), *QUICK, "mesh.vertices=100").path)
    assert main(["run", study, "--out", str(tmp_path / "run")]) == 0
    hub = pd.read_csv(tmp_path / "run/hubverse.csv")
    assert sorted(set(hub["target_end_date"])) == ["2024-01-31", "2024-02-29", "2024-03-31", "2024-04-30"]
    assert set(hub["target"]) == {"month inc case"}
    assert main(["backtest", study, "--from", "2023-09-01", "--to", "2023-10-31", "--out", str(tmp_path / "back")]) == 0
    scores = pd.read_csv(tmp_path / "back/scores.csv").query("model == 'spatial-epi' and horizon == 2")
    table = pd.read_csv("cases.csv").groupby("period")["cases"].sum()
    observed = scores.groupby("reference_date")["observed"].sum().to_dict()
    assert observed == {"2023-09-30": table["2023-11"], "2023-10-31": table["2023-12"]}
    capsys.readouterr()
    assert (
        main(
            [
                "score",
                str(tmp_path / "back/spatial-epi.csv"),
                str(tmp_path / "back/baseline.csv"),
                "--truth",
                str(tmp_path / "back/truth-cases.csv"),
            ]
        )
        == 0
    )
    scored = pd.read_csv(io.StringIO(capsys.readouterr().out)).set_index("model")["wis"]
    stored = pd.read_csv(tmp_path / "back/scores.csv").groupby("model")["wis"].mean()
    assert scored.to_dict() == pytest.approx(stored.to_dict(), rel=1e-3)


def test_a_model_is_calibrated_and_forecast_by_month(case, drafted, tmp_path):
    study = drafted(*case("monthly"), "--model", "sir", "--set", "mesh.vertices=100").path
    assert main(["run", str(study), "--out", str(tmp_path / "run"), "--set", "forecast.method=model"]) == 0
    rows = pd.read_csv(tmp_path / "run/hubverse.csv")
    assert rows["target_end_date"].min() == "2024-01-31"
    last = pd.read_csv("cases.csv").query("period == '2023-12'")["cases"].sum()
    assert last / 3 < rows.query("horizon == 1 and output_type_id == 0.5")["value"].sum() < 3 * last


@pytest.mark.parametrize(
    ("files", "column", "last"),
    [
        (["dengue/vietnam.geojson", "dengue/vietnam_monthly.csv"], "disease_cases", "2010-12-31"),
        (["dengue/nicaragua_weekly.csv"], "disease_cases", "2022-11-06"),
        (["flu/target-hospital-admissions-2024-01-03.csv"], "value", "2023-12-30"),
    ],
)
def test_published_tables_need_no_flag(files, column, last, data_dir, drafted, tmp_path):
    result = drafted(*(data_dir / file for file in files))
    rows = pd.read_csv(data_dir / files[-1], dtype={"location": str}).query("location != 'US'")
    expected = rows.groupby("location")[column].sum().to_dict()
    assert dict(zip(result.cases.regions, result.cases.people(), strict=True)) == expected
    coarse = ["mesh.vertices=300"] * (len(files) - 1)
    assert main(["run", str(result.path), "--out", str(tmp_path / "run"), *QUICK, *coarse]) == 0
    assert json.loads((tmp_path / "run/summary.json").read_text())["forecast"]["until"] == last


def test_merged_places_become_one_by_rename_with_no_map(case, drafted, tmp_path):
    case("regions-change-midway")
    study = drafted("cases.csv", *QUICK, "data.cases.rename.Brimholt=Alderwick").path
    assert main(["run", str(study), "--out", str(tmp_path / "run")]) == 0
    rows = pd.read_csv(tmp_path / "run/forecast.csv").query("level == 'region'")
    assert len(set(rows["region"])) == 5
    assert rows["q0.5"].notna().all()


def test_incomplete_last_reports_are_warned_of_and_not_read_as_a_fall(data_dir, tmp_path):
    study = data_dir.parent / "cases/tables/incomplete-last-reports/study.toml"
    summary = se.run(study, tmp_path / "run")
    assert any("to 2024-03-02 are short in all places" in text and "until" in text for text in summary["warnings"])
    assert summary["forecast"]["total"]["cases"]["q0.5"] == pytest.approx([1565] * 4, rel=0.25)
