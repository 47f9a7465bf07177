"""The way in to the hIPPYlib bridge, which itself can be imported only where legacy FEniCS is."""

from __future__ import annotations

import tempfile
import weakref
from pathlib import Path
from typing import Any

from spatial_epi.engines.fem.engine import FemEngine
from spatial_epi.errors import InputError
from spatial_epi.inference.bridges.client import RemoteProblem
from spatial_epi.inference.bridges.processes import start_server
from spatial_epi.inference.problem import Problem
from spatial_epi.inference.saving import save_problem


def hippylib_model(problem: Problem | RemoteProblem | str) -> Any:
    """The problem as a `hippylib.Model`, for its optimisers, eigensolvers and chains. A failed solve costs NaN.

    One on the fem engine is solved by a server that lives as long as the model. A URL names a server of your own.
    """
    try:
        from spatial_epi.inference.bridges.hippylib_parts import black_box_model
        from spatial_epi.inference.hippylib_bridge import as_model
    except ImportError as error:
        raise InputError(
            f"hIPPYlib cannot be imported here ({error}). Write the problem with save_problem, and load it in the "
            "environment that scripts/setup-hippylib makes."
        ) from None
    if not isinstance(problem, Problem):
        return black_box_model(RemoteProblem(problem) if isinstance(problem, str) else problem)
    if isinstance(getattr(problem.forward, "inner", problem.forward), FemEngine):
        return black_box_model(_served(problem))
    return as_model(problem)


def _served(problem: Problem) -> RemoteProblem:
    with tempfile.TemporaryDirectory() as folder:
        save_problem(problem, Path(folder, "problem.npz"))
        server = start_server(Path(folder, "problem.npz"))
        remote = RemoteProblem(server.line())
    remote.solves = problem.solves
    weakref.finalize(remote, lambda: server.end())
    return remote
