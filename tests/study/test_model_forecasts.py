"""A study's own model as a forecaster: drift, hyperparameters, covariates, effects and nowcasts."""

import numpy as np
import pandas as pd
import pytest

import spatial_epi as se
from spatial_epi.study.context import Context
from spatial_epi.study.inputs import open_study

SHORT = {"calibration.warmup": 12, "calibration.draws": 16, "calibration.max_draws": 16, "calibration.chains": 4}
BY_MODEL = {"forecast.method": "model", "mesh.vertices": 40, "numerical_error.check": False, **SHORT}
MOVING = {"start": None, "initial.fields.i": "recent_cases", "forecast.window_weeks": 5}


def context(overrides):
    return Context(open_study("own-model.toml", overrides={"mesh.vertices": 40, **overrides}))


def solved(experiment, days, name="cases", levels=("total",)):
    return experiment.solve(experiment.simulation(days, levels), experiment.medians(), np.random.default_rng(0))[name]


def test_a_model_that_forecasts_drifts_and_its_scenarios_go_on_from_that_fit(towns):
    closure = {"interventions": {"closure": {"start": "2024-03-24", "effect": 0.9}}}
    later = {"forecast.until": "2024-03-23", "scenarios.until": "2024-04-20", "scenarios.plans.shut": closure}
    summary = se.run("own-model.toml", "run", overrides=BY_MODEL | MOVING | later)
    assert "divergences" in summary["calibration"]
    assert {"transmission_shared_sd", "transmission_range_km", "start_shared"} < set(
        summary["calibration"]["parameters"]
    )
    rows = pd.read_csv("run/forecast.csv").query("level == 'region'")
    assert ((rows["q0.025"] <= rows["data"]) & (rows["data"] <= rows["q0.975"])).mean() > 0.85
    spread = np.divide(*(summary["forecast"]["total"]["cases"][key] for key in ("q0.975", "q0.025")))
    assert spread[-1] > 1.5 * spread[0]
    assert pd.read_csv("run/reproduction.csv")["date"].agg(["min", "max"]).tolist() == ["2024-02-17", "2024-03-23"]
    assert pd.read_csv("run/scenarios.csv").query("scenario == 'shut'")["averted_q0.025"].min() > 0


def test_without_drift_the_model_is_as_declared_and_rt_is_its_own(towns):
    fixed = {"forecast.drift": False, "forecast.until": "2024-03-23", "parameters.beta": 0.3, "initial.fields.i": 0.001}
    experiment = context({"forecast.method": "model", **fixed}).experiment
    assert list(experiment.priors) == ["dispersion_cases"]
    sampler = se.built_in_sampler("adaptive", warmup=0, draws=8, max_draws=0)
    rt = se.ModelForecast(experiment, sampler, draws=8)(experiment.observations, "2024-03-23").rt
    np.testing.assert_allclose(rt, 0.3 / 0.2, rtol=1e-3)


def test_drift_changes_nothing_at_its_medians_but_for_a_trickle_of_imports(towns):
    plain, drifting = (context({"forecast.method": "model", "forecast.drift": on}).experiment for on in (False, True))
    drifting = drifting.fixing({"imported": 0.0})
    np.testing.assert_allclose(solved(drifting, [0, 30]), solved(plain, [0, 30]), rtol=1e-9)


def test_drifts_derivatives_with_a_report_that_is_under_way(towns):
    late = {
        "reporting.cases": {"probability": 0.5, "delay": {"prior": "lognormal", "median": 5, "sd": 0.2}, "spread": 0.5}
    }
    problem = context({"forecast.method": "model", **MOVING, **late}).experiment.problem()
    check = se.taylor_test(problem, np.random.default_rng(0).standard_normal(problem.size) / 2)
    assert abs(check.order - 2) < 0.1 and check.asymmetry < 1e-10


def test_reports_of_a_steady_outbreak_that_is_under_way_do_not_dip_at_the_start(towns):
    steady = {"parameters.beta": 0.2, "initial.fields.i": 1, "reporting.cases": {"delay": 10, "spread": 0.5}}
    experiment = context({"forecast.method": "model", **steady}).experiment.fixing({"imported": 0.0})
    np.testing.assert_allclose(np.diff(solved(experiment, np.arange(20))[:, 0]), 0.2, rtol=1e-3)


def test_a_validation_goes_on_from_a_drifting_fit_and_judges_each_place(towns):
    dates = {"calibration.until": "2024-03-09", "validation.until": "2024-03-23", "forecast.until": "2024-03-23"}
    summary = se.run("own-model.toml", "run", overrides=BY_MODEL | MOVING | dates)
    rows = pd.read_csv("run/validation.csv").set_index("level")
    counts = context({}).observations.raw("cases")
    later = counts.values[
        :, (counts.dates > np.datetime64("2024-03-09")) & (counts.dates <= np.datetime64("2024-03-23"))
    ]
    np.testing.assert_allclose(rows.loc["region", "data"], later.sum(axis=1))
    assert rows["error_after"].abs().max() < 0.2
    assert [each["counts"] for each in summary["validation"]["checks"] if each["level"] == "region"] == [12]


