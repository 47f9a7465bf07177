"""The covariance that noise gives the weak residuals, as in WENDy (Bortz, Messenger and Dukic 2023,
doi:10.1007/s11538-023-01208-6), with the noise itself estimated by restricted maximum likelihood.

Noise on the counts passes through the differences in time and through the flows, so neighbouring windows and the
compartments are correlated. Errors of the equations, which real data always have, add to each rate of change. Both have
a size for each compartment and a memory, and both pass through any smoothing of the data. Places are independent.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import scipy

from spatial_epi.arrays import Array
from spatial_epi.errors import InputError
from spatial_epi.methods.identification.weak_form import WeakForm

PRECISION = 1e-3
"""No equation is trusted beyond this share of its left-hand side. Else exact data would keep terms that fit only the
error of the quadrature."""

_SMALLEST_PLACE = 0.03  # of the typical one, so that a place with no cases is not known exactly
_MOST_PLACES = 6  # from which the noise is learnt
_ITERATIONS = 12
_CHOICES: tuple[list[dict[str, Any]], ...] = (
    [{"model_memory": each} for each in (0.5, 0.9, 0.98)],
    [{"power": each} for each in (0.5, 0.0)],
    [{"memory": each} for each in (0.4, 0.7, 0.9)],
    [{"model_memory": None}],  # it may only have stood in for the right noise on the counts
)
_PRICES = {"power": 2.0, "memory": 2.0, "model_memory": 12.0}
"""What each departure from independent, relative noise must gain, in twice the log likelihood."""


@dataclass(frozen=True)
class NoiseForm:
    """The counts' noise grows as a `power` of the count. A memory is the correlation from one day to the next.

    With no `model_memory` the equations are taken to be exact.
    """

    power: float = 1.0
    memory: float = 0.0
    model_memory: float | None = None

    @property
    def price(self) -> float:
        return sum(price for key, price in _PRICES.items() if getattr(self, key) != getattr(NoiseForm, key))


class Whitening:
    """Of a weak form's `matrix` (places, states, windows, terms) and `target`, given the flows' `jacobian`.

    The data are a matrix `smoothing` (times, times) times the counts, if that is given. Each place's own
    coefficients depart from the common ones with the standard deviations `spreads` (terms,).
    """

    def __init__(
        self, form: WeakForm, matrix: Array, target: Array, jacobian: Array, smoothing: Array | None, spreads: Array
    ) -> None:
        windows, (places, states, times) = form.windows, form.people.shape
        self._lags = np.abs(windows.times[:, None] - windows.times)
        # A state that was worked out from the others has their noise, and its own equation says nothing new.
        observed = slice(1 if _is_closed(form.people) else 0, None)
        both = np.concatenate([matrix, target[..., None]], axis=-1)[:, observed]
        self._both, self._sizes = both.reshape(places, -1, both.shape[-1]), _sizes(target[:, observed])
        self._departures = self._both[..., :-1] * spreads
        self._floor = np.repeat((PRECISION * self._sizes) ** 2, target.shape[2], axis=1)
        self._levels = scipy.ndimage.gaussian_filter1d(np.abs(form.people[:, observed]), 1.0, axis=2, mode="nearest")

        # (places, sources, residuals, times): how each residual answers to an error in one state on one day.
        direct = np.einsum("sj,wt->jswt", np.eye(states), windows.changes)
        on_counts = direct - np.einsum("wt,psjt->pjswt", windows.integrals[0], jacobian)
        on_rates = np.einsum("sj,wt->jswt", np.eye(states), windows.integrals[0])[None]
        self._responses = []
        for response in (on_counts, np.broadcast_to(on_rates, on_counts.shape)):
            own = response[:, observed, observed] - observed.start * response[:, :1, observed]
            own = own.reshape(*own.shape[:2], -1, times)
            self._responses.append(own if smoothing is None else own @ smoothing)

    def whitened(self, *, roughly: bool = False) -> tuple[Array, Array, NoiseForm]:
        """The matrix (places, residuals, terms) and the target, whose errors are independent and of variance 1.

        If `roughly`, the noise is taken to be independent and relative.
        """
        by_size = np.argsort(-(self._sizes / self._sizes.max(axis=0)).sum(axis=1))
        sample = by_size[np.unique(np.linspace(0, len(by_size) // 2, _MOST_PLACES).astype(int))]
        noise = NoiseForm()
        score, variances = self._fitted(noise, sample)
        for choices in () if roughly else _CHOICES:
            for other in [replace(noise, **change) for change in choices if replace(noise, **change) != noise]:
                other_score, other_variances = self._fitted(other, sample)
                if other_score < score:
                    noise, score, variances = other, other_score, other_variances
        both = np.empty(self._both.shape)
        for place in range(len(both)):
            parts = np.array(list(self._parts(noise, np.array([place]))))
            both[place] = self._whitener(variances, parts, np.array([place]))[0] @ self._both[place]
        return both[..., :-1], both[..., -1], noise

    def _parts(self, noise: NoiseForm, places: Array) -> Iterator[Array]:
        """(places, residuals, residuals): the covariance from each source, at a variance of 1."""
        typical = self._levels.max(axis=(0, 2), keepdims=True) + np.finfo(float).tiny
        spreads = [typical * (self._levels[places] / typical) ** noise.power, self._sizes[places, :, None]]
        for response, spread, memory in zip(self._responses, spreads, (noise.memory, noise.model_memory), strict=True):
            if memory is not None:
                scaled = response[places] * spread[:, :, None]
                yield from (scaled @ memory**self._lags @ scaled.swapaxes(2, 3)).swapaxes(0, 1)

    def _whitener(self, variances: Array, parts: Array, places: Array) -> Array:
        """The inverse of each place's Cholesky factor."""
        departures = self._departures[places]
        covariance = np.tensordot(variances, parts, 1) + departures @ departures.swapaxes(1, 2)
        diagonal = np.einsum("pii->pi", covariance)
        diagonal += self._floor[places] + 1e-12 * diagonal
        return np.linalg.inv(np.linalg.cholesky(covariance))

    def _fitted(self, noise: NoiseForm, places: Array) -> tuple[float, Array]:
        """Minus twice the restricted log likelihood, with the noise's price, and each source's variance.

        The update is that of Fellner and Schall: each variance is scaled by what its source explains, over what it
        would be expected to.
        """
        parts, both = np.array(list(self._parts(noise, places))), self._both[places]
        variances, columns = np.full(len(parts), 1e-3), both.shape[2] - 1
        for _ in range(_ITERATIONS):
            whitener = self._whitener(variances, parts, places)
            white = (whitener @ both).reshape(-1, columns + 1)
            lengths = np.linalg.norm(white[:, :-1], axis=0)
            axes, singular, _ = np.linalg.svd(white[:, :-1] / np.where(lengths > 0, lengths, 1), full_matrices=False)
            kept = singular > 1e-10
            residuals = white[:, -1] - axes[:, kept] @ (white[:, -1] @ axes[:, kept])
            volume = np.log(singular[kept]).sum() + np.log(lengths[lengths > 0]).sum()
            score = residuals @ residuals + 2 * volume - 2 * np.log(np.einsum("pii->pi", whitener)).sum()

            back = whitener.swapaxes(1, 2)
            weighted = back @ np.column_stack([axes[:, kept], residuals]).reshape(*both.shape[:2], -1)
            fitted, left = weighted[..., :-1], weighted[..., -1:]
            expected = np.tensordot(parts, back @ whitener - fitted @ fitted.swapaxes(1, 2), 3)
            explained = np.tensordot(parts, left @ left.swapaxes(1, 2), 3)
            variances = variances * np.divide(explained, expected, out=np.zeros(len(parts)), where=expected > 0)
        return float(score) + noise.price, variances


def _sizes(target: Array) -> Array:
    """(places, states): how much each changes in a window."""
    sizes = np.sqrt(np.mean(target**2, axis=2))
    typical = np.sqrt(np.mean(sizes**2, axis=0))
    if not typical.any():
        raise InputError("The compartments never change, so there is nothing to identify. Choose another period.")
    return np.maximum(sizes, np.where(typical > 1e-9 * typical.max(), _SMALLEST_PLACE * typical, typical.max()))


def _is_closed(people: Array) -> bool:
    """Whether the states add up exactly in every place, as when the first is the rest of the population."""
    total = people.sum(axis=1)
    return people.shape[1] > 1 and bool(np.all(np.ptp(total, axis=1) <= 1e-10 * np.abs(total).max(axis=1)))
