"""This process's share of the machine's cores."""

from __future__ import annotations

import math
import os
from collections import Counter, deque
from collections.abc import Callable, Collection, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import contextmanager, suppress
from contextvars import ContextVar, copy_context
from functools import cache
from pathlib import Path
from typing import TypeVar

from spatial_epi.errors import InputError
from spatial_epi.parallel.launch import job, usable_cores

Item = TypeVar("Item")
Result = TypeVar("Result")

_limit: ContextVar[int] = ContextVar("limit", default=0)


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
    if limit := _limit.get():
        return limit
    asked = os.environ.get("SPATIAL_EPI_THREADS")
    if asked is None:
        return _cores_for_this_rank()
    if not asked.isdecimal() or int(asked) < 1:
        raise InputError(f"SPATIAL_EPI_THREADS is {asked!r}. Set it to a whole number of at least 1, or unset it.")
    return int(asked)


@contextmanager
def with_threads(count: int) -> Iterator[None]:
    """For work that runs beside other work: within this block, so many threads are its share."""
    token = _limit.set(count)
    try:
        yield
    finally:
        _limit.reset(token)


@cache
def _pool(threads: int) -> ThreadPoolExecutor:
    return ThreadPoolExecutor(threads)


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_pool.cache_clear)  # a copy of a process has none of its threads


def on_threads(work: Callable[[Item], Result], items: Sequence[Item]) -> list[Result]:
    """`work`, which should mostly run without the interpreter's lock, on each item. This thread takes its share."""
    threads = thread_count()
    if min(threads, len(items)) <= 1:
        return [work(item) for item in items]
    waiting, results = deque(range(len(items))), {}

    def drain() -> None:
        with with_threads(1):
            try:
                for index in _taken(waiting):
                    results[index] = work(items[index])
            finally:
                waiting.clear()  # after an error or a signal, no one begins another

    others = [_pool(threads - 1).submit(copy_context().run, drain) for _ in range(min(threads, len(items)) - 1)]
    try:
        drain()
    finally:
        wait(others)
    for other in others:
        other.result()
    return [results[index] for index in range(len(items))]


def _taken(waiting: deque[int]) -> Iterator[int]:
    with suppress(IndexError):
        while True:
            yield waiting.popleft()
