"""Many short chains, each with a global accept step and one for every location, as in flepiMoP. It is approximate.

A chain has two states. The working state is patched together from what each location accepted on its own data, and
proposals start from it. The global state is the last proposal accepted on all the data, so it is one whole trajectory,
and it is what the chain returns. Nothing is known to make these draws follow the posterior.

A location's random numbers are part of its state, and are kept or redrawn like a parameter. Were they all redrawn at
each step, a chain would stick at its luckiest trajectory.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import lru_cache
from typing import ClassVar

import numpy as np

from spatial_epi.arrays import Array, Named
from spatial_epi.errors import InputError, suggest
from spatial_epi.inference.blocks import Layer, counting_of, layers_of
from spatial_epi.inference.posterior import Posterior
from spatial_epi.inference.problem import Problem
from spatial_epi.inference.samplers.base import ParticleSampler, State

_REDRAWN = 0.15  # the share of a block's proposals that try new random numbers
_BEHIND = 10.0  # a block whose log density is this far below the median over chains has lost its way
_BORROWED = 0.1  # in the first half of the run, the share of such a block's proposals that copy another chain's
_APPROXIMATE = (
    "The two-level fit is approximate: its draws are not known to follow the posterior, and its intervals may hold the "
    "truth less often than they say."
)


@dataclass(frozen=True, kw_only=True)
class TwoLevel(ParticleSampler):
    """`chains` of `steps` steps each, one simulation a step; each chain gives one draw.

    `proposals` holds standard deviations of steps, in a parameter's own units at its prior's median. Steps in the other
    parameters follow the differences between chains. Without `local`, only the global accept step is left.
    """

    name: ClassVar[str] = "two-level"

    chains: int = 64
    steps: int = 1000
    proposals: Mapping[str, float] = field(default_factory=dict)
    local: bool = True

    def __post_init__(self) -> None:
        if self.chains < 4 or self.steps < 1:
            raise InputError(f"{self.name} needs at least 4 chains and 1 step.")
        for name, sd in self.proposals.items():
            if not 0 < sd < np.inf:
                raise InputError(f"The proposal for {name!r} is {sd}. Give a standard deviation above zero.")

    def start(self, problem: Problem, near: Array | None, generator: np.random.Generator) -> State:
        problem.require(self.name)
        strides = self._strides(problem)
        points = generator.standard_normal((self.chains, problem.size))
        if near is not None:
            points = generator.choice(near, self.chains, replace=len(near) < self.chains)
        seeds = _fresh((self.chains, counting_of(problem).shape[1] if problem.noisy else 0), generator)
        by_place = _by_place(problem, points, seeds)
        return {
            "points": points,
            "seeds": seeds,
            "by_place": by_place,
            "draws": np.hstack([points, seeds]),
            "log_density": _log_density(points, by_place),
            "strides": strides,
            "accepted_at": np.zeros(self.chains, int),
            "counts": np.zeros(3),
            "history": np.empty(0),
        }

    def step(self, problem: Problem, state: State, generator: np.random.Generator) -> State:
        rota, step = _rota(problem, self.local), len(state["history"])
        layer = rota[step % len(rota)]
        points, seeds = self._propose(problem, layer, state, generator) if layer else (state["points"], state["seeds"])
        by_place = _by_place(problem, points, seeds)
        log_density = _log_density(points, by_place)
        globally = _accept(log_density, state["log_density"], generator)
        working, counts = {"by_place": by_place}, [globally.sum(), 0, 0]
        if layer:
            before = layer.log_density(state["points"], state["by_place"])
            locally = _accept(layer.log_density(points, by_place), before, generator)
            if len(rota) == 1:
                globally = locally[:, 0]
            moved = locally if layer.whole else layer.on_coordinates(locally) > 0
            working = {
                "points": np.where(moved, points, state["points"]),
                "seeds": np.where(layer.on_nodes(locally), seeds, state["seeds"]) if problem.noisy else seeds,
                "by_place": np.where(layer.on_places(locally), by_place, state["by_place"]),
            }
            counts = [globally.sum(), locally.sum(), locally.size]
        log_density = np.where(globally, log_density, state["log_density"])
        return {
            **state,
            **working,
            "draws": np.where(globally[:, None], np.hstack([points, seeds]), state["draws"]),
            "log_density": log_density,
            "accepted_at": np.where(globally, step + 1, state["accepted_at"]),
            "counts": state["counts"] + counts,
            "history": np.append(state["history"], np.median(log_density)),
        }

    def completion(self, state: State) -> float:
        return len(state["history"]) / self.steps

    def posterior(self, problem: Problem, state: State) -> Posterior:
        log_density, history = state["log_density"], state["history"]
        if lost := int((~np.isfinite(log_density)).sum()):
            raise InputError(
                f"{lost} of {self.chains} chains found no values at which the solve works and the data are possible. "
                "Check the priors' units, and that the noise is above zero for every datum."
            )
        globally, locally, tried = state["counts"]
        figures = {
            "approximate": True,
            "acceptance": float(globally / (self.chains * self.steps)),
            "local_acceptance": float(locally / tried),
            "median_log_density": float(history[-1]),
        }
        warnings = [_APPROXIMATE]
        finest, observed = _rota(problem, self.local)[0], np.concatenate([stream.places for stream in problem.streams])
        if finest and (blind := int((finest.places[:, np.unique(observed)].sum(axis=1) == 0).sum())):
            warnings.append(
                f"{blind} of {finest.blocks} locations have parameters but no data of their own, so only the global "
                'step tests those parameters. Set level = "region" in a likelihood, or share them.'
            )
        # At rest, a posterior's log density scatters by about the root of half its dimension.
        if (rise := history[-1] - history[3 * (len(history) - 1) // 4]) > 2 + np.sqrt(2 * problem.size):
            warnings.append(
                f"The chains were still climbing: their median log density rose by {rise:.0f} in the last quarter of "
                "the steps. Raise steps."
            )
        arrays = {"log_density": log_density[None], "history": history}
        return Posterior(state["draws"][None], self.name, figures, arrays, tuple(warnings))

    def _strides(self, problem: Problem) -> Array:
        """(size,): the given proposals in the problem's coordinates, and zero where none is given."""
        strides, prior = np.zeros(problem.size), problem.prior
        slopes = prior.values_and_slopes(np.zeros((1, problem.size)))[1].distributions
        for name, sd in self.proposals.items():
            if name not in prior.slices:
                raise InputError(f"There is a proposal for {name!r}, which has no prior. {suggest(name, prior.slices)}")
            strides[prior.slices[name]] = sd / np.mean(slopes[name])
        return strides

    def _propose(self, problem: Problem, layer: Layer, state: State, rng: np.random.Generator) -> tuple[Array, Array]:
        """Differential evolution (ter Braak 2006) in each block, at scales spread over a factor of twenty."""
        points, seeds, strides = state["points"], state["seeds"], state["strides"]
        shape = (self.chains, layer.blocks)
        shared, slopes = _ridge(problem, points, self.local)
        spread = points if layer.whole else points - points[:, shared] @ slopes
        first = rng.integers(self.chains, size=self.chains)
        second = (first + rng.integers(1, self.chains, size=self.chains)) % self.chains
        scales = 1.7 / np.sqrt(np.diff(layer.coordinates.indptr)) * 20 ** -rng.random(shape)
        normal = rng.standard_normal(points.shape)
        learnt = layer.on_coordinates(scales) * (spread[first] - spread[second] + 0.01 * normal)
        change = np.where(strides > 0, layer.on_coordinates(np.ones(shape)) * strides * normal, learnt)
        if layer.whole:
            alone = np.zeros(points.shape)
            if self.local and len(shared) > 1:
                # Half of the chains move one shared coordinate and nothing else, so that it can take a long step.
                chains = np.flatnonzero(rng.random(self.chains) < 0.5)
                alone[chains, rng.choice(shared, len(chains))] = 1
            stretched = alone * change * np.where(strides > 0, 1, 2 * np.sqrt(len(shared)))
            change = np.where(alone.any(axis=1, keepdims=True), stretched, change + change[:, shared] @ slopes)
        proposed = points + change
        finest = layer is _rota(problem, self.local)[0]
        if problem.noisy and finest:
            chance = layer.on_nodes(np.ones(shape)) * _REDRAWN / np.diff(layer.nodes.indptr).mean()
            seeds = np.where(rng.random(seeds.shape) < chance, _fresh(seeds.shape, rng), seeds)
        if self.local and len(state["history"]) < self.steps / 2:
            density = layer.log_density(points, state["by_place"])
            median, upper = np.quantile(density, [0.5, 0.75], axis=0, method="lower")
            margin = _BEHIND + np.sqrt(problem.size if layer.whole else np.diff(layer.coordinates.indptr))
            if layer.whole and np.isfinite(median).all():
                margin = margin + 4 * (upper - median)  # whole chains are copied sparingly, or all would grow alike
            behind = (density < median - margin) & (rng.random(shape) < _BORROWED)
            borrowed = behind if layer.whole else layer.on_coordinates(behind) > 0
            proposed = np.where(borrowed, points[first] + change, proposed)
            if problem.noisy:
                seeds = np.where(layer.on_nodes(behind), state["seeds"][first], seeds)
        return proposed, seeds


