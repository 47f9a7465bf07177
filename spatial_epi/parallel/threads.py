"""This process's share of the machine's cores."""

from __future__ import annotations

import math
import os
from collections import Counter
from collections.abc import Callable, Collection, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from pathlib import Path
from typing import TypeVar

from spatial_epi.errors import InputError
from spatial_epi.parallel.launch import job, usable_cores

Item = TypeVar("Item")


def fair_share(mine: Collection[int], neighbours: Sequence[Collection[int]], quota: float = math.inf) -> int:
    """Threads for a rank bound to the cores `mine`. Each core is split among the ranks on the machine that may use it.

    `neighbours` include this rank. Together they may use `quota` cores' worth of time.
    """
    users = Counter(core for cores in neighbours for core in cores)
    share = min(math.fsum(1 / users[core] for core in mine), quota / len(neighbours))
    return max(1, math.floor(share + 1e-9))


def _quota() -> float:
    """The cores' worth of time that a container is allowed, as by `docker run --cpus`."""
    try:
        allowed, period = map(int, Path("/sys/fs/cgroup/cpu.max").read_text().split())
    except (OSError, ValueError):
        return math.inf
    return allowed / period


@cache
def _cores_for_this_rank() -> int:
    if joined := job():
        return fair_share(joined.cores, joined.neighbours, _quota())
    return fair_share(usable_cores(), [usable_cores()], _quota())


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
