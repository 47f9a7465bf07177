"""Ridge regression under sign conditions, and stepwise elimination of its terms by the F-test."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy import linalg, optimize

from spatial_epi.arrays import Array
from spatial_epi.methods.identification.equations import Term


@dataclass(frozen=True, eq=False)
class Elimination:
    """The whole path, from every candidate down to none. Step k has k terms fewer than step 0."""

    candidates: tuple[Term, ...]
    active: Array
    """(steps, candidates): which terms each step has."""
    coefficients: Array
    """(steps, candidates)."""
    losses: Array
    """(steps,): the mean square of the weighted residuals, with the ridge penalty."""
    statistics: Array
    """(steps,): the F of the removal that led to each step; NaN for the first."""
    chosen: int
    """The step from which every further run of removals has a mean F over the threshold."""

    @property
    def terms(self) -> dict[Term, float]:
        """The terms of the chosen step."""
        kept = np.flatnonzero(self.active[self.chosen])
        return {self.candidates[index]: float(self.coefficients[self.chosen, index]) for index in kept}


class Regression:
    """The least of |target − matrix θ|² + ridge |target|² |θ|² with `conditions` θ ≥ 0, for any subset of the columns.

    The penalty is on coefficients scaled so that each column is as long as the target; so `ridge` has no units.
    `matrix` is (..., columns) and `target` (...). They are reduced once to a triangle, which is all that a fit needs.
    """

    def __init__(self, matrix: Array, target: Array, conditions: Array, ridge: float) -> None:
        self.matrix, self.target = matrix, target
        flat = matrix.reshape(target.size, -1)
        lengths = np.linalg.norm(flat, axis=0)
        self._scales = 1 / np.where(lengths > 0, lengths, 1)
        penalty = np.sqrt(ridge) * np.eye(len(lengths), len(lengths) + 1)
        self._triangle = np.linalg.qr(np.vstack([np.column_stack([flat * self._scales, target.ravel()]), penalty]), "r")
        self._conditions = conditions * self._scales

    def fit(self, active: Array) -> tuple[float, Array]:
        """The loss and the coefficients (columns,), which are zero outside the mask `active`."""
        coefficients = np.zeros(len(active))
        if active.any():
            reduced = np.linalg.qr(self._triangle[:, np.append(active, True)], "r")
            inverse, nearest = linalg.inv(reduced[:-1, :-1], check_finite=False), reduced[:-1, -1]
            coefficients[active] = inverse @ _onto_cone(nearest, self._conditions[:, active] @ inverse)
        residual = self._triangle @ np.append(coefficients, -1)
        return float(residual @ residual), coefficients * self._scales

    def residuals(self, coefficients: Array) -> Array:
        return self.target - self.matrix @ coefficients


def _onto_cone(point: Array, normals: Array) -> Array:
    """The nearest x with normals x ≥ 0. What is taken off lies in the polar cone: a non-negative least-squares fit."""
    if np.all(normals @ point >= 0):
        return point
    normals = normals[normals.any(axis=1)]
    normals = normals / np.linalg.norm(normals, axis=1, keepdims=True)
    return point + normals.T @ optimize.nnls(normals.T, -point, maxiter=100 * len(normals))[0]


def eliminate(regression: Regression, candidates: Sequence[Term], threshold: float) -> Elimination:
    """Remove the first columns, the `candidates`, one at a time. Any further columns always stay.

    F is the rise in the loss over the variance of the residuals with every term in, counting independent ones only.
    The target is (windows, series), weighted so that no residual's variance can be known to be under 1.
    """
    count, rows = len(candidates), regression.target.size
    active = np.ones(regression.matrix.shape[-1], bool)
    loss, coefficients = regression.fit(active)
    path = [(active, coefficients, loss, np.nan)]
    variance = max(loss / (rows - len(active)), 1.0) / independent_share(regression.residuals(coefficients))
    for _ in range(count):
        active, before = _one_fewer(regression, active, count), loss
        loss, coefficients = regression.fit(active)
        path.append((active, coefficients, loss, max(loss - before, 0) / variance))
    masks, fits, losses, statistics = map(np.array, zip(*path, strict=True))
    # Spurious terms can hide behind each other, so that the first of them is costly to remove and the rest are free.
    chosen = int(np.argmin(np.cumsum(np.append(0, statistics[1:] - threshold))))
    return Elimination(tuple(candidates), masks[:, :count], fits[:, :count], losses / rows, statistics, chosen)


def _one_fewer(regression: Regression, active: Array, count: int) -> Array:
    """Drop the term that matters least; then exchange terms while that helps, since powers of t mimic each other."""

    def best(changes: Sequence[ArrayLike]) -> tuple[float, Array]:
        masks = [active ^ np.isin(np.arange(len(active)), change) for change in changes]
        return min(((regression.fit(mask)[0], mask) for mask in masks), key=lambda pair: pair[0])

    loss, active = best([[index] for index in np.flatnonzero(active[:count])])
    while active[:count].any():
        kept, dropped = np.flatnonzero(active[:count]), np.flatnonzero(~active[:count])
        lower, exchanged = best([[out, back] for out in kept for back in dropped])
        if lower >= loss * (1 - 1e-6):
            break
        loss, active = lower, exchanged
    return active


def independent_share(residuals: Array) -> float:
    """The share of the residuals (windows, series) that count as independent.

    Over time it is (1 − ρ) / (1 + ρ), for a correlation ρ between one window and the next. Across the series it is the
    effective rank (Σλ)² / Σλ² of their covariance, over their number.
    """
    products = residuals @ residuals.T
    total = np.trace(products)
    if total == 0:
        return 1.0
    correlation = max(np.trace(products, offset=1) / total, 0.0)
    over_time = max((1 - correlation) / (1 + correlation), 1 / len(residuals))
    return float(over_time * total**2 / np.sum(products**2) / residuals.shape[1])
