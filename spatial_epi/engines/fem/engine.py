"""The finite element engine as a forward map. DOLFINx is loaded at the first solve."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from numbers import Integral
from typing import TYPE_CHECKING, Literal

import numpy as np
from numpy.typing import ArrayLike

from spatial_epi.arrays import Array, Named
from spatial_epi.engines.fem.assembly import start_petsc
from spatial_epi.engines.forward import as_batch
from spatial_epi.engines.simulation import Simulation
from spatial_epi.errors import InputError, suggest
from spatial_epi.parallel import mpi, world

if TYPE_CHECKING:
    from spatial_epi.engines.fem.stepper import Stepper

MOST_STEPS = 10_000_000
HIGHEST_DEGREE = 30


class ConvergenceError(InputError):
    """A solve of the fem engine failed. The message says when, why, and what to change."""


@dataclass(frozen=True, eq=False)
class FemEngine:
    """Solves a simulation by P1 elements and backward Euler, with at least `steps_per_day`, one row at a time.

    A step has converged when each state's residual (Newton) or last change (Picard), in people, is at most `tolerance`
    times the people in that state. `petsc_options` are named as on PETSc's command line, without the dash. `lumped`
    integrates the mass and the flows at the vertices instead of by a rule of `quadrature_degree`.

    If `partitioned`, the mesh is shared among the MPI ranks: all must make each call with the same values, and all get
    the whole result. A row that fails raises `ConvergenceError`, or is NaN if `on_failure` is "nan".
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
        if not 0 < self.tolerance < 1:
            raise InputError(f"tolerance is {self.tolerance}; it must lie between 0 and 1.")
        if not isinstance(self.max_iterations, Integral) or self.max_iterations < 1:
            raise InputError(f"max_iterations is {self.max_iterations}; it must be a whole number of at least 1.")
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

    def __call__(self, values: Mapping[str, ArrayLike]) -> dict[str, Array]:
        """Observables (batch, times, places) for values that are numbers, coefficients, or a row of either each."""
        simulation = self.simulation
        batch = as_batch(values, simulation.shapes)
        rows = max(map(len, batch.values()), default=1)
        outputs = np.full((rows, len(simulation.outputs), len(self.times), simulation.counting.shape[0]), np.nan)
        for row in range(rows):
            try:
                outputs[row] = self._solve({name: array[row : row + 1] for name, array in batch.items()})
            except ConvergenceError as error:
                if self.on_failure == "raise":
                    raise ConvergenceError(f"Row {row} of the batch: {error}" if rows > 1 else str(error)) from None
        return {name: outputs[:, index] for index, name in enumerate(simulation.outputs)}

    def _solve(self, values: Named) -> Array:
        for name, array in values.items():
            if not np.isfinite(array).all():
                raise ConvergenceError(f"The fem engine cannot solve with {name!r} not finite. Give it a number.")
        start_petsc()
        from petsc4py import PETSc

        from spatial_epi.engines.fem.march import observe
        from spatial_epi.engines.fem.stepper import StepFailure

        try:
            with np.errstate(all="ignore"):  # a solve that overflows is reported as a failure
                return observe(self._stepper, values, self.simulation.grid(1 / self.steps_per_day))
        except StepFailure as failure:
            other = "picard" if self.method == "newton" else "newton"
            raise ConvergenceError(
                f"The fem engine failed with method={self.method!r}: {failure}. Check that the model's formulas are "
                f"finite for these parameters; then raise steps_per_day (now {self.steps_per_day:g}) or "
                f"max_iterations (now {self.max_iterations}), or try method={other!r}"
                + ("." if self.lumped else " or lumped=True, which does not undershoot zero at sharp fronts.")
            ) from None
        except PETSc.Error as error:
            if not self.petsc_options:
                raise
            raise InputError(
                f"PETSc cannot use petsc_options {dict(self.petsc_options)}. Mend or remove them. It said:\n{error}"
            ) from None

    @cached_property
    def _stepper(self) -> Stepper:
        from spatial_epi.engines.fem.forms import WeakForm
        from spatial_epi.engines.fem.newton import Newton
        from spatial_epi.engines.fem.picard import Picard

        communicator = (world() if self.partitioned else None) or mpi().COMM_SELF
        weak = WeakForm(self.simulation, communicator, self.quadrature_degree, self.lumped)
        solver = Newton if self.method == "newton" else Picard
        return solver(weak, self.tolerance, self.max_iterations, self.petsc_options)
