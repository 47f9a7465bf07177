"""The finite element engine as a forward map, with its tangent and adjoint. DOLFINx is loaded at the first solve."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass, field
from functools import cached_property
from itertools import pairwise
from numbers import Integral
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from spatial_epi.arrays import Array, Named
from spatial_epi.engines.fem.assembly import start_petsc
from spatial_epi.engines.forward import as_batch, as_changes, stacked_weights
from spatial_epi.engines.simulation import Simulation
from spatial_epi.errors import InputError, suggest
from spatial_epi.models.expressions import TIME, names_in
from spatial_epi.parallel import mpi, team, world

if TYPE_CHECKING:
    from spatial_epi.engines.fem.derivatives import Derivatives
    from spatial_epi.engines.fem.trajectory import Trajectory

MOST_STEPS = 10_000_000
HIGHEST_DEGREE = 30


class ConvergenceError(InputError):
    """A solve of the fem engine failed. The message says when, why, and what to change."""


@dataclass(frozen=True, eq=False)
class FemEngine:
    """Solves a simulation by P1 elements and backward Euler, with at least `steps_per_day`, one row at a time.

    A step has converged when each state's residual (Newton) or last change (Picard), in people, is at most `tolerance`
    times the people in that state. `petsc_options` are named as on PETSc's command line, without the dash. `lumped`
    integrates the mass and the flows at the vertices instead of by a rule of `quadrature_degree`. With a
    `step_tolerance`, steps are halved until each one's error is at most that share of every state.

    The mesh is shared by all the MPI ranks if `partitioned`, and else by teams of `ranks_per_solve`: they must make
    each call with the same values, and all get the whole result. A linearisation keeps at most `checkpoint_megabytes`
    of states on each rank. A row that fails raises `ConvergenceError`, or is NaN if `on_failure` is "nan".
    """

    simulation: Simulation
    steps_per_day: float = 10
    method: Literal["newton", "picard"] = "newton"
    tolerance: float = 1e-7
    max_iterations: int = 50
    petsc_options: Mapping[str, str | float | bool | None] = field(default_factory=dict)
    quadrature_degree: int = 4
    lumped: bool = False
    partitioned: bool = False
    on_failure: Literal["raise", "nan"] = "raise"
    step_tolerance: float | None = None
    ranks_per_solve: int = 1
    checkpoint_megabytes: float = 256.0

    def __post_init__(self) -> None:
        if self.simulation.space.mesh is None or self.simulation.space.mixing is not None:
            raise InputError(
                "The fem engine needs a space with a mesh and no mixing. "
                "For a network of regions or a single place, use the compiled engine."
            )
        for name, choices in (("method", ("newton", "picard")), ("on_failure", ("raise", "nan"))):
            if (choice := getattr(self, name)) not in choices:
                raise InputError(f"The fem engine's {name} cannot be {choice!r}. {suggest(str(choice), choices)}")
        if not 0 < self.steps_per_day < math.inf or self.times[-1] * self.steps_per_day > MOST_STEPS:
            raise InputError(
                f"steps_per_day is {self.steps_per_day}; it must be above 0 and make at most {MOST_STEPS:,} steps."
            )
        for name in ("tolerance", "step_tolerance"):
            if (share := getattr(self, name)) is not None and not 0 < share < 1:
                raise InputError(f"{name} is {share}; it must lie between 0 and 1.")
        if self.step_tolerance and self.step_tolerance < 10 * self.tolerance:
            raise InputError(
                f"step_tolerance ({self.step_tolerance:g}) must be at least ten times tolerance ({self.tolerance:g}), "
                "or the solver's own error would be taken for the step's."
            )
        for name in ("max_iterations", "ranks_per_solve"):
            if not isinstance(count := getattr(self, name), Integral) or count < 1:
                raise InputError(f"{name} is {count}; it must be a whole number of at least 1.")
        if not 0 <= self.checkpoint_megabytes < math.inf:
            raise InputError(f"checkpoint_megabytes is {self.checkpoint_megabytes}; it must be finite and at least 0.")
        if not isinstance(self.quadrature_degree, Integral) or not 2 <= self.quadrature_degree <= HIGHEST_DEGREE:
            raise InputError(
                f"quadrature_degree is {self.quadrature_degree}; it must be a whole number from 2, "
                f"which the mass matrix needs, to {HIGHEST_DEGREE}."
            )
        for name in self.petsc_options:
            if not name.isidentifier():
                raise InputError(f"{name!r} is no PETSc option. Write its name without the dash, as in 'ksp_rtol'.")

    @property
    def times(self) -> Array:
        return self.simulation.times

    @property
    def team_size(self) -> int:
        """The ranks that share each solve."""
        ranks = getattr(world(), "size", 1)
        return ranks if self.partitioned else min(self.ranks_per_solve, ranks)

    def __call__(self, values: Mapping[str, ArrayLike]) -> dict[str, Array]:
        """Observables (batch, times, places) for values that are numbers, coefficients, or a row of either each."""
        return FemSolve(self, values, keep=False).outputs

    def linearise(self, values: Mapping[str, ArrayLike]) -> FemSolve:
        return FemSolve(self, values, keep=True)

    @contextmanager
    def _explaining(self, row: str) -> Iterator[None]:
        """A failure within is raised with its remedy, or else passed over, so that the row stays NaN."""
        from petsc4py import PETSc

        from spatial_epi.engines.fem.stepper import StepFailure

        try:
            with np.errstate(all="ignore"):  # a solve that overflows is reported as a failure
                yield
        except StepFailure as failure:
            if self.on_failure == "nan":
                return
            other = "picard" if self.method == "newton" else "newton"
            raise ConvergenceError(
                f"{row}The fem engine failed with method={self.method!r}: {failure}. Check that the model's formulas "
                f"are finite for these parameters; then raise steps_per_day (now {self.steps_per_day:g}) or "
                f"max_iterations (now {self.max_iterations}), or try method={other!r}"
                + ("." if self.lumped else " or lumped=True, which does not undershoot zero at sharp fronts.")
            ) from None
        except PETSc.Error as error:
            if not self.petsc_options:
                raise
            raise InputError(
                f"PETSc cannot use petsc_options {dict(self.petsc_options)}. Mend or remove them. It said:\n{error}"
            ) from None

    @property
    def _solver(self) -> _Solver:
        """For the ranks that share the present work."""
        start_petsc()
        communicator = team(self.team_size) or mpi().COMM_SELF
        if communicator.py2f() not in self._solvers:
            with self._explaining(""):
                self._solvers[communicator.py2f()] = _Solver(self, communicator)
        return self._solvers[communicator.py2f()]

    @cached_property
    def _solvers(self) -> dict[int, _Solver]:
        return {}


class _Solver:
    """All that needs DOLFINx."""

    def __init__(self, engine: FemEngine, communicator: Any) -> None:
        from spatial_epi.engines.fem.forms import WeakForm
        from spatial_epi.engines.fem.newton import Newton
        from spatial_epi.engines.fem.picard import Picard
        from spatial_epi.engines.fem.trajectory import Counting

        simulation, method = engine.simulation, Newton if engine.method == "newton" else Picard
        weak = WeakForm(simulation, communicator, engine.quadrature_degree, engine.lumped)
        self.stepper = method(weak, engine.tolerance, engine.max_iterations, engine.petsc_options)
        self.counting = Counting(weak)
        self.room = max(1, int(engine.checkpoint_megabytes * 2**20 * communicator.size / simulation.given.nbytes))
        # A formula in time may be a brief pulse, such as a seeding, that a longer step would never see.
        fewest = 1 if TIME.name in names_in(*simulation.model.rates) else 0
        self._steps = simulation.grid(1 / max(engine.steps_per_day, fewest)), engine.step_tolerance

    def solve(self, values: Named, *, keep: bool) -> Trajectory:
        from spatial_epi.engines.fem.trajectory import Trajectory

        return Trajectory(self.stepper, self.counting, values, *self._steps, room=self.room if keep else 1)

    @cached_property
    def derivatives(self) -> Derivatives:
        from spatial_epi.engines.fem.derivatives import Derivatives

        return Derivatives(self.stepper, self.counting)


class FemSolve:
    """A solved batch: its `outputs`, the `steps` (batch,) that each row took, and its derivatives.

    Neighbouring rows with the same values, as in a batch of Hessian actions, are solved once. Rows whose checkpoints
    find no room are solved again for each derivative.
    """

    def __init__(self, engine: FemEngine, values: Mapping[str, ArrayLike], keep: bool) -> None:
        self._engine, self._simulation, self._solver = engine, engine.simulation, engine._solver
        self._values = as_batch(values, self._simulation.shapes)
        self._rows = max(map(len, self._values.values()), default=1)
        self._kept: dict[int, Trajectory] = {}
        self._origins: dict[int, int] = {}  # for each row that did not fail, the first that is like it
        self.steps = np.zeros(self._rows, int)
        outputs, room = np.full((self._rows, *self._solver.counting.shape), np.nan), self._solver.room
        for rows in _alike(self._values, self._rows):
            with self._explaining(rows[0]):
                trajectory = self._solver.solve(_row(self._values, rows[0]), keep=keep)
                outputs[rows], self.steps[rows] = trajectory.outputs, len(trajectory.days) - 1
                self._origins |= dict.fromkeys(rows, rows[0])
                room -= len(trajectory.checkpoints)
                if keep and room >= 0:
                    self._kept[rows[0]] = trajectory
        self.outputs = self._named(outputs)

    def push(self, changes: Named) -> dict[str, Array]:
        changes = as_changes(changes, self._simulation.shapes, self._rows)
        outputs = np.full((self._rows, *self._solver.counting.shape), np.nan)
        for row in self._origins:
            with self._explaining(row):
                outputs[row] = self._solver.derivatives.push(self._trajectory(row), _row(changes, row))
        return self._named(outputs)

    def pull(self, weights: Named) -> dict[str, Array]:
        stacked = stacked_weights(weights, self.outputs)
        gradients = {name: np.full(value.shape, np.nan) for name, value in self._values.items()}
        for row in self._origins:
            with self._explaining(row):
                for name, found in self._solver.derivatives.pull(self._trajectory(row), stacked[row]).items():
                    gradients[name][row] = found[0]
        return gradients

    def _trajectory(self, row: int) -> Trajectory:
        return self._kept.get(self._origins[row]) or self._solver.solve(_row(self._values, row), keep=True)

    def _explaining(self, row: int) -> AbstractContextManager[None]:
        return self._engine._explaining(f"Row {row} of the batch: " if self._rows > 1 else "")

    def _named(self, outputs: Array) -> dict[str, Array]:
        return {name: outputs[:, index] for index, name in enumerate(self._simulation.outputs)}


def _row(batch: Named, row: int) -> dict[str, Array]:
    return {name: array[row : row + 1] for name, array in batch.items()}


def _alike(batch: Named, rows: int) -> list[range]:
    """The runs of equal rows."""
    firsts = [row for row in range(rows) if not row or any((a[row] != a[row - 1]).any() for a in batch.values())]
    return [range(first, stop) for first, stop in pairwise([*firsts, rows])]
