"""The fem engine's tangent and adjoint: against its own solves, the compiled engine and a closed form."""

import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest

import spatial_epi as se
from spatial_epi.models.library import MODELS
from tests.engines.fem import varied as job
from tests.engines.fem.varied import KINDS, on, taylor_order, varied

DECAY = se.Model("decay", ["u"], [se.Flow("u", None, "k * u**q")], start={"u": "c * u"})


@pytest.fixture
def problem():
    return varied("sir")[0]


def points(problem, count):
    return np.random.default_rng(0).standard_normal((count, problem.size))


@pytest.mark.parametrize("name", MODELS)
def test_the_taylor_remainder_is_of_second_order_in_each_kind_of_parameter(name):
    problem, kinds = varied(name)
    point, direction = points(problem, 2)
    slopes = problem.prior.values_and_slopes(point[None])[1]
    for kind in KINDS:
        chosen = {key: np.full((1, *problem.priors[key].shape), kinds[key] == kind) for key in kinds}
        order = taylor_order(problem, point, direction * (problem.prior.pull(slopes, chosen)[0] != 0))
        assert order == pytest.approx(2, abs=0.05), kind


def test_the_tangent_is_the_adjoints_transpose(problem, method):
    check = se.taylor_test(on(problem, method=method), points(problem, 1)[0])
    assert check.order == pytest.approx(2, abs=0.02)
    assert check.asymmetry < 1e-10


def test_the_default_tolerance_is_enough(problem):
    usual = on(problem, tolerance=se.FemEngine.tolerance, steps_per_day=10)
    assert se.taylor_test(usual).order == pytest.approx(2, abs=0.05)
    exact = on(usual, tolerance=1e-12).score(points(problem, 1))
    np.testing.assert_allclose(usual.score(points(problem, 1)), exact, atol=1e-6 * np.abs(exact).max())


@pytest.mark.parametrize(("ranks", "name"), [(2, "partitioned"), (3, "partitioned"), (4, "teams")])
def test_on_several_ranks(mpiexec, ranks, name):
    command = [mpiexec, "-n", str(ranks), sys.executable, "-m", "mpi4py", job.__file__, name]
    done = subprocess.run(command, capture_output=True, text=True, timeout=900)
    assert done.returncode == 0, done.stderr
    assert done.stdout.count("passed") == ranks
    assert done.stdout.count("4 ranks cannot form teams of 3") == (4 if name == "teams" else 0)


def test_with_a_lumped_mass_the_gradient_tends_to_the_compiled_engines(problem):
    """Where the diffusivity is uniform, the two engines differ in their steps alone."""
    crowded, point = problem.forward.simulation, points(problem, 1)
    simulation = replace(crowded, model=replace(crowded.model, diffusivities={"s": "0.05", "i": "nu_r"}))
    problem = on(problem, simulation=simulation)
    compiled = replace(problem, forward=se.CompiledEngine(simulation, 200)).score(point)
    gaps = [np.linalg.norm(on(problem, lumped=True, steps_per_day=n).score(point) - compiled) for n in (10, 20, 40)]
    print("gaps between the gradients:", gaps / np.linalg.norm(compiled))
    assert -np.diff(np.log2(gaps)) == pytest.approx(1, abs=0.05)
    assert gaps[-1] < 0.01 * np.linalg.norm(compiled)


def test_where_the_diffusivity_varies_it_does_so_as_the_mesh_is_refined(square):
    gaps, values = [], {"beta": 0.5, "gamma_r": 0.2, "nu_s": 0.02, "nu_i": 0.05, "nu_r": 0.01}
    for cells in (4, 8, 16):
        x, y = square(cells).mesh.points.T
        start = {"s": 1 + np.cos(np.pi * x) / 2, "i": 0.1 * np.exp(-4 * (x**2 + y**2))}
        simulation = se.Simulation(se.built_in_model("sir"), square(cells), start, [1.0])
        engines = se.FemEngine(simulation, cells**2, lumped=True), se.CompiledEngine(simulation, 50)
        fem, compiled = (engine.linearise(values).pull({"cases": 1.0}) for engine in engines)
        gaps.append(np.linalg.norm([fem[name] - compiled[name] for name in values]))
    print("gaps between the gradients:", gaps)
    assert -np.diff(np.log2(gaps)) == pytest.approx(2, abs=0.25)


