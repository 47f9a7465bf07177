"""Joining the job that a launcher started, or saying why that cannot be done."""

from __future__ import annotations

import os
import sys
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from contextvars import ContextVar
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

from spatial_epi.errors import InputError
from spatial_epi.parallel.ending import end_job_on_uncaught_exceptions

# The innermost launcher comes first: mpiexec itself uses srun to reach the nodes.
_LAUNCHERS = (
    ("Open MPI's launcher", "OMPI_COMM_WORLD_RANK", "OMPI_COMM_WORLD_SIZE"),
    ("a PMI launcher", "PMI_RANK", "PMI_SIZE"),
    ("srun", "SLURM_PROCID", "SLURM_STEP_NUM_TASKS"),
)
_JOB = object()
_sharing: ContextVar[Any] = ContextVar("sharing", default=_JOB)
_teams: dict[tuple[int, int], Any] = {}
_helping = False


class Launch(NamedTuple):
    """What the launcher told this process."""

    launcher: str = ""
    rank: int = 0
    size: int = 1


class Job(NamedTuple):
    """A job of several ranks, the cores that this rank may use, and those of each rank on its machine."""

    communicator: Any
    cores: set[int]
    neighbours: list[set[int]]


@cache
def launch() -> Launch:
    for launcher, rank, size in _LAUNCHERS:
        if os.environ.get(size, "").isdecimal():
            return Launch(launcher, int(os.environ.get(rank, 0)), int(os.environ[size]))
    return Launch()


def usable_cores() -> set[int]:
    return os.sched_getaffinity(0) if hasattr(os, "sched_getaffinity") else set(range(os.cpu_count() or 1))


@cache
def mpi() -> Any:
    """mpi4py's MPI module, started. Call this before importing DOLFINx."""
    try:
        import mpi4py

        # A wrong launcher makes MPI's start abort, so the library is looked at first.
        mpi4py.rc(initialize=False, finalize=True)
        from mpi4py import MPI
    except (ImportError, RuntimeError) as error:
        raise InputError(
            f"MPI cannot be loaded ({str(error).splitlines()[0]}). Start one process, which uses every core. "
            "For several, run scripts/setup, or `pip install mpi4py mpich`."
        ) from None
    if not MPI.Is_initialized():
        library = MPI.Get_library_version()
        lacks_pmix = library.startswith("MPICH Version") and "pmix" not in library.lower()
        if lacks_pmix and launch().size > 1 and "PMIX_RANK" in os.environ:
            raise InputError(_foreign(MPI))
        with _start_settings(lacks_pmix):
            MPI.Init_thread()
    return MPI


@contextmanager
def _start_settings(lacks_pmix: bool) -> Iterator[None]:
    """What MPI reads from the environment as it starts. It is put back, because child processes inherit it."""
    before, size = dict(os.environ), launch().size
    if size in (1, int(os.environ.get("MPI_LOCALNRANKS", 0))):
        # One machine needs no network card, and UCX aborts on a card that it may not open.
        os.environ.setdefault("UCX_TLS", "self" if size == 1 else "self,sm")
    if size == 1 and lacks_pmix:
        for name in [name for name in os.environ if name.startswith("PMIX_")]:
            del os.environ[name]
    try:
        yield
    finally:
        if "UCX_TLS" not in before:
            os.environ.pop("UCX_TLS", None)
        os.environ.update(before)


def _foreign(module: Any) -> str:
    own = Path(sys.executable).with_name("mpiexec")
    return (
        f"{launch().size} processes were started by {launch().launcher}, which cannot connect those of the MPI that "
        f"spatial-epi uses here ({module.get_vendor()[0]}); each would do all the work.\n"
        f"Start the job with {own if own.exists() else 'the mpiexec of that MPI'}, or under Slurm give srun the "
        "--mpi option of that MPI (pmi2 for MPICH). For one process, start one task."
    )


@cache
def job() -> Job | None:
    """None for a lone process, which then never starts MPI."""
    if launch().size == 1:
        return None
    communicator = mpi().COMM_WORLD
    if communicator.size == 1:
        raise InputError(_foreign(mpi()))
    end_job_on_uncaught_exceptions(communicator)
    machine = communicator.Split_type(mpi().COMM_TYPE_SHARED)
    neighbours = machine.allgather(usable_cores())
    machine.Free()
    return Job(communicator, usable_cores(), neighbours)


def world() -> Any | None:
    """The communicator of the ranks that share the present work, or None if this process does it alone."""
    joined = job()
    if joined is None:
        return None
    return joined.communicator if _sharing.get() is _JOB else _sharing.get()


def team(size: int) -> Any | None:
    """This rank's communicator when those of `world` form teams of neighbours; None if each is by itself."""
    communicator = world()
    if communicator is None or size == 1:
        return None
    if communicator.size == size:
        return communicator
    if communicator.size % size:
        raise InputError(
            f"{communicator.size} ranks cannot form teams of {size}. Start a multiple of ranks_per_solve, or change it."
        )
    key = communicator.py2f(), size
    if key not in _teams:
        _teams[key] = communicator.Split(communicator.rank // size)
    return _teams[key]


def is_writer() -> bool:
    """Whether this is the one rank that writes files and messages."""
    joined = job()
    return not _helping and (joined is None or joined.communicator.rank == 0)


def become_helper() -> None:
    """In a copy of a process: leave files and messages to the original, as other ranks do."""
    global _helping
    _helping = True


@contextmanager
def within(communicator: Any | None) -> Iterator[None]:
    """Within this block, work is shared with these ranks only."""
    token = _sharing.set(communicator)
    try:
        yield
    finally:
        _sharing.reset(token)


def alone() -> AbstractContextManager[None]:
    """For work that the other ranks do not do: within this block nothing is shared, and no rank is waited for."""
    return within(None)
