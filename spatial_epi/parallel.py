"""Cores and MPI ranks.

Every rank runs the same program with the same random numbers; only the rows of a batch are shared out. Since a row's
result depends on that row alone, nothing depends on the number of ranks or threads.
"""

from __future__ import annotations

import os
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from typing import Any, TypeVar

import numpy as np

from spatial_epi.arrays import Array, Named
from spatial_epi.errors import InputError

Item = TypeVar("Item")

_LAUNCHER_SIZES = ("PMI_SIZE", "OMPI_COMM_WORLD_SIZE", "SLURM_STEP_NUM_TASKS")


def mpi() -> Any:
    """mpi4py's MPI module. Call this before importing DOLFINx."""
    from mpi4py import MPI

    return MPI


@cache
def world() -> Any | None:
    """The communicator of a job of several ranks; None for a lone process, which then never starts MPI."""
    launched = max(int(os.environ.get(name, 1)) for name in _LAUNCHER_SIZES)
    return mpi().COMM_WORLD if launched > 1 else None


def is_writer() -> bool:
    """Whether this is the one rank that writes files and messages."""
    communicator = world()
    return communicator is None or communicator.rank == 0


@cache
def _cores_for_this_rank() -> int:
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    neighbours = int(os.environ.get("MPI_LOCALNRANKS", 1))
    return max(1, min(cores, (os.cpu_count() or 1) // neighbours))


def thread_count() -> int:
    """The threads that this process may use: SPATIAL_EPI_THREADS, or else its share of the machine's cores."""
    asked = os.environ.get("SPATIAL_EPI_THREADS")
    if asked is None:
        return _cores_for_this_rank()
    if not asked.isdecimal() or int(asked) < 1:
        raise InputError(f"SPATIAL_EPI_THREADS is {asked!r}. Set it to a whole number of at least 1, or unset it.")
    return int(asked)


@cache
def _pool(threads: int) -> ThreadPoolExecutor:
    return ThreadPoolExecutor(threads)


def on_threads(work: Callable[[Item], None], items: Sequence[Item]) -> None:
    """Do `work`, which must release the interpreter's lock, on each item."""
    threads = thread_count()
    list(map(work, items) if min(threads, len(items)) == 1 else _pool(threads).map(work, items))


def share_rows(function: Callable[[Named], dict[str, Array]], batch: Named) -> dict[str, Array]:
    """`function(batch)`, with each rank doing some of the rows and every rank getting all of the results."""
    communicator = world()
    rows = len(next(iter(batch.values())))
    if communicator is None or rows == 1:
        return function(batch)
    edges = -(-np.arange(communicator.size + 1) * rows // communicator.size)  # rounded up: rank 0 always has a row
    mine = slice(edges[communicator.rank], edges[communicator.rank + 1])
    # A rank with no row of its own does the first, to learn the shapes of the results.
    results = function({name: array[mine if mine.stop > mine.start else slice(1)] for name, array in batch.items()})
    gathered = {}
    for name in sorted(results):
        part = np.ascontiguousarray(results[name][: mine.stop - mine.start])
        gathered[name] = np.empty((rows, *part.shape[1:]), part.dtype)
        communicator.Allgatherv(part, [gathered[name], np.diff(edges) * int(np.prod(part.shape[1:]))])
    return {name: gathered[name] for name in results}
