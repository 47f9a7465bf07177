"""A polynomial that stands in for a log density near its peak, fitted to the values that a sampler has met."""

from __future__ import annotations

import math
from functools import cache, reduce
from itertools import combinations_with_replacement

import numpy as np
from scipy import linalg

from spatial_epi.arrays import Array

_DEGREES = (4, 3, 2)
_MOST_TERMS = 500
_VALUES_PER_TERM = 2
_MOST_ERROR = 0.7  # in the log density, at a value that was left out of the fit


def is_near_peak(log_density: Array, size: int) -> Array:
    """Which values are high enough to tell of the places where a density in `size` dimensions has its mass."""
    return log_density > np.max(log_density, initial=-np.inf, where=np.isfinite(log_density)) - size - 12


def fit_polynomial(points: Array, log_density: Array) -> Array:
    """One of the highest degree that the points (count, size) allow; an empty one if it would predict poorly.

    It is a quadratic form in the terms of half that degree, which are far fewer than its own.
    """
    count, size = points.shape
    most_terms = min(_MOST_TERMS, count // _VALUES_PER_TERM)
    degree = next((degree for degree in _DEGREES if math.comb(size + degree, size) <= most_terms), None)
    if degree is None:
        return np.empty(0)
    below_peak = log_density - log_density.max()
    weights = 1 / (1 + (below_peak / (size / 2 + 2)) ** 2)
    design, target = _terms(points, degree) * weights[:, None], below_peak * weights
    try:
        root = linalg.cholesky(design.T @ design + 1e-4 * np.eye(design.shape[1]), lower=True)
    except linalg.LinAlgError:  # as when the chains are stuck, and all else lies far out in their coordinates
        return np.empty(0)
    white = linalg.solve_triangular(root, design.T, lower=True)
    coefficients = linalg.solve_triangular(root.T, white @ target)
    left_out = (target - design @ coefficients) / (1 - (white**2).sum(axis=0))
    if not np.linalg.norm(left_out) < _MOST_ERROR * np.linalg.norm(weights):
        return np.empty(0)
    coefficients[0] += log_density.max()
    return _as_form(coefficients, size, degree)


def polynomial(form: Array, points: Array) -> Array:
    """(count,), at points (count, size)."""
    halves = _terms(points, 1 if len(form) == points.shape[1] + 1 else 2)
    return (halves @ form * halves).sum(axis=1)


def _as_form(coefficients: Array, size: int, degree: int) -> Array:
    half = math.ceil(degree / 2)
    place = {tuple(term): index for index, term in enumerate(_factors(size + 1, half).T)}
    form = np.zeros((len(place), len(place)))
    terms = np.pad(_factors(size + 1, degree).T, ((0, 0), (degree % 2, 0)))
    for term, coefficient in zip(terms, coefficients, strict=True):
        form[place[tuple(term[:half])], place[tuple(term[half:])]] = coefficient
    return form


def _terms(points: Array, degree: int) -> Array:
    """(count, terms): every product of up to `degree` coordinates, beginning with 1."""
    padded = np.vstack([np.ones(len(points)), points.T])
    return reduce(np.multiply, (padded[factor] for factor in _factors(len(padded), degree))).T


@cache
def _factors(size: int, degree: int) -> Array:
    return np.array(list(combinations_with_replacement(range(size), degree))).T
