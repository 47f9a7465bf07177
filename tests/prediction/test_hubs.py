"""Submissions: made-up hubs of each kind, forecasts whose draws are known, and the check of a file."""

import json

import numpy as np
import pandas as pd
import pytest

import spatial_epi as se
from spatial_epi.arrays import DAY
from spatial_epi.data.periods import MONTH, WEEK
from spatial_epi.prediction.hubs.outputs import RATE_CHANGES
from spatial_epi.prediction.hubs.tasks import read_rounds
from spatial_epi.prediction.hubs.validation import faults

LAST = np.datetime64("2024-01-06")
SATURDAYS = (LAST + 7 * DAY * np.arange(-3, 9)).astype(str).tolist()
QUANTILES = {"quantile": {"output_type_id": {"required": [0.1, 0.5, 0.9]}, "value": {"type": "integer", "minimum": 0}}}
RULE = {"min_samples_per_task": 50, "max_samples_per_task": 50, "compound_taskid_set": ["location", "target"]}
SAMPLES = {"sample": {"output_type_id_params": RULE, "value": {"type": "integer"}}}


def pmf(ids):
    return {"pmf": {"output_type_id": {"required": list(ids)}, "value": {"minimum": 0, "maximum": 1}}}


def task(target, outputs, unit="week", /, **columns):
    usual = {"reference_date": SATURDAYS, "target": [target], "horizon": [-1, 0, 1], "location": ["US", "01", "02"]}
    usual |= {"target_end_date": SATURDAYS} | columns
    ids = {
        key: each if isinstance(each, dict) else {"optional": each} for key, each in usual.items() if each is not False
    }
    return {"task_ids": ids, "output_type": outputs, "target_metadata": [{"target_id": target, "time_unit": unit}]}


def write(path, *tasks, column="reference_date"):
    path.write_text(
        json.dumps({"rounds": [{"round_id_from_variable": True, "round_id": column, "model_tasks": tasks}]})
    )
    return path


@pytest.fixture
def tasks(tmp_path):
    timeless = {"horizon": None, "target_end_date": None}
    return write(
        tmp_path / "tasks.json",
        task("wk inc x hosp", QUANTILES | SAMPLES),
        task("wk x hosp rate change", pmf(RATE_CHANGES)),
        task("peak inc x hosp", QUANTILES, None, **timeless),
        task("peak week inc x hosp", pmf(SATURDAYS[1:8]), None, **timeless),
        task("wk inc y hosp", QUANTILES),
    )


def forecast(dates=None):
    """The first region peaked at 500 a week ago. The second rises by 100 a week from 100, give or take 50."""
    dates = LAST - 7 * DAY * np.arange(4)[::-1] if dates is None else dates
    counts = se.Counts(["1", "2"], dates, [[900, 100, 500, 200], [100] * 4], "new")
    observations = se.Observations(se.Domain(["1", "2"], [1e6, 5e6]), {"admissions": counts})
    draws = np.linspace(-50, 50, 101)[:, None, None] + np.array([[200] * 4, [200, 300, 400, 500]]).T
    return se.weekly_prediction(observations, dates[-1], {"admissions": draws}), observations


def with_total(prediction):
    regions = prediction["admissions"]
    total = regions.sum("place", keepdims=True).assign_coords(level=("place", ["total"]), region=("place", ["total"]))
    whole = regions.isel(place=[0, 0, 1]).copy(data=np.dstack([total, regions]))
    labels = {"level": ("place", ["total", "region", "region"]), "region": ("place", ["total", "1", "2"])}
    past = prediction.observed["admissions"]
    past = past.isel(place=[0, 0, 1]).copy(data=np.column_stack([past.sum("place", skipna=False), past]))
    return se.Prediction(
        prediction.domain,
        prediction.until,
        {"admissions": whole.assign_coords(labels)},
        {"admissions": past.assign_coords(labels)},
    )


@pytest.fixture
def rows(tasks):
    prediction, observations = forecast()
    return se.Hub(tasks, {"admissions": "wk inc x hosp"}).submission(with_total(prediction), observations).rows


def values(rows, target, kind, location, horizon="NA"):
    own = rows.query("target == @target and output_type == @kind and location == @location and horizon == @horizon")
    return own.set_index("output_type_id")["value"]


