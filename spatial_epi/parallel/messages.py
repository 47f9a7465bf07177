"""What ranks tell each other. Every rank must make each of these calls, and an `InputError` is raised on all."""

from __future__ import annotations

import array
import json
import math
import os
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from functools import partial
from typing import TYPE_CHECKING, Any, TypeVar

from spatial_epi.errors import InputError, StorageError
from spatial_epi.parallel.forks import on_forks
from spatial_epi.parallel.launch import alone, team, within, world

if TYPE_CHECKING:
    from spatial_epi.arrays import Array, Named

Value = TypeVar("Value")

_FAULTS = (InputError, StorageError)
_in_step: ContextVar[bool] = ContextVar("in_step", default=False)
_SPIN_SECONDS = 0.002
_give_way = getattr(os, "sched_yield", partial(time.sleep, 0))


def _wait(request: Any, long: bool = False) -> None:
    """MPI's own waiting holds a core, and is deaf to signals. A wait that may be `long` sleeps, for 2% of its age."""
    began = time.monotonic()
    while not request.Test():
        if long and (waited := time.monotonic() - began) > _SPIN_SECONDS:
            time.sleep(min(waited / 50, 0.05))
        else:
            _give_way()


def _attempt(work: Callable[[], Value], partners: Any | None = None) -> Value | InputError:
    try:
        with within(partners):
            return work()
    except InputError as error:
        return error


def _broadcast(communicator: Any, root: int, outcome: bytes | InputError) -> bytes:
    """The root's outcome, returned or raised."""
    data = outcome if isinstance(outcome, bytes) else str(outcome).encode(errors="backslashreplace")
    head = array.array("q", [len(data), isinstance(outcome, InputError) + isinstance(outcome, StorageError)])
    _wait(communicator.Ibcast(head, root), long=True)
    body = data if communicator.rank == root else bytearray(head[0])
    _wait(communicator.Ibcast(body, root))
    if head[1]:
        raise _FAULTS[head[1] - 1](body.decode())
    return bytes(body)


def bytes_from_writer(make: Callable[[], bytes]) -> bytes:
    """`make()`, called by the writer alone."""
    communicator = world()
    if communicator is None:
        return make()
    return _broadcast(communicator, 0, _attempt(make) if communicator.rank == 0 else b"")


def from_writer(make: Callable[[], Value]) -> Value:
    """`make()`, called by the writer alone. Its result must be made of what JSON holds."""
    return json.loads(bytes_from_writer(lambda: json.dumps(make()).encode()))


def share_tasks(work: Callable[[Value], bytes], tasks: Sequence[Value]) -> Iterator[bytes]:
    """`work` on each task in order, for every rank. The ranks each do one task, then tell their results, and so on.

    A lone process may share them among its cores. So the first task alone is sure to be done by the writer, and
    nothing but its result may be wanted of any other.
    """
    communicator = world()
    if communicator is None:
        yield from on_forks(work, tasks)
        return
    for first in range(0, len(tasks), communicator.size):
        turn = tasks[first : first + communicator.size]
        mine = _attempt(partial(work, turn[communicator.rank])) if communicator.rank < len(turn) else b""
        for rank in range(len(turn)):
            yield _broadcast(communicator, rank, mine)


@contextmanager
def in_step() -> Iterator[None]:
    """For a block in which every rank is known to do the same, as in a study's stages."""
    token = _in_step.set(True)
    try:
        yield
    finally:
        _in_step.reset(token)


def offer_tasks(work: Callable[[Value], bytes], tasks: Sequence[Value]) -> Iterator[bytes]:
    """`share_tasks`, for a method that a script may also call on one rank alone: ranks share only `in_step`."""
    return share_tasks(work, tasks) if _in_step.get() else on_forks(work, tasks)


def share_rows(function: Callable[[Named], dict[str, Array]], batch: Named, team_size: int = 1) -> dict[str, Array]:
    """`function(batch)`, with each team of ranks doing some of the rows and every rank getting all of the results."""
    import numpy as np

    communicator = world()
    rows = len(next(iter(batch.values())))
    if communicator is None:
        return function(batch)
    if rows <= 1 and team_size == 1:
        with alone():
            return function(batch)
    partners, teams = team(team_size), communicator.size // team_size
    edges = -(-np.arange(teams + 1) * rows // teams)  # rounded up: rank 0 always has a row
    first, last = edges[communicator.rank // team_size :][:2]
    mine = {name: values[first:last] for name, values in batch.items()}
    results = _attempt(partial(function, mine), partners) if last > first else {}
    _meet(communicator, batch, results if isinstance(results, InputError) else b"")
    assert not isinstance(results, InputError)

    layout = {name: (part.shape[1:], part.dtype.str) for name, part in results.items()}
    if rows < teams:  # some ranks had no row from which to learn it
        layout = from_writer(lambda: layout)
    gathered = {name: np.empty((rows, *shape), dtype) for name, (shape, dtype) in layout.items()}
    told = np.zeros(communicator.size, int)
    told[::team_size] = np.diff(edges)  # a team's first rank speaks for it
    for name, whole in sorted(gathered.items()):
        part = np.ascontiguousarray(results[name] if told[communicator.rank] else whole[:0])
        _wait(communicator.Iallgatherv(part, [whole, told * math.prod(whole.shape[1:])]))
    return gathered


def _meet(communicator: Any, batch: Named, outcome: bytes | InputError) -> None:
    """Wait for all ranks, and make sure that none has failed and that all were given the same batch."""
    import numpy as np

    last_row = np.concatenate([np.ravel(values[-1]) for values in batch.values()], dtype=float)
    fingerprint = np.arcsinh(last_row[np.isfinite(last_row)]).sum() + len(next(iter(batch.values())))
    mine, everyone = np.array([isinstance(outcome, InputError), fingerprint]), np.empty((communicator.size, 2))
    _wait(communicator.Iallgather(mine, everyone), long=True)
    failed, fingerprints = everyone.T
    if failed.any():
        _broadcast(communicator, int(failed.argmax()), outcome)
    if np.ptp(fingerprints) > 1e-6 + 1e-10 * abs(fingerprints[0]):
        raise RuntimeError(
            "The ranks are no longer doing the same calculation. Give all the same software, the same kind of "
            "processor and, in a script of your own, the same seed."
        )
