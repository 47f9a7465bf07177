"""What the two nonlinear solvers share: this rank's nodes, the test of convergence, and PETSc's options."""

from __future__ import annotations

import itertools
import weakref
from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import Any

import dolfinx
import dolfinx.fem.petsc
import numpy as np
from petsc4py import PETSc

from spatial_epi.arrays import Array
from spatial_epi.engines.fem.assembly import compile_form, vertices_of
from spatial_epi.engines.fem.forms import WeakForm
from spatial_epi.errors import InputError

# Block Jacobi has one block a rank, so on one rank this is plain ILU, and the same options serve any number of ranks.
DEFAULT_OPTIONS = {"ksp_type": "gmres", "pc_type": "bjacobi", "sub_pc_type": "ilu"}
NEGLIGIBLE = 1e-6
"""A state with less than this share of everyone is solved as closely as if it had this share."""

_serial = itertools.count()


class StepFailure(Exception):
    """Why a step did not converge. It is raised on every rank alike."""


class System:
    """A residual's vector and its derivative's matrix, assembled again in place."""

    def __init__(self, residual: Any, derivative: Any, space: Any, matrix_type: str) -> None:
        self._residual = compile_form(residual, space.mesh.comm)
        self._derivative = compile_form(derivative, space.mesh.comm)
        self._entries = dolfinx.fem.Function(space).x
        self.matrix = dolfinx.fem.petsc.create_matrix(self._derivative, kind=matrix_type)

    def assemble_residual(self, vector: Any) -> None:
        self._entries.array[:] = 0
        dolfinx.fem.assemble_vector(self._entries.array, self._residual)
        self._entries.scatter_reverse(dolfinx.la.InsertMode.add)
        vector.array_w[:] = self._entries.array[: vector.local_size]

    def assemble_matrix(self) -> None:
        self.matrix.zeroEntries()
        dolfinx.fem.petsc.assemble_matrix(self.matrix, self._derivative)
        self.matrix.assemble()


class Stepper(ABC):
    """Solves one step. States are (nodes, states) at this rank's `vertices`, of which it owns the first `owned`."""

    def __init__(
        self, weak: WeakForm, space: Any, tolerance: float, max_iterations: int, options: Mapping[str, Any]
    ) -> None:
        self.weak, self.tolerance, self.max_iterations = weak, tolerance, max_iterations
        self.vertices, self.owned = vertices_of(space), space.dofmap.index_map.size_local
        self.areas = weak.simulation.space.weights[self.vertices[: self.owned]]
        self.prefix = f"spatial_epi_{next(_serial)}_"
        self._unchecked = list(options)
        # PETSc reads some options only at the first solve, so they stay in its database for as long as we live.
        prefixed = {self.prefix + name: value for name, value in {**DEFAULT_OPTIONS, **options}.items()}
        for name, value in prefixed.items():
            PETSc.Options().setValue(name, value)
        weakref.finalize(self, _forget, list(prefixed))

    @abstractmethod
    def advance(self, old: Array, guess: Array) -> Array:
        """The states after the step that the weak form is set to, or else `StepFailure`."""

    def relative_error(self, people: Array, states: Array) -> float:
        """The largest share of a state's people that `people` (owned, states) amount to, over all ranks."""
        local = np.array([np.abs(people).sum(axis=0), self.areas @ np.abs(states[: self.owned])])
        errors, sizes = self.weak.communicator.allreduce(local)
        if not np.isfinite([errors, sizes]).all():
            return np.nan
        return float(np.max(errors / np.maximum(sizes, NEGLIGIBLE * sizes.sum() + np.finfo(float).tiny)))

    def check_options(self) -> None:
        """After a solve, refuse the options that PETSc never read; it would pass over a misspelt one in silence."""
        if self._unchecked:
            read = np.array([PETSc.Options().used(self.prefix + name) for name in self._unchecked], dtype=int)
            self._unchecked = list(itertools.compress(self._unchecked, self.weak.communicator.allreduce(read) == 0))
        if self._unchecked:
            raise InputError(
                f"PETSc did not use {', '.join(map(repr, self._unchecked))} of petsc_options. Check the spelling. "
                "Options of the ILU start with 'sub_pc_', and those that start with 'snes_' need method='newton'."
            )


def reason_name(solver: Any) -> str:
    """PETSc's name for the reason that a KSP or a SNES stopped."""
    names = {code: name for name, code in vars(solver.ConvergedReason).items() if isinstance(code, int)}
    return names.get(solver.getConvergedReason(), "an unknown reason")


def _forget(names: list[str]) -> None:
    for name in names:
        PETSc.Options().delValue(name)
