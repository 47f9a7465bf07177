"""How often VSI finds exactly the true terms of noisy epidemics, and diffusion planted in Michigan's counties."""

from __future__ import annotations

import argparse
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.integrate import solve_ivp
from scipy.signal import lfilter

import spatial_epi as se
from benchmarks.common import data_dir
from spatial_epi.arrays import Array, Named
from spatial_epi.experiment.compartments import CompartmentCounts
from spatial_epi.experiment.history import History
from spatial_epi.experiment.mesh_domain import MeshDomain
from spatial_epi.methods.identification.fits import Pde, Settings
from spatial_epi.methods.identification.variational import identify
from spatial_epi.study.context import Context
from spatial_epi.study.inputs import open_study

DAYS, TRIALS = np.arange(81.0), 20


class Truth(NamedTuple):
    model: se.Model
    terms: set[str]
    start: dict[str, float]
    change: Callable[..., tuple[float, ...]]


def _sird(t: float, s: float, i: float, r: float, d: float) -> tuple[float, ...]:
    infected, recovered, dead = (0.3 - 0.002 * t) * s * i / (s + i + r + d), (0.06 + 1e-5 * t**2) * i, 0.01 * i
    return -infected, infected - recovered - dead, recovered, dead


def _sirds(t: float, s: float, i: float, r: float, d: float) -> tuple[float, ...]:
    infected, recovered, dead, waned = 0.4 * s * i / (s + i + r + d), 0.12 * i, 0.005 * i, 0.03 * r
    return waned - infected, infected - recovered - dead, recovered - waned, dead


def _seir(t: float, s: float, e: float, i: float, r: float) -> tuple[float, ...]:
    infected, onset, recovered = (0.6 - 6e-5 * t**2) * s * i / (s + e + i + r), 0.25 * e, 0.15 * i
    return -infected, infected - onset, onset - recovered, recovered


SIRD = se.built_in_model("sird", transmission="frequency", mobility="plain")
TRUTHS = {
    "SIRD, with rates that change": Truth(
        SIRD,
        {"beta_t0", "beta_t1", "gamma_r_t0", "gamma_r_t2", "gamma_d_t0"},
        {"s": 1e6, "i": 2e3, "r": 0, "d": 0},
        _sird,
    ),
    "SIRD, with waning": Truth(
        SIRD, {"beta_t0", "gamma_r_t0", "gamma_d_t0", "omega_t0"}, {"s": 5e5, "i": 500, "r": 0, "d": 0}, _sirds
    ),
    "SEIR": Truth(
        se.built_in_model("seir", transmission="frequency"),
        {"beta_t0", "beta_t2", "sigma_t0", "gamma_r_t0"},
        {"s": 2e6, "e": 1e3, "i": 500, "r": 0},
        _seir,
    ),
}


def noisy(people: Named, level: float, memory: float, generator: np.random.Generator) -> dict[str, Array]:
    """With relative errors whose correlation from one day to the next is the `memory`."""
    found = {}
    for name, values in people.items():
        shocks = generator.standard_normal(values.shape)
        shocks[1:] *= np.sqrt(1 - memory**2)
        found[name] = values * (1 + level * lfilter([1], [1, -memory], shocks, axis=0))
    return found


def odes(seed: int) -> None:
    for name, truth in TRUTHS.items():
        start = list(truth.start.values())
        solved = solve_ivp(lambda t, u, f=truth.change: f(t, *u), (0, DAYS[-1]), start, t_eval=DAYS, rtol=1e-9).y
        for level, memory in ((0.01, 0.0), (0.05, 0.0), (0.05, 0.7)):
            generator, exact = np.random.default_rng([seed, len(name)]), 0
            for _ in range(TRIALS):
                history = History(DAYS, noisy(dict(zip(truth.start, solved, strict=True)), level, memory, generator))
                exact += set(identify(truth.model, history).equations.in_days) == truth.terms
            print(f"{name}, {level:.0%} noise, correlation {memory}: exact in {exact} of {TRIALS}", flush=True)


def planted(counts: CompartmentCounts, domain: MeshDomain, diffusivity: float) -> dict[str, Array]:
    """People (times, regions) in an epidemic from the blurred counts, on a mesh of four times the vertices."""
    finer, _ = domain.refined()
    start = Settings().blurred(finer, {name: people[:, 0] for name, people in counts.people.items()})
    model = SIRD.define(beta="0.16 - 0.0014 * t", gamma_r="0.04", gamma_d="0.005", omega="0", D_s="0", D_r="0")
    simulation = se.Simulation(model, finer.space, start, counts.times, finer.transfer.counting, list(start))
    return {name: rows[0] for name, rows in se.CompiledEngine(simulation)({"D_i": diffusivity}).items()}


def counties(seed: int) -> None:
    context = Context(open_study("michigan", data_dir()))
    keys, domain = context.study.identification, context.experiment.domain
    assert keys is not None and isinstance(domain, MeshDomain)
    counts = replace(CompartmentCounts.of(context.experiment, keys.compartments, keys.until), smoothing=None)
    settings = Settings(field_sd=0, pde_districts=keys.pde_districts)
    for diffusivity, trials in ((0.2, 3), (2, 3), (20, 3), (100, 3), (0, TRIALS)):
        exact, generator = planted(counts, domain, diffusivity), np.random.default_rng([seed, int(diffusivity)])
        for _ in range(trials):
            people = {name: values.T for name, values in noisy(exact, 0.01, 0.0, generator).items()}
            people["s"] = domain.people[:, None] - sum(people[name] for name in "ird")  # as in a study
            pde = Pde.of(replace(counts, people=people), domain, settings)
            found, refined = (
                {name: round(value, 2) for name, value in each.equations.in_days.items() if name.startswith("D_")}
                for each in (pde.found, pde.refined["uniform"])
            )
            least = pde.found.eliminations["diffusion"].detectable.get("D_i", np.nan)
            print(f"D_i = {diffusivity}: by regression {found}, refined {refined}, detectable {least:.2g}", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=["odes", "counties"], help="odes, counties or both")
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    for part in arguments.parts:
        {"odes": odes, "counties": counties}[part](arguments.seed)


if __name__ == "__main__":
    main()
