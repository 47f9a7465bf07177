from dataclasses import replace

import numpy as np
import pytest
import shapely
from scipy.integrate import solve_ivp

from spatial_epi.arrays import DAY
from spatial_epi.data import Counts
from spatial_epi.engines.space import Space
from spatial_epi.errors import InputError
from spatial_epi.experiment.domain import Domain
from spatial_epi.experiment.mesh_domain import MeshDomain
from spatial_epi.experiment.observations import Observations
from spatial_epi.geometry import Regions, mesh_regions, transfer
from spatial_epi.methods.forecast.assumptions import Assumptions
from spatial_epi.methods.forecast.epidemic import Epidemic
from spatial_epi.methods.forecast.forecaster import Forecaster
from spatial_epi.methods.forecast.metapopulation import Metapopulation
from spatial_epi.methods.forecast.method import DefaultForecast
from spatial_epi.prediction.backtest import run_backtest

DATE = np.datetime64("2021-01-02")
DAYS = np.arange(-111, 29)


def outbreak(reproduction, people, seed=0):
    """Daily cases and deaths of an SEIR model that SciPy solves, with 7 days to a report and 21 to a death."""

    def rates(_, state):
        s, e, i = state
        return [-reproduction / 4 * i * s, reproduction / 4 * i * s - e / 3, e / 3 - i / 4]

    start = 2e-4 * reproduction**-16
    s = solve_ivp(rates, (-140, 30), [1, start, start], dense_output=True, rtol=1e-8, atol=1e-14).sol
    generator, counts = np.random.default_rng(seed), {}
    for name, share, lag in (("cases", 0.2, 7), ("deaths", 0.004, 21)):
        mean = np.outer(people, share * (s(DAYS - lag - 1)[0] - s(DAYS - lag)[0]))
        counts[name] = Counts([f"r{k}" for k in range(len(people))], DATE + DAY * DAYS, generator.poisson(mean), "new")
    return counts


def coming(counts):
    return counts.values[:, -28:].reshape(-1, 4, 7).sum(axis=2)


def changed(counts, change):
    values = counts.values.copy()
    change(values)
    return replace(counts, values=values)


@pytest.fixture(scope="module")
def single():
    return Forecaster(Metapopulation.apart([1e7]), draws=200)


@pytest.fixture(scope="module")
def ground():
    """Sixteen squares of 30 km: a city in a corner, and villages."""
    ids = tuple(f"r{k}" for k in range(16))
    regions = Regions(
        ids, ids, [shapely.box(x, y, x + 30, y + 30) for x in range(0, 120, 30) for y in range(0, 120, 30)]
    )
    people = np.array([2e6, *[2e4] * 15])
    mesh = mesh_regions(regions, vertices=150)
    return Metapopulation.on_map(people, Space.on_mesh(mesh), transfer(regions, mesh, people).spreading)


@pytest.mark.parametrize("reproduction", [0.85, 1.0, 1.2])
def test_a_known_epidemic_is_recovered_and_its_intervals_widen(single, reproduction):
    counts = outbreak(reproduction, [1e7])
    forecast = single(counts, DATE)
    assert np.median(forecast.reproduction[:, 0, -5]) == pytest.approx(reproduction, abs=0.04)
    for name, draws in forecast.draws.items():
        low, median, high = np.quantile(draws[:, 0], [0.025, 0.5, 0.975], axis=0)
        assert np.all((low < coming(counts[name])) & (coming(counts[name]) < high))
        assert median[0] == pytest.approx(coming(counts[name])[0, 0], rel=0.15 if name == "cases" else 0.5)
    low, high = np.quantile(forecast.draws["cases"][:, 0], [0.1, 0.9], axis=0)
    assert np.all(np.diff(high / low) > 0)


@pytest.mark.parametrize("mapped", [False, True])
def test_changing_later_data_does_not_change_the_forecast(ground, mapped):
    forecaster = Forecaster(ground if mapped else Metapopulation.apart(ground.population), draws=20)
    counts = {name: table.cumulative() for name, table in outbreak(1.1, ground.population).items()}
    expected = forecaster(counts, DATE)

    def altered(days):
        return {n: changed(c, lambda v: v[:, -days:].__imul__(np.linspace(3, 0, days))) for n, c in counts.items()}

    for other in (altered(28), {name: table.until(DATE) for name, table in counts.items()}):
        for name, draws in forecaster(other, DATE).draws.items():
            assert np.array_equal(draws, expected.draws[name])
    assert not np.array_equal(forecaster(altered(29), DATE).draws["cases"], expected.draws["cases"])


@pytest.mark.parametrize("weekly", [False, True])
@pytest.mark.parametrize("week", [0, 2])
def test_a_backlog_of_five_weeks_hardly_moves_the_forecast(single, weekly, week):
    cases = outbreak(1.0, [1e7])["cases"]
    dumped = changed(cases, lambda v: v[:, -30 - 7 * week].__imul__(36)).cumulative()
    if weekly:
        dumped = replace(dumped, dates=dumped.dates[6::7], values=dumped.values[:, 6::7])
    median = np.median(single({"cases": dumped}, DATE).draws["cases"][:, 0, 0])
    assert median == pytest.approx(coming(cases)[0, 0], rel=0.2)


