"""VSI and refinement on epidemics whose terms are known."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import optimize, sparse

from spatial_epi.engines.compiled.engine import CompiledEngine
from spatial_epi.engines.simulation import Simulation
from spatial_epi.engines.space import Space
from spatial_epi.errors import InputError
from spatial_epi.experiment.history import History
from spatial_epi.methods.identification.equations import Equations, Term, sign_conditions
from spatial_epi.methods.identification.refinement import Misfit, refine, refine_in_space
from spatial_epi.methods.identification.regression import Regression
from spatial_epi.methods.identification.variational import identify
from spatial_epi.models.declaration import Flow, Model
from spatial_epi.models.variation import Polynomial


@pytest.fixture(scope="module")
def lumped(known):
    return known.at_point()


@pytest.fixture(scope="module")
def spread_out(known, square):
    return known.on_mesh(square)


def test_the_ode_has_exactly_its_true_terms(known, lumped):
    found = identify(known.model, lumped)
    assert list(found.eliminations) == ["flows"]
    assert found.equations.absent == ["omega"]
    assert found.equations.in_days == pytest.approx(known.rates, rel=1e-4)


def test_the_pde_has_exactly_its_true_terms_and_its_diffusivity(known, spread_out):
    equations = identify(known.model, spread_out).equations
    refined = refine(equations, spread_out)
    assert refined.converged
    assert refined.equations.in_days == pytest.approx(known.rates | {"D_i_t0": 4}, rel=0.01)


def test_no_diffusion_is_found_where_there_is_none(known, square):
    assert set(identify(known.model, known.on_mesh(square, diffusivity=0)).equations.in_days) == set(known.rates)


def test_refinement_recovers_from_terms_that_are_a_third_out(known, lumped):
    exact = identify(known.model, lumped).equations
    wrong = {term: value * (1.3 if k % 2 else 0.7) for k, (term, value) in enumerate(exact.terms.items())}
    refined = refine(replace(exact, terms=wrong), lumped)
    assert refined.misfit < 1e-6 * refined.first_misfit
    assert refined.equations.in_days == pytest.approx(known.rates, rel=1e-3)


@pytest.mark.parametrize("level", [0.01, 0.05])
def test_the_pde_with_noise(known, spread_out, level):
    for seed in range(3):
        noisy = known.noisy(spread_out, level, seed)
        refined = refine(identify(known.model, noisy).equations, noisy)
        assert refined.equations.in_days == pytest.approx(known.rates | {"D_i_t0": 4}, rel=0.01)


@pytest.mark.parametrize(("level", "fewest_exact"), [(0.01, 7), (0.05, 7)])
def test_the_ode_with_noise(known, lumped, level, fewest_exact):
    exact = 0
    for seed in range(8):
        noisy = known.noisy(lumped, level, seed)
        refined = refine(identify(known.model, noisy).equations, noisy)
        exact += set(refined.equations.in_days) == set(known.rates)
        for name, truth in lumped.totals.items():
            assert np.sqrt(np.mean((refined.solution.totals[name] - truth) ** 2)) < level * np.ptp(truth)
    assert exact >= fewest_exact


def test_a_terms_probability_and_the_papers_rule(known, lumped):
    noisy = known.noisy(lumped, 0.05, 0)
    by_bic, stepwise = (
        identify(known.model, noisy, selection=rule).eliminations["flows"] for rule in ("bic", "stepwise")
    )
    assert (by_bic.threshold, stepwise.threshold) == (pytest.approx(np.log(84 * 16**2)), 4)
    assert {term.name for term, chance in by_bic.inclusion.items() if chance > 0.5} == set(known.rates)
    assert 0 < min(by_bic.inclusion.values()) < 0.05
    with pytest.raises(InputError, match="Did you mean 'stepwise'"):
        identify(known.model, noisy, selection="stepwize")


def test_waning_is_kept_where_it_is_true_and_left_out_where_it_would_only_bend_the_polynomials(known):
    def history(beta, omega):
        def change(t, s, i, r, d):
            infected = beta(t) * s * i / (s + i + r + d)
            return omega * r - infected, infected - 0.125 * i, 0.12 * i - omega * r, 0.005 * i

        return known.solve(change, {"s": 5e5, "i": 500, "r": 0, "d": 0}, Space.point())

    waning = identify(known.model, known.noisy(history(lambda t: 0.4, 0.03), 0.01, 0))
    truth = {"beta_t0": 0.4, "gamma_r_t0": 0.12, "gamma_d_t0": 0.005, "omega_t0": 0.03}
    assert (waning.equations.in_days, waning.left_out) == (pytest.approx(truth, rel=0.02), {})
    lockdown = identify(known.model, history(lambda t: 0.2 - 0.12 * np.tanh((t - 25) / 4), 0.0))
    assert (lockdown.left_out, lockdown.equations.absent) == ({"omega": ["beta", "gamma_r"]}, ["omega"])


def test_a_users_own_model_with_crowd_diffusion_and_a_known_flow(known, square):
    model = Model(
        "latent",
        ("S", "E", "I"),
        [
            Flow(None, "S", "0.2"),
            Flow("S", "E", "contact * S * I / (1 + 0.05 * I)"),
            Flow("E", "I", "onset * E"),
            Flow("I", "S", "cure * I"),
            Flow("E", "S", "clearance * E"),
        ],
        diffusivities={"E": "roaming * (S + E + I)", "I": "limping"},
    )
    coupling = square.coupling.toarray()

    def change(t, s, e, i):
        infected, onset, cured = (0.004 + 3e-7 * t**2) * s * i / (1 + 0.05 * i), 0.25 * e, 0.15 * i
        crowd = s + e + i
        inflow = (coupling * 0.03 * (crowd[:, None] + crowd) / 2 * (e - e[:, None])).sum(axis=1) / square.weights
        return 0.2 - infected + cured, infected - onset + inflow, onset - cured

    x, y = square.mesh.points.T
    history = known.solve(change, {"S": 60 + x / 2, "E": 0, "I": 5 * np.exp(-(x**2 + y**2) / 400)}, square)
    refined = refine(identify(model, history, degree=2).equations, history)
    truth = {"contact_t0": 0.004, "contact_t2": 3e-7, "onset_t0": 0.25, "cure_t0": 0.15, "roaming_t0": 0.03}
    assert refined.equations.in_days == pytest.approx(truth, rel=0.01)


def test_fields_find_where_transmission_is_higher(known, square):
    factor = np.exp(0.3 * np.tanh((square.mesh.points[:, 0] - 40) / 20))
    history = known.on_mesh(square, factor=factor)
    truth = {Term(name[:-3], int(name[-1])): value * 80 ** int(name[-1]) for name, value in known.rates.items()}
    uniform = refine(Equations(known.model, Polynomial(3, 80), truth | {Term("D_i", 0): 4}), history)
    varying = refine_in_space(uniform.equations, history, range_km=80, max_iterations=60)
    assert varying.first_misfit == pytest.approx(uniform.misfit)
    assert varying.misfit < uniform.misfit / 30
    assert np.corrcoef(varying.factors["beta"].mean(axis=0), factor)[0, 1] > 0.9


def test_the_adjoint_gradient_of_the_misfit_in_places(known, spread_out):
    equations = identify(known.model, spread_out).equations
    west = spread_out.space.mesh.points[:, 0] < 50
    places = sparse.csr_matrix(np.array([west, ~west]) * spread_out.space.weights)
    misfit = Misfit(spread_out, places, {name: 1.1 * u @ places.T for name, u in spread_out.densities.items()})
    engine, values = misfit.engine(equations), equations.coefficients
    _, gradient = misfit.value_and_gradient(engine, values)
    for name, value in values.items():
        up, down = (misfit.value_and_gradient(engine, values | {name: value * (1 + h)})[0] for h in (1e-5, -1e-5))
        assert gradient[name] @ value == pytest.approx((up - down) / 2e-5, rel=1e-4, abs=1e-9)


def test_what_is_identified_is_an_ordinary_model(known, lumped):
    equations = identify(known.model, lumped).equations
    model = equations.as_model()
    assert set(model.parameters) == set(known.rates)
    solved = CompiledEngine(Simulation(model, lumped.space, lumped.start, np.arange(101.0)))(model.defaults)
    assert solved["deaths"][0, :81, 0] == pytest.approx(lumped.totals["d"], rel=1e-3)
    assert equations.at(np.array([80.0, 100.0]))["beta"] == pytest.approx(0.14, rel=1e-3)


def test_rates_never_go_negative_but_a_part_of_one_may():
    days = np.arange(41.0)
    history = History(days, {"x": 100 * np.exp(-0.1 * days + 0.0014 * days**2)})  # its decay rate is -0.012 at the end
    whole = identify(Model("m", ["x"], [Flow("x", None, "k * x")]), history, degree=1).equations
    for equations in (whole, refine(whole, history).equations):
        assert (equations.basis.matrix(days) @ equations.coefficients["k"]).min() > -1e-8
    part = identify(Model("m", ["x"], [Flow("x", None, "(0.1 + k) * x")]), history, degree=1).equations
    assert part.in_days == pytest.approx({"k_t1": -0.0028}, rel=1e-4)


def test_the_regression_agrees_with_a_general_optimiser():
    generator = np.random.default_rng(0)
    matrix = generator.normal(size=(30, 3))
    target = matrix @ [1, -4, 1] + generator.normal(size=30)
    conditions = sign_conditions([Term("a", power) for power in range(3)], {"a"})
    loss, coefficients = Regression(matrix, target, conditions, ridge=0.01).fit(np.ones(3, bool))
    expected = optimize.minimize(
        lambda x: np.sum((target - matrix @ x) ** 2) + 0.01 * np.sum(matrix**2 * x**2),
        np.ones(3),
        constraints=optimize.LinearConstraint(conditions, 0),
        tol=1e-12,
    )
    assert coefficients == pytest.approx(expected.x, abs=1e-5)
    assert loss == pytest.approx(expected.fun)


@pytest.mark.parametrize(
    ("rate", "densities", "message"),
    [
        ("a * b * x", {"x": np.arange(20.0)}, "not linear in a, b"),
        ("0.1 * x", {"x": np.arange(20.0)}, "no unknown parameter"),
        ("a * x", {"y": np.arange(20.0)}, "'y' is no compartment"),
        ("a * x", {}, "'x' has none"),
        ("a * x", {"x": np.ones(20)}, "never change"),
        ("a * x", {"x": np.r_[np.nan, np.ones(19)]}, "has gaps"),
        ("a * x", {"x": np.ones(5)}, "has shape"),
    ],
)
def test_what_cannot_be_identified_is_refused(rate, densities, message):
    with pytest.raises(InputError, match=message):
        identify(Model("m", ["x"], [Flow("x", None, rate)]), History(np.arange(20.0), densities, Space.point()))
