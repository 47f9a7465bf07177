"""What the benchmarks share: the real data, a timer, a meter of memory and one way to print a figure."""

from __future__ import annotations

import os
import subprocess
import sys
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple
from unittest.mock import patch

CHECKOUT = Path(__file__).resolve().parents[1]


class MissingDataError(Exception):
    """The real data are not on this machine, so the benchmark that asked for them cannot run."""


def data_dir() -> Path:
    """The folder of real data: $SPATIAL_EPI_DATA, or else ../shared/data beside the checkout."""
    folder = Path(os.environ.get("SPATIAL_EPI_DATA") or CHECKOUT.parent / "shared" / "data")
    if not folder.is_dir():
        raise MissingDataError(f"There is no folder {folder}. Set SPATIAL_EPI_DATA to the folder of real data.")
    return folder


def best_of(work: Callable[[], object], repeats: int = 5, clock: Callable[[], float] = time.process_time) -> float:
    """The least time, in seconds, of `repeats` calls of `work`; the first call thus serves as a warm-up.

    The default clock is the CPU time of all of this process's threads, which other load on the machine disturbs
    least. Pass `time.perf_counter` for the time on the wall.
    """
    times = []
    for _ in range(repeats):
        began = clock()
        work()
        times.append(clock() - began)
    return min(times)


@contextmanager
def threads(count: int) -> Iterator[None]:
    """Hold the engine to `count` threads."""
    with patch.dict(os.environ, SPATIAL_EPI_THREADS=str(count)):
        yield


def report(label: str, value: float, unit: str, baseline: float, baseline_label: str) -> None:
    """Print a figure, its baseline in the same unit, and the ratio of the figure to the baseline."""
    ratio = _digits(value / baseline) if baseline else "undefined"
    print(
        f"{label:<56} {_digits(value):>9} {unit:<4} {baseline_label}: {_digits(baseline)} {unit}".rstrip()
        + f", ratio {ratio}",
        flush=True,
    )


def _digits(value: float) -> str:
    return f"{value:,.0f}" if abs(value) >= 100 else f"{value:.3g}"


class Usage(NamedTuple):
    """What a child process used."""

    wall_seconds: float
    cpu_seconds: float
    peak_megabytes: float  # resident memory of the largest single process: the child or one that it waited for


def run_child(command: Sequence[str | Path], environment: Mapping[str, str] | None = None) -> Usage:
    """Run `command` to its end, with `environment` added to ours and its standard output discarded."""
    began = time.perf_counter()
    # A child's peak starts from that of the process that forked it, so a small go-between starts and measures it.
    finished = subprocess.run(
        [sys.executable, "-S", "-c", _GO_BETWEEN, *map(str, command)],
        env={**os.environ, **(environment or {})},
        stdout=subprocess.PIPE,
        text=True,
        check=True,
    )
    cpu_seconds, peak = map(float, finished.stdout.split())
    peak_bytes = peak if sys.platform == "darwin" else peak * 1024
    return Usage(time.perf_counter() - began, cpu_seconds, peak_bytes / 1e6)


_GO_BETWEEN = """
import resource, subprocess, sys
status = subprocess.call(sys.argv[1:], stdout=subprocess.DEVNULL)
used = resource.getrusage(resource.RUSAGE_CHILDREN)
print(used.ru_utime + used.ru_stime, used.ru_maxrss)
sys.exit(status)
"""