def test_days_already_reported_count_towards_the_first_week(single):
    cases = outbreak(1.0, [1e7])["cases"]
    forecast = single({"cases": cases}, DATE + DAY * 5)
    first = forecast.draws["cases"][:, 0, 0]
    assert (forecast.date, forecast.reference_date) == (DATE + DAY * 5, DATE)
    assert first.min() >= cases.values[0, -28:-23].sum()
    assert np.median(first) == pytest.approx(coming(cases)[0, 0], rel=0.07)


def test_deaths_alone_with_no_population_are_enough():
    deaths = outbreak(1.0, [2e9])["deaths"]
    draws = Forecaster(Metapopulation.apart([np.nan]), draws=100)({"deaths": deaths}, DATE).draws["deaths"]
    assert np.median(draws[:, 0, 0]) == pytest.approx(coming(deaths)[0, 0], rel=0.1)


def test_villages_learn_the_trend_from_the_map(ground):
    counts = {"cases": outbreak(1.25, ground.population)["cases"]}
    errors = []
    for each in (ground, Metapopulation.apart(ground.population)):
        reproduction = np.median(Forecaster(each, draws=60)(counts, DATE).reproduction[:, 1:, -3], axis=0)
        errors.append(np.abs(reproduction - 1.25).mean())
    assert errors[0] < errors[1] / 2


def test_infection_spreads_to_neighbours_and_no_further_without_mobility(ground):
    drivers = np.zeros((1, 16, 6))
    drivers[0, :, 0] = np.log([1e-5, *[1e-30] * 15])
    still, moving = (Epidemic(ground, Assumptions(mobility=m), 4)(drivers)["onsets"][0, -1] for m in (0, 5))
    assert still[1:].max() < 1e-15
    assert moving[1] > 100 * moving[3] > 0
    assert moving.sum() == pytest.approx(still.sum(), rel=1e-3)
    assert pytest.approx(ground.population) == ground.counting.sum(axis=1).A1


def test_regions_with_no_reports_or_no_cases():
    cases = changed(outbreak(1.0, [1e6] * 3)["cases"], lambda v: v[:2].__imul__([[np.nan], [0]]))
    forecast = Forecaster(Metapopulation.apart([1e6] * 3), draws=40)({"cases": cases}, DATE)
    assert np.isnan(forecast.draws["cases"][:, 0]).all()
    assert np.median(forecast.draws["cases"][:, 1]) == 0
    assert [note.text for note in forecast.notes if note.warning] == [
        "With no usable report of cases, there is no forecast for 1 region: 'r0'."
    ]


def test_unusable_counts_are_refused(single):
    cases = outbreak(1.0, [1e7])["cases"]
    with pytest.raises(InputError, match="at least two reports"):
        single({"cases": cases.cumulative()}, cases.dates[0])
    with pytest.raises(InputError, match="more people than"):
        Forecaster(Metapopulation.apart([100]))({"cases": cases})
    with pytest.raises(InputError, match="at least one table"):
        single({})


def test_a_backtest_resumes_and_gives_what_single_forecasts_give(single, tmp_path):
    counts, dates, done = outbreak(1.1, [1e7]), [DATE - DAY * 7, DATE], []

    observations = Observations(Domain(["r0"], [1e7]), counts)

    def counting(known, date, seed):
        done.append(date)
        assert known.raw("cases").dates[-1] == date
        return DefaultForecast(draws=single.draws)(known, date, seed)

    run_backtest(counting, observations, dates[:1], checkpoints=tmp_path)
    forecasts = run_backtest(counting, observations, dates, checkpoints=tmp_path).forecasts
    assert done == dates
    medians = forecasts.sort_index().loc[("spatial-epi", "cases", "r0", str(DATE)), 0.5]
    assert medians.tolist() == np.median(single(counts, DATE).draws["cases"][:, 0], axis=0).tolist()


@pytest.mark.parametrize("days_late", [0, 4])
def test_the_fit_is_of_the_calendars_weeks_whichever_day_the_data_end_on(single, days_late):
    """The cases grow by a quarter a week, so weeks that were four days out would be an eighth too high."""
    counts = outbreak(1.25, [1e7])
    fitted = single(counts, DATE + days_late * DAY).fitted["cases"][:, 0]
    reported = counts["cases"].values[0, :-28].reshape(-1, 7).sum(axis=1)
    np.testing.assert_allclose(np.median(fitted, axis=0)[-6:], reported[-6:], rtol=0.06)


def test_the_field_holds_as_many_infectious_people_as_the_cases_imply():
    """In a steady outbreak they are the infections of a day, times the days for which each is infectious."""
    regions = Regions(("a", "b"), ("a", "b"), shapely.box([0, 40], 0, [40, 80], 40))
    domain, method = MeshDomain(regions, [4e6, 1e6], vertices=100), DefaultForecast(draws=20)
    cases = Counts(regions.ids, DATE + DAY * DAYS, np.outer([400, 100], np.ones(len(DAYS))), "new")
    densities = method(Observations(domain, {"cases": cases}), DATE).densities
    now = densities["i"].values[densities["_date"].values == DATE][0]
    assumed = method.assumptions
    expected = 500 / assumed.signal("cases").ratio * assumed.infectious_days
    assert now @ domain.space.weights == pytest.approx(expected, rel=0.1)
