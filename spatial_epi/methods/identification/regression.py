"""Ridge regression under sign conditions, for any subset of the columns."""

from __future__ import annotations

import numpy as np
import scipy
from scipy.linalg import lapack

from spatial_epi.arrays import Array


class Regression:
    """The least of |target − matrix θ|² + ridge |target|² |θ|² with `conditions` θ ≥ 0, for any subset of the columns.

    The penalty is on coefficients scaled so that each column is as long as the target; so `ridge` has no units.
    `matrix` is (..., columns) and `target` (...). They are reduced once to a triangle, which is all that a fit needs.
    """

    def __init__(self, matrix: Array, target: Array, conditions: Array, ridge: float) -> None:
        self.rows, self.columns = target.size, matrix.shape[-1]
        flat = matrix.reshape(target.size, -1)
        self._lengths = lengths = np.linalg.norm(flat, axis=0)
        self._scales = 1 / np.where(lengths > 0, lengths, 1)
        penalty = np.sqrt(ridge) * np.eye(len(lengths), len(lengths) + 1)
        self._triangle = np.linalg.qr(np.vstack([np.column_stack([flat * self._scales, target.ravel()]), penalty]), "r")
        self._conditions = conditions * self._scales
        self._upper = np.triu(np.ones((self.columns, self.columns)))

    def fit(self, active: Array) -> tuple[float, Array]:
        """The loss and the coefficients (columns,), which are zero outside the mask `active`."""
        coefficients = np.zeros(len(active))
        if active.any():
            # LAPACK itself: a search makes thousands of these fits, and the wrappers take longer than the sums.
            count = np.count_nonzero(active)
            reduced = lapack.dgeqrf(self._triangle[:, np.concatenate([active, [True]])])[0]
            inverse = lapack.dtrtri(reduced[:count, :count] * self._upper[:count, :count])[0]
            coefficients[active] = inverse @ _onto_cone(reduced[:count, count], self._conditions[:, active] @ inverse)
        residual = self._triangle[:, :-1] @ coefficients - self._triangle[:, -1]
        return float(residual @ residual), coefficients * self._scales

    def informs(self, column: int) -> bool:
        """Whether any equation has that column."""
        return bool(self._lengths[column] > 0)

    def standard_error(self, active: Array, column: int) -> float:
        """Of a further column's coefficient, were it fitted beside the `active` ones to errors of variance 1."""
        reduced = np.linalg.qr(self._triangle[:, [*np.flatnonzero(active), column]], "r")
        return float(self._scales[column] / abs(reduced[-1, -1]))


def _onto_cone(point: Array, normals: Array) -> Array:
    """The nearest x with normals x ≥ 0. What is taken off lies in the polar cone: a non-negative least-squares fit."""
    if (normals @ point).min(initial=0) >= 0:
        return point
    lengths = np.sqrt(np.einsum("ij,ij->i", normals, normals))
    normals = normals[lengths > 0] / lengths[lengths > 0, None]
    return point + normals.T @ scipy.optimize.nnls(normals.T, -point, maxiter=100 * len(normals))[0]
