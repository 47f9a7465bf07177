"""From tables to start fields and streams, on two square regions whose answers can be worked by hand."""

import json

import numpy as np
import pytest

from spatial_epi.errors import InputError
from spatial_epi.study.context import Context
from spatial_epi.study.inputs import open_study

STUDY = """start = 2021-01-05
boundaries = { file = "map.geojson", km_per_unit = 1 }
mesh.vertices = 80
population = { file = "people.csv" }
data.cases = { file = "cases.csv", kind = "cumulative" }
model.name = "sir"
initial.recent_days = 2
parameters = { beta = 1e-3, gamma_r = 0.1, nu_s = 0, nu_i = 0, nu_r = 0 }
likelihood.cases = { level = "region", noise = "poisson" }
"""


@pytest.fixture
def context(tmp_path):
    def square(name, x):
        ring = [[x, 0], [x + 50, 0], [x + 50, 50], [x, 50], [x, 0]]
        return {"type": "Feature", "properties": {"name": name}, "geometry": {"type": "Polygon", "coordinates": [ring]}}

    features = [square("West", 0), square("East", 50)]
    (tmp_path / "map.geojson").write_text(json.dumps({"type": "FeatureCollection", "features": features}))
    (tmp_path / "people.csv").write_text("name,population\nEast,3000\nWest,1000\n")
    rows = [
        f"{name},2021-01-{day:02},{rate * day}" for name, rate in (("West", 2), ("East", 10)) for day in range(1, 25)
    ]
    rows.remove("East,2021-01-07,70")
    (tmp_path / "cases.csv").write_text("name,date,cases\n" + "\n".join(rows))
    (tmp_path / "study.toml").write_text(STUDY)
    return lambda overrides=None: Context(open_study(tmp_path / "study.toml", overrides=overrides))


@pytest.mark.parametrize("method", ["overlap", "gaussian"])
def test_everyone_is_in_one_compartment_at_the_start(context, method):
    made = context({"initial.method": method})
    people = {name: made.domain.transfer.count(field).sum() for name, field in made.experiment.start_fields.items()}
    assert people == pytest.approx({"i": 24, "r": 36, "s": 3940})


def test_recent_cases_of_a_weekly_table_cover_the_days_asked_for(context, tmp_path):
    dates = np.datetime64("2020-12-15") + 7 * np.arange(6).astype("timedelta64[D]")
    rows = [f"{name},{date},{70 * week}" for name in ("West", "East") for week, date in enumerate(dates)]
    (tmp_path / "cases.csv").write_text("name,date,cases\n" + "\n".join(rows))
    made = context({"initial.recent_days": 10})
    assert made.domain.transfer.count(made.experiment.start_fields["i"]).sum() == pytest.approx(200)


def test_a_start_that_the_table_cannot_support_is_reported(context):
    late = {"of": "cases", "delay": 9}
    made = context({"initial.recent_days": 10, "reporting.cases.probability": 0.2, "reporting.late": late})
    assert made.domain.transfer.count(made.experiment.start_fields["i"]).sum() == pytest.approx(60)
    warned = {note.text.partition(":")[0]: note.people for note in made.notes if note.warning}
    assert warned == {"cases": 12, "reporting.cases": None, "reporting.late": None}


def test_a_count_after_a_gap_covers_the_gap(context):
    stream = context().experiment.streams(np.datetime64("2021-01-09"))["cases"]
    east = stream.select(stream.place == 1)
    assert (east.since.tolist(), east.time.tolist(), east.data.tolist()) == ([0, 1, 3], [1, 3, 4], [10, 20, 10])


def test_weeks_end_on_saturday(context):
    made = context({"likelihood.cases.period": "week", "likelihood.cases.level": "total"})
    stream = made.experiment.streams(np.datetime64("2021-01-24"))["cases"]
    assert (stream.since.tolist(), stream.time.tolist(), stream.data.tolist()) == ([4, 11], [11, 18], [84, 84])


def test_a_negative_start_is_raised_to_zero_and_reported(context):
    made = context({"initial.fields": {"i": "cases - 30"}})
    assert made.domain.transfer.count(made.experiment.start_fields["i"]).sum() == pytest.approx(20)
    assert [(note.people, note.warning) for note in made.notes if "negative" in note.text] == [(20, True)]


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        ({"parameters.gama_r": 0.1}, "no such parameter. Did you mean 'gamma_r'"),
        ({"parameters.beta": None}, "a formula or a prior for beta"),
        ({"initial.fields": {"i": "csaes"}}, "Did you mean 'cases'"),
        ({"initial.fields": {"i": {"Wset": 3}}}, "Did you mean 'West'"),
        ({"likelihood.cases.level": "district"}, "needs a `district` column"),
        ({"likelihood.cases.period": 100}, "has no data between"),
        ({"start": None}, "needs the date of day 0"),
    ],
)
def test_a_study_that_does_not_hold_together_says_why(context, overrides, message):
    with pytest.raises(InputError, match=message):
        context(overrides).experiment.problem(np.datetime64("2021-01-20"))
