"""What a stage does, a Python user does with one function and no study file."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import spatial_epi as se

TOWNS = Path(__file__).parents[1] / "studies" / "towns"
LAPLACE = se.built_in_sampler("laplace")


@pytest.fixture(scope="module")
def experiment():
    """As own-model.toml declares it."""
    regions = se.read_boundaries(TOWNS / "map.geojson")
    domain = se.MeshDomain(regions, se.read_values(TOWNS / "people.csv", regions.ids).values, vertices=150)
    return se.Experiment(
        se.built_in_model("sir", transmission="frequency"),
        se.Observations(domain, {"cases": se.read_counts(TOWNS / "cases.csv", kind="new")}),
        "2023-12-30",
        initial={"i": 200},
        parameters={"beta": se.LogNormal(0.25, 0.4), "gamma_r": 0.2, "nu_s": 0, "nu_i": 0, "nu_r": 0},
        likelihoods={"cases": se.ObservationModel(level="region")},
    )


def test_python_gives_what_the_study_file_does(experiment, tmp_path):
    closure = {"start": "2024-03-24", "effect": 0.5}
    stages = {"calibration": {"sampler": "laplace", "until": "2024-03-02"}, "validation.until": "2024-03-23"}
    stages |= {"sensitivity.samples": 16, "prediction.until": "2024-04-20"}
    stages |= {"scenarios": {"until": "2024-04-20", "plans": {"shut": {"interventions": {"closure": closure}}}}}
    wanted = se.run(TOWNS / "own-model.toml", tmp_path / "study", overrides=stages)

    sensitivity = se.analyse_sensitivity(experiment, "2024-03-02", samples=16)
    fit = se.calibrate(sensitivity.experiment, "2024-03-02", LAPLACE)
    validation = se.validate(fit, "2024-03-23")
    plans = {"shut": se.Plan({"closure": se.Intervention(**closure)})}
    later = validation.fit
    results = [
        se.check_numerics(later),
        se.predict(later, "2024-04-20"),
        se.project_scenarios(later, plans, "2024-04-20"),
    ]
    se.write_report(tmp_path / "python", sensitivity, fit, validation, *results)

    found = se.read_summary(tmp_path / "python")
    assert set(wanted["files"]) - set(found["files"]) == {"resolved.toml"}
    for key in ("sensitivity", "calibration", "validation", "numerical_error", "prediction", "scenarios", "warnings"):
        assert found[key] == wanted[key], key
    table = pd.read_csv(tmp_path / "python/forecast.csv").set_index(["observable", "region", "date"])
    assert table.loc[("cases", "Birch", "2024-03-30"), "data"] == 64
    with pytest.raises(se.InputError, match="holds results already"):
        se.write_report(tmp_path / "python", fit)


def test_the_other_methods_report_from_python(tmp_path):
    model = se.built_in_model("sir", transmission="frequency")
    true = se.Experiment(
        model,
        se.Observations(se.Domain(population=1e6)),
        "2021-01-01",
        initial={"i": 500},
        parameters={"beta": se.LogNormal(0.3, 0.3), "gamma_r": 0.1},
        likelihoods={name: se.ObservationModel(counts="cumulative", noise=se.Poisson()) for name in ("cases", "r")},
    )
    days = np.arange(41)
    exact = true.solve(
        true.simulation(days, observables=["cases", "i", "r"]), {"beta": 0.25, "gamma_r": 0.1}, np.random.default_rng()
    )
    kinds = {"cases": "cumulative", "i": "level", "r": "cumulative"}
    tables = {name: se.Counts(["all"], true.calendar.dates(days), exact[name].T, kind) for name, kind in kinds.items()}
    experiment = replace(true, observations=se.Observations(true.domain, tables))

    identification = se.identify_equations(experiment, degree=1, compartments={"i": "i", "r": "r"})
    assert identification.odes[0].refined.equations.in_days == pytest.approx({"beta_t0": 0.25}, rel=1e-3)
    inversion = se.invert(experiment, {"beta": se.Unknown(0.2)}, "2021-01-30", sampler=LAPLACE)
    assert inversion.search.values["beta"] == pytest.approx(0.25, rel=0.02)
    slower = replace(experiment, parameters={**experiment.parameters, "gamma_r": 0.2})
    tempering = se.built_in_sampler("smc", particles=96, chains=16)
    selection = se.select_model(
        {"right": experiment, "wrong": slower}, "2021-01-15", "2021-01-25", tempering=tempering, sampler=LAPLACE
    )
    assert selection.chosen == "right"
    waves = se.forecast_waves(
        experiment.observations, "2021-01-30", se.WaveForecast([se.WaveModel()], tempering=tempering)
    )
    forecast = se.DefaultForecast(draws=20)(experiment.observations)
    se.write_report(tmp_path, identification, inversion, selection, waves, forecast)
    assert {"identification", "inversion", "selection", "incubation", "forecast"} < set(se.read_summary(tmp_path))


def test_simulated_observations_come_with_their_truth(experiment):
    observations, truth = se.simulate_observations(experiment, "2024-03-23", {"beta": 0.3, "dispersion_cases": 50})
    beta = se.calibrate(replace(experiment, observations=observations), sampler=LAPLACE).values()["beta"]
    assert abs(beta.mean() - truth["beta"]) < 4 * beta.std() < 0.01


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"parameters": {"bta": 1}}, "no such parameter. Did you mean 'beta'"),
        ({"parameters": {"beta": 1}}, "needs a number, a formula or a prior for gamma_r"),
        ({"start": "March"}, "'March' is no date"),
        ({"initial": {"j": 1}}, "'j' is no compartment"),
        ({"likelihoods": {"cases": se.ObservationModel(level="county")}}, "no level 'county'"),
    ],
)
def test_mistakes_are_named(experiment, change, message):
    with pytest.raises(se.InputError, match=message):
        replace(experiment, **change).problem()


def test_labels_are_matched_and_not_taken_by_position():
    people = {"b": 2.0, "a": 1.0}
    for given in (people, pd.Series(people)):
        assert se.Domain(["a", "b"], given).people.tolist() == [1, 2]
    assert se.Counts(["a", "b"], ["2024-01-01"], pd.DataFrame({"day": people}), "new").values.tolist() == [[1], [2]]
    with pytest.raises(se.InputError, match="no population for 'c'"):
        se.Domain(["a", "b", "c"], people).people  # noqa: B018


@pytest.mark.parametrize("effect", [30, se.LogNormal(0.5, 0.5), se.Parameter({"a": 0.5, "b": 2}, space="region")])
def test_an_effect_cannot_make_a_rate_negative(effect):
    with pytest.raises(se.InputError, match="of which 1 stops all"):
        se.Intervention(start=1, effect=effect)


def test_what_was_left_out_of_the_input_reaches_every_report(tmp_path):
    counts = se.read_counts(TOWNS / "cases.csv", kind="new")
    observations = se.Observations(se.Domain(["Alder", "Birch"], [120e3, 45e3]), {"cases": counts})
    results = se.DefaultForecast(draws=20)(observations), se.backtest(observations, method=se.BaselineForecast())
    for index, result in enumerate(results):
        se.write_report(tmp_path / str(index), result)
        assert any("Cedar" in text for text in se.read_summary(tmp_path / str(index))["warnings"])
