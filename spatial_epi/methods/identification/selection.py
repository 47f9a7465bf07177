"""Which terms stay: by BIC, among all sets of terms that fit nearly as well, or by the paper's stepwise F-test."""

from __future__ import annotations

import heapq
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import product
from typing import Any, Literal

import numpy as np

from spatial_epi.arrays import Array
from spatial_epi.methods.identification.equations import Term
from spatial_epi.methods.identification.regression import Regression

Rule = Literal["bic", "stepwise"]
Subset = frozenset[int]

STEPWISE_THRESHOLD = 4.0
_WINDOW = 12.0  # of BIC: a set so far behind the best is 400 times less probable
_MOST_FITS = 2500
_ARRAYS = ("active", "coefficients", "losses", "statistics")


@dataclass(frozen=True, eq=False)
class Elimination:
    """The best set of terms of each size, from every candidate down to none. Step k has k terms fewer than step 0."""

    candidates: tuple[Term, ...]
    active: Array
    """(steps, candidates): which terms each step has."""
    coefficients: Array
    """(steps, candidates)."""
    losses: Array
    """(steps,): the mean square of the whitened residuals, with the ridge penalty."""
    statistics: Array
    """(steps,): the F of the removal that led to each step; NaN for the first."""
    chosen: int
    threshold: float
    """The F that a term had to earn."""
    inclusion: dict[Term, float]
    """The posterior probability that each candidate is among the true terms."""
    detectable: dict[str, float]
    """For each parameter that has no term, the constant value that would have been kept 9 times in 10."""

    @property
    def terms(self) -> dict[Term, float]:
        """The terms of the chosen step."""
        kept = np.flatnonzero(self.active[self.chosen])
        return {self.candidates[index]: float(self.coefficients[self.chosen, index]) for index in kept}

    def plain(self) -> dict[str, Any]:
        """In JSON's types."""
        arrays = {name: getattr(self, name).tolist() for name in _ARRAYS}
        return {**vars(self), **arrays, "inclusion": list(self.inclusion.values())}

    @classmethod
    def from_plain(cls, content: dict[str, Any]) -> Elimination:
        candidates = tuple(Term(*term) for term in content["candidates"])
        arrays = {name: np.array(content[name]) for name in _ARRAYS}
        inclusion = dict(zip(candidates, content["inclusion"], strict=True))
        fields: dict[str, Any] = {**content, **arrays, "candidates": candidates, "inclusion": inclusion}
        return cls(**fields)


class Search:
    """Among subsets of the `candidates`, which are the first columns of a whitened regression. The others always stay.

    A set's score is its sum of squares plus a `threshold` for each term. By default, for "bic", that is ln n + 2 ln P,
    for n residuals and P candidates: the extended BIC (Chen and Chen 2008, doi:10.1093/biomet/asn034), without which
    one of many false candidates would often pass.
    """

    def __init__(self, regression: Regression, candidates: Sequence[Term], rule: Rule, threshold: float | None) -> None:
        self._regression, self._candidates, self._rule = regression, tuple(candidates), rule
        self._all = frozenset(range(len(candidates)))
        self._losses: dict[Subset, float] = {}
        usual = STEPWISE_THRESHOLD if rule == "stepwise" else np.log(regression.rows * len(candidates) ** 2)
        self._threshold = float(threshold or usual)
        self._variance = max(self._loss(self._all) / max(regression.rows - regression.columns, 1), 1.0)

    @cached_property
    def elimination(self) -> Elimination:
        path = self._path()
        inclusion = self._inclusion()
        if self._rule == "bic":
            path = [min((each for each in self._losses if len(each) == len(step)), key=self._loss) for step in path]
        # Spurious terms can hide behind each other: the first is then costly to remove, and the rest are free.
        chosen = min(range(len(path)), key=lambda step: self._score(path[step]))
        count, masks = len(self._all), np.array([self._mask(step) for step in path])
        losses = np.array([self._loss(step) for step in path])
        return Elimination(
            self._candidates,
            masks[:, :count],
            np.array([self._regression.fit(mask)[1][:count] for mask in masks]),
            losses / self._regression.rows,
            np.append(np.nan, np.maximum(np.diff(losses), 0) / self._variance),
            chosen,
            self._threshold,
            inclusion,
            self._detectable(path[chosen]),
        )

    @property
    def best_terms(self) -> dict[Term, float]:
        """Of the stepwise path, which is quick."""
        best = min(self._path(), key=self._score)
        coefficients = self._regression.fit(self._mask(best))[1]
        return {self._candidates[index]: float(coefficients[index]) for index in sorted(best)}

    def loss_without(self, parameter: str) -> float:
        return self._loss(frozenset(index for index in self._all if self._candidates[index].parameter != parameter))

    def _path(self) -> list[Subset]:
        """Drop the term that matters least; then exchange terms while that helps, as powers of t mimic each other."""
        path = [self._all]
        while path[-1]:
            best = min((path[-1] - {index} for index in sorted(path[-1])), key=self._loss)
            while self._loss(other := min(self._exchanges(best), key=self._loss, default=best)) < self._loss(best):
                best = other
            path.append(best)
        return path

    def _inclusion(self) -> dict[Term, float]:
        """From the sets within Occam's window (Madigan and Raftery 1994), sought among the neighbours of the best."""
        queue = sorted((self._score(each), sorted(each)) for each in self._losses)
        seen, best, most = set(self._losses), queue[0][0], len(self._losses) + _MOST_FITS
        while queue and queue[0][0] < best + _WINDOW and len(self._losses) < most:
            subset = frozenset(heapq.heappop(queue)[1])
            for other in {*(subset ^ {index} for index in self._all), *self._exchanges(subset)} - seen:
                seen.add(other)
                heapq.heappush(queue, (self._score(other), sorted(other)))
                best = min(best, self._score(other))
        weights = np.exp((best - np.array([self._score(each) for each in self._losses])) / 2)
        shares = weights @ np.array([self._mask(each) for each in self._losses]) / weights.sum()
        return dict(zip(self._candidates, shares.tolist(), strict=False))

    def _detectable(self, chosen: Subset) -> dict[str, float]:
        present, errors = {self._candidates[index].parameter for index in chosen}, np.sqrt(self._threshold) + 1.28
        return {
            name: float(errors * np.sqrt(self._variance) * self._regression.standard_error(self._mask(chosen), index))
            for index, (name, power) in enumerate(self._candidates)
            if power == 0 and name not in present and self._regression.informs(index)
        }

    def _exchanges(self, subset: Subset) -> Iterator[Subset]:
        return (subset ^ {out, back} for out, back in product(sorted(subset), sorted(self._all - subset)))

    def _score(self, subset: Subset) -> float:
        return self._loss(subset) / self._variance + self._threshold * len(subset)

    def _loss(self, subset: Subset) -> float:
        if subset not in self._losses:
            self._losses[subset] = self._regression.fit(self._mask(subset))[0]
        return self._losses[subset]

    def _mask(self, subset: Subset) -> Array:
        mask = np.arange(self._regression.columns) >= len(self._all)
        mask[list(subset)] = True
        return mask
