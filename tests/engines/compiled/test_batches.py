"""A row's result depends on that row alone, to the last bit."""

import numpy as np
import pytest
from scipy import sparse

from spatial_epi.engines.compiled import engine as engine_module
from spatial_epi.engines.compiled import kernel
from spatial_epi.engines.compiled.engine import CompiledEngine, EngineOnParts
from spatial_epi.engines.compiled.layout import Parts
from spatial_epi.engines.simulation import Simulation
from spatial_epi.engines.space import Space
from spatial_epi.errors import InputError
from spatial_epi.models.declaration import Flow, Model
from spatial_epi.models.variation import PiecewiseLinear, Variation

ROWS = 19
MODEL = Model(
    "everything",
    ["s", "i"],
    [Flow("s", "i", "beta * s * i / (s + i)", tally="cases"), Flow("i", "s", "gamma * i * exp(-t / 9)")],
    diffusivities={"i": "nu * max(s, 1)"},
    start={"i": "seed * i"},
)


@pytest.fixture(scope="module", params=["with mixing", "without"])
def simulation(square, request):
    """Diffusion, a field and a function of time. Without mixing, a lone row's nodes share vectors, but for one."""
    space, random = square(4), np.random.default_rng(0)
    mixing = None if request.param == "without" else space.coupling.multiply(1 / space.coupling.sum(axis=1)).tocsr()
    start = {"s": random.uniform(0.5, 2, space.size), "i": random.uniform(0, 0.2, space.size)}
    forms = {"beta": Variation(space=True), "gamma": Variation(PiecewiseLinear([0, 1, 4]))}
    return Simulation(MODEL, Space(space.weights, space.coupling, mixing), start, [0, 1.5, 12], variations=forms)


@pytest.fixture(scope="module")
def batch(simulation):
    """Values, changes and weights, for rows that need very different numbers of steps."""
    random = np.random.default_rng(1)
    values = {name: 10 ** random.uniform(-2, 1, (ROWS, *shape)) for name, shape in simulation.shapes.items()}
    values["nu"] /= 10
    values["beta"][::2] /= 30  # so that in these rows diffusion sets the steps
    values["gamma"][::2] /= 30
    changes = {name: random.normal(size=value.shape) for name, value in values.items()}
    return values, changes, {name: random.normal(size=(ROWS, 3, 1)) for name in simulation.outputs}


def results(simulation, batch, rows=slice(None), **options):
    """(rows, all): the outputs, the tangent and the gradient side by side."""
    values, changes, weights = ({name: array[rows] for name, array in part.items()} for part in batch)
    solved = CompiledEngine(simulation, **options).linearise(values)
    parts = [*solved.outputs.values(), *solved.push(changes).values(), *solved.pull(weights).values()]
    return np.hstack([part.reshape(len(part), -1) for part in parts])


@pytest.fixture(scope="module")
def alone(simulation, batch):
    expected = np.vstack([results(simulation, batch, [row]) for row in range(ROWS)])
    assert np.isfinite(expected).all()
    return expected


def test_the_rows_differ_in_their_steps(simulation, batch):
    solved = CompiledEngine(simulation).linearise(batch[0])
    assert solved.steps.sum(axis=1).max() > 5 * solved.steps.sum(axis=1).min()
    assert len(np.unique(solved.schemes)) > 4


@pytest.mark.parametrize("threads", [1, 3])
@pytest.mark.parametrize("lanes", [2, 4, 8])
def test_lanes_threads_and_batch_mates_change_no_bit(simulation, batch, alone, monkeypatch, lanes, threads):
    monkeypatch.setenv("SPATIAL_EPI_THREADS", str(threads))
    monkeypatch.setattr(engine_module, "native_lanes", lambda: lanes)
    monkeypatch.setattr(kernel, "_WORTH_A_THREAD", 1)
    for rows in (np.arange(ROWS), np.random.default_rng(lanes).permutation(ROWS)[:11], [7]):
        np.testing.assert_array_equal(results(simulation, batch, rows), alone[rows])


def test_the_adjoint_is_the_transpose_of_the_derivative_whatever_the_scheme(simulation, batch):
    values, _, weights = batch
    changes = {name: value * batch[1][name] for name, value in values.items()}
    engine = CompiledEngine(simulation)
    solved = engine.linearise(values)

    def weighed(parts, by):
        return sum((parts[name] * by[name]).reshape(ROWS, -1).sum(axis=1) for name in by)

    tangent = weighed(solved.push(changes), weights)
    up, down = (engine({name: values[name] + step * changes[name] for name in values}) for step in (1e-6, -1e-6))
    np.testing.assert_allclose((weighed(up, weights) - weighed(down, weights)) / 2e-6, tangent, rtol=1e-6, atol=1e-9)
    np.testing.assert_allclose(weighed(solved.pull(weights), changes), tangent, rtol=1e-10)