def test_a_model_that_is_right_in_sum_and_wrong_by_place_is_warned_of(towns):
    uneven = {"initial.fields.i": {"Alder": 200}, "likelihood.cases": {"period": 7}, "mesh.vertices": 40}
    dates = {"calibration.until": "2024-03-09", "validation.until": "2024-03-23", "numerical_error.check": False}
    warnings = se.run("own-model.toml", "run", overrides=uneven | dates | SHORT)["warnings"]
    assert any(text.startswith("By region, the 95% intervals held only") for text in warnings)


def test_priors_that_cannot_give_the_data_are_warned_of(towns):
    narrow = {"parameters.beta": {"prior": "lognormal", "median": 0.01, "sd": 0.001}, "parameters.dispersion_cases": 50}
    summary = se.run("own-model.toml", "run", overrides=narrow | SHORT | {"mesh.vertices": 40})
    assert any("beyond all that the priors" in text for text in summary["warnings"])


def test_a_fields_sd_and_ranges_are_parameters_and_hmc_is_its_default(towns):
    time, space = {"form": "linear", "every_days": 28, "range_days": "memory"}, {"form": "matern", "range_km": "reach"}
    field = {"prior": "lognormal", "median": 0.25, "sd": "spread", "time": time, "space": space | {"modes": 6}}
    priors = {"spread": 0.2, "memory": 30, "reach": 50}
    keys = {f"parameters.{name}": {"prior": "lognormal", "median": value, "sd": 0.3} for name, value in priors.items()}
    made = context({"parameters.beta": field, **keys})
    assert made.study.calibration.make_sampler(made.experiment).name == "hmc"
    assert context({}).study.calibration.make_sampler(context({}).experiment).name == "adaptive"
    prior = made.experiment.as_of("2024-03-23").problem("2024-03-23").prior
    assert prior.priors["beta"].size == 4 * 6 and set(prior.hyperparameters) == set(priors)
    points = np.zeros((24, prior.size))
    points[:, prior.slices["beta"]], points[:, prior.slices["spread"]] = np.eye(24), 1
    variances = (np.log(prior.values(points)["beta"] / 0.25) ** 2).sum(axis=0).mean(axis=0)
    assert np.average(variances, weights=made.domain.space.weights) == pytest.approx((0.2 * np.exp(0.3)) ** 2)
    with pytest.raises(se.InputError, match="'reach' is a prior's sd or range"):
        context({"parameters.beta": field, **keys, "parameters.reach": -1}).experiment.problem()


def test_an_effect_multiplies_the_counts_of_its_places(towns):
    names = context({}).domain.places("region").names
    testing = {"value": dict(zip(names, np.arange(1.0, 7).tolist(), strict=True)), "space": {"form": "region"}}
    with_effect = {
        "likelihood.cases.effects": ["testing"],
        "likelihood.cases.power": 1.5,
        "parameters.testing": testing,
    }
    problems = [context(keys).experiment.problem() for keys in ({}, with_effect)]
    plain, scaled = (each.predictions(np.zeros((1, each.size)))[0] for each in problems)
    np.testing.assert_allclose(scaled, plain * (1 + problems[0].streams[0].places))
    assert problems[1].streams[0].noise == se.NegativeBinomial("dispersion_cases", 1.5)


def test_scenarios_count_as_the_likelihood_does(towns):
    doubled = {"likelihood.cases.effects": ["testing"], "parameters.testing": 2}
    plans = {"shut": se.Plan({"closure": se.Intervention(start="2024-01-10", effect=0.5)})}
    runs = [se.project_scenarios(context(keys).experiment, plans, "2024-02-01", draws=8) for keys in ({}, doubled)]
    for plain, counted in zip(*(run.outcomes for run in runs), strict=True):
        np.testing.assert_allclose(counted.averted.values, 2 * plain.averted.values, atol=1e-6)


def test_a_calibrations_checkpoint_is_not_taken_for_another_window(towns):
    for weeks in (4, 5):
        keys = (
            BY_MODEL | MOVING | {"forecast.window_weeks": weeks, "forecast.until": "2024-03-23", "forecast.draws": 20}
        )
        checks = se.run("own-model.toml", "run", overrides=keys, overwrite=True)["calibration"]["checks"]
        assert checks["posterior"][0]["counts"] == weeks


