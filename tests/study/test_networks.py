"""Networks, seeding, interventions, reporting and scenarios, from study files."""

import csv
import io
import tomllib

import geopandas
import numpy as np
import pandas as pd
import pytest
import shapely
import tomli_w
import xarray

from spatial_epi.cli import main
from spatial_epi.errors import InputError
from spatial_epi.study.context import Context
from spatial_epi.study.inputs import open_study
from spatial_epi.study.loading import parse_setting
from spatial_epi.study.pipeline import run

TOWNS = """
start = 2021-01-02
population.file = "geodata.csv"
network = { file = "mobility.csv", time_away = 0.4, districts = { west = ["a", "b"], east = ["c"] } }
model = { name = "sir", transmission = "frequency" }
engine = { name = "stochastic", steps_per_day = 2 }

[parameters]
R0 = { prior = "lognormal", median = 2.5, sd = 0.2, space.form = "region" }
beta = "R0 * gamma_r"
gamma_r = 0.2

[seeding.first]
target = "i"
day = { prior = "uniform", low = 2021-01-03, high = 2021-01-12 }
amount = 30
regions = ["west"]

[interventions.closure]
start = 2021-01-30
effect = { prior = "uniform", low = 0.2, high = 0.8, space.form = "district" }

[reporting]
cases = { probability = 0.4, delay = 3, spread = 0.5 }
deaths = { of = "cases", probability = 0.02, delay = 10 }
"""
TAP = """
start = 2021-01-01
population.total = 1000
model = { name = "tap", compartments = ["s", "x"], flows = [{ target = "x", rate = "k" }], observables.cases = "x" }
initial.fields = {}
parameters.k = 10
interventions.old = { parameter = "k", start = 10, effect = 0.5 }

[scenarios]
until = 2021-01-31
plans.more.interventions.new = { parameter = "k", start = 2021-01-21, end = 26, effect = 0.2 }
plans.lifted.lift.old = 20
plans.never.lift.old = 0
"""


@pytest.fixture
def study(tmp_path):
    (tmp_path / "geodata.csv").write_text("subpop,population\na,50000\nb,80000\nc,30000\n")
    (tmp_path / "mobility.csv").write_text("ori,dest,amount\na,b,5000\nb,a,2000\nc,b,3000\n")

    def write(text):
        (tmp_path / "study.toml").write_text(text)
        return tmp_path / "study.toml"

    return write


def averted(summary, plan):
    return summary["scenarios"]["plans"][plan]["cases"]["averted"]


def test_flepimops_tables_make_the_network(study):
    context = Context(open_study(study(TOWNS)))
    away = 0.4 * np.array([[0, 0.1, 0], [0.025, 0, 0], [0, 0.1, 0]])
    np.testing.assert_allclose(context.domain.space.mixing.toarray(), away + np.diag(1 - away.sum(axis=1)))
    assert context.study.seeding["first"].day.low == 1


def test_counts_are_matched_without_a_map_and_gaps_are_left_out(study, tmp_path):
    days = ("01-02", "01-09", "01-16")
    counts = {"c": (0, 4, 9), "a": (0, "", 30), "b": (0, 1, "")}
    rows = [f"2021-{day},{town},{count}" for town in counts for day, count in zip(days, counts[town], strict=True)]
    (tmp_path / "cases.csv").write_text("\n".join(["date,subpop,cases", *rows]))
    keys = {"data.cases": {"file": "cases.csv", "kind": "cumulative"}, "likelihood.cases.level": "region"}
    stream = Context(open_study(study(TOWNS), overrides=keys)).experiment.streams(np.datetime64("2021-01-16"))["cases"]
    found = set(zip(stream.place, stream.since, stream.time, stream.data, strict=True))
    assert found == {(0, 0, 14, 30), (1, 0, 7, 1), (2, 0, 7, 4), (2, 7, 14, 5)}


@pytest.mark.parametrize(("engine", "day"), [("stochastic", 2), ("compiled", 2), ("compiled", 0)])
def test_seeded_people_are_reported_by_probability_and_delay(study, capsys, engine, day):
    given = ["--param", "R0=0", "--param", f"first_day={day}"]
    main(["simulate", str(study(TOWNS)), "--engine", engine, *given, "--at", "9", "40"])
    early, late = csv.DictReader(io.StringIO(capsys.readouterr().out))
    assert float(early["deaths"]) == 0
    assert (float(late["cases"]), float(late["deaths"])) == pytest.approx((0.4 * 60, 0.02 * 60))


