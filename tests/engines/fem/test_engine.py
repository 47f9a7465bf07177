"""The fem engine as a forward map: batches, failures and settings."""

import signal
import subprocess
import sys
from dataclasses import replace
from unittest.mock import Mock

import numpy as np
import pytest

from spatial_epi.engines.fem.engine import ConvergenceError, FemEngine
from spatial_epi.engines.simulation import Simulation
from spatial_epi.engines.space import Space
from spatial_epi.errors import InputError
from spatial_epi.files import cache_folder
from spatial_epi.models.declaration import Flow, Model

GROWTH = Model("growth", ["u"], [Flow(None, "u", "k * u**2")], diffusivities={"u": "0.01"}, start={"u": "u * sqrt(c)"})


@pytest.fixture
def simulation(square):
    """u' = k u² from about u = 1, which is infinite near day 1 / k."""
    return Simulation(GROWTH, square(4), {"u": 1 + 0.1 * square(4).mesh.points[:, 0]}, [0.0, 0.5, 1.0])


def test_importing_the_engine_loads_no_heavy_library():
    code = (
        "import sys, spatial_epi.engines.fem.engine; print({'dolfinx', 'mpi4py', 'petsc4py', 'ufl'} & {*sys.modules})"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"


def test_petsc_leaves_the_programs_signals_alone():
    code = """
import signal
from spatial_epi.engines.fem.assembly import start_petsc
signal.signal(signal.SIGTERM, lambda *_: print("ours"))
start_petsc()
import dolfinx.fem.petsc
signal.raise_signal(signal.SIGTERM)
"""
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "ours"


def test_a_row_depends_on_that_row_alone(simulation, method):
    engine = FemEngine(simulation, method=method, on_failure="nan")
    batch = engine({"k": [0.1, 5.0, 0.3, np.nan, 0.2, 0.2], "c": [1, 1, 1, 1, -1, 1], "unused": 7})["u"]
    assert batch.shape == (6, 3, 1)
    assert np.isnan(batch[[1, 3, 4]]).all()
    assert np.isfinite(batch[[0, 2, 5]]).all()
    for row, k in ((2, 0.3), (5, 0.2)):
        np.testing.assert_array_equal(batch[row], replace(engine)({"k": k, "c": 1})["u"][0])


def test_a_step_that_fails_says_when_and_what_to_change(simulation, method):
    with pytest.raises(ConvergenceError, match=r"Row 1 .* from day 0 to day 0\.1, .* raise steps_per_day \(now 10\)"):
        FemEngine(simulation, method=method)({"k": [0.1, 5.0], "c": 1})
    with pytest.raises(InputError, match=r"after 1 .* or max_iterations \(now 1\)"):
        FemEngine(simulation, method=method, max_iterations=1)({"k": 0.3, "c": 1})


def test_controlled_steps_give_up_where_the_solution_is_infinite(simulation):
    with pytest.raises(ConvergenceError, match=r"day 0\.1[6-8]"):
        FemEngine(simulation, step_tolerance=1e-2)({"k": 5.0, "c": 1})


def test_a_smooth_solve_keeps_its_matrix_and_needs_one_iteration_a_step(simulation, monkeypatch):
    engine = FemEngine(simulation, steps_per_day=100)
    newton = engine._solver.stepper
    newton._jacobian.assemble, newton._residual = Mock(wraps=newton._jacobian.assemble), Mock(wraps=newton._residual)
    engine({"k": 0.3, "c": 1})
    assert newton._jacobian.assemble.call_count == 1
    assert 200 <= newton._residual.call_count < 205


def test_forms_are_compiled_once_and_a_killed_compilation_is_redone(simulation, tmp_path, monkeypatch):
    monkeypatch.setenv("SPATIAL_EPI_CACHE", str(tmp_path))
    FemEngine(simulation)({"k": 0.1, "c": 1})
    for step in np.linspace(0.2, 1, 12):
        FemEngine(simulation, 1 / step)({"k": step / 10, "c": 1})
    markers = list(cache_folder("forms").glob("*.c.cached"))
    assert len(markers) == 2  # the residual and the Jacobian
    markers[0].unlink()
    FemEngine(simulation)({"k": 0.1, "c": 1})
    assert markers[0].exists()


@pytest.mark.parametrize(
    "options", [{"ksp_type": "preonly", "pc_type": "lu"}, {"sub_pc_factor_levels": 1}, {"pc_type": "gamg"}]
)
def test_other_linear_solvers_give_the_same_answer(simulation, method, options):
    engine, values = FemEngine(simulation, method=method), {"k": 0.3, "c": 1}
    np.testing.assert_allclose(replace(engine, petsc_options=options)(values)["u"], engine(values)["u"], rtol=1e-5)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"ksp_max_it": 1, "pc_type": "none"}, "linear solver.* DIVERGED_(MAX_IT|ITS)"),
        ({"ksp_type": "gmers"}, "cannot use petsc_options.*gmers"),
        ({"ksp_rtoll": 1e-8}, "did not use 'ksp_rtoll'"),
    ],
)
def test_petsc_options_that_do_not_work_are_reported(simulation, method, options, message):
    with pytest.raises(InputError, match=message):
        FemEngine(simulation, method=method, petsc_options=options)({"k": 0.3, "c": 1})


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"method": "newtn"}, "Did you mean 'newton'"),
        ({"on_failure": "skip"}, "on_failure"),
        ({"steps_per_day": 0}, "steps_per_day"),
        ({"steps_per_day": np.nan}, "steps_per_day"),
        ({"steps_per_day": 1e12}, "steps_per_day"),
        ({"tolerance": 0}, "tolerance"),
        ({"step_tolerance": 1e-7}, "ten times tolerance"),
        ({"ranks_per_solve": 1.5}, "ranks_per_solve"),
        ({"checkpoint_megabytes": np.inf}, "checkpoint_megabytes"),
        ({"max_iterations": 0}, "max_iterations"),
        ({"quadrature_degree": 1}, "quadrature_degree"),
        ({"petsc_options": {"-ksp_type": "cg"}}, "without the dash"),
    ],
)
def test_bad_settings_are_refused(simulation, settings, message):
    with pytest.raises(InputError, match=message):
        FemEngine(simulation, **settings)


def test_a_space_with_no_mesh_is_refused():
    with pytest.raises(InputError, match=r"fem engine needs a space with a mesh.*use the compiled engine"):
        FemEngine(Simulation(GROWTH, Space.point(), {"u": 1}, [1.0]))


@pytest.fixture
def interruptible():
    """A shell starts its background jobs with SIGINT ignored."""
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, before)


def test_an_interrupt_within_a_step_is_one_and_the_engine_goes_on(simulation, interruptible):
    engine, values = FemEngine(simulation), {"k": 0.3, "c": 1}
    expected, newton = engine(values)["u"], engine._solver.stepper
    residual = newton._residual
    newton._residual = lambda: signal.raise_signal(signal.SIGINT) or residual()
    with pytest.raises(KeyboardInterrupt):
        engine(values)
    newton._residual = residual
    np.testing.assert_array_equal(engine(values)["u"], expected)


def test_long_steps_do_not_miss_a_pulse(square):
    model = Model("pulse", ["u"], [Flow(None, "u", "max(0, 1 - abs(t - 3))")])
    engine = FemEngine(Simulation(model, square(2), {}, [10.0]), steps_per_day=0.1)
    assert engine({})["u"].item() == pytest.approx(1)
