"""Chains that hIPPYlib's own pCN kernel proposes for and accepts, in its interpreter. The solves are made here.

About the prior, pCN's step must suit the direction that the data inform best, and the chains then hardly move in the
others. So the warm-up fits a transport map to the draws (Parno and Marzouk 2018, doi:10.1137/17M1134640). hIPPYlib is
given the posterior in the map's coordinates: a standard normal prior, and a misfit that makes up the difference.
"""

from __future__ import annotations

import os
from dataclasses import dataclass, replace
from functools import cache
from typing import Any, ClassVar

import numpy as np

from spatial_epi.arrays import Array, Named
from spatial_epi.engines.forward import Differentiable
from spatial_epi.inference.bridges.processes import start_hippylib
from spatial_epi.inference.laplace import laplace
from spatial_epi.inference.optimisation import lbfgs
from spatial_epi.inference.problem import Problem
from spatial_epi.inference.samplers.adaptive import MOST_COORDINATES, first_draws, refitted
from spatial_epi.inference.samplers.base import State
from spatial_epi.inference.samplers.pcn import PCN
from spatial_epi.inference.transport import Transport
from spatial_epi.parallel import from_writer

_WIDENING = 1.3  # a chain sticks in any tail that the reference lacks
_JITTER = 0.5  # of the logarithm of a tuned step, since no one length suits the whole posterior


@cache
def _worker(_process: int) -> Any:
    """One for each process: a copy that shared the original's would read its answers."""
    return start_hippylib()


@dataclass(frozen=True, kw_only=True)
class HippylibPCN(PCN):
    """By default it is `preconditioned` for up to 40 unknowns. If not, it is pCN about the prior."""

    name: ClassVar[str] = "hippylib-pcn"
    warmup: int = 600
    preconditioned: bool | None = None

    def start(self, problem: Problem, near: Array | None, generator: np.random.Generator) -> State:
        problem.require(self.name)
        _ask({"seed": 0, "points": [[0.0]], "misfits": [0.0], "step_sizes": [1.0]})  # before any long solve
        preconditioned = problem.size <= MOST_COORDINATES if self.preconditioned is None else self.preconditioned
        if preconditioned and near is None:
            near = _about_the_mode(problem, generator)
        state = {**self.first_points(problem, near, generator), "step_size": np.array(self.step_size or 0.3)}
        return state | vars(Transport.fit(first_draws(near, problem.size, generator))) if preconditioned else state

    def step(self, problem: Problem, state: State, generator: np.random.Generator) -> State:
        points, reference = state["points"], _reference(state)
        here = reference.to_reference(points) if reference else points
        jitter = np.exp(_JITTER * generator.standard_normal(len(points)) * (self.step_size is None))
        request = {
            "seed": int(generator.integers(2**31 - 1)),
            "points": here.tolist(),
            "misfits": _misfits(state["log_likelihood"], points, here),
            "step_sizes": np.minimum(state["step_size"] * jitter, 1).tolist(),
        }
        there = np.array(_ask(request))
        proposals = reference.from_reference(there) if reference else there
        log_likelihood = problem.log_likelihood(proposals, generator)
        request |= {"proposals": there.tolist(), "proposed_misfits": _misfits(log_likelihood, proposals, there)}
        accepted = np.array(_ask(request))
        return state | {
            "points": np.where(accepted[:, None], proposals, points),
            "log_likelihood": np.where(accepted, log_likelihood, state["log_likelihood"]),
            "accepted": accepted,
        }

    def tune(self, state: State, history: Array) -> State:
        state = super().tune(state, history)
        return refitted(state, history, self.warmup) if _reference(state) else state

    def diagnostics(self, state: State, kept: Named) -> tuple[dict[str, Any], list[str]]:
        return {"step_size": float(state["step_size"])}, []


def _about_the_mode(problem: Problem, generator: np.random.Generator) -> Array | None:
    """pCN draws its chains in towards the reference, so from the prior it learns a map that is far too narrow."""
    if isinstance(problem.forward, Differentiable) and np.isfinite(problem.score(np.zeros((1, problem.size)))).all():
        return laplace(problem, lbfgs(problem).point, generator).sample(50 * problem.size, generator)
    return None


def _reference(state: State) -> Transport | None:
    if "bends" not in state:
        return None
    transport = Transport.of(state)
    return replace(transport, spread=_WIDENING * transport.spread)


def _misfits(log_likelihood: Array, points: Array, reference: Array) -> list[float]:
    return (((points**2).sum(axis=1) - (reference**2).sum(axis=1)) / 2 - log_likelihood).tolist()


def _ask(request: dict[str, Any]) -> Any:
    """One rank has the worker. One that was interrupted would answer the wrong question, so it is let go."""
    try:
        return from_writer(lambda: _worker(os.getpid()).ask(request))
    except BaseException:
        _worker.cache_clear()
        raise