def test_a_fit_to_streams_of_several_kinds_keeps_its_trajectories(study, tmp_path):
    stages = """
        [likelihood]
        cases = { level = "region", period = "week", noise = "root-normal", sd = 1.5 }
        deaths = { level = "district", period = 14, noise = "poisson" }
        [simulated]
        until = 2021-03-13
        parameters = { R0 = [2.2, 3.0, 2.6], closure = 0.6, first_day = 4 }
        [calibration]
        sampler = "two-level"
        chains = 16
        steps = 300
        proposals.first_day = 0.5
        [prediction]
        until = 2021-03-27
        [scenarios]
        until = 2021-04-30
        plans.nothing.interventions.idle = { start = 2021-03-14, effect = 0 }
        plans.open.lift.closure = 2021-03-14
    """
    summary = run(study(TOWNS + stages), tmp_path / "out")
    assert summary["verdicts"]["calibration"] == "approximate"
    found = summary["calibration"]["local_parameters"]
    assert [found["R0"][town]["q0.5"] for town in "ab"] == pytest.approx([2.2, 3.0], abs=0.25)
    assert found["closure"]["a"] == found["closure"]["b"] != found["closure"]["c"]
    assert set(averted(summary, "nothing").values()) == {0}
    assert averted(summary, "open")["q0.975"] < 0

    # The forecast goes on from the very trajectories that were fitted.
    with xarray.open_dataset(tmp_path / "out" / "trajectories.nc") as kept:
        active = kept["active"].sel(region="total", date="2021-03-01").median().item()
    forecast = pd.read_csv(tmp_path / "out" / "forecast.csv").set_index(["observable", "region", "date"])
    assert forecast.loc[("active", "total", "2021-03-01"), "q0.5"] == active > 0


def test_what_plans_avert_matches_the_closed_form(study, tmp_path):
    summary = run(study(TAP), tmp_path / "out")
    found = {plan: averted(summary, plan)["q0.5"] for plan in summary["scenarios"]["plans"]}
    assert found == pytest.approx({"unchanged": 0, "more": 5 * 0.2 * 6, "lifted": -5 * 10, "never": -5 * 20})
    assert summary["verdicts"]["lifted: cases"] == "50 more"


def test_plans_share_their_draws(study, tmp_path):
    prior = {"parameters.k": {"prior": "uniform", "low": 5, "high": 15}, "scenarios.draws": 4000}
    found = averted(run(study(TAP), tmp_path / "out", overrides=prior), "more")
    assert list(found.values()) == pytest.approx([0.6 * 5.25, 0.6 * 10, 0.6 * 14.75], abs=4 * 6 * 0.5 / np.sqrt(4000))


def test_a_plan_for_one_region_of_a_mesh(study, tmp_path):
    squares = [shapely.box(0, 0, 10, 10), shapely.box(20, 0, 30, 10)]
    geopandas.GeoDataFrame({"id": ["w", "e"]}, geometry=squares, crs=3857).to_file(tmp_path / "map.gpkg")
    content = tomllib.loads(TAP) | {"boundaries": {"file": "map.gpkg", "km_per_unit": 1}, "mesh": {"size_km": 4}}
    content["scenarios"]["plans"] = {"more": content["scenarios"]["plans"]["more"]}
    content["scenarios"]["plans"]["more"]["interventions"]["new"]["regions"] = ["e"]
    run(study(tomli_w.dumps(content)), tmp_path / "out")
    found = geopandas.read_file(tmp_path / "out" / "scenarios.gpkg").query("scenario == 'more'")
    assert dict(zip(found["region"], found["averted_q0.5"], strict=True)) == pytest.approx({"w": 0, "e": 600}, rel=1e-3)


@pytest.mark.parametrize(
    ("text", "setting", "message"),
    [
        (TOWNS, "seeding.first.day=2020-12-01", "before the study's start"),
        (TOWNS, "seeding.first.target='j'", "'j' is not a compartment"),
        (TOWNS, "seeding.first.regions=['z']", "No single region"),
        (TOWNS, "interventions.closure.effect=40", "at most 1"),
        (TOWNS, "interventions.closure.end=3", "must come after"),
        (TOWNS, "interventions.closure.parameter='bta'", "Did you mean 'beta'"),
        (TOWNS, "interventions.closure.parameter=['R0', 'beta']", "'beta' follows 'R0'"),
        (TOWNS, "interventions.R0={start=1, effect=0.1}", "name is taken"),
        (TOWNS, "reporting.cases.of='active'", "can fall"),
        (TOWNS, "reporting.cases.probability={prior='lognormal', median=0.3, sd=1}", "from 0 to 1"),
        (TOWNS, "network.districts.east=['a', 'c']", "is in 2 districts"),
        (TOWNS, "network.decay=1", "no effect with a `file`"),
        (TOWNS, "network={}", "needs a `file` of movers"),
        (TAP, "scenarios.baseline='mor'", "Did you mean 'more'"),
        (TAP, "scenarios.plans.lifted.lift.odl=3", "no intervention 'odl'"),
        (TAP, "scenarios.plans.more.interventions.new.effect='q'", "'q', which is no parameter"),
        (TAP, "scenarios.until=2020-01-01", "must come after"),
    ],
    ids=lambda value: value if "\n" not in value else "",
)
def test_refusals(study, tmp_path, text, setting, message):
    text += "" if text is TAP else "[scenarios]\nuntil = 2021-03-01\nplans.open.lift.closure = 40"
    with pytest.raises(InputError, match=message):
        run(study(text), tmp_path / "out", overrides=dict([parse_setting(setting)]))


def test_new_jersey_shortened(data_dir, tmp_path):
    short = {"calibration.chains": 8, "calibration.steps": 40}
    summary = run("new-jersey-network", tmp_path, data_dir=data_dir, overrides=short)
    assert len(summary["calibration"]["local_parameters"]["R0"]) == 21
    assert summary["failed_solves"] == 0
    assert min(summary["calibration"]["coverage"].values()) > 0.7
    assert averted(summary, "reopen_and_trace")["q0.025"] > 0
    assert "approximate" in (tmp_path / "report.html").read_text()
