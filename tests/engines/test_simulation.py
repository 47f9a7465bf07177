import numpy as np
import pytest
from scipy import sparse

from spatial_epi.engines.forward import as_batch
from spatial_epi.engines.simulation import Simulation
from spatial_epi.engines.space import Space
from spatial_epi.errors import InputError
from spatial_epi.geometry.mesh import Mesh
from spatial_epi.models.sir import sir
from spatial_epi.models.variation import Steps, Variation


def simulation(**changes):
    return Simulation(**{"model": sir(), "space": Space(np.ones(2)), "start": {"s": 1}, "times": [3.0]} | changes)


def test_the_operators_of_one_triangle_are_those_of_the_textbook():
    space = Space.on_mesh(Mesh([[2, 0], [0, 0], [0, 1]], [[1, 0, 2]]))
    np.testing.assert_allclose(space.weights, 1 / 3)
    expected = [[0.25, -0.25, 0], [-0.25, 1.25, -1], [0, -1, 1]]
    np.testing.assert_allclose(space.stiffness().toarray(), expected, atol=1e-14)


def test_the_grid_holds_every_output_and_every_break():
    forms = {"beta": Variation(Steps([-1, 0.5, 3.5, 9]))}
    assert simulation(times=[0, 3.5, 5], variations=forms).grid().tolist() == [0, 0.5, 1.5, 2.5, 3.5, 4.25, 5]


def test_diffusion_falls_away_without_a_coupling():
    assert simulation().shapes == {"beta": (), "gamma_r": ()}


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        *(({"times": times}, "must increase") for times in ([], [2, 1], [1, 1], [-1, 1], [np.nan], [np.inf])),
        ({"start": {"S": 1}}, "Did you mean 's'"),
        ({"start": {"s": [1, 2, 3]}}, "each of 2 nodes"),
        ({"start": {"s": [1, np.nan]}}, "finite value"),
        ({"places": sparse.identity(3)}, "span 3 nodes"),
    ],
)
def test_a_faulty_simulation_is_refused(changes, message):
    with pytest.raises(InputError, match=message):
        simulation(**changes)


@pytest.mark.parametrize("arguments", [(np.array([1.0, 0]),), (np.ones(2), None, sparse.identity(3))])
def test_a_faulty_space_is_refused(arguments):
    with pytest.raises(InputError, match="space"):
        Space(*arguments)


def test_numbers_and_single_sets_serve_every_row():
    batch = as_batch({"a": [1, 2, 3], "b": [4, 5], "c": 6, "spare": 0}, {"a": (), "b": (2,), "c": (2,)})
    assert {name: rows.tolist() for name, rows in batch.items()} == {
        "a": [1, 2, 3],
        "b": [[4, 5]] * 3,
        "c": [[6, 6]] * 3,
    }


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ({"betta": 1, "field": 1}, "'beta' has no value. Did you mean 'betta'"),
        ({"beta": 1, "field": [1, 2, 3]}, r"'field' has shape \(3,\)"),
        ({"beta": [1, 2], "field": np.ones((3, 2))}, "different sizes"),
    ],
)
def test_faulty_values_are_refused(values, message):
    with pytest.raises(InputError, match=message):
        as_batch(values, {"beta": (), "field": (2,)})
