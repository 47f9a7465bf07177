"""Tasks that hold the interpreter's lock, shared among copies of this process.

A copy needs nothing sent to it, so nothing is pickled. Copying is safe only in a process whose threads are all known,
so it is the command line that allows it, and only on Linux.
"""

from __future__ import annotations

import os
import signal
import sys
import tempfile
import time
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import NoReturn, TypeVar

from spatial_epi.parallel.launch import become_helper, is_writer, job
from spatial_epi.parallel.threads import thread_count, with_threads

Task = TypeVar("Task")

_WAIT_SECONDS = 0.005
_allowed = False


def allow_forks() -> None:
    global _allowed
    _allowed = sys.platform == "linux"


def forbid_forks() -> None:
    """For good, before a library starts threads of its own."""
    global _allowed
    _allowed = False


def on_forks(work: Callable[[Task], bytes], tasks: Sequence[Task]) -> Iterator[bytes]:
    """`work` on each task, in order. This process does the first, and then each core takes the next that is free.

    A task that fails in a copy is done again here, so that its error is raised as if there had been no copies.
    """
    workers = min(thread_count(), len(tasks))
    if workers < 2 or not (_allowed and is_writer()) or job():
        yield from map(work, tasks)
        return
    threads = thread_count() // workers

    def do(index: int) -> bytes:
        with with_threads(threads):
            return work(tasks[index])

    with tempfile.TemporaryDirectory(prefix="spatial-epi-") as name:
        folder, helpers, mine = Path(name), list[int](), dict[int, bytes]()
        free = filter(partial(_claim, folder), range(1, len(tasks)))
        try:
            with warnings.catch_warnings(action="ignore", category=DeprecationWarning), suppress(OSError):
                for _ in range(workers - 1):  # with no memory for a copy, fewer do the work
                    helpers.append(os.fork() or _help(do, free, folder))
            yield do(0)
            for index in range(1, len(tasks)):
                result = folder / f"{index}.done"
                while index not in mine and not result.exists():
                    if (taken := next(free, None)) is not None:
                        mine[taken] = do(taken)
                    elif helpers:
                        time.sleep(_WAIT_SECONDS)
                        helpers = [helper for helper in helpers if not os.waitpid(helper, os.WNOHANG)[0]]
                    else:
                        mine[index] = do(index)
                yield mine.pop(index) if index in mine else result.read_bytes()
                result.unlink(missing_ok=True)
        finally:
            for helper in helpers:
                os.kill(helper, signal.SIGKILL)
                os.waitpid(helper, 0)


def _claim(folder: Path, index: int) -> bool:
    """Whether this process is the first to ask for a task."""
    try:
        (folder / str(index)).touch(exist_ok=False)
    except OSError:
        return False
    return True


def _help(do: Callable[[int], bytes], free: Iterator[int], folder: Path) -> NoReturn:
    """All that a copy does. It stops at its first failure, or when the process that it helps is gone."""
    try:
        parent = os.getppid()
        become_helper()
        for index in free:
            (folder / f"{index}.begun").write_bytes(do(index))
            (folder / f"{index}.begun").rename(folder / f"{index}.done")
            if os.getppid() != parent:
                break
    finally:
        os._exit(0)
