"""The low-rank Laplace approximation: the prior, corrected in the directions that the data inform."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import linalg

from spatial_epi.arrays import Array
from spatial_epi.inference.problem import Problem
from spatial_epi.parallel import on_threads

NEGLIGIBLE = 0.05
"""An eigenvalue below which the data hardly change the prior's variance."""

_BLOCK = 32
_AXES_AT_ONCE = 384  # a thread's share, which is fixed so that the sum does not depend on their number


@dataclass(frozen=True, eq=False)
class Laplace:
    """A normal distribution about `mode` (size,) with precision I + Vᵀ diag(eigenvalues) V, for V (rank, size)."""

    mode: Array
    eigenvalues: Array
    eigenvectors: Array

    def covariance_power(self, rows: Array, power: float) -> Array:
        """A power of the covariance, applied to each of the rows (batch, size)."""
        factors = (1 + self.eigenvalues) ** -power - 1

        def part(first: int) -> Array:
            axes = self.eigenvectors[first : first + _AXES_AT_ONCE]
            return (rows @ axes.T * factors[first : first + _AXES_AT_ONCE]) @ axes

        return sum(on_threads(part, range(0, max(len(factors), 1), _AXES_AT_ONCE)), rows)

    def sample(self, count: int, generator: np.random.Generator) -> Array:
        return self.mode + self.covariance_power(generator.standard_normal((count, len(self.mode))), 0.5)

    def log_density(self, points: Array) -> Array:
        """(batch,), up to a constant."""
        offsets = points - self.mode
        return -((offsets**2).sum(axis=1) + (offsets @ self.eigenvectors.T) ** 2 @ self.eigenvalues) / 2

    @property
    def truncated(self) -> bool:
        """Whether directions that matter were left out, so that the spread is overstated."""
        return 0 < len(self.eigenvalues) < len(self.mode) and self.eigenvalues[-1] > 1


def laplace(
    problem: Problem,
    mode: Array,
    generator: np.random.Generator,
    *,
    max_rank: int = 512,
    held: Sequence[int] = (),
    guess: Array | None = None,
) -> Laplace:
    """The approximation about a mode, from the Gauss-Newton Hessian, given the coordinates that are `held`."""
    problem.require("The Laplace approximation", gradient=True)
    return Laplace(mode, *leading_eigenpairs(problem.hessian(mode, held), problem.size, generator, max_rank, guess))


def leading_eigenpairs(
    operator: Callable[[Array], Array],
    size: int,
    generator: np.random.Generator,
    max_rank: int,
    guess: Array | None = None,
) -> tuple[Array, Array]:
    """Eigenvalues, largest first, and eigenvectors (rank, size) of a positive semi-definite map of rows.

    A randomised range finder adds blocks until what is left is `NEGLIGIBLE`; the Nyström formula then gives the pairs.
    It starts from the orthonormal rows of a `guess`, such as the eigenvectors of a like map, and saves half its work.
    """
    if size <= min(2 * _BLOCK, max_rank):
        matrix = operator(np.eye(size))
        eigenvalues, eigenvectors = np.linalg.eigh((matrix + matrix.T) / 2)
        return np.maximum(eigenvalues[::-1], 0), eigenvectors.T[::-1].copy()  # laid out as a checkpoint's

    basis, images, core = np.empty((0, size)), np.empty((0, size)), np.empty((0, 0))
    while (count := min(_BLOCK * (1 + len(basis) // 256), min(size, max_rank) - len(basis))) > 0:
        if guess is not None and len(guess) and not len(basis):
            block = guess[:max_rank]
        else:
            probes = generator.standard_normal((count, size))
            block = operator(probes - probes @ basis.T @ basis)
            block += 1e-10 * (1 + np.abs(block).max()) * probes  # keeps the block's rank when the range runs out
            for _ in range(2):
                block = linalg.qr((block - block @ basis.T @ basis).T, mode="economic")[0].T
        mapped = np.vstack([operator(block[first : first + _BLOCK]) for first in range(0, len(block), _BLOCK)])
        across = basis @ mapped.T
        core = np.block([[core, across], [across.T, block @ mapped.T]])
        basis, images = np.vstack([basis, block]), np.vstack([images, mapped])
        if np.linalg.eigvalsh(core)[min(len(basis), _BLOCK // 4) - 1] < NEGLIGIBLE:
            break

    core, rotation = np.linalg.eigh(core)
    kept = core > 1e-13 * core[-1] + 1e-300
    factor = (rotation / np.sqrt(np.where(kept, core, np.inf))).T @ images  # zeros show that the range ran out
    _, singular, eigenvectors = np.linalg.svd(factor, full_matrices=False)
    return singular**2, eigenvectors