def test_a_closed_form_where_half_the_map_is_empty(square):
    """Each of ten steps divides by 1 + Δt k. Where there is nobody, the power's logarithm must not spoil the sum."""
    start = 1.0 * (square(4).mesh.points[:, 0] > 0.4)
    engine = se.FemEngine(se.Simulation(DECAY, square(4), {"u": start}, [1.0]), lumped=True)
    gradient, people = engine.linearise({"k": 0.5, "q": 1, "c": 2}).pull({"u": 1.0}), square(4).weights @ start
    assert gradient["c"] == pytest.approx(people / 1.05**10)
    assert gradient["k"] == pytest.approx(-2 * people / 1.05**11)
    assert gradient["q"] == pytest.approx(-0.1 * people / 1.05**11 * np.log(2 / 1.05 ** np.arange(1, 11)).sum())


@pytest.mark.parametrize("states", [0, 3, 7])
def test_checkpoints_bound_the_memory_and_change_nothing(problem, states):
    whole, (point, direction) = on(problem, steps_per_day=12), points(problem, 2)
    bounded = on(whole, checkpoint_megabytes=(states + 0.5) * problem.forward.simulation.given.nbytes / 2**20)
    kept = bounded.forward.linearise(problem.values(points(problem, 3)))._kept.values()
    assert 0 < sum(len(each.checkpoints) for each in kept) <= max(states, 1)
    np.testing.assert_allclose(bounded.score(point[None]), whole.score(point[None]), rtol=1e-8)
    np.testing.assert_allclose(
        bounded.hessian(point)(direction[None]), whole.hessian(point)(direction[None]), rtol=1e-7
    )
    np.testing.assert_array_equal(bounded.score(points(problem, 3))[2:], bounded.score(points(problem, 3)[2:]))


def test_a_hessian_action_does_not_depend_on_its_batch(problem):
    point, *directions = points(problem, 4)
    hessian = on(problem, tolerance=1e-7, steps_per_day=10).hessian(point)
    np.testing.assert_array_equal(hessian(np.array(directions))[2:], hessian(np.array(directions[2:])))


def test_a_row_that_fails_has_no_gradient(problem):
    engine, values = replace(problem.forward, on_failure="nan"), problem.values(points(problem, 3))
    values["size"] = np.array([1, np.nan, 1])
    solved = engine.linearise(values)
    for found in (solved.pull({"cases": 1.0})["size"], solved.push({"size": 1.0})["cases"][:, -1, 0]):
        assert np.isnan(found).tolist() == [False, True, False]


def test_controlled_steps_have_exact_derivatives_too(problem):
    controlled = on(problem, step_tolerance=3e-4)
    assert controlled.forward.linearise(problem.values(np.zeros((1, problem.size)))).steps[0] > 10
    assert se.taylor_test(controlled).order == pytest.approx(2, abs=0.02)


@pytest.mark.parametrize("options", [{"ksp_type": "preonly", "pc_type": "lu"}, {"pc_type": "gamg"}])
def test_other_linear_solvers_can_be_transposed(problem, options):
    point = points(problem, 1)
    np.testing.assert_allclose(on(problem, petsc_options=options).score(point), problem.score(point), rtol=1e-7)


def test_a_saved_problem_gives_the_same_gradient(problem, tmp_path):
    se.save_problem(problem, tmp_path / "problem.npz")
    point = points(problem, 1)
    np.testing.assert_array_equal(se.load_problem(tmp_path / "problem.npz").score(point), problem.score(point))
