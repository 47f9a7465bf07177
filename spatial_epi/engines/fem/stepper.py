"""What the two nonlinear solvers share: matrices that are kept while they serve, and PETSc's options."""

from __future__ import annotations

import itertools
import weakref
from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import Any

import numpy as np
from petsc4py import PETSc

from spatial_epi.arrays import Array
from spatial_epi.engines.fem.forms import WeakForm
from spatial_epi.errors import InputError

CLOSEST = 1e-3
"""A linear solve gives a correction, by a matrix that is itself a little out of date, so three digits are enough."""
# Each rank has one block, so on one rank this is plain ILU, and the same `sub_pc_` options serve any number of ranks.
DEFAULT_OPTIONS = {"ksp_type": "gmres", "ksp_rtol": CLOSEST, "pc_type": "bjacobi", "sub_pc_type": "ilu"}
_ON_SEVERAL_RANKS = {"pc_type": "asm"}  # blocks that do not overlap take half as many iterations again
_SLOW = 0.1
"""An iteration that leaves more than this share of the error calls for new matrices at once."""
_PRICE = 4
"""About so many iterations cost as much as new matrices and their factors."""

_serial = itertools.count()


class StepFailure(Exception):
    """Why a step did not converge. It is raised on every rank alike."""


class Reuse:
    """When to assemble the matrices anew. Their age changes how fast a step converges, but not to what.

    They are kept until the iterations that their age has added would have paid for new ones.
    """

    def __init__(self) -> None:
        self.forget()

    def forget(self) -> None:
        """Each solve starts so, and thus owes nothing to the one before it."""
        self._step, self._fewest, self._wasted = np.nan, np.inf, 0.0

    def due(self, step: float, errors: list[float]) -> bool:
        """Whether to renew them now, in a step of this length whose iterations have had these `errors`."""
        slow = len(errors) > 1 and not errors[-1] < _SLOW * errors[-2]
        if slow or self._wasted >= _PRICE or not abs(step / self._step - 1) < _SLOW:
            self._step, self._fewest, self._wasted = step, np.inf, 0.0
            return True
        return False

    def converged(self, iterations: int) -> None:
        self._fewest = min(self._fewest, iterations)
        self._wasted += iterations - self._fewest


class Stepper(ABC):
    """Solves one step. States are (nodes, states), at the weak form's `vertices`."""

    def __init__(self, weak: WeakForm, tolerance: float, max_iterations: int, options: Mapping[str, Any]) -> None:
        self.weak, self.tolerance, self.max_iterations, self.options = weak, tolerance, max_iterations, options
        self.reuse = Reuse()
        self.prefix = f"spatial_epi_{next(_serial)}_"
        self._unchecked = list(options)
        # PETSc reads some options only at the first solve, so they stay in its database for as long as we live.
        defaults = DEFAULT_OPTIONS | (_ON_SEVERAL_RANKS if weak.communicator.size > 1 else {})
        prefixed = {self.prefix + name: value for name, value in {**defaults, **options}.items()}
        for name, value in prefixed.items():
            PETSc.Options().setValue(name, value)
        weakref.finalize(self, _forget, list(prefixed))

    @abstractmethod
    def advance(self, old: Array, guess: Array, *, renew: bool = False) -> Array:
        """The states after the step that the weak form is set to, or else `StepFailure`.

        With `renew`, every iteration has new matrices.
        """

    def check_options(self) -> None:
        """After a solve, refuse the options that PETSc never read; it would pass over a misspelt one in silence."""
        if self._unchecked:
            read = np.array([PETSc.Options().used(self.prefix + name) for name in self._unchecked], dtype=float)
            self._unchecked = list(itertools.compress(self._unchecked, self.weak.summed(read) == 0))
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
