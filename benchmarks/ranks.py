"""The demo's calibration on one MPI rank and on two, each with one thread, and the share of it that is serial.

The default forecast and the identification of ODEs are timed likewise. All results must be the same to the bit.

The speed-up by the clock needs two idle cores. That by processor time does not: it charges each step with the slower
rank's rows, and leaves out communication. Serial work is all that lies outside the shared rows, and so is repeated by
every rank. Start-up and the report are left out of everything.
"""

from __future__ import annotations

import json
import time
from collections.abc import Callable
from typing import Any
from unittest.mock import patch

import numpy as np

from benchmarks.common import best_of, data_dir, printed_by, report
from spatial_epi.inference.runner import sample
from spatial_epi.inference.samplers.adaptive import Adaptive
from spatial_epi.methods.forecast.method import DefaultForecast
from spatial_epi.methods.identification.identification import identify_equations
from spatial_epi.parallel import in_step, is_writer, share_rows, world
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

    def timed(function: Callable, batch: Any, team_size: int) -> Any:
        def rows(part: Any) -> Any:
            began = time.thread_time()
            result = function(part) if solve else {"": np.zeros(len(part["beta"]))}
            spent.append(time.thread_time() - began)
            return result

        return share_rows(rows, batch, team_size)

    wall, processor = time.perf_counter(), time.thread_time()
    with patch("spatial_epi.inference.problem.share_rows", timed):
        posterior = sample(problem, Adaptive(chains=chains, max_draws=Adaptive.draws))
    wall, processor = time.perf_counter() - wall, time.thread_time() - processor
    slowest = np.max(world().allgather(spent), axis=0) if world() else spent
    return {
        "wall": wall,
        "rows": float(sum(slowest)),
        "serial": processor - sum(spent),
        "results": posterior.flat.sum(),
    }


def other_methods() -> tuple[dict[str, float], float]:
    """Seconds for the forecast of `texas-counties` and the ODEs of `michigan`, and a sum of their results."""
    counties, michigan = (Context(open_study(name, data_dir())) for name in ("texas-counties", "michigan"))
    method, formulas = DefaultForecast(), michigan.study.identification.compartments
    works = {
        "forecast": lambda: method(counties.observations, "2020-11-14").draws["cases"].sum(),
        "identification": lambda: sum(
            each.refined.misfit
            for each in identify_equations(michigan.experiment, "2020-06-28", compartments=formulas, pde=False).odes
        ),
    }
    with in_step():
        results = sum(float(work()) for work in works.values())  # also meshes, compiles and imports
        return {name: best_of(work, 1, time.perf_counter) for name, work in works.items()}, results


def main() -> None:
    pairs = [(printed_by(__file__), printed_by(__file__, ranks=2)) for _ in range(REPEATS)]
    assert len({run.pop("results") for pair in pairs for run in pair}) == 1, "The results depend on the ranks."
    one, two = ({key: min(run[key] for run in runs) for key in runs[0]} for runs in zip(*pairs, strict=True))
    work = one["serial"] + one["rows"]
    report(f"calibration of the demo on two ranks, {CHAINS} chains", two["wall"], "s", one["wall"], "one rank")
    report("speed-up on two ranks, by the clock", one["wall"] / two["wall"], "x", 1.8, "target")
    report("speed-up on two ranks, by processor time", work / (one["serial"] + two["rows"]), "x", 1.8, "target")
    for name in ("forecast", "identification"):
        report(f"speed-up on two ranks, {name}", one[name] / two[name], "x", 1.8, "target")
    report(f"serial work, {CHAINS} chains", one["serial"], "s", work, "all work")

    serial, rows = calibrate(MANY_CHAINS, solve=False)["serial"], one["rows"] * MANY_CHAINS / CHAINS
    report(f"serial work, {MANY_CHAINS} chains", serial, "s", serial + rows, "all work, scaled")
    speed_up = (serial + rows) / (serial + rows / MANY_RANKS)
    report(f"estimate by Amdahl's law, {MANY_RANKS} ranks, {MANY_CHAINS} chains", speed_up, "x", MANY_RANKS, "ideal")


if __name__ == "__main__":
    measured, (seconds, results) = calibrate(CHAINS), other_methods()
    if is_writer():
        print(json.dumps(measured | seconds | {"results": measured["results"] + results}))
