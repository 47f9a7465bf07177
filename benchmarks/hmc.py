"""Effective draws a second on `demo-field`, by HMC and by gpCN, in the worst direction of each.

The directions are every 16th coordinate, the 32 that the data inform most, and the log likelihood. The time is the
wall's, with the search for the mode and the warm-up.
"""

from __future__ import annotations

import time

import numpy as np

from benchmarks.common import report
from spatial_epi.inference.laplace import laplace
from spatial_epi.inference.posterior import MAX_RHAT, MIN_ESS, convergence
from spatial_epi.inference.runner import sample
from spatial_epi.inference.samplers.hmc import HMC
from spatial_epi.inference.samplers.pcn import GPCN
from spatial_epi.study.pipeline import calibration_problem


def main() -> None:
    problem, rates, axes = calibration_problem("demo-field"), {}, None
    for sampler in (HMC(), GPCN(draws=300, max_draws=0)):
        began = time.perf_counter()
        posterior = sample(problem, sampler)
        seconds, points = time.perf_counter() - began, posterior.points
        if axes is None:
            axes = laplace(problem, posterior.flat.mean(axis=0), np.random.default_rng(0), max_rank=64).eigenvectors[
                :32
            ]
        rhat, ess = convergence(np.dstack([points[..., ::16], points @ axes.T, posterior.arrays["log_likelihood"]]))
        report(f"{sampler.name}: largest R-hat", rhat.max(), "", MAX_RHAT, "at most")
        report(f"{sampler.name}: least effective draws, in {seconds:.0f} s", ess.min(), "", MIN_ESS, "at least")
        rates[sampler.name] = ess.min() / seconds
    report("hmc: effective draws a second", rates["hmc"], "", rates["gpcn"], "gpcn")
