"""The way in to the hIPPYlib bridge, which itself can be imported only where legacy FEniCS is."""

from __future__ import annotations

from typing import Any

from spatial_epi.errors import InputError
from spatial_epi.inference.problem import Problem


def hippylib_model(problem: Problem) -> Any:
    """The problem as a `hippylib.Model`, for its optimisers, eigensolvers and chains. A failed solve costs NaN."""
    try:
        from spatial_epi.inference.hippylib_bridge import as_model
    except ImportError as error:
        raise InputError(
            f"hIPPYlib cannot be imported here ({error}). Write the problem with save_problem, and load it in the "
            "environment that scripts/setup-hippylib makes."
        ) from None
    return as_model(problem)