def test_horizon_0_is_the_first_week_without_data(rows, tasks):
    assert set(rows["reference_date"]) == {"2024-01-13"}
    dated = rows.drop_duplicates("horizon").set_index("horizon")["target_end_date"]
    assert dated.to_dict() == {"0": "2024-01-13", "1": "2024-01-20", "NA": "NA"}
    assert values(rows, "wk inc x hosp", "quantile", "02", "1").to_dict() == {"0.1": 260, "0.5": 300, "0.9": 340}
    assert values(rows, "wk inc x hosp", "quantile", "US", "0").tolist() == [320, 400, 480]
    assert se.Hub(tasks, {"admissions": "wk inc x hosp"}).weeks(WEEK, LAST) == 4
    assert se.Hub(tasks, {"admissions": "wk inc y hosp"}).weeks(WEEK, LAST) == 2


def test_a_sample_is_a_trajectory_of_one_location(rows):
    first, second = (values(rows, "wk inc x hosp", "sample", "02", horizon) for horizon in "01")
    assert len(first) == 50 and set(second - first) == {100}
    assert (rows.query("output_type == 'sample'").groupby("output_type_id")["location"].nunique() == 1).all()


def test_rate_changes_are_from_the_last_report(rows):
    steady = values(rows, "wk x hosp rate change", "pmf", "01", "0")  # 10 people are 1 in 100,000
    assert steady.tolist() == pytest.approx(np.array([31, 10, 19, 10, 31]) / 101, abs=0.003)
    rising = values(rows, "wk x hosp rate change", "pmf", "02", "0")  # by 50 to 150, which is 1 to 3
    assert rising.tolist() == pytest.approx(np.array([0, 0, 0, 50, 51]) / 101, abs=0.003)


def test_the_peak_is_of_the_season_past_and_to_come(rows):
    assert values(rows, "peak inc x hosp", "quantile", "01").tolist() == [500] * 3  # 900 was before the season
    assert values(rows, "peak inc x hosp", "quantile", "02").tolist() == [460, 500, 540]
    weeks = [values(rows, "peak week inc x hosp", "pmf", place).idxmax() for place in ("01", "02")]
    assert weeks == ["2023-12-30", "2024-02-03"]


FAULTS = {
    "no task allows": lambda rows: rows.replace({"location": {"02": "03"}}),
    "not 2024-01-13 in every row": lambda rows: rows.assign(reference_date="2024-01-20"),
    "a row twice": lambda rows: pd.concat([rows, rows[:1]]),
    "its columns are": lambda rows: rows.drop(columns="horizon"),
    "lacks a required id": lambda rows: rows[1:],
    "has the id '0.2'": lambda rows: rows.replace({"output_type_id": {"0.1": "0.2"}}),
    "falls as the level rises": lambda rows: rows.assign(value=rows["value"].mask(rows["output_type_id"] == "0.9", 0)),
    "not in whole numbers": lambda rows: rows.assign(value=rows["value"].mask(rows["output_type_id"] == "0.1", 0.5)),
    "outside 0 to inf": lambda rows: rows.assign(value=rows["value"].mask(rows["output_type_id"] == "0.1", -1)),
    "add up to 1": lambda rows: rows.assign(value=rows["value"].mask(rows["output_type_id"] == "stable", 0.9)),
    "49 to 50 for each task": lambda rows: rows[rows["output_type_id"] != "1"],
    "lacks the quantile of": lambda rows: rows.query("output_type != 'quantile'"),
}


@pytest.mark.parametrize("fault", FAULTS)
def test_each_fault_of_a_file_is_found(fault, rows, tasks):
    (round_,) = [each for each in read_rounds(tasks) if each.date == "2024-01-13"]
    assert not list(faults(rows, round_))
    assert fault in " ".join(faults(FAULTS[fault](rows), round_))


def submitted(tmp_path, hub_task, column="reference_date", dates=None, **options):
    hub = se.Hub(write(tmp_path / "other.json", hub_task, column=column), {"admissions": "inc"}, **options)
    return hub.submission(*forecast(dates))


