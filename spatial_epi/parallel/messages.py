"""What ranks tell each other. Every rank must make each of these calls, and an `InputError` is raised on all."""

from __future__ import annotations

import json
import math
import os
import time
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, TypeVar

from spatial_epi.errors import InputError, StorageError
from spatial_epi.parallel.launch import alone, world

if TYPE_CHECKING:
    from spatial_epi.arrays import Array, Named

Value = TypeVar("Value")

_FAULTS = (InputError, StorageError)
_SPIN_SECONDS = 0.002


def _wait(request: Any, long: bool = False) -> None:
    """MPI's own waiting holds a core, and is deaf to signals. A wait that may be `long` sleeps for 2% of it a time."""
    began = time.monotonic()
    while not request.Test():
        if long and (waited := time.monotonic() - began) > _SPIN_SECONDS:
            time.sleep(min(waited / 50, 0.05))
        else:
            os.sched_yield()


def _broadcast(communicator: Any, root: int, make: Callable[[], bytes]) -> bytes:
    head = memoryview(bytearray(16)).cast("q")  # the length, and which kind of fault it is, if any
    data = b""
    if communicator.rank == root:
        try:
            with alone():
                data = make()
        except InputError as error:
            data, head[1] = str(error).encode(errors="backslashreplace"), 1 + isinstance(error, StorageError)
        head[0] = len(data)
    _wait(communicator.Ibcast(head, root), long=True)
    body = data if communicator.rank == root else bytearray(head[0])
    _wait(communicator.Ibcast(body, root))
    if head[1]:
        raise _FAULTS[head[1] - 1](body.decode())
    return bytes(body)


def bytes_from_writer(make: Callable[[], bytes]) -> bytes:
    """`make()`, called by the writer alone."""
    communicator = world()
    return make() if communicator is None else _broadcast(communicator, 0, make)


def from_writer(make: Callable[[], Value]) -> Value:
    """`make()`, called by the writer alone. Its result must be made of what JSON holds."""
    return json.loads(bytes_from_writer(lambda: json.dumps(make()).encode()))


def share_rows(function: Callable[[Named], dict[str, Array]], batch: Named) -> dict[str, Array]:
    """`function(batch)`, with each rank doing some of the rows and every rank getting all of the results."""
    import numpy as np

    communicator = world()
    rows = len(next(iter(batch.values())))
    if communicator is None:
        return function(batch)
    if rows <= 1:
        with alone():
            return function(batch)
    edges = -(-np.arange(communicator.size + 1) * rows // communicator.size)  # rounded up: rank 0 always has a row
    first, last = edges[communicator.rank : communicator.rank + 2]
    results, fault = {}, None
    try:
        with alone():
            results = function({name: array[first:last] for name, array in batch.items()}) if last > first else {}
    except InputError as error:
        fault = error
    _meet(communicator, batch, fault)

    layout = {name: (array.shape[1:], array.dtype.str) for name, array in results.items()}
    if rows < communicator.size:  # some ranks had no row from which to learn it
        layout = from_writer(lambda: layout)
    gathered = {name: np.empty((rows, *shape), dtype) for name, (shape, dtype) in layout.items()}
    for name, whole in sorted(gathered.items()):
        part = np.ascontiguousarray(results.get(name, whole[:0]))
        counts = np.diff(edges) * math.prod(whole.shape[1:])
        _wait(communicator.Iallgatherv(part, [whole, counts]))
    return gathered


def _meet(communicator: Any, batch: Named, fault: InputError | None) -> None:
    """Wait for all ranks, and make sure that none has failed and that all were given the same batch."""
    import numpy as np

    last_row = np.concatenate([np.ravel(array[-1]) for array in batch.values()], dtype=float)
    fingerprint = np.arcsinh(last_row[np.isfinite(last_row)]).sum() + len(next(iter(batch.values())))
    mine, everyone = np.array([fault is not None, fingerprint]), np.empty((communicator.size, 2))
    _wait(communicator.Iallgather(mine, everyone), long=True)
    failed, fingerprints = everyone.T
    if failed.any():

        def tell() -> bytes:
            assert fault is not None
            raise fault

        _broadcast(communicator, int(failed.argmax()), tell)
    if np.ptp(fingerprints) > 1e-6 + 1e-10 * abs(fingerprints[0]):
        raise RuntimeError(
            "The ranks are no longer doing the same calculation. Give all the same software, the same kind of "
            "processor and, in a script of your own, the same seed."
        )
