"""The one runner: it owns the random numbers, the trace, the progress bar and the checkpoints of every sampler."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from spatial_epi.arrays import Array
from spatial_epi.errors import InputError, StorageError
from spatial_epi.inference.checkpoint import Checkpoint, Run
from spatial_epi.inference.posterior import MAX_RHAT, Posterior, convergence
from spatial_epi.inference.problem import Problem
from spatial_epi.inference.samplers.adaptive import Adaptive
from spatial_epi.inference.samplers.base import ChainSampler, ParticleSampler, Sampler
from spatial_epi.progress import progress, say

_MOST_DIAGNOSED = 64
_EXTENSION = 1.25


def sample(
    problem: Problem,
    sampler: Sampler | None = None,
    *,
    seed: int = 0,
    near: Array | None = None,
    checkpoint: Checkpoint | None = None,
) -> Posterior:
    """Draw from a problem's posterior. `near` (points, size) are draws to start from, in place of the prior.

    Each step has random numbers of its own, so a run that is resumed, or extended, equals one left alone.
    """
    sampler = sampler or Adaptive()
    if not isinstance(sampler, Sampler):
        raise InputError(f"{sampler!r} is no sampler. Make one with `built_in_sampler`.")
    with progress(f"Sampling ({sampler.name})") as advance:
        runner = _Runner(problem, sampler, seed, near, checkpoint)
        try:
            if isinstance(sampler, ChainSampler):
                posterior = _run_chains(runner, sampler, advance)
            else:
                assert isinstance(sampler, ParticleSampler)
                posterior = _run_particles(runner, sampler, advance)
            runner.save()
        except BaseException as error:  # a signal too
            if not isinstance(error, StorageError):
                runner.save()
            raise
    solves, failed = runner.run.solves.get("all", 0), runner.run.solves.get("failed", 0)
    failures = (
        f"{failed:,} of {solves:,} solves failed and were rejected, so the posterior may be shaped by the solver. "
        "Narrow the priors to values at which the model makes sense."
    )
    return replace(
        posterior,
        figures={**posterior.figures, "solves": solves, "failed_solves": failed},
        warnings=(*posterior.warnings, failures) if failed else posterior.warnings,
    )


class _Runner:
    def __init__(
        self, problem: Problem, sampler: Sampler, seed: int, near: Array | None, checkpoint: Checkpoint | None
    ) -> None:
        self.problem, self._sampler, self._seed, self._checkpoint = problem, sampler, seed, checkpoint
        self._counted = problem.solves.copy()
        resumed = checkpoint.load() if checkpoint else None
        near = None if near is None else near[:, : problem.size]  # without the seeds that some draws carry
        self.run = resumed or Run(0, sampler.start(problem, near, np.random.default_rng([seed, 0])))
        self._count_solves()
        self._unsaved: Run | None = None
        if resumed:
            say(f"  Taking {resumed.steps:,} steps from the checkpoint")
        else:
            self.settle()

    def step(self) -> None:
        self.run.steps += 1
        generator = np.random.default_rng([self._seed, self.run.steps])
        self.run.state = self._sampler.step(self.problem, self.run.state, generator)
        self._count_solves()

    def settle(self) -> None:
        """Mark the run as being between two steps, where alone it can be taken up again."""
        self._unsaved = replace(self.run, trace=dict(self.run.trace))
        if self._checkpoint and self._checkpoint.due:
            self.save()

    def save(self) -> None:
        if self._checkpoint and self._unsaved:
            self._checkpoint.save(self._unsaved)
            self._unsaved = None

    def record(self, keys: Sequence[str], row: int, rows: int) -> None:
        """Put the state in a row of the trace, and make the trace end there. It has room for `rows` without a copy."""
        for key in keys:
            value, trace = self.run.state[key], self.run.trace.get(key)
            room = getattr(trace, "base", None)
            if not isinstance(room, np.ndarray) or room.shape[1:] != value.shape or len(room) <= row:
                room = np.empty((rows, *value.shape), value.dtype)
                if trace is not None:
                    room[:row] = trace[:row]
            room[row] = value
            self.run.trace[key] = room[: row + 1]

    def _count_solves(self) -> None:
        self.run.solves = dict(Counter(self.run.solves) + (self.problem.solves - self._counted))
        self._counted = self.problem.solves.copy()


def _run_particles(runner: _Runner, sampler: ParticleSampler, advance: Callable[[float, float], None]) -> Posterior:
    while (done := sampler.completion(runner.run.state)) < 1:
        advance(done, 1)
        runner.step()
        runner.settle()
    return sampler.posterior(runner.problem, runner.run.state)


def _run_chains(runner: _Runner, sampler: ChainSampler, advance: Callable[[float, float], None]) -> Posterior:
    run, draws = runner.run, sampler.draws
    while run.steps < sampler.warmup:
        advance(run.steps, sampler.warmup + draws * sampler.thin)
        runner.step()
        runner.record(sampler.traced, run.steps - 1, sampler.warmup)
        run.state = sampler.tune(run.state, run.trace["points"])
        if sampler.is_tuned(run.state, run.trace["points"]):
            run.steps = sampler.warmup
        runner.settle()
    while True:
        while run.steps < (total := sampler.warmup + draws * sampler.thin):
            advance(run.steps, total)
            runner.step()
            row, skipped = divmod(run.steps - sampler.warmup - 1, sampler.thin)
            if not skipped:
                runner.record(sampler.traced, row, draws)
            runner.settle()
        kept = {key: np.swapaxes(array[:draws], 0, 1) for key, array in run.trace.items()}
        rhat, ess = convergence(_diagnosed(kept["points"], kept["log_likelihood"], runner.problem))
        converged = rhat.max() <= MAX_RHAT and ess.min() >= sampler.target_ess
        if converged or draws >= sampler.max_draws:
            break
        draws = min(sampler.max_draws, int(draws * _EXTENSION))

    warning = (
        f"The chains have not converged: R-hat is {rhat.max():.3f} (it should be at most {MAX_RHAT}) and the effective "
        f"sample size is {ess.min():.0f} (at least {sampler.target_ess:g}). Do not rely on these results. "
        "Raise warmup and max_draws, or choose another sampler."
    )
    figures = {
        "converged": bool(converged),
        "max_rhat": float(rhat.max()),
        "min_ess": float(ess.min()),
        "acceptance": float(kept["accepted"].mean()),
    }
    own_figures, warnings = sampler.diagnostics(run.state, kept)
    arrays = {key: np.ascontiguousarray(array) for key, array in kept.items()}
    return Posterior(
        arrays.pop("points"),
        sampler.name,
        figures | own_figures,
        arrays,
        (*([] if converged else [warning]), *warnings),
    )


def _diagnosed(points: Array, log_likelihood: Array, problem: Problem) -> Array:
    """Every coordinate; or, of very many, an even selection, every constant, and the log likelihood."""
    size = points.shape[-1]
    if size <= _MOST_DIAGNOSED:
        return points
    even = np.linspace(0, size - 1, _MOST_DIAGNOSED).astype(int)
    selection = points[..., sorted({*even, *problem.prior.constants.values()})]
    return selection if problem.noisy else np.dstack([selection, log_likelihood])