def test_a_hub_with_origin_dates_age_groups_and_horizons_from_1(tmp_path):
    columns = {
        "origin_date": ["2023-12-31", "2024-01-07", "2024-01-14"],
        "horizon": [1, 2],
        "age_group": ["0-4", "all"],
    }
    hub_task = task("inc", QUANTILES, reference_date=False, target_end_date=False, target=False, **columns)
    with pytest.raises(se.InputError, match=r"forecast\.hub\.task_ids"):
        submitted(tmp_path, hub_task, "origin_date")
    date, rows, _ = submitted(tmp_path, hub_task, "origin_date", task_ids={"age_group": "all"})
    assert date == "2024-01-07" and set(rows["age_group"]) == {"all"}
    assert rows.query("location == '02' and output_type_id == '0.5'")["value"].tolist() == [200, 300]


def test_a_hub_by_month(tmp_path):
    firsts = [f"2024-0{month}-01" for month in range(1, 6)]
    hub_task = task("inc", QUANTILES, "month", reference_date=firsts, target_end_date=firsts)
    date, rows, _ = submitted(tmp_path, hub_task, dates=MONTH.ends("2024-01-31", np.arange(-3, 1)))
    assert date == "2024-02-01" and rows["target_end_date"].unique().tolist() == firsts[1:3]


def test_a_required_past_horizon_is_the_report(tmp_path):
    rows = submitted(tmp_path, task("inc", QUANTILES, horizon={"required": [-1, 0]})).rows
    assert values(rows, "inc", "quantile", "01", "-1").tolist() == [200] * 3


def test_a_part_of_the_country_is_not_submitted_as_the_nation(tmp_path):
    prediction, observations = forecast()
    path = write(tmp_path / "tasks.json", task("inc", QUANTILES, location=["US", "01", "02", "04"]))
    found = se.Hub(path, {"admissions": "inc"}).submission(with_total(prediction), observations)
    assert set(found.rows["location"]) == {"01", "02"}
    assert any("lacks 2 locations of the hub: 'US', '04'" in note.text for note in found.notes if note.warning)
    asked = se.Hub(path, {"admissions": "inc"}, total="US").submission(with_total(prediction), observations)
    assert "US" in set(asked.rows["location"])


@pytest.mark.parametrize(
    ("hub_task", "message"),
    [
        (task("inc", QUANTILES, location={"required": ["01", "09"]}), "lacks the quantile of .*location = 09"),
        (task("inc", QUANTILES, location=["FR", "DE"]), "None of the hub's locations"),
        (task("inc", QUANTILES, location=["US"]), "name it as forecast.hub.total"),
        (task("inc", QUANTILES, reference_date=["2025-01-04"]), "has no round just after the data"),
        (task("inc", QUANTILES, "day"), "horizons in days"),
        (task("incs", QUANTILES), "has no target 'inc'.*'incs'"),
        (task("inc", QUANTILES, horizon=[0, 7]), "needs a forecast up to 2024-03-02"),
        (
            task("inc", QUANTILES, target_end_date=["2024-01-14", "2024-01-21"]),
            "weeks end on Sunday, and the table's on Saturday",
        ),
        ({"task_ids": {}}, "is no hubverse tasks.json. At rounds.0.model_tasks.0.output_type"),
    ],
)
def test_what_cannot_be_valid_is_refused(hub_task, message, tmp_path):
    with pytest.raises(se.InputError, match=message):
        submitted(tmp_path, hub_task)


def test_a_round_that_the_data_have_passed_is_refused(tmp_path):
    with pytest.raises(se.InputError, match=r"Set forecast\.until"):
        submitted(tmp_path, task("inc", QUANTILES), reference_date="2023-12-30")


def test_a_target_may_have_several_tasks_and_a_column_of_another_name(tmp_path):
    about = {"target_metadata": [{"target_id": each, "target_keys": {"outcome": each}} for each in ("other", "inc")]}
    tasks = [
        task("inc", outputs, target=False, outcome=["other", "inc"], location=places) | about
        for outputs, places in ((QUANTILES, ["US"]), (QUANTILES, ["01", "02"]))
    ]
    prediction, observations = forecast()
    hub = se.Hub(write(tmp_path / "tasks.json", *tasks), {"admissions": "inc"})
    rows = hub.submission(with_total(prediction), observations).rows
    assert set(rows["outcome"]) == {"inc"} and set(rows["location"]) == {"US", "01", "02"}
