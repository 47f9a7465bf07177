"""A problem's likelihood, gradient and Gauss-Newton Hessian, through the prior and the compiled engine."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import sparse, stats

from spatial_epi.engines.compiled.engine import CompiledEngine
from spatial_epi.engines.simulation import Simulation
from spatial_epi.errors import InputError
from spatial_epi.inference import problem as problem_module
from spatial_epi.inference.correlation import Matern, exponential_process, grouped, independent
from spatial_epi.inference.distributions import LogNormal, Uniform
from spatial_epi.inference.likelihood import Stream
from spatial_epi.inference.noise import Gaussian, LogGaussian, NegativeBinomial, Poisson, RootGaussian
from spatial_epi.inference.priors import Prior
from spatial_epi.inference.problem import Problem
from spatial_epi.inference.taylor import taylor_test
from spatial_epi.models.library import MODELS
from spatial_epi.models.variation import PiecewiseLinear, Polynomial, Steps, Variation, Window

KINDS = {
    "constant": (None, None),
    "polynomial": (Polynomial(2, span=3), None),
    "piecewise linear": (PiecewiseLinear([0.4, 1.7, 2.5]), None),
    "steps": (Steps([0.4, 1.7]), None),
    "window": (Window(0.4, 1.7), None),
    "matern": (None, lambda space: Matern(space, 60)),
    "regions": (None, lambda space: grouped(np.arange(space.size) % 3)),
    "time and space": (PiecewiseLinear([0.4, 2.5]), lambda space: Matern(space, 60)),
}


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("name", MODELS)
def test_taylor_remainder_and_transpose(name, kind, square_km):
    """Every parameter has a prior, and so has the start. They are fields by turns, so that kinds share one kernel."""
    model, space, random = MODELS[name](), square_km(3), np.random.default_rng(0)
    basis, make_root = KINDS[kind]
    forms, priors, usual = {}, {}, {**model.defaults, "start_scale": 1}
    fields = {parameter: bool(index % 2) for index, parameter in enumerate(model.parameters)} | {"start_scale": True}
    model = replace(model, start={c: f"({model.start.get(c, c)}) * start_scale**2" for c in model.compartments})
    for parameter, field in fields.items():
        chosen = field == (make_root is not None)
        time = basis if chosen else None
        in_space = (make_root(space) if chosen else independent(space.size)) if field else None
        forms[parameter] = Variation(time, field)
        distribution = LogNormal(usual.get(parameter) or 0.05, 0.2)
        priors[parameter] = Prior(distribution, time and exponential_process(range(time.size), 2), in_space)
    start = {compartment: random.uniform(0.5, 1, space.size) for compartment in model.compartments}
    simulation = Simulation(model, space, start, [1.2, 3], sparse.eye(space.size), model.compartments, forms)
    time, place = np.repeat([1.2, 3], space.size), np.tile(np.arange(space.size), 2)
    streams = [Stream(c, random.uniform(0.5, 1, len(time)), time, Gaussian(0.1), place) for c in model.compartments]
    problem = Problem(CompiledEngine(simulation, steps_per_day=16), priors, streams)

    test = taylor_test(problem, 0.5 * random.standard_normal(problem.size))
    assert test.order == pytest.approx(2, abs=0.05)
    assert test.asymmetry < 1e-10


NOISES = [
    Gaussian("a", "b"),
    Gaussian(3.0, "b", relative_to="model"),
    Gaussian("a", "a"),
    Poisson(),
    NegativeBinomial("a"),
    LogGaussian("b", offset=1),
    RootGaussian("a"),
]


@pytest.mark.parametrize("noise", NOISES, ids=str)
def test_gradient_with_each_noise_and_its_parameters(noise, field_problem):
    plain = field_problem(3)
    priors = {**plain.priors, "a": LogNormal(2, 0.5), "b": Uniform(0.1, 0.5)}
    problem = replace(plain, priors=priors, streams=[replace(plain.streams[0], noise=noise)])
    point, steps = 0.3 * np.random.default_rng(0).standard_normal(problem.size), 1e-5 * np.eye(problem.size)
    differences = (problem.log_likelihood(point + steps) - problem.log_likelihood(point - steps)) / 2e-5
    np.testing.assert_allclose(problem.gradient(point[None])[1][0], differences, rtol=1e-5, atol=1e-6)
    hessian = problem.hessian(point)(np.eye(problem.size))
    np.testing.assert_allclose(hessian, hessian.T, atol=1e-10 * hessian.max())
    assert np.linalg.eigvalsh(hessian)[0] > -1e-10 * hessian.max()


def test_likelihood_and_hessian_against_scipy_and_differences(field_problem):
    problem = field_problem(3)
    point, steps = 0.3 * np.random.default_rng(0).standard_normal(problem.size), 1e-5 * np.eye(problem.size)

    def new_cases(points):
        return np.diff(problem.outputs(points)["cases"], axis=1).reshape(len(points), -1)

    mean = new_cases(point[None])[0]
    expected = stats.poisson(mean).logpmf(problem.streams[0].data).sum()
    assert problem.log_likelihood(point[None])[0] == pytest.approx(expected, rel=1e-6)
    jacobian = (new_cases(point + steps) - new_cases(point - steps)) / 2e-5
    fisher, hessian = jacobian / mean @ jacobian.T, problem.hessian(point)
    for rows in (17, 1, 3, 5, 1):  # each size of batch has its own linearisation
        np.testing.assert_allclose(hessian(np.eye(problem.size)[:rows]), fisher[:rows], rtol=1e-5)


def test_taylor_test_finds_a_wrong_adjoint(linear_gaussian):
    problem, _, _ = linear_gaussian(4, 6)

    class Careless(type(problem.forward)):
        def linearise(self, values):
            linear = super().linearise(values)
            linear.pull = lambda on: {"x": on["y"][:, 0] @ (self.matrix + 0.05)}
            return linear

    test = taylor_test(replace(problem, forward=Careless(problem.forward.matrix)))
    assert test.order == pytest.approx(1, abs=0.1)
    assert test.asymmetry > 1e-3


def test_a_large_batch_is_done_in_parts_with_the_same_result(field_problem, monkeypatch):
    problem = field_problem(3)
    points = np.random.default_rng(0).standard_normal((40, problem.size))
    value, gradient = problem.gradient(points)
    monkeypatch.setattr(problem_module, "_NUMBERS_AT_ONCE", 1)
    np.testing.assert_allclose(problem.log_likelihood(points), value, rtol=1e-13)
    np.testing.assert_allclose(problem.gradient(points)[1], gradient, rtol=1e-11)


def test_a_failed_solve_is_nan_counted_and_harms_no_other_row(field_problem):
    problem = field_problem(3)
    points = np.zeros((3, problem.size))
    points[1, -1] = 200  # recovery in a fraction of a second
    value, gradient = problem.gradient(points)
    assert np.isnan(value).tolist() == np.isnan(gradient).any(axis=1).tolist() == [False, True, False]
    assert problem.solves == {"all": 3, "failed": 1}


def test_mistakes_are_named(field_problem):
    problem = field_problem(3)
    (stream,), centre = problem.streams, np.zeros((1, problem.size))
    for change, message in [
        ({"fixed": {**problem.fixed, "gamma_r": 0.1}}, "both fixed and given a prior"),
        ({"fixed": {}}, "'nu_i' has no value"),
        ({"streams": [replace(stream, noise=NegativeBinomial("k"))]}, "a value or a prior for 'k'"),
        ({"streams": [replace(stream, observable="case")]}, "Did you mean 'cases'"),
        ({"streams": [replace(stream, time=stream.time + 1)]}, "need an output at day 5"),
        ({"streams": [replace(stream, place=stream.place + 1)]}, "place 16, of only 16"),
    ]:
        with pytest.raises(InputError, match=message):
            replace(problem, **change).log_likelihood(centre)
    with pytest.raises(InputError, match=r"shape \(batch, 17\)"):
        problem.log_likelihood(centre[0])
    with pytest.raises(InputError, match=r"shape \(batch, 17\)"):
        problem.gradient(np.zeros((1, 18)))
    with pytest.raises(InputError, match="gpcn needs gradients"):
        replace(problem, forward=lambda values: {}).require("gpcn", gradient=True)
