"""Travel beside diffusion: against SciPy on dense equations, and its derivatives on both engines."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import sparse
from scipy.integrate import solve_ivp
from shapely import box

import spatial_epi as se
from spatial_epi.data.mobility import Mobility
from spatial_epi.engines.network import radiation_movers
from tests.engines.fem.varied import on, taylor_order, travelling

CORNERS = [(0, 0, 20, 30), (20, 0, 50, 30), (50, 0, 60, 30), (100, 0, 120, 20)]  # the last is an island
PEOPLE = np.array([90_000.0, 20_000, 40_000, 30_000])
BEFORE = np.array([[0, 9000, 2000, 0], [500, 0, 0, 0], [0, 4000, 0, 0], [6000, 0, 300, 0]], float)
AFTER = np.array([[0, 0, 0, 100], [500, 0, 3000, 0], [0, 0, 0, 0], [1000, 0, 0, 0]], float)
VALUES = {"beta": 0.6, "gamma_r": 0.2, "D": 6.0, "travel_strength": 0.3}
MODEL = replace(
    se.built_in_model("sir", transmission="frequency"), diffusivities={"s": "D / 2", "i": "D", "r": "D / 2"}
)


@pytest.fixture(scope="module")
def domain():
    regions = se.Regions(tuple("ABCD"), tuple("ABCD"), [box(*corners) for corners in CORNERS])
    return se.MeshDomain(regions, PEOPLE, vertices=50, grading=1)


def experiment(domain, travel, **more):
    parameters = {name: value for name, value in VALUES.items() if name != "travel_strength"}
    settings = {"initial": {"i": {"A": 200}}, "parameters": parameters, "travel": travel}
    return se.Experiment(MODEL, se.Observations(domain), "2024-03-01", **settings | more)


def by_scipy(domain, shares_by_day, days):
    """The people (states, regions) on the last day. `shares_by_day` are the matrices up to each of the `days`."""
    area, stiffness = domain.space.weights, domain.space.stiffness().toarray()
    living = domain.transfer.spreading.toarray() * area[:, None] * PEOPLE  # (vertices, regions)

    def change(_, flat, shares):
        s, i, r = fields = flat.reshape(3, -1)
        force = 0.6 * i / (s + i + r)
        met = force @ living / PEOPLE
        by_home = force[:, None] + 0.3 * (shares @ met - force[:, None] * shares.sum(axis=1))
        infections = s * (by_home * living).sum(axis=1) / living.sum(axis=1)
        diffusion = np.array([[3], [6], [3]]) * (fields @ stiffness) / area
        return (np.array([-infections, infections - 0.2 * i, 0.2 * i]) - diffusion).ravel()

    infected = living[:, 0] / area * 200 / PEOPLE[0]
    flat = np.concatenate([living.sum(axis=1) / area - infected, infected, 0 * area])
    for span, shares in zip(np.diff([0, *days]), shares_by_day, strict=True):
        flat = solve_ivp(change, (0, span), flat, args=(shares,), rtol=1e-10, atol=1e-12).y[:, -1]
    return flat.reshape(3, -1) @ (living * (area / living.sum(axis=1))[:, None])


def gravity():
    centres = np.array([[(west + east) / 2, (south + north) / 2] for west, south, east, north in CORNERS])
    pull = PEOPLE / (np.linalg.norm(centres[:, None] - centres, axis=2) + np.diag([np.inf] * 4)) ** 1.3
    return se.Travel(strength=0.3, decay=1.3), [pull / pull.sum(axis=1, keepdims=True)], [12]


def dated():
    by_date = {np.datetime64("2024-02-20"): BEFORE, np.datetime64("2024-03-08"): AFTER}
    travel = se.Travel(movers=Mobility(BEFORE, by_date=by_date), strength=0.3)
    return travel, [BEFORE / PEOPLE[:, None], AFTER / PEOPLE[:, None]], [6, 12]


@pytest.mark.parametrize("case", [gravity, dated])
def test_both_engines_match_scipy_and_conserve_people(domain, case):
    travel, shares, days = case()
    made, expected = experiment(domain, travel), by_scipy(domain, shares, days)
    simulation = made.simulation([12.0], ["region"], ["s", "i", "r"])
    assert expected[1, 3] > 100  # on the island, which travel alone can reach

    def people(engine):
        found = np.array([output[0, 0] for output in engine(made.fixed).values()])
        assert found.sum() == pytest.approx(PEOPLE.sum(), rel=1e-9)
        return found

    np.testing.assert_allclose(people(se.CompiledEngine(simulation, 40)), expected, rtol=2e-6)
    coarse, fine = (people(se.FemEngine(simulation, steps, lumped=True, tolerance=1e-11)) for steps in (30, 60))
    np.testing.assert_allclose(np.abs(coarse - expected).sum() / np.abs(fine - expected).sum(), 2, rtol=0.03)
    np.testing.assert_allclose(2 * fine - coarse, expected, rtol=1e-3)


@pytest.mark.parametrize("engine", ["compiled", "newton", "picard"])
def test_the_taylor_test_in_each_parameter(engine):
    problem = travelling()
    if engine == "compiled":
        problem = replace(problem, forward=se.CompiledEngine(problem.forward.simulation, 20))
    else:
        problem = on(problem, method=engine)
    point, direction = np.random.default_rng(0).standard_normal((2, problem.size))
    slopes = problem.prior.values_and_slopes(point[None])[1]
    for name in ("beta", "m", "a", "nu_i"):
        chosen = {key: np.full((1, *prior.shape), key == name) for key, prior in problem.priors.items()}
        alone = direction * (problem.prior.pull(slopes, chosen)[0] != 0)
        assert taylor_order(problem, point, alone) == pytest.approx(2, abs=0.05), name
    assert se.taylor_test(problem, point).asymmetry < 1e-9


def test_a_row_owes_nothing_to_its_batch_and_a_saved_problem_keeps_its_trips(tmp_path):
    problem = replace(travelling(), forward=se.CompiledEngine(travelling().forward.simulation, 20))
    points = np.random.default_rng(0).standard_normal((11, problem.size))
    se.save_problem(problem, tmp_path / "problem.npz")
    alone = se.load_problem(tmp_path / "problem.npz").gradient(points[4:5])
    for together, one in zip(problem.gradient(points), alone, strict=True):
        np.testing.assert_array_equal(together[4], one[0])


def test_on_well_mixed_regions_it_is_a_network(domain):
    network = se.NetworkDomain(domain.regions, PEOPLE, movers=BEFORE, time_away=0.3)
    travel = se.Travel(movers=BEFORE, strength=0.3)
    made = [experiment(network, None), experiment(se.Domain(domain.regions, PEOPLE), travel)]
    cases = [each.forward(each.simulation([20.0], ["region"]))(each.fixed)["cases"] for each in made]
    np.testing.assert_allclose(*cases, rtol=1e-12)
    with pytest.raises(se.InputError, match="commuters of its own"):
        experiment(network, travel).simulation([1.0])


def test_the_stochastic_engines_mean_follows_the_decay(domain):
    made = experiment(se.Domain(domain.regions, PEOPLE), gravity()[0])
    simulation, draws = made.simulation([8.0], ["region"]), 400
    expected = se.CompiledEngine(simulation)(made.fixed)["cases"][0, 0]
    cases = se.StochasticEngine(simulation, 8)(made.fixed | {se.SEED: np.arange(draws)})["cases"][:, 0]
    assert np.all(np.abs(cases.mean(axis=0) - expected) < 4 * cases.std(axis=0) / draws**0.5)
    other = se.CompiledEngine(simulation)(made.fixed | {"travel_decay": 0.0})["cases"][0, 0]
    assert np.any(np.abs(cases.mean(axis=0) - other) > 10 * cases.std(axis=0) / draws**0.5)


def test_an_intervention_can_stop_travel(domain):
    ban = {"ban": se.Intervention(parameter="travel_strength", start=0, effect=1)}
    made = experiment(domain, gravity()[0], interventions=ban)
    cases = made.forward(made.simulation([12.0], ["region"]))(made.fixed)["cases"][0, 0]
    assert cases[3] == 0 < cases[1]


def test_movers_after_the_last_day_fitted_are_used_only_if_they_are_known_ahead(domain):
    travel = dated()[0]
    assert experiment(domain, travel).as_of("2024-03-07").simulation([12.0]).breaks == []
    assert experiment(domain, replace(travel, known_ahead=True)).as_of("2024-03-07").simulation([12.0]).breaks == [6]


def test_the_radiation_law_by_hand():
    """From the first of 100, 50 and 200 people in a row: 100·50 / (100·150) and 100·200 / (150·350)."""
    movers = radiation_movers([100, 50, 200], [[0, 0], [1, 0], [3, 0]], share=0.1).toarray()
    np.testing.assert_allclose(movers[0], 10 * np.array([0, 1 / 3, 8 / 21]) / (15 / 21))


def test_planted_values_are_recovered_within_their_intervals(domain):
    truth = {"beta": 0.45, "D": 4.0, "travel_strength": 0.02, "travel_decay": 1.2}
    parameters = {"beta": se.LogNormal(0.4, 0.3), "gamma_r": 0.2, "D": se.LogNormal(10, 1)}
    likelihoods = {"cases": se.ObservationModel(level="region", noise=se.Poisson())}
    made = experiment(domain, se.Travel(), parameters=parameters, likelihoods=likelihoods)
    observations, _ = se.simulate_observations(made, "2024-04-10", truth)
    fit = se.calibrate(replace(made, observations=observations), sampler=se.built_in_sampler("laplace"))
    draws = fit.problem.values(fit.posterior.flat)
    for name, value in truth.items():
        low, high = np.quantile(draws[name], [0.005, 0.995])
        assert low < value < high, name
        assert fit.posterior.flat[:, fit.problem.prior.constants[name]].std() < 0.5  # of the prior's


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda _: se.Travel(strength=se.LogNormal(0.1, 1)), "must lie from 0 to 1"),
        (lambda _: se.Travel(movers=BEFORE, decay=2), "Only the gravity law"),
        (lambda _: se.Travel(law="gravitation"), "gravity"),
        (lambda domain: experiment(domain, se.Travel(movers=100 * BEFORE)), "'A' has 90,000 people"),
        (lambda domain: experiment(domain, se.Travel(decay=se.Parameter(2.0, time=se.Steps([3])))), "one number"),
        (lambda _: experiment(se.Domain(list("ABCD"), PEOPLE), se.Travel()), "needs a `file` of movers"),
        (lambda _: se.Trips(*[sparse.identity(2, format="csr")] * 3, breaks=[1.0]), "with 1 breaks"),
    ],
)
def test_mistakes_are_named(domain, make, message):
    with pytest.raises(se.InputError, match=message):
        make(domain).simulation([1.0])
