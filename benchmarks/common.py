"""What the benchmarks share: the real data, a timer, a meter of memory and one way to print a figure."""

from __future__ import annotations

import compileall
import json
import os
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple
from unittest.mock import patch

CHECKOUT = Path(__file__).resolve().parents[1]
RELEASE = "d479dff"  # 0.1.0
_INSTALLED = ("spatial_epi", "meshes", "shapefiles")


class MissingDataError(Exception):
    """The real data are not on this machine, so the benchmark that asked for them cannot run."""


def data_dir() -> Path:
    """The folder of real data: $SPATIAL_EPI_DATA, or else ../shared/data beside the checkout."""
    folder = Path(os.environ.get("SPATIAL_EPI_DATA") or CHECKOUT.parent / "shared" / "data")
    if not folder.is_dir():
        raise MissingDataError(f"There is no folder {folder}. Set SPATIAL_EPI_DATA to the folder of real data.")
    return folder


@contextmanager
def packages() -> Iterator[tuple[Path, Path]]:
    """The folders of this checkout and of the release, byte-compiled as an installation is.

    A machine's speed drifts, so the two are to be timed in turn.
    """
    with tempfile.TemporaryDirectory() as release:
        archive = subprocess.check_output(
            ["git", "archive", RELEASE, "spatial_epi", "meshes", "shapefiles"], cwd=CHECKOUT
        )
        subprocess.run(["tar", "-x", "-C", release], input=archive, check=True)
        for folder in (CHECKOUT, Path(release)):
            compileall.compile_dir(folder / "spatial_epi", quiet=1)
        yield CHECKOUT, Path(release)


def printed_by(script: str, *arguments: str, package: Path = CHECKOUT, ranks: int = 1) -> Any:
    """The last line, in JSON, of a script that runs with the `package` in that folder, on ranks of one thread."""
    beside_python = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    launcher = [shutil.which("mpiexec", path=beside_python) or "mpiexec", "-n", str(ranks)]
    environment = os.environ | dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "SPATIAL_EPI_THREADS"), "1")
    environment["PYTHONPATH"] = os.pathsep.join([str(package), str(CHECKOUT)])
    command = [*launcher, sys.executable, "-P", script, *arguments]
    return json.loads(subprocess.check_output(command, env=environment).splitlines()[-1])


def installed_apart(name: str, *requirements: str) -> Path:
    """A folder of this `name` with a baseline's packages, which must not mix with ours."""
    folder = Path(sys.prefix) / "baselines" / name
    if not folder.is_dir():
        print(f"Installing {name} in {folder}", file=sys.stderr)
        unfinished = folder.with_name("unfinished")
        install = [sys.executable, "-m", "pip", "install", "--quiet", "--upgrade", "--no-compile", "--target"]
        subprocess.run([*install, str(unfinished), *requirements], check=True)
        unfinished.rename(folder)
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
    peak_megabytes: float  # of the largest process or, if Linux shows it to be more, of the child and its copies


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
import pathlib, re, resource, subprocess, sys
child, together = subprocess.Popen(sys.argv[1:], stdout=subprocess.DEVNULL), 0
def read(pid, name):
    try:
        return pathlib.Path(f"/proc/{pid}/{name}").read_text()
    except OSError:
        return ""
while child.returncode is None:
    if copies := read(child.pid, f"task/{child.pid}/children").split():
        shares = re.findall(r"^Pss: +(\\d+)", "".join(read(pid, "smaps_rollup") for pid in (child.pid, *copies)), re.M)
        together = max(together, sum(map(int, shares)))
    try:
        child.wait(0.5)
    except subprocess.TimeoutExpired:
        pass
used = resource.getrusage(resource.RUSAGE_CHILDREN)
print(used.ru_utime + used.ru_stime, max(used.ru_maxrss, together))
sys.exit(child.returncode)
"""