@lru_cache(maxsize=2)
def _rota(problem: Problem, local: bool) -> list[Layer | None]:
    """The layers that the steps try, in turn. None proposes the working state as it stands.

    That follows each patching, since locations that were accepted apart have not yet been simulated together.
    """
    rota: list[Layer | None] = []
    for layer in layers_of(problem, whole=not local):
        if layer.whole:
            rota += [layer] * (2 if rota and layer.coordinates.nnz > 2 else 1)
        else:
            rota += [layer, None] if rota else [layer, layer, None]
    return rota


def _ridge(problem: Problem, points: Array, local: bool) -> tuple[Array, Array]:
    """The coordinates that all locations share, and the others' slopes on them (shared, size), regressed over chains.

    The data pin a shared parameter tightly while the local ones stand still, so they move along with it.
    """
    last = _rota(problem, local)[-1]
    shared = np.empty(0, int) if last is None else last.coordinates.indices
    if not 0 < 4 * len(shared) <= len(points):
        return shared, np.zeros((len(shared), problem.size))
    centred = points - points.mean(axis=0)
    slopes = np.linalg.lstsq(centred[:, shared], centred, rcond=1e-6)[0]
    slopes[:, shared] = 0
    return shared, slopes


def _by_place(problem: Problem, points: Array, seeds: Array) -> Array:
    """(chains, places): the log likelihood of each place's data; minus infinity where the solve failed."""

    def rows(values: Named) -> dict[str, Array]:
        return {"": problem.likelihood.by_place(problem.forward(values), values)}

    found = problem.shared(rows, problem.values(np.hstack([points, seeds])))[""]
    problem.solves.update(all=len(found), failed=int(np.isnan(found).any(axis=1).sum()))
    return np.where(np.isnan(found), -np.inf, found)


def _log_density(points: Array, by_place: Array) -> Array:
    return by_place.sum(axis=1) - (points**2).sum(axis=1) / 2


def _accept(proposed: Array, current: Array, generator: np.random.Generator) -> Array:
    """Metropolis's rule, with a uniform number for each entry. A state that is impossible gives way to any other."""
    return proposed + generator.standard_exponential(proposed.shape) >= current


def _fresh(shape: tuple[int, ...], generator: np.random.Generator) -> Array:
    """Seeds that a float holds exactly, so that they can ride along with the points."""
    return generator.integers(2**53, size=shape).astype(float)
