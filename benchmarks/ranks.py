"""The demo's calibration on one MPI rank and on two, each with one thread, and the share of it that is serial.

The speed-up is by the clock on the wall, so it needs two idle cores. The serial share is by processor time: it is all
that lies outside the shared rows, and so is repeated by every rank. Start-up and the report are left out of both.
"""

from __future__ import annotations

import json
import os
import shutil
import subprocess
import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any
from unittest.mock import patch

import numpy as np

from benchmarks.common import CHECKOUT, report
from spatial_epi.inference.runner import sample
from spatial_epi.inference.samplers.adaptive import Adaptive
from spatial_epi.parallel import is_writer, share_rows
from spatial_epi.study.context import Context
from spatial_epi.study.inputs import open_study

REPEATS = 2
MANY_RANKS = 128
ROWS_A_RANK = 8  # enough to fill the widest vectors


def calibrate(chains: int, steps: int) -> dict[str, float]:
    """Seconds on the wall, of processor time, and of processor time spent on rows."""
    context = Context(open_study("demo"))
    problem = context.experiment.problem(np.datetime64(context.study.calibration.until))
    sample(problem, Adaptive(warmup=0, draws=8, max_draws=8))  # compiles, imports, and brings the ranks into step
    on_rows = 0.0

    def timed(function: Callable, batch: Any) -> Any:
        def rows(part: Any) -> Any:
            nonlocal on_rows
            began = time.thread_time()
            result = function(part)
            on_rows += time.thread_time() - began
            return result

        return share_rows(rows, batch)

    wall, processor = time.perf_counter(), time.thread_time()
    with patch("spatial_epi.inference.problem.share_rows", timed):
        sample(problem, Adaptive(chains=chains, warmup=steps // 2, draws=steps // 2, max_draws=steps // 2))
    return {"wall": time.perf_counter() - wall, "processor": time.thread_time() - processor, "rows": on_rows}


def on_ranks(ranks: int, chains: int, steps: int) -> dict[str, float]:
    launcher = shutil.which("mpiexec", path=os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]]))
    command = [launcher, "-n", str(ranks), sys.executable, "-m", "benchmarks.ranks", str(chains), str(steps)]
    environment = os.environ | {"SPATIAL_EPI_THREADS": "1"}
    return json.loads(subprocess.run(command, env=environment, cwd=CHECKOUT, stdout=subprocess.PIPE, check=True).stdout)


def serial_share(times: dict[str, float]) -> float:
    return 1 - times["rows"] / times["processor"]


def main() -> None:
    pairs = [(on_ranks(1, 16, 700), on_ranks(2, 16, 700)) for _ in range(REPEATS)]
    one, two = (min(runs, key=lambda times: times["wall"]) for runs in zip(*pairs, strict=True))
    report("calibration of the demo on two ranks, 16 chains", two["wall"], "s", one["wall"], "one rank")
    report("speed-up on two ranks", one["wall"] / two["wall"], "x", 1.8, "target")
    report("serial work, 16 chains", one["processor"] - one["rows"], "s", one["processor"], "all work")

    chains = MANY_RANKS * ROWS_A_RANK
    wide = on_ranks(1, chains, 40)
    report(f"serial work, {chains} chains", wide["processor"] - wide["rows"], "s", wide["processor"], "all work")
    speed_up = 1 / (serial_share(wide) + (1 - serial_share(wide)) / MANY_RANKS)
    report(f"estimate by Amdahl's law, {MANY_RANKS} ranks, {chains} chains", speed_up, "x", MANY_RANKS, "ideal")


if __name__ == "__main__":
    measured = calibrate(*map(int, sys.argv[1:]))
    if is_writer():
        print(json.dumps(measured))
