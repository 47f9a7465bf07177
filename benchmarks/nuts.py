"""Effective draws a second in the demo's calibration: `hmc`, beside NumPyro's NUTS on the same model in JAX.

The JAX model has the engine's mesh, scheme and steps, and is checked to give the same likelihood. NUTS has a chain on
each core and a dense mass matrix. Both times are the wall's, with compiling and the warm-up. It takes a quarter of an
hour.
"""

from __future__ import annotations

import json
import os
import subprocess
import sys
import time
from collections.abc import Callable
from typing import Any

import numpy as np

from benchmarks.common import CHECKOUT, best_of, installed_apart, report
from spatial_epi.arrays import Array
from spatial_epi.inference.posterior import convergence
from spatial_epi.inference.problem import Problem
from spatial_epi.inference.runner import sample
from spatial_epi.inference.samplers.hmc import HMC
from spatial_epi.parallel import thread_count
from spatial_epi.study.pipeline import calibration_problem

BASELINE = ("numpyro==0.22.0", "multipledispatch", "tqdm")
WARMUP, DRAWS = 150, 200
AIM = 10


def log_likelihood_in_jax(problem: Problem) -> Callable[[Any], Any]:
    """Of the problem's own coordinates."""
    import jax
    import jax.numpy as jnp
    from numpyro.distributions import NegativeBinomial2

    simulation = problem.forward.simulation
    neighbours, weights = _padded(simulation.space.coupling.multiply(0.5 / simulation.space.weights[:, None]))
    nodes, areas = _padded(simulation.counting)
    medians, sds = np.array([(each.distribution.median, each.distribution.sd) for each in problem.priors.values()]).T

    def log_likelihood(point: Any) -> Any:
        beta, gamma_r, gamma_d, nu, dispersion = medians * jnp.exp(sds * point)

        def euler(u: Any) -> Any:
            s, e, i, _, _ = u
            n = u.sum(axis=0)
            edge = nu * weights * (n[:, None] + n[neighbours])
            e_moves, i_moves = ((edge * (c[neighbours] - c[:, None])).sum(axis=1) for c in (e, i))
            infection, onset = beta * i * s / n, problem.fixed["sigma"] * e
            ill = onset - (gamma_r + gamma_d) * i + i_moves
            return u + 0.5 * jnp.stack([-infection, infection - onset + e_moves, ill, gamma_r * i, gamma_d * i])

        def day(u: Any, _: None) -> tuple[Any, None]:
            return euler((2 * u + euler(euler(euler(u)))) / 3), None

        def week(u: Any, _: None) -> tuple[Any, Any]:
            later = jax.lax.scan(day, u, length=7)[0]
            return later, (jnp.stack([(later - u)[2:].sum(axis=0), (later - u)[4]])[:, nodes] * areas).sum(axis=2)

        new = jax.lax.scan(week, jnp.asarray(simulation.given.T), length=len(simulation.times) - 1)[1]
        total = 0.0
        for index, stream in enumerate(problem.streams):
            mean = jnp.maximum(new[(stream.since / 7).astype(int), index, stream.places], 0) + 1e-6
            total += NegativeBinomial2(mean, dispersion).log_prob(stream.data).sum()
        return total

    return log_likelihood


def _padded(matrix: Any) -> tuple[Array, Array]:
    """A sparse matrix as columns and values (rows, longest), which XLA handles best."""
    rows = matrix.tocsr()
    used = np.arange(np.diff(rows.indptr).max()) < np.diff(rows.indptr)[:, None]
    columns, values = np.zeros(used.shape, int), np.zeros(used.shape)
    columns[used], values[used] = rows.indices, rows.data
    return columns, values


def _nuts() -> dict[str, Any]:
    import jax
    import numpyro

    numpyro.set_host_device_count(chains := max(2, thread_count()))
    numpyro.enable_x64()
    problem = calibration_problem("demo")
    log_likelihood, origin = log_likelihood_in_jax(problem), np.zeros((chains, problem.size))
    np.testing.assert_allclose(log_likelihood(origin[0]), problem.log_likelihood(origin[:1])[0], rtol=1e-8)
    began = time.perf_counter()
    kernel = numpyro.infer.NUTS(potential_fn=lambda point: point @ point / 2 - log_likelihood(point), dense_mass=True)
    run = numpyro.infer.MCMC(kernel, num_warmup=WARMUP, num_samples=DRAWS, num_chains=chains, progress_bar=False)
    run.run(jax.random.key(0), init_params=origin, extra_fields=("num_steps",))
    points = np.asarray(run.get_samples(group_by_chain=True))
    seconds, steps = time.perf_counter() - began, float(run.get_extra_fields()["num_steps"].mean())
    gradient = jax.jit(jax.grad(log_likelihood))
    one = best_of(lambda: gradient(origin[0]).block_until_ready(), clock=time.perf_counter)
    return {"seconds": seconds, "points": points.tolist(), "steps": steps, "gradient": one}


def main() -> None:
    folder = installed_apart("numpyro-0.22.0", "--no-deps", *BASELINE)
    command, environment = [sys.executable, "-m", "benchmarks.nuts"], os.environ | {"PYTHONPATH": str(folder)}
    theirs = json.loads(subprocess.check_output(command, env=environment, cwd=CHECKOUT))
    problem, began = calibration_problem("demo"), time.perf_counter()
    ours = sample(problem, HMC())
    seconds, points = time.perf_counter() - began, np.array(theirs["points"])
    ess, their_ess = ours.figures["min_ess"], convergence(points)[1].min()
    apart = np.abs(points.mean(axis=(0, 1)) - ours.flat.mean(axis=0)) / ours.flat.std(axis=0)
    report("most difference of the means, in standard deviations", apart.max(), "", their_ess**-0.5, "NUTS's error")
    report("hmc: time", seconds, "s", theirs["seconds"], "NUTS")
    report("hmc: least effective draws", ess, "", their_ess, "NUTS")
    report("hmc: effective draws a second", ess / seconds, "", their_ess / theirs["seconds"], "NUTS")
    # What a long run would give: no warm-up, and each core busy with gradients alone.
    at_best = their_ess / (DRAWS * theirs["steps"] * theirs["gradient"])
    report("hmc: the same, beside NUTS without its warm-up", ess / seconds, "", at_best, "NUTS")
    print(f"The aim is a ratio of {AIM}.")


if __name__ == "__main__":
    print(json.dumps(_nuts()))
