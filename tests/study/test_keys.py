"""Each key of a study reaches the place where it acts."""

import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import shapely
from scipy import stats

import spatial_epi as se
from spatial_epi.study import forecast_methods
from spatial_epi.study.context import Context
from spatial_epi.study.inputs import open_study
from spatial_epi.study.loading import EXAMPLES, sections_in
from spatial_epi.study.schema.study import Study

ONE_PLACE = {"boundaries": None, "mesh": None, "likelihood": None}


def context(overrides, study="own-model.toml"):
    return Context(open_study(study, overrides=overrides))


def solved(experiment, day, name="cases"):
    return experiment.solve(experiment.simulation([day]), experiment.medians(), np.random.default_rng(0))[name].item()


def all_keys(section):
    for key, field in section.model_fields.items():
        yield key
        for inner in sections_in(field.annotation):
            yield from all_keys(inner)


def test_every_key_is_set_by_a_test_or_a_built_in_study():
    tests = Path(__file__).parents[1]
    paths = [*tests.glob("stud*/**/*.*"), *tests.glob("clusters/*.*"), *tests.glob("**/test_studies.py")]
    text = "".join(path.read_text() for path in (*paths, *EXAMPLES.glob("*.toml")) if path.suffix in (".py", ".toml"))
    assert {key for key in all_keys(Study) if not re.search(rf'[\s.{{(\["]{key}( ?=|"[:,)]|[].])', text)} == set()


def test_the_keys_that_read_a_table(towns):
    rows = ["Alder;01.02.;1,5", "Alder;01.02.;2", "Alder;02.02.;9", "Alder;03.02.;7", "Birk;03.02.;4", "All;03.02.;11"]
    (towns / "odd.csv").write_bytes("\n".join(["Ort;Tag;Fälle", *rows]).encode("cp1252"))
    keys = {"file": "odd.csv", "kind": "cumulative", "date_order": "dmy", "year": 2024, "decimal": ",", "falls": "hold"}
    keys |= {"duplicates": "sum", "rename": {"Birk": "Birch"}, "encoding": "cp1252", "absent": "zero", "totals": "keep"}
    made = context({"data.cases": keys})
    counts = made.observations.counts("cases")
    assert counts.dates.astype(str).tolist() == ["2024-02-01", "2024-02-02", "2024-02-03"]
    assert (counts.values[0].tolist(), counts.values[1:, -1].tolist()) == ([3.5, 9, 9], [4, 0, 0, 0, 0])
    assert "All" in made.tables["cases"].regions


def test_the_keys_that_smooth_a_table(towns):
    new = np.full(60, 100)
    new[30] = 3000
    pd.DataFrame({"date": pd.date_range("2024-01-01", periods=60), "cases": new}).to_csv("daily.csv", index=False)

    def peak(**keys):
        table = {"file": "daily.csv", "kind": "new", **keys}
        return context(ONE_PLACE | {"data.cases": table}).observations.counts("cases").values.max()

    assert peak() == 3000
    assert peak(backlogs="remove") == pytest.approx(100)
    assert peak(filter_order=2) == pytest.approx(100 + 2900 / 2)  # the weights are 1/4, 1/2 and 1/4
    assert peak(average_days=3, average_repeats=2) == pytest.approx(100 + 2900 / 3)


def test_the_keys_of_a_network(towns):
    with pd.ExcelWriter("movers.xlsx") as book:
        pd.DataFrame({"x": [1]}).to_excel(book, sheet_name="cover", index=False)
        trips = pd.DataFrame({"work": ["Birk"], "home": ["Alder"], "n": ["1200,5"]})
        trips.to_excel(book, sheet_name="trips", index=False)
    keys = {"file": "movers.xlsx", "sheet": "trips", "origin": "home", "destination": "work", "value": "n"}
    keys |= {"rename": {"Birk": "Birch"}, "decimal": ",", "time_away": 1}
    mixing = context({"mesh": None, "network": keys}).domain.space.mixing
    assert (mixing[0, 1], mixing[1, 0]) == pytest.approx((1200.5 / 120_000, 0))
    gravity = {"max_destinations": 2, "commuting_share": 0.3, "decay": 1}
    mixing = context({"mesh": None, "network": gravity}).domain.space.mixing
    assert (np.diff(mixing.indptr).tolist(), mixing.diagonal().tolist()) == ([3] * 6, pytest.approx([0.85] * 6))


def test_a_mesh_can_follow_the_borders(towns):
    def vertices_on_borders(follow):
        domain = context({"mesh.follow_borders": follow, "mesh.vertices": None, "mesh.size_km": 12}).domain
        inner = shapely.union_all(shapely.boundary(domain.boundaries.shapes))
        inner = inner.difference(shapely.union_all(domain.boundaries.shapes).boundary.buffer(1))
        return shapely.dwithin(shapely.points(domain.mesh.points), inner, 1e-2).sum()

    assert vertices_on_borders(False) < 3 < 10 < vertices_on_borders(True)


def test_the_keys_of_a_model_of_ones_own(towns):
    flows = [{"source": "s", "target": "i", "rate": "hazard * s", "tally": "cases", "contact": True}]
    model = {"name": "own", "compartments": ["s", "i"], "flows": flows, "definitions": {"hazard": "2 * half"}}
    keys = {"model": model, "parameters": {"half": {"formula": "0.005"}}, "initial.fields": {}}
    experiment = context(ONE_PLACE | keys | {"population": {"total": 1000, "area_km2": 7}}).experiment
    assert solved(experiment, 50) == pytest.approx(1000 * (1 - np.exp(-0.5)), rel=1e-5)
    assert (list(experiment.full_model.contacts), experiment.start_fields["s"].item()) == ([0], pytest.approx(1000 / 7))


