"""A row's result depends on that row alone, to the last bit."""

import numpy as np
import pytest

from spatial_epi.engines.compiled import engine as engine_module
from spatial_epi.engines.compiled import kernel
from spatial_epi.engines.compiled.engine import CompiledEngine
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


@pytest.fixture(scope="module")
def simulation(square):
    """Diffusion and mixing at once, with a field and a function of time."""
    space, random = square(5), np.random.default_rng(0)
    mixing = space.coupling.multiply(1 / space.coupling.sum(axis=1)).tocsr()
    start = {"s": random.uniform(0.5, 2, space.size), "i": random.uniform(0, 0.2, space.size)}
    forms = {"beta": Variation(space=True), "gamma": Variation(PiecewiseLinear([0, 1, 4]))}
    return Simulation(MODEL, Space(space.weights, space.coupling, mixing), start, [0, 1.5, 12], variations=forms)


@pytest.fixture(scope="module")
def batch(simulation):
    """Values, changes and weights, for rows that need very different numbers of steps."""
    random = np.random.default_rng(1)
    values = {name: 10 ** random.uniform(-2, 1, (ROWS, *shape)) for name, shape in simulation.shapes.items()}
    values["nu"] /= 30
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
    steps = CompiledEngine(simulation).linearise(batch[0]).steps.sum(axis=1)
    assert steps.max() > 5 * steps.min()


@pytest.mark.parametrize("threads", [1, 3])
@pytest.mark.parametrize("lanes", [2, 4, 8])
def test_lanes_threads_and_batch_mates_change_no_bit(simulation, batch, alone, monkeypatch, lanes, threads):
    monkeypatch.setenv("SPATIAL_EPI_THREADS", str(threads))
    monkeypatch.setattr(engine_module, "native_lanes", lambda: lanes)
    monkeypatch.setattr(kernel, "_WORTH_A_THREAD", 1)
    for rows in (np.arange(ROWS), np.random.default_rng(lanes).permutation(ROWS)[:11]):
        np.testing.assert_array_equal(results(simulation, batch, rows), alone[rows])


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
