"""Small problems with every kind of parameter. As a program, it checks them on each rank of a job."""

import sys
from dataclasses import replace
from functools import cache
from itertools import cycle

import numpy as np
from scipy import sparse

import spatial_epi as se
from spatial_epi.inference.correlation import independent
from spatial_epi.models.library import MODELS
from spatial_epi.parallel import alone, world

FORMS = {
    "field": se.Variation(space=True),
    "function of time": se.Variation(se.PiecewiseLinear([0.0, 1.5])),
    "field that jumps": se.Variation(se.Steps([1.0]), space=True),
    "constant": se.Variation(),
}
KINDS = [*FORMS, "start"]


@cache
def unit_square(cells):
    x, y = np.meshgrid(*[np.linspace(0, 1, cells + 1)] * 2)
    corner = np.arange(x.size).reshape(x.shape)[:-1, :-1].reshape(-1, 1)
    triangles = np.vstack([corner + np.array(half) for half in ([0, 1, cells + 2], [0, cells + 2, cells + 1])])
    return se.Space.on_mesh(se.Mesh(np.column_stack([x.ravel(), y.ravel()]), triangles))


@cache
def varied(name):
    """A built-in model's problem, counted in two places, and the kind of each of its parameters."""
    space, model = unit_square(4), se.built_in_model(name)
    x, y = space.mesh.points.T
    kinds = dict(zip(model.parameters, cycle(FORMS))) | {"size": "start"}
    infected = next(state for state in model.compartments if state.startswith("i"))
    model = replace(model, start={**model.start, infected: f"min(size, 9) * {infected}"})
    start = {state: 1 + x / 2 if state.startswith("s") else 0.05 * (1 + x * y) for state in model.compartments}
    places = sparse.csr_matrix([space.weights * (x < 0.6), space.weights * (y > 0.4)])
    forms = {key: FORMS[kind] for key, kind in kinds.items() if kind in FORMS}
    simulation = se.Simulation(model, space, start, [0.0, 1.0, 1.5], places, ["cases", *model.compartments], forms)
    priors = {
        key: se.Prior(
            se.LogNormal(0.02 if key.startswith("nu_") else 0.2, 0.3),
            time=independent(form.time.size) if form.time else None,
            space=independent(space.size) if form.space else None,
        )
        for key, form in simulation.forms.items()
    }
    time, place, noise = np.repeat(simulation.times, 2), np.tile([0, 1], 3), se.Gaussian(absolute=0.01)
    streams = [se.Stream(output, np.full(6, 0.1), time, noise, place) for output in simulation.outputs]
    return se.Problem(se.FemEngine(simulation, steps_per_day=2, tolerance=1e-13), priors, streams), kinds


@cache
def travelling():
    """Two groups of SIR, which diffuse and travel among three regions, by flows that change on day 1."""
    problem, _ = varied("sir")
    simulation, generator = problem.forward.simulation, np.random.default_rng(0)
    groups = se.Groups({"young": 0.4, "old": 0.6}, [[2.0, 1.0], [0.5, 1.5]])
    model = replace(se.built_in_model("sir", transmission="frequency"), travel_strength="m", travel_decay="a**2")
    homes, visited = (generator.dirichlet(np.ones(count), rows) for rows, count in ((25, 3), (3, 25)))
    shares = sparse.csr_matrix(np.vstack([0.4 * generator.random((3, 3)) * (1 - np.eye(3)) for _ in range(2)]))
    trips = se.Trips(shares, sparse.csr_matrix(homes), sparse.csr_matrix(visited), [1.0], generator.uniform(1, 9, 12))
    forms = {"beta": FORMS["field that jumps"], "m": FORMS["function of time"]}
    start = groups.split({"s": simulation.start["s"], "i": 0.3 * simulation.space.mesh.points[:, 0] ** 2})
    simulation = se.Simulation(
        se.with_groups(model, groups),
        simulation.space,
        start,
        simulation.times,
        simulation.places,
        ["cases"],
        forms,
        trips,
    )
    medians = {"beta": 0.3, "gamma_r": 0.2, "m": 0.4, "a": 1.0, "nu_s": 0.01, "nu_i": 0.02, "nu_r": 0.01}
    priors = {key: se.Prior(se.LogNormal(median, 0.3)) for key, median in medians.items()}
    priors["beta"] = replace(priors["beta"], time=independent(2), space=independent(25))
    priors["m"] = replace(priors["m"], time=independent(2))
    forward = replace(problem.forward, simulation=simulation)
    return se.Problem(forward, priors, problem.streams[:1], simulation.model.defaults)


def on(problem, **settings):
    return replace(problem, forward=replace(problem.forward, **settings))


def taylor_order(problem, point, direction):
    value, gradient = problem.gradient(point[None])
    steps = np.array([1e-2, 1e-3])
    remainders = problem.log_likelihood(point + steps[:, None] * direction) - value - steps * (gradient[0] @ direction)
    return np.log10(abs(remainders[0] / remainders[1]))


def partitioned():
    for problem in (*(varied(name)[0] for name in MODELS), travelling()):
        point, direction = np.random.default_rng(0).standard_normal((2, problem.size))
        shared = on(problem, partitioned=True)
        assert abs(taylor_order(shared, point, direction) - 2) < 0.05
        np.testing.assert_allclose(shared.score(point[None]), problem.score(point[None]), rtol=1e-7, atol=1e-10)

    # A rank keeps its own part of the states, and no more of them than it has room for.
    problem, _ = varied("sir")
    simulation, point = problem.forward.simulation, np.zeros(problem.size)
    two_states = 2.5 * simulation.given.nbytes / world().size / 2**20
    shared = on(problem, partitioned=True, checkpoint_megabytes=two_states)
    (trajectory,) = shared.forward.linearise(problem.values(point[None]))._kept.values()
    assert list(trajectory.checkpoints) == [0, 2]
    assert len(trajectory.checkpoints[0]) < simulation.space.size
    directions = np.random.default_rng(1).standard_normal((1, problem.size))
    with alone():
        expected = problem.hessian(point)(directions)
    np.testing.assert_allclose(shared.hessian(point)(directions), expected, rtol=1e-7, atol=1e-10)


def teams():
    """Four ranks: three rows go to two teams, each of which halves the mesh."""
    problem, _ = varied("sir")
    points, paired = np.random.default_rng(0).standard_normal((3, problem.size)), on(problem, ranks_per_solve=2)
    solver, solved = type(paired.forward._solver), []
    solve = solver.solve
    solver.solve = lambda *given, **named: solved.append(1) or solve(*given, **named)
    found = paired.gradient(points)
    assert len(solved) == (2, 2, 1, 1)[world().rank]
    assert paired.forward._solver.stepper.weak.communicator.size == 2
    for ours, expected in zip(found, problem.gradient(points), strict=True):
        np.testing.assert_allclose(ours, expected, rtol=1e-7, atol=1e-10)
    np.testing.assert_array_equal(paired.score(points[2:]), found[1][2:])  # now by the other team
    try:
        on(problem, ranks_per_solve=3).score(points)
    except se.InputError as error:
        print(error)


if __name__ == "__main__":
    {"partitioned": partitioned, "teams": teams}[sys.argv[1]]()
    print("passed")
