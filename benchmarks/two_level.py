"""The two-level fit on simulated networks of 20 regions: recovery, coverage, and global acceptance alone."""

from __future__ import annotations

from dataclasses import replace
from functools import partial

import numpy as np
from scipy import sparse

from benchmarks.common import report
from spatial_epi.arrays import Array, Named
from spatial_epi.engines.compiled.engine import CompiledEngine
from spatial_epi.engines.network import commuting_network, gravity_movers
from spatial_epi.engines.reporting import Reporting, reported
from spatial_epi.engines.simulation import Simulation
from spatial_epi.engines.stochastic import StochasticEngine
from spatial_epi.experiment.calibration import TWO_LEVEL_START
from spatial_epi.inference.correlation import independent
from spatial_epi.inference.distributions import LogNormal, Uniform
from spatial_epi.inference.likelihood import Stream
from spatial_epi.inference.noise import NegativeBinomial
from spatial_epi.inference.priors import Prior
from spatial_epi.inference.problem import Problem
from spatial_epi.inference.runner import sample
from spatial_epi.inference.samplers.two_level import TwoLevel
from spatial_epi.models.amendments import intervened, seeded
from spatial_epi.models.seir import seir
from spatial_epi.models.variation import Variation, Window

REGIONS, WEEKS, NETWORKS = 20, 12, 10
SAMPLER = TwoLevel(chains=32, steps=900)


def simulated(seed: int, regions: int = REGIONS) -> tuple[Problem, Named]:
    """A random network with weekly cases and deaths, and the values behind them, which are drawn from the priors."""
    generator = np.random.default_rng(seed)
    people = np.round(2e5 * generator.lognormal(0, 0.7, regions))
    space = commuting_network(people, gravity_movers(people, generator.uniform(0, 200, (regions, 2)), share=0.02))
    model = intervened(seeded(seir("frequency").define(beta="R0 * gamma_r"), "s", "e"), "beta", "lockdown")
    local, weeks = Variation(space=True), 7.0 * np.arange(WEEKS + 1)
    forms = {"R0": local, "seed_day": local, "lockdown": Variation(Window(42))}
    simulation = Simulation(model, space, {"s": people}, weeks, sparse.identity(regions), ["cases"], forms)
    reports = {"cases": Reporting("cases", 0.3, 5.0, 0.5), "deaths": Reporting("cases", 0.01, 16.0, 0.5)}
    priors = {
        "R0": Prior(LogNormal(2.5, 0.2), space=independent(regions)),
        "seed_day": Prior(Uniform(0, 20), space=independent(regions)),
        "lockdown": Prior(Uniform(0.2, 0.8), time=independent(1)),
    }
    fixed = {"sigma": 1 / 3, "gamma_r": 1 / 4, "R": 0.0, "seed_amount": 20.0}
    problem = Problem(reported(simulation, reports, partial(StochasticEngine, steps_per_day=2)), priors, [], fixed)
    truth = problem.values(generator.standard_normal((1, problem.size)), generator)
    outputs, noise = problem.forward(truth), NegativeBinomial(30.0)
    time, place = np.repeat(weeks[1:], regions), np.tile(np.arange(regions), WEEKS)
    counts = {name: noise.sample(np.diff(outputs[name][0], axis=0).ravel()[None], {}, generator) for name in reports}
    streams = [Stream(name, data[0], time, noise, place, time - 7) for name, data in counts.items()]
    return replace(problem, streams=streams), truth


def recovery(problem: Problem, truth: Named, sampler: TwoLevel, near: Array | None = None) -> dict[str, Array]:
    """For each parameter: the errors of the medians, those of the prior's, and whether the 90% intervals hold it."""
    draws = sample(problem, sampler, near=near).flat
    values, prior = problem.values(draws), problem.prior.values(np.zeros((1, problem.size)))
    found = {"fit": np.median(problem.log_likelihood(draws), keepdims=True) - _fit(problem, truth)}
    for name in problem.priors:
        # These quantiles leave a further draw outside one time in ten, however few the draws.
        low, median, high = np.quantile(values[name], [0.05, 0.5, 0.95], axis=0, method="weibull")
        true = truth[name][0]
        found[name] = np.column_stack([median - true, prior[name][0] - true, (low <= true) & (true <= high)])
    return found


def _fit(problem: Problem, values: Named) -> Array:
    return problem.likelihood.log_density(problem.forward(values), values)


def warm_start(problem: Problem) -> Array:
    """Draws from the posterior of the same model without chance."""
    forward = problem.forward
    smooth = replace(problem, forward=reported(forward.simulation, forward.reports, CompiledEngine))
    return sample(smooth, TWO_LEVEL_START).flat


def main() -> None:
    cases = [simulated(seed) for seed in range(NETWORKS)]
    warm = [recovery(problem, truth, SAMPLER, warm_start(problem)) for problem, truth in cases]
    for name in ("R0", "seed_day", "lockdown"):
        held = np.concatenate([run[name][:, 2] for run in warm])
        report(f"{name}: warm start, 90% intervals that hold, of {len(held)}", 100 * held.mean(), "%", 90, "nominal")
    print("From the prior:")
    compare(*([recovery(*case, replace(SAMPLER, local=local)) for case in cases] for local in (True, False)))


def compare(*runs: list[dict[str, Array]]) -> None:
    both, alone = ({key: np.concatenate([run[key] for run in each]) for key in each[0]} for each in runs)
    for name in ("R0", "seed_day", "lockdown"):
        (error, prior_error, _), (error_alone, *_) = (np.sqrt(np.mean(f[name] ** 2, axis=0)) for f in (both, alone))
        report(f"{name}: root mean square error", error, "", prior_error, "the prior's median")
        report(f"{name}: root mean square error", error, "", error_alone, "global alone")
        held, held_alone = (100 * found[name][:, 2].mean() for found in (both, alone))
        report(
            f"{name}: 90% intervals that hold the truth, of {len(both[name])}", held, "%", held_alone, "global alone"
        )
    report("log likelihood below the truth's", -both["fit"].mean(), "", -alone["fit"].mean(), "global alone")
