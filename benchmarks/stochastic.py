"""Stochastic SEIR trajectories a second, beside epydemix's, and their cost on large networks."""

from __future__ import annotations

import json
import os
import subprocess
import sys
from functools import partial

import numpy as np
from scipy import sparse

from benchmarks.common import best_of, installed_apart, report, threads
from spatial_epi.engines.forward import SEED
from spatial_epi.engines.network import commuting_network, gravity_movers
from spatial_epi.engines.simulation import Simulation
from spatial_epi.engines.space import Space
from spatial_epi.engines.stochastic import StochasticEngine
from spatial_epi.models.seir import seir

BASELINE = "epydemix[numba]==1.5.0"
LEAST_RATIO = 10
DAYS, PEOPLE, FIRST = 120, 100_000, 100
RATES = {"beta": 0.5, "sigma": 0.25, "gamma_r": 0.2, "R": 0.0}

_EPYDEMIX = f"""
import json, time
import numpy as np, pandas as pd
from epydemix.model.predefined_models import create_seir

model = create_seir({RATES["beta"]}, {RATES["sigma"]}, {RATES["gamma_r"]})
start = dict(zip(model.compartments, np.array([[{PEOPLE - FIRST}], [0], [{FIRST}], [0]])))
first, found = pd.Timestamp("2020-01-01"), dict()
for steps in (1, 4):
    times = []
    for _ in range(4):
        began = time.process_time()
        runs = model.run_simulations(first, first + pd.Timedelta(days={DAYS}), start, Nsim=25, dt=1 / steps, rng=0)
        times.append(time.process_time() - began)
    found[steps] = 25 / min(times), runs.get_stacked_compartments()["Recovered_total"][:, -1].mean()
print(json.dumps(found))
"""


def epydemix() -> dict[str, list[float]]:
    """Trajectories a second and the mean number removed, by steps a day. It is installed apart from our packages."""
    folder = installed_apart("epydemix-1.5.0", BASELINE)
    environment = {**os.environ, "PYTHONPATH": str(folder), "OPENBLAS_NUM_THREADS": "1"}
    return json.loads(subprocess.check_output([sys.executable, "-S", "-c", _EPYDEMIX], env=environment))


def ours(regions: int, steps: int, rows: int) -> tuple[float, float]:
    """Trajectories a second on one core, and the mean number removed in a region. Every compartment is kept daily."""
    people, space = np.full(regions, PEOPLE), Space.point()
    if regions > 1:
        centres = np.random.default_rng(0).uniform(0, 40 * np.sqrt(regions), (regions, 2))
        space = commuting_network(people, gravity_movers(people, centres))
    start, model = {"s": people - FIRST, "i": FIRST}, seir("frequency")
    simulation = Simulation(model, space, start, np.arange(DAYS + 1), sparse.identity(regions), model.states)
    draw = partial(StochasticEngine(simulation, steps), {**RATES, SEED: np.arange(rows)})
    with threads(1):
        return rows / best_of(draw, 4), draw()["r"][:, -1].mean()


def main() -> None:
    worst = np.inf
    for steps, (speed, removed) in epydemix().items():
        our_speed, our_removed = ours(1, int(steps), 1000)
        report(
            f"SEIR trajectories of {DAYS} days, in steps of {1 / int(steps):g} day", our_speed, "/s", speed, "epydemix"
        )
        report("  people removed by the end", our_removed, "", removed, "epydemix")
        worst = min(worst, our_speed / speed)
    print(f"The aim of {LEAST_RATIO} times epydemix's speed is {'met' if worst >= LEAST_RATIO else 'MISSED'}.")
    alone = 1e3 / ours(1, 4, 1000)[0]
    for regions in (300, 3000):
        cost = 1e3 / ours(regions, 4, 3000 // regions)[0]
        report(f"one trajectory on {regions:,} regions, 4 steps a day", cost, "ms", regions * alone, "as many apart")