def test_a_short_ending_is_not_warned_of_in_a_fit_that_ends_before_it(towns):
    days, names = pd.date_range("2024-01-01", "2024-03-31"), context({}).domain.places("region").names
    table = pd.DataFrame(50, pd.Index(days, name="date"), pd.Index(names, name="town"))
    table.iloc[-1] = 5
    table.stack().rename("cases").to_csv("cases.csv")
    for until, warned in (("2024-03-23", False), ("2024-03-31", True)):
        made = context({"forecast.method": "model", **MOVING, "calibration.until": until})
        made.experiment.as_of(until).problem(until)
        assert any("short in all places" in note.text for note in made.notes) == warned


def weather(towns, first="2021-12-01"):
    """A yearly wave, and one degree more in each town than in the last."""
    dates, names = pd.date_range(first, "2024-06-30"), context({}).domain.places("region").names
    wave = 10 * np.cos(2 * np.pi * (dates - pd.Timestamp("2023-12-30")).days / 365.25)
    rows = [pd.DataFrame({"town": name, "date": dates, "degrees": wave + n}) for n, name in enumerate(names)]
    pd.concat(rows[::-1]).to_csv(towns / "weather.csv", index=False)


IMPORTS_ALONE = {"parameters.beta": 0, "initial.fields.i": 0, "mesh": None, "network.commuting_share": 0.1}


def warmth(keys, until="2024-02-10"):
    """As the model meets it on days 0 to 100, through an endemic term."""
    overrides = {"covariates.warmth": {"file": "weather.csv", **keys}, "model.endemic": "1e-10 * (20 + warmth)"}
    made = Context(open_study("own-model.toml", overrides=IMPORTS_ALONE | overrides))
    experiment = made.experiment.as_of(until, "2024-04-30")
    return np.diff(solved(experiment, np.arange(101), levels=["region"]), axis=0) / made.domain.people * 1e10 - 20, made


@pytest.mark.parametrize(
    ("keys", "lag", "held_from"),
    [({"known_ahead": True}, 0, 200), ({}, 0, 42), ({"lag_days": 14}, 14, 42), ({"beyond": "seasonal"}, 0, 200)],
)
def test_a_covariate_acts_after_its_lag_and_is_not_read_beyond_the_day_fitted(towns, keys, lag, held_from):
    weather(towns)
    found, made = warmth(keys)
    wave = 10 * np.cos(2 * np.pi * np.minimum(np.arange(1, 101) - lag, held_from) / 365.25)
    np.testing.assert_allclose(found, wave[:, None] + np.arange(6), atol=0.05)
    assert any("after 2024-02-10 it is taken" in note.text for note in made.notes) != ("known_ahead" in keys)


def test_covariates_by_place_or_by_date_alone(towns):
    weather(towns)
    on_one_day = warmth({"by": "place", "value": "degrees", "region": "town", "where": {"date": "2023-12-30"}})[0]
    np.testing.assert_allclose(on_one_day, np.tile(10 + np.arange(6), (100, 1)), atol=1e-3)
    assert np.ptp(warmth({"by": "date", "where": {"town": "Alder"}})[0], axis=1).max() < 1e-3


@pytest.mark.parametrize(
    ("first", "keys", "message"),
    [
        ("2024-01-20", {}, "too late for a start"),
        ("2023-12-01", {"beyond": "seasonal"}, "under a year"),
        ("2023-12-01", {"by": "date"}, "has 6 places"),
        ("2023-12-01", {"where": {"town": "Alder"}}, "exactly one row"),
    ],
)
def test_covariates_that_do_not_reach_are_refused(towns, first, keys, message):
    weather(towns, first)
    with pytest.raises(se.InputError, match=message):
        warmth(keys)


def test_a_run_nowcasts_from_editions_or_a_stated_delay(towns):
    counts = context({}).observations.raw("cases")
    final = pd.DataFrame(counts.values.T, pd.Index(counts.dates, name="date"), pd.Index(counts.regions, name="town"))
    editions = []
    for last in range(len(final) - 6, len(final) + 1):
        edition = final[:last].copy()
        edition.iloc[-1] = (edition.iloc[-1] / 2).round()
        editions.append(edition.stack().rename("cases").reset_index().assign(issued=edition.index[-1]))
    pd.concat(editions).to_csv("editions.csv", index=False)
    editions[-1].drop(columns="issued").to_csv("latest.csv", index=False)
    sources = {
        "editions": {"file": "editions.csv", "editions": "issued", "date": "date"},
        "delay": {"file": "latest.csv", "report_delay": 4.39, "report_delay_spread": 1},
    }
    for name, keys in sources.items():
        summary = se.run(
            "forecast.toml", name, overrides={"data.cases": {"kind": "new", **keys}, "forecast.until": None}
        )
        assert summary["forecast"]["nowcast"]["cases"]["q0.5"] == pytest.approx(final.iloc[-1].sum(), rel=0.1)
        assert "nowcast.csv" in summary["files"]