def test_the_keys_of_functions_of_time(towns):
    polynomial = {"value": [0.1, 0, 0.4], "time": {"form": "polynomial", "degree": 2, "span_days": 20}}
    experiment = context(ONE_PLACE | {"parameters.beta": polynomial}).experiment
    assert experiment.variations["beta"].at(experiment.fixed["beta"][None], 10) == pytest.approx(0.1 + 0.4 / 4)

    time = {"form": "linear", "breaks": [0, "2024-01-20"], "every_days": 7, "range_days": 14}
    experiment = context(ONE_PLACE | {"parameters.beta.time": time}).experiment
    assert experiment.variations["beta"].time.breaks == (0, 7, 14, 21)
    root = experiment.priors["beta"].correlate(np.eye(4))
    np.testing.assert_allclose((root.T @ root)[0], np.exp(-np.arange(4) / 2))


@pytest.mark.parametrize(
    ("keys", "density"),
    [
        ({"noise": "lognormal", "sd": 0.3, "offset": 2}, stats.lognorm(0.3, scale=52).logpdf(42)),
        ({"noise": "normal", "relative": 0.1, "relative_to": "model"}, stats.norm(50, 5).logpdf(40)),
        ({"noise": "normal", "relative": 0.1}, stats.norm(50, 4).logpdf(40)),
        ({"dispersion": 4}, stats.nbinom(4, 4 / 54).logpmf(40)),
    ],
)
def test_the_keys_of_a_noise(towns, keys, density):
    noise = context({"likelihood.cases": keys}).experiment.observation_models["cases"].noise
    assert noise.log_density(np.array([40.0]), np.array([[50.0]]), {}).item() == pytest.approx(density, rel=1e-6)


def test_the_keys_of_the_fem_engine(towns):
    keys = {"method": "picard", "lumped": True, "quadrature_degree": 3, "max_iterations": 7, "tolerance": 1e-5}
    keys |= {"petsc_options": {"ksp_type": "bcgs"}, "steps_per_day": 2}
    keys |= {"step_tolerance": 1e-3, "ranks_per_solve": 2, "checkpoint_megabytes": 9}
    experiment = context({"engine": {"name": "fem", **keys}}).experiment
    engine = experiment.forward(experiment.simulation([1]))
    assert {key: getattr(engine, key) for key in keys} == keys


def test_the_keys_of_the_default_forecaster(towns):
    keys = {"window_weeks": 6, "latent_days": 1, "infectious_days": 9, "immunity_days": 30, "ascertainment": 0.5}
    keys |= {"case_delay_days": 2, "death_delay_days": 11, "mobility": 5}
    made = context({"forecast": {"coupled": False, "weeks": 2, "draws": 40, **keys}}, "forecast.toml")
    method = forecast_methods.default_forecast(made)
    assert {key: getattr(method.assumptions, key) for key in keys} == keys
    prediction = method(made.observations, "2024-03-23")
    assert (prediction["cases"].sizes["date"], prediction.rt.sizes["draw"], prediction.rt.sizes["date"]) == (2, 40, 7)


def test_the_keys_of_the_incubation_period(towns):
    keys = {"log_mean": 1.2, "log_sd": 0.3, "uncertainty": "uniform", "sample_size": 20}
    keys |= {"log_mean_range": (1.1, 1.3), "log_sd_range": (0.2, 0.4)}
    study = context({"incubation": {"period": keys}}).study
    assert {model.incubation for model in forecast_methods.wave_forecast(study.incubation).models} == {
        se.Incubation(**keys)
    }


def test_the_keys_for_published_tables_reach_the_reader(towns):
    Path("weeks.csv").write_text("year,week,new cases\n2024,1,7\n2024,2,-1\n2024,3,6\n")
    Path("starts.csv").write_text("date,remark\n2024-01-02,a\n2024-01-09,b\n2024-01-16,c\n")

    def read(keys):
        return context({"data.more": keys}).tables["more"]

    weeks = read({"file": "weeks.csv", "calendar": "mmwr", "suppressed": [-1], "hidden": "middle"})
    assert (weeks.values.tolist(), str(weeks.dates[-1])) == ([[7, 3, 6]], "2024-01-20")
    cases = read({"file": "starts.csv", "line_list": True, "dated_by": "start"})
    assert (cases.values.tolist(), str(cases.dates[-1])) == ([[1, 1, 1]], "2024-01-22")
    Path("gap.csv").write_text("date,new cases\n2024-01-06,70\n2024-01-13,72\n2024-01-27,71\n2024-02-03,69\n")
    for gaps, days in (("missing", [7, 7, 7, 7]), ("covered", [7, 7, 14, 7])):
        spans = read({"file": "gap.csv", "gaps": gaps}).increments()
        assert (spans.last - spans.first).astype(int).tolist() == days


def test_districts_from_a_table_or_a_list(towns):
    (towns / "halves.csv").write_text("name,half\nAlder,s\nBirch,s\nCedar,s\nDamson,n\nElm,n\nFir,n\n")
    tabled = {"boundaries.district_file": "halves.csv", "boundaries.district": "half"}
    listed = {"boundaries.districts": {"n": ["Fir", "Elm", "Damson"], "s": ["Alder", "Birch", "Cedar"]}}
    for overrides in (tabled, listed):
        assert context(overrides).domain.boundaries.districts == tuple("sssnnn")
    with pytest.raises(se.InputError, match="'Cedar' is in 0 districts"):
        _ = context(listed | {"boundaries.districts.s": ["Alder", "Birch"]}).domain
