"""A forward map, a prior and a likelihood over one flat vector, evaluated in batches."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property, lru_cache, partial
from itertools import pairwise

import numpy as np
from numpy.typing import ArrayLike

from spatial_epi.arrays import Array, Named
from spatial_epi.engines.forward import SEED, Differentiable, Forward, Linearisation, team_size
from spatial_epi.errors import InputError
from spatial_epi.inference.distributions import Distribution
from spatial_epi.inference.likelihood import Likelihood, Stream, Weighted
from spatial_epi.inference.priors import JointPrior, Prior, Slopes
from spatial_epi.parallel import on_threads, share_rows, thread_count

_NUMBERS_AT_ONCE = 4_000_000  # bounds the memory that a large batch takes
_ROWS_A_THREAD = 4  # which fill a vector
_DATA_A_THREAD = 10_000  # fewer are compared sooner than a thread wakes


@dataclass(frozen=True, eq=False)
class Problem:
    """What is to be inferred. Points are (batch, size), in coordinates where the prior is N(0, I).

    The rows of a batch are shared among MPI ranks. A failed solve gives NaN, and is counted in `solves["failed"]`.
    """

    forward: Forward
    priors: Mapping[str, Prior | Distribution]
    streams: Sequence[Stream]
    fixed: Mapping[str, ArrayLike] = field(default_factory=dict)

    def __post_init__(self) -> None:
        if both := sorted(set(self.priors) & set(self.fixed)):
            raise InputError(f"The parameter {both[0]!r} is both fixed and given a prior. Choose one.")
        for stream in self.streams:
            for name in stream.parameters:
                if name not in self.priors and name not in self.fixed:
                    raise InputError(f"The noise on {stream.observable!r} needs a value or a prior for {name!r}.")

    @cached_property
    def prior(self) -> JointPrior:
        return JointPrior(self.priors)

    @cached_property
    def likelihood(self) -> Likelihood:
        return Likelihood(self.streams, self.forward.times)

    @cached_property
    def solves(self) -> Counter[str]:
        """How many rows have been solved in `all`, and how many `failed`."""
        return Counter()

    @property
    def size(self) -> int:
        return self.prior.size

    @property
    def noisy(self) -> bool:
        """Whether the likelihood is a random estimate."""
        return getattr(self.forward, "noisy", False)

    @cached_property
    def hyperparameters(self) -> list[int]:
        """The coordinates of what sets a spread: the priors' scales and ranges, and the noises' settings."""
        names = {*self.prior.hyperparameters, *(n for each in self.streams for n in each.noise.parameters.values())}
        return [position for name, position in self.prior.constants.items() if name in names]

    def predictions(self, points: Array, generator: np.random.Generator | None = None) -> list[Array]:
        """(batch, data) for each stream: the mean about which its noise lies."""
        outputs, values = self.outputs(points, generator), self.values(points)
        return [stream.predict(outputs, self.forward.times, values) for stream in self.streams]

    def require(self, method: str, *, gradient: bool = False, exact: bool = False) -> None:
        """Refuse, by name, a method that needs what this problem lacks."""
        forward = type(self.forward).__name__
        if self.size == 0:
            raise InputError(f"{method} has nothing to infer: give at least one parameter a prior.")
        if (exact or gradient) and self.noisy:
            raise InputError(f"{method} needs an exact likelihood, and {forward} is random. Choose another method.")
        if gradient and not isinstance(self.forward, Differentiable):
            raise InputError(f"{method} needs gradients, and {forward} has none. Choose another method or engine.")

    def values(self, points: Array, generator: np.random.Generator | None = None) -> dict[str, Array]:
        """Every parameter (batch, ...), the fixed ones too. A noisy problem needs the generator.

        Points that have columns beyond `size` carry there the seeds of their own trajectories, one for each node.
        """
        if self.noisy and np.ndim(points) == 2 and points.shape[1] > self.size:
            return {**self.values(points[:, : self.size]), SEED: points[:, self.size :].astype(np.int64)}
        return self._complete(self.prior.values(points), len(points), generator)

    def outputs(self, points: Array, generator: np.random.Generator | None = None) -> dict[str, Array]:
        """The forward map's observables (batch, times, places)."""
        outputs = self._in_parts(points, lambda part: self.shared(self.forward, self.values(part, generator)))
        self._count(next(iter(outputs.values()))[:, -1, 0])
        return outputs

    def log_likelihood(self, points: Array, generator: np.random.Generator | None = None) -> Array:
        """(batch,)."""

        def rows(values: Named) -> dict[str, Array]:
            return {"": self.likelihood.log_density(self.forward(values), values)}

        return self._count(self._in_parts(points, lambda part: self.shared(rows, self.values(part, generator)))[""])

    def gradient(self, points: Array) -> tuple[Array, Array]:
        """The log likelihood (batch,) and its gradient (batch, size)."""
        found = self._gradient(points, self.gradient_in_values)
        return self._count(found["value"]), found["gradient"]

    def score(self, points: Array) -> Array:
        """(batch, size): that gradient alone, which costs less."""
        gradient = self._gradient(points, partial(self.gradient_in_values, with_value=False))["gradient"]
        self._count(gradient.sum(axis=1))
        return gradient

    def gradient_in_values(self, values: Named, *, with_value: bool = True) -> dict[str, Array]:
        """The log likelihood, under the key "", and its gradient for each parameter that has a prior."""
        linear = self.linearise(values)
        on_outputs, on_noise = self.likelihood.gradient(linear.outputs, values)
        gradients = self._total(values, linear.pull(on_outputs), on_noise)
        return {"": self.likelihood.log_density(linear.outputs, values), **gradients} if with_value else gradients

    def hessian(self, point: Array, held: Sequence[int] = ()) -> Callable[[Array], Array]:
        """The Gauss-Newton Hessian of minus the log likelihood at one point, as a map of directions (batch, size).

        Its rows and columns are zero for the coordinates that are `held`.
        """
        free = ~np.isin(np.arange(self.size), held)
        slopes, linearised = self._linearised(point)

        def rows(changes: Named) -> dict[str, Array]:
            linear, information = linearised(len(next(iter(changes.values()))))
            on_outputs, on_noise = self.likelihood.curvature_along(information, linear.push(changes), changes)
            return self._total(changes, linear.pull(on_outputs), on_noise)

        def part(directions: Array) -> dict[str, Array]:
            return {"": self.prior.pull(slopes, self.shared(rows, self.prior.push(slopes, directions)))}

        return lambda directions: self._in_parts(directions * free, part)[""] * free

    def prediction_changes(self, point: Array, directions: Array) -> list[Array]:
        """(batch, data) for each stream: the derivative of its mean at one point, along directions (batch, size)."""
        slopes, linearised = self._linearised(point)

        def rows(changes: Named) -> dict[str, Array]:
            linear, information = linearised(len(next(iter(changes.values()))))
            moved = linear.push(changes)
            return {str(index): each.expected.push(moved, changes) for index, each in enumerate(information)}

        found = self._in_parts(directions, lambda part: self.shared(rows, self.prior.push(slopes, part)))
        return [found[str(index)] for index in range(len(self.streams))]

    def linearise(self, values: Named) -> Linearisation:
        """The forward map's outputs and derivative at these values."""
        self.require("A derivative", gradient=True)
        assert isinstance(self.forward, Differentiable)
        return self.forward.linearise(values)

    def shared(self, function: Callable[[Named], dict[str, Array]], batch: Named) -> dict[str, Array]:
        """A function that calls the forward map, on rows that are shared among as many ranks as that takes.

        A forward map that is `thread_safe` shares them among threads too, if the data are many.
        """
        if getattr(self.forward, "thread_safe", False):
            function = partial(self._on_threads, function)
        return share_rows(function, batch, team_size(self.forward))

    def _on_threads(self, function: Callable[[Named], dict[str, Array]], batch: Named) -> dict[str, Array]:
        rows, data = len(next(iter(batch.values()))), sum(len(stream.data) for stream in self.streams)
        count = min(thread_count(), rows // _ROWS_A_THREAD, rows * data // _DATA_A_THREAD)
        if count < 2:
            return function(batch)
        edges = _ROWS_A_THREAD * np.linspace(0, math.ceil(rows / _ROWS_A_THREAD), count + 1).round().astype(int)
        shares = [{name: array[first:last] for name, array in batch.items()} for first, last in pairwise(edges)]
        return _joined(on_threads(function, shares))

    def _gradient(self, points: Array, in_values: Callable[[Named], dict[str, Array]]) -> dict[str, Array]:
        def part(points: Array) -> dict[str, Array]:
            values, slopes = self.prior.values_and_slopes(points)
            found = self.shared(in_values, self._complete(values, len(points)))
            return {"value": found.get("", np.empty(0)), "gradient": self.prior.pull(slopes, found)}

        return self._in_parts(points, part)

    def _linearised(self, point: Array) -> tuple[Slopes, Callable[[int], tuple[Linearisation, list[Weighted]]]]:
        """The prior's slopes at a point, and a function that gives the rest for so many rows."""
        values, slopes = self.prior.values_and_slopes(point[None])

        @lru_cache(maxsize=2)  # each holds checkpoints
        def repeated(rows: int) -> tuple[Linearisation, list[Weighted]]:
            batch = self._complete(values, rows)
            linear = self.linearise(batch)
            return linear, self.likelihood.information(linear.outputs, batch)

        return slopes, repeated

    def _total(self, like: Named, *gradients: Named) -> dict[str, Array]:
        return {
            name: sum((g[name] for g in gradients if name in g), np.zeros(like[name].shape)) for name in self.priors
        }

    def _complete(self, values: Named, rows: int, generator: np.random.Generator | None = None) -> dict[str, Array]:
        one_row = {name: np.asarray(value, dtype=float)[None] for name, value in self.fixed.items()}
        complete = {name: np.broadcast_to(a, (rows, *a.shape[1:])) for name, a in {**one_row, **values}.items()}
        if self.noisy and generator is not None:
            complete[SEED] = generator.integers(2**63, size=rows)
        return complete

    def _in_parts(self, points: Array, function: Callable[[Array], dict[str, Array]]) -> dict[str, Array]:
        numbers = self.size + sum(len(stream.data) for stream in self.streams) + 1
        rows = 16 * max(1, _NUMBERS_AT_ONCE // (16 * numbers))
        if len(points) <= rows:
            return function(points)
        return _joined([function(points[first : first + rows]) for first in range(0, len(points), rows)])

    def _count(self, results: Array) -> Array:
        self.solves.update(all=len(results), failed=int(np.isnan(results).sum()))
        return results


def _joined(parts: Sequence[Named]) -> dict[str, Array]:
    return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
