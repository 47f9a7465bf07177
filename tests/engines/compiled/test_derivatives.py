"""The tangent is the derivative of the solve, and the adjoint is its transpose."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from scipy import sparse

from spatial_epi.engines.compiled.engine import CompiledEngine
from spatial_epi.engines.simulation import Simulation
from spatial_epi.engines.space import Space
from spatial_epi.models.declaration import Model
from spatial_epi.models.expressions import FUNCTIONS, names_in
from spatial_epi.models.library import MODELS
from spatial_epi.models.variation import PiecewiseLinear, Polynomial, Steps, Variation, Window

KINDS = {
    "constant": Variation(),
    "polynomial": Variation(Polynomial(3, span=3)),
    "piecewise linear": Variation(PiecewiseLinear([0.4, 1.7, 2.5])),
    "steps": Variation(Steps([0.4, 1.7])),
    "window": Variation(Window(0.4, 1.7)),
    "field": Variation(space=True),
    "field in time": Variation(PiecewiseLinear([0.4, 2.5]), space=True),
    "field in the start": Variation(space=True),
}


@cache
def with_start_field(name):
    """A built-in model whose start is scaled by one more parameter; squared, so that no model is linear in it."""
    model = MODELS[name]()
    return replace(model, start={c: f"({model.start.get(c, c)}) * start_scale**2" for c in model.compartments})


def arrange(model, space, kind):
    """Each parameter's form, and the parameters to be changed.

    Every other parameter is a field, whatever the kind, so that all kinds share one kernel. The mesh takes the odd ones
    and the others take the even ones, so each parameter is tried both ways.
    """
    names = [name for name in model.parameters if name != "start_scale"]
    if space.coupling is None:
        names = [name for name in names if name in names_in(*model.rates, *model.initial.values())]
    fields = names[space.coupling is not None :: 2]
    changed = [name for name in names if (name in fields) == KINDS[kind].space]
    if kind == "field in the start":
        changed = ["start_scale"]
    forms = dict.fromkeys([*fields, "start_scale"], KINDS["field"]) | dict.fromkeys(changed, KINDS[kind])
    return forms, changed


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("where", ["mesh", "point", "network"])
@pytest.mark.parametrize("name", MODELS)
def test_taylor_remainder_and_transpose(name, where, kind, square, network):
    model, random = with_start_field(name), np.random.default_rng(0)
    space = square(3) if where == "mesh" else network if where == "network" else Space.point(2.0)
    forms, changed = arrange(model, space, kind)
    start = {compartment: random.uniform(0.5, 1, space.size) for compartment in model.compartments}
    places = sparse.csr_matrix(random.random((2, space.size)))
    simulation = Simulation(model, space, start, [0, 1.2, 3], places, (*model.states, *model.observables), forms)
    usual = {parameter: model.defaults.get(parameter) or 0.1 for parameter in simulation.shapes} | {"start_scale": 1}
    values = {key: usual[key] * random.uniform(0.6, 1, (1, *shape)) for key, shape in simulation.shapes.items()}
    changes = {key: values[key] * random.uniform(-1, 1, values[key].shape) for key in changed}

    # A solve is smooth while its numbers of steps stay the same, so it is given more than it would choose.
    chosen = CompiledEngine(simulation).linearise(values).steps / np.diff(simulation.grid())
    engine = CompiledEngine(simulation, steps_per_day=2 * chosen.max())
    solved = engine.linearise(values)
    tangent = solved.push(changes)

    remainders = []
    for size in (2e-3, 1e-3, 5e-4):
        moved = engine(values | {key: values[key] + size * changes[key] for key in changed})
        remainders.append(np.linalg.norm([moved[key] - solved.outputs[key] - size * tangent[key] for key in moved]))
    np.testing.assert_allclose(-np.diff(np.log2(remainders)), 2, atol=0.05)

    weights = {key: random.normal(size=output.shape) for key, output in tangent.items()}
    gradient = solved.pull(weights)
    forward = sum(np.vdot(weights[key], tangent[key]) for key in weights)
    assert sum(np.vdot(gradient[key], changes[key]) for key in changed) == pytest.approx(forward, rel=1e-10, abs=0)


# A formula, then its value and its derivatives by x and by y, worked out by hand.
FORMULAS = {
    "exp(x * y)": lambda x, y: (np.exp(x * y), y * np.exp(x * y), x * np.exp(x * y)),
    "log(x)": lambda x, y: (np.log(x), 1 / x, 0),
    "sqrt(x)": lambda x, y: (x**0.5, 0.5 / x**0.5, 0),
    "tanh(x)": lambda x, y: (np.tanh(x), np.cosh(x) ** -2, 0),
    "sin(x)": lambda x, y: (np.sin(x), np.cos(x), 0),
    "cos(y)": lambda x, y: (np.cos(y), 0, -np.sin(y)),
    "abs(x - y)": lambda x, y: (abs(x - y), np.sign(x - y), np.sign(y - x)),
    "min(x, y, 1)": lambda x, y: (min(x, y, 1), x < min(y, 1), y < min(x, 1)),
    "max(x, y, 1)": lambda x, y: (max(x, y, 1), x > max(y, 1), y > max(x, 1)),
    "-x / y": lambda x, y: (-x / y, -1 / y, x / y**2),
    "x**y": lambda x, y: (x**y, y * x ** (y - 1), np.log(x) * x**y),
    "2**x + y**-1.5": lambda x, y: (2**x + y**-1.5, np.log(2) * 2**x, -1.5 * y**-2.5),
    "x**3 / y**2": lambda x, y: (x**3 / y**2, 3 * x**2 / y**2, -2 * x**3 / y**3),
    "(x - y)**11": lambda x, y: ((x - y) ** 11, 11 * (x - y) ** 10, -11 * (x - y) ** 10),
}


def test_every_function_has_a_formula_here():
    assert {formula.partition("(")[0] for formula in FORMULAS} >= set(FUNCTIONS)


@pytest.mark.parametrize("lanes", ["one", "many"])
def test_every_function_and_its_derivatives(lanes):
    names = [f"f{k}" for k in range(len(FORMULAS))]
    model = Model("functions", names, [], start=dict(zip(names, FORMULAS, strict=True)))
    engine = CompiledEngine(Simulation(model, Space.point(), {}, [0.0]))
    points = np.random.default_rng(0).uniform(0.2, 2, (300, 2))
    for batch in points[:12, None] if lanes == "one" else [points]:
        solved, ones = engine.linearise({"x": batch[:, 0], "y": batch[:, 1]}), np.ones(len(batch))
        by_x, by_y = solved.push({"x": ones}), solved.push({"y": ones})
        for name, (formula, known) in zip(names, FORMULAS.items(), strict=True):
            gradient = solved.pull({name: ones[:, None, None]})
            found = [part.ravel() for part in (solved.outputs[name], by_x[name], by_y[name], *gradient.values())]
            expected = np.array([known(x, y) for x, y in batch], dtype=float).T[[0, 1, 2, 1, 2]]
            np.testing.assert_allclose(found, expected, rtol=1e-12, err_msg=formula)
