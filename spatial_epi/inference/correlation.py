"""Square roots of prior covariances, in time and in space: each turns independent normal numbers into related ones."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any, Protocol

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse
from scipy.sparse.linalg import splu

from spatial_epi.arrays import Array
from spatial_epi.engines.space import Space
from spatial_epi.errors import InputError


class Root(Protocol):
    """A linear map R of shape (values, coordinates); R Rᵀ is the covariance."""

    @property
    def shape(self) -> tuple[int, int]: ...

    def apply(self, rows: Array) -> Array:
        """(rows, coordinates) -> (rows, values)."""
        ...

    def transposed(self, rows: Array) -> Array:
        """(rows, values) -> (rows, coordinates)."""
        ...


@dataclass(frozen=True, eq=False)
class MatrixRoot:
    """A root given as a dense or sparse matrix."""

    matrix: Array | sparse.csr_matrix

    @property
    def shape(self) -> tuple[int, int]:
        return self.matrix.shape[0], self.matrix.shape[1]

    def apply(self, rows: Array) -> Array:
        return rows @ self.matrix.T if isinstance(self.matrix, np.ndarray) else (self.matrix @ rows.T).T

    def transposed(self, rows: Array) -> Array:
        return rows @ self.matrix if isinstance(self.matrix, np.ndarray) else (self._transpose @ rows.T).T

    @cached_property
    def _transpose(self) -> Any:
        return self.matrix.T


def independent(size: int) -> MatrixRoot:
    return MatrixRoot(sparse.identity(size, format="csr"))


def grouped(labels: ArrayLike) -> MatrixRoot:
    """One coordinate for each distinct label, in sorted order, shared by the values that bear it."""
    _, group = np.unique(np.asarray(labels), return_inverse=True)
    return MatrixRoot(sparse.csr_matrix((np.ones(len(group)), (np.arange(len(group)), group))))


def exponential_process(days: ArrayLike, range_days: float) -> MatrixRoot:
    """Unit variance, and a correlation exp(-lag / range_days)."""
    if not range_days > 0:
        raise InputError("A Gaussian process in time needs a positive range in days.")
    days = _increasing(days)
    fresh = np.sqrt(-np.expm1(-2 * np.diff(days, prepend=-np.inf) / range_days))
    return MatrixRoot(np.tril(np.exp(-np.abs(days[:, None] - days) / range_days)) * fresh)


def elliptic_process(days: ArrayLike, smoothness: float, shrinkage: float) -> MatrixRoot:
    """The precision -smoothness Δ + shrinkage I with free ends: (5.4) to (5.6) of Chen, Wu and Ghattas (2020)."""
    if not (0 <= smoothness < np.inf and 0 < shrinkage < np.inf):
        raise InputError("A Gaussian process in time needs a smoothness of at least 0 and a positive shrinkage.")
    identity = np.eye(np.size(days))
    slopes = np.diff(identity, axis=0) / np.diff(_increasing(days))[:, None]
    return MatrixRoot(np.linalg.inv(np.linalg.cholesky(smoothness * slopes.T @ slopes + shrinkage * identity)).T)


def _increasing(days: ArrayLike) -> Array:
    array = np.asarray(days, dtype=float)
    if not (np.isfinite(array).all() and np.all(np.diff(array) > 0)):
        raise InputError("A Gaussian process in time needs days in increasing order.")
    return array


@dataclass(frozen=True, eq=False)
class Matern:
    """A field of unit variance whose correlation falls to 0.14 at `range_km`: the bi-Laplacian prior of hIPPYlib.

    The covariance is A⁻¹ M A⁻¹ with A = γ K + δ M + β B. The Robin term B, after Daon and Stadler (2018), keeps the
    variance from doubling at the boundary.
    """

    space: Space
    range_km: float

    def __post_init__(self) -> None:
        if self.space.mesh is None or not 0 < self.range_km < np.inf:
            raise InputError("A Matérn field needs a mesh and a positive range in km.")

    @property
    def shape(self) -> tuple[int, int]:
        return self.space.size, self.space.size

    def apply(self, rows: Array) -> Array:
        return self._factors.solve((rows * np.sqrt(self.space.weights)).T).T

    def transposed(self, rows: Array) -> Array:
        return self._factors.solve(np.asarray(rows.T)).T * np.sqrt(self.space.weights)

    @cached_property
    def _factors(self) -> Any:
        decay = np.sqrt(8) / self.range_km
        diagonal = decay**2 * self.space.weights + decay / 1.42 * self._boundary_lengths()
        operator = (self.space.stiffness() + sparse.diags(diagonal)) / (decay * np.sqrt(4 * np.pi))
        return splu(operator.tocsc(), "MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True})

    def _boundary_lengths(self) -> Array:
        """(vertices,): the length of boundary that falls to each."""
        mesh = self.space.mesh
        assert mesh is not None
        sides = np.sort(mesh.triangles[:, [[0, 1], [1, 2], [2, 0]]].reshape(-1, 2), axis=1)
        edges, uses = np.unique(sides, axis=0, return_counts=True)
        outer = edges[uses == 1]
        lengths = np.linalg.norm(mesh.points[outer[:, 0]] - mesh.points[outer[:, 1]], axis=1)
        return np.bincount(outer.ravel(), np.repeat(lengths / 2, 2), minlength=self.space.size)