@pytest.mark.parametrize("megabytes", [0, 0.05, 0.1])
def test_fewer_checkpoints_change_no_bit(simulation, batch, alone, megabytes):
    np.testing.assert_array_equal(results(simulation, batch, checkpoint_megabytes=megabytes), alone)


@pytest.mark.parametrize(
    ("name", "bad"), [("nu", 1e9), ("nu", np.nan), ("beta", np.inf), ("gamma", -1e3), ("seed", np.nan)]
)
def test_a_failed_row_is_nan_and_spares_the_others(simulation, batch, alone, name, bad):
    values, failing = batch[0] | {name: batch[0][name].copy()}, [2, ROWS - 1]
    values[name][failing] = bad
    expected = alone.copy()
    expected[failing] = np.nan
    np.testing.assert_array_equal(results(simulation, (values, *batch[1:])), expected)


def test_solving_and_linearising_give_the_same_outputs(simulation, batch):
    engine = CompiledEngine(simulation)
    np.testing.assert_equal(engine(batch[0]), engine.linearise(batch[0]).outputs)


def test_an_empty_batch_has_empty_outputs(simulation, batch):
    assert CompiledEngine(simulation)({name: rows[:0] for name, rows in batch[0].items()})["s"].shape == (0, 3, 1)


def test_derivatives_refuse_what_does_not_fit_the_batch(simulation, batch):
    solved = CompiledEngine(simulation).linearise(batch[0])
    with pytest.raises(InputError, match="Did you mean 'cases'"):
        solved.pull({"case": batch[2]["cases"]})
    with pytest.raises(InputError, match=r"shape \(2, 3, 1\)"):
        solved.pull({"cases": batch[2]["cases"][:2]})
    with pytest.raises(InputError, match="2 rows"):
        solved.push({"nu": np.ones(2)})


def test_an_engine_on_the_parts_of_vertices_equals_one_on_the_nodes(square):
    mesh, random = square(4), np.random.default_rng(2)
    vertex = random.permutation(np.repeat(np.arange(mesh.size), random.integers(1, 4, mesh.size)))
    region, share = random.integers(5, size=len(vertex)), random.uniform(0.1, 1, len(vertex))
    shares = sparse.csr_matrix((share, (np.arange(len(vertex)), vertex)))
    space = Space(share * mesh.weights[vertex], sparse.csr_matrix(shares @ mesh.coupling @ shares.T))
    model = Model("spread", ["u"], [Flow("u", None, "k * u")], diffusivities={"u": "nu"})
    start, places = {"u": random.random(space.size)}, sparse.identity(space.size)
    simulation = Simulation(model, space, start, [1, 4], places, variations={"k": Variation(space=True)})
    values = {"nu": random.uniform(0.01, 0.1, 9), "k": random.random((9, 5))}

    engine = EngineOnParts(simulation, parts=Parts(vertex, region, 5))
    found, expected = engine(values)["u"], CompiledEngine(simulation)(values | {"k": values["k"][:, region]})["u"]
    np.testing.assert_allclose(found, expected, rtol=1e-12)
    np.testing.assert_array_equal(engine({name: value[:1] for name, value in values.items()})["u"], found[:1])


def test_many_nodes_that_do_not_diffuse_share_vectors_and_change_no_bit():
    random = np.random.default_rng(3)
    space, start = Space(random.uniform(1, 2, 70)), {"s": random.uniform(1, 2, 70), "i": 0.1}
    forms = {"beta": Variation(space=True), "gamma": Variation(PiecewiseLinear([0, 4]))}
    simulation = Simulation(MODEL, space, start, [2, 5], variations=forms)
    values = {name: random.uniform(0.1, 1, (9, *shape)) for name, shape in simulation.shapes.items()}
    batch = values, values, {"cases": np.ones((9, 2, 1))}
    assert CompiledEngine(simulation)._lanes(1).nodes > 1
    np.testing.assert_array_equal(results(simulation, batch, [4]), results(simulation, batch)[[4]])


def test_the_rates_that_a_row_meets_while_it_idles_do_not_shorten_its_steps(monkeypatch):
    """The first row's last state, at the day's first rate, would empty v four times as fast as any stage does."""
    monkeypatch.setenv("SPATIAL_EPI_THREADS", "1")
    model = Model("idling", ["u", "v"], [Flow(None, "u", "1"), Flow("v", None, "k * u * v")])
    forms, rates = {"k": Variation(PiecewiseLinear([0, 1]))}, np.array([[4.0, 0], [40, 40]])
    engine = CompiledEngine(Simulation(model, Space.point(), {"v": 0.01}, [1], variations=forms), steps_per_day=1)
    together, lone = engine.linearise({"k": rates}), engine.linearise({"k": rates[:1]})
    assert together.steps[0] == lone.steps[0] < together.steps[1]
    assert together.outputs["v"][0] == lone.outputs["v"][0]
