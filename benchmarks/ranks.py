"""The demo's calibration on one MPI rank and on two, each with one thread, and the share of it that is serial.

The speed-up by the clock needs two idle cores. That by processor time does not: it charges each step with the slower
rank's rows, and leaves out communication. Serial work is all that lies outside the shared rows, and so is repeated by
every rank. Start-up and the report are left out of everything.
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
from spatial_epi.parallel import is_writer, share_rows, world
from spatial_epi.study.context import Context
from spatial_epi.study.inputs import open_study

REPEATS = 2
CHAINS = Adaptive.chains
MANY_RANKS = 128
MANY_CHAINS = 8 * MANY_RANKS  # enough to fill the widest vectors


def calibrate(chains: int, solve: bool = True) -> dict[str, float]:
    """Seconds on the `wall`, and of processor time on `rows` and on `serial` work. Without `solve`, rows are free."""
    context = Context(open_study("demo"))
    problem = context.experiment.problem(np.datetime64(context.study.calibration.until))
    sample(problem, Adaptive(warmup=0, draws=8, max_draws=8))  # compiles, imports, and brings the ranks into step
    spent = []

    def timed(function: Callable, batch: Any) -> Any:
        def rows(part: Any) -> Any:
            began = time.thread_time()
            result = function(part) if solve else {"": np.zeros(len(part["beta"]))}
            spent.append(time.thread_time() - began)
            return result

        return share_rows(rows, batch)

    wall, processor = time.perf_counter(), time.thread_time()
    with patch("spatial_epi.inference.problem.share_rows", timed):
        sample(problem, Adaptive(chains=chains, max_draws=Adaptive.draws))
    wall, processor = time.perf_counter() - wall, time.thread_time() - processor
    slowest = np.max(world().allgather(spent), axis=0) if world() else spent
    return {"wall": wall, "rows": float(sum(slowest)), "serial": processor - sum(spent)}


def on_ranks(ranks: int) -> dict[str, float]:
    launcher = shutil.which("mpiexec", path=os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]]))
    command = [launcher, "-n", str(ranks), sys.executable, "-m", "benchmarks.ranks"]
    environment = os.environ | {"SPATIAL_EPI_THREADS": "1"}
    return json.loads(subprocess.run(command, env=environment, cwd=CHECKOUT, stdout=subprocess.PIPE, check=True).stdout)


def main() -> None:
    pairs = [(on_ranks(1), on_ranks(2)) for _ in range(REPEATS)]
    one, two = ({key: min(run[key] for run in runs) for key in runs[0]} for runs in zip(*pairs, strict=True))
    work = one["serial"] + one["rows"]
    report(f"calibration of the demo on two ranks, {CHAINS} chains", two["wall"], "s", one["wall"], "one rank")
    report("speed-up on two ranks, by the clock", one["wall"] / two["wall"], "x", 1.8, "target")
    report("speed-up on two ranks, by processor time", work / (one["serial"] + two["rows"]), "x", 1.8, "target")
    report(f"serial work, {CHAINS} chains", one["serial"], "s", work, "all work")

    serial, rows = calibrate(MANY_CHAINS, solve=False)["serial"], one["rows"] * MANY_CHAINS / CHAINS
    report(f"serial work, {MANY_CHAINS} chains", serial, "s", serial + rows, "all work, scaled")
    speed_up = (serial + rows) / (serial + rows / MANY_RANKS)
    report(f"estimate by Amdahl's law, {MANY_RANKS} ranks, {MANY_CHAINS} chains", speed_up, "x", MANY_RANKS, "ideal")


if __name__ == "__main__":
    measured = calibrate(CHAINS)
    if is_writer():
        print(json.dumps(measured))
