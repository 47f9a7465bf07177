"""Waves of infection convolved with the incubation period (Safta et al. 2020), as a forward map.

A wave infects `total` people at a rate that is a gamma density, with a `shape` and a `scale` in days, from its `start`.
The cases of the day that ends at t are ∫ rate(τ) [F(t - τ) - F(t - 1 - τ)] dτ, with F the period's distribution.

The days are cut into cells, and each cell's infections are lumped at its Gauss nodes, so that the integral is a
discrete convolution. Where the rate is not smooth (at its start, where it may be infinite, or all through a very brief
wave) the lumps are those that match its exact moments in the cell.
"""

from __future__ import annotations

import math

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.special import gammainc, gammaln, ndtr

from spatial_epi.arrays import Array, Named
from spatial_epi.engines.forward import SEED, as_batch
from spatial_epi.errors import InputError
from spatial_epi.models.incubation import Incubation

_ORDER = 7
_POWERS = np.arange(_ORDER)
_NODES, _WEIGHTS = (np.polynomial.legendre.leggauss(_ORDER) + np.array([[1], [0]])) / 2  # on a cell from 0 to 1
_LUMPS_OF_MOMENTS = np.linalg.inv(np.vander(_NODES, increasing=True))
_BINOMIALS = np.array([[math.comb(power, lower) for lower in _POWERS] for power in _POWERS])
_TAIL = 4.75  # standard deviations of the log period, beyond which one case in a million is left out
_NUMBERS_AT_ONCE = 50_000  # the work arrays stay in the cache


def wave_parameters(wave: int) -> tuple[str, ...]:
    """The names for a wave, counted from 1. A later wave starts `delay_N` days after the one before it."""
    if wave == 1:
        return "start", "total", "shape", "scale"
    return tuple(f"{name}_{wave}" for name in ("delay", "total", "shape", "scale"))


class Convolution:
    """Gives the running totals of `cases` and of `infections` since time 0, at the times 0, 1, ..., `days`.

    With an uncertain incubation the map is noisy: each row draws its own period from `values[SEED]`.
    """

    def __init__(self, days: int, *, waves: int = 1, incubation: Incubation | None = None) -> None:
        if days < 1 or waves < 1:
            raise InputError(f"A convolution needs at least one day and one wave, not {days} and {waves}.")
        self.times, self.waves, self.incubation = np.arange(days + 1.0), waves, incubation or Incubation()
        self.noisy = self.incubation.uncertainty != "none"
        log_means, log_sds = self.incubation.quantiles(np.array([0.01, 0.5]), np.array([0.01, 0.99]))
        # The incubation's density changes fastest on its way up, about a standard deviation below its mode.
        sharpest = np.min(log_sds * np.exp(log_means[0] - log_sds * (1 + 2 * log_sds)))
        self._per_day = math.ceil(0.75 / sharpest)
        self._reach = math.ceil(np.exp(log_means[1] + _TAIL * log_sds[1]))
        self._cells = np.arange(-self._reach * self._per_day, days * self._per_day) / self._per_day
        self._nodes = self._cells[:, None] + _NODES / self._per_day
        self._weights = np.tile(_WEIGHTS, len(self._cells))
        self._log_lags = np.log(1 - self._nodes[: (self._reach + 1) * self._per_day].ravel())
        self._nominal = self._kernel(np.array([self.incubation.log_mean]), np.array([self.incubation.log_sd]))

    def __call__(self, values: Named) -> dict[str, Array]:
        names = [name for wave in range(self.waves) for name in wave_parameters(wave + 1)]
        table = np.column_stack(list(as_batch(values, dict.fromkeys(names, ())).values()))
        if self.noisy:
            if SEED not in values:
                raise InputError("An uncertain incubation needs random numbers. Pass a generator.")
            seeds = np.atleast_1d(values[SEED])
            table = np.broadcast_to(table, (max(len(table), len(seeds)), len(names)))
            periods = np.broadcast_to(self.incubation.quantiles(*_uniforms(seeds)), (2, len(table)))
        daily = np.zeros((2, len(table), len(self.times)))
        step = max(1, _NUMBERS_AT_ONCE // self._nodes.size)
        with np.errstate(all="ignore"):
            for rows in (slice(first, first + step) for first in range(0, len(table), step)):
                kernel = self._kernel(*periods[:, rows]) if self.noisy else self._nominal
                daily[:, rows, 1:] = self._daily(table[rows].reshape(-1, self.waves, 4), kernel)
            totals = np.cumsum(daily, axis=2)
        totals[:, ~np.isfinite(totals[:, :, -1]).all(axis=0)] = np.nan
        return {"cases": totals[0, ..., None], "infections": totals[1, ..., None]}

    def _daily(self, waves: Array, kernel: Array) -> tuple[Array, Array]:
        """Each day's cases and infections (batch, days), from the parameters (batch, waves, 4)."""
        lumps, start = np.zeros((len(waves), *self._nodes.shape)), np.zeros(len(waves))
        for delay, total, shape, scale in np.moveaxis(waves, 0, -1):
            start = start + delay
            valid = (total >= 0) & (shape > 0) & (scale > 0) & np.isfinite(start)
            first = max(0, int(np.searchsorted(self._cells, start.min(initial=np.inf, where=valid))) - 2)
            lumps[:, first:] += total[:, None, None] * self._lumps(first, start, shape, scale)
            lumps[~valid] = np.nan
        flat, per_day = lumps.reshape(len(waves), -1), self._per_day * _ORDER
        windows = sliding_window_view(flat, kernel.shape[1], axis=1)[:, ::per_day]
        cases = np.einsum("bdn,bn->bd", windows, np.broadcast_to(kernel, (len(waves), kernel.shape[1])))
        infections = flat[:, self._reach * per_day :].reshape(len(waves), -1, per_day).sum(axis=2)
        return np.maximum(cases, 0), np.maximum(infections, 0)  # a lump that matches moments may be negative

    def _lumps(self, first: int, start: Array, shape: Array, scale: Array) -> Array:
        """(batch, cells, nodes): the share of a wave that stands at each node, from the `first` cell on."""
        width = 1 / self._per_day
        ages = (self._nodes[first:].ravel() - start[:, None]) / scale[:, None]
        begun = ages > 0
        lumps = np.log(np.abs(ages))
        lumps *= shape[:, None] - 1
        lumps -= ages + (gammaln(shape) + np.log(scale / width))[:, None]
        weights = self._weights[first * _ORDER :]
        lumps = np.where(begun, np.exp(lumps) * weights, 0).reshape(len(start), -1, _ORDER)

        opens, sd = (self._cells[first:] - start[:, None]) / width, np.sqrt(shape) * scale / width  # in cells
        rough_until = np.where(sd < 1, (shape + 20) * scale / width + 7 * sd, 1.0)
        row, cell = np.nonzero((opens > -1) & (opens < rough_until[:, None]))
        lumps[row, cell] = _matching_lumps(opens[row, cell], shape[row], scale[row] / width)
        return lumps

    def _kernel(self, log_mean: Array, log_sd: Array) -> Array:
        """(batch, nodes): the chance that an infection at each node of a window shows on the window's last day."""
        later = ndtr((log_mean[:, None] - self._log_lags) / log_sd[:, None])
        per_day = self._per_day * _ORDER
        return np.hstack([later[:, per_day:], np.ones((len(later), per_day))]) - later


def _matching_lumps(opens: Array, shape: Array, scale: Array) -> Array:
    """(cells, nodes): lumps with the gamma density's moments over cells of width one that open at the given ages."""
    shapes, scale = shape[:, None] + _POWERS, scale[:, None]
    low, high = np.maximum(opens, 0)[:, None] / scale, (opens + 1)[:, None] / scale
    factors = np.cumprod(np.column_stack([np.ones(len(opens)), shapes[:, :-1] * scale]), axis=1)
    about_start = factors * (gammainc(shapes, high) - gammainc(shapes, low))
    shifts = _BINOMIALS * np.vander(-opens, _ORDER, increasing=True)[:, abs(_POWERS[:, None] - _POWERS)]
    about_cell = (shifts * about_start[:, None, :]).sum(axis=2)
    return (about_cell[:, :, None] * _LUMPS_OF_MOMENTS).sum(axis=1)


def _uniforms(seeds: Array) -> Array:
    """(2, batch) numbers between 0 and 1: the first two of each seed's SplitMix64 sequence."""
    bits = seeds.astype(np.uint64) + np.array([[1], [2]], np.uint64) * np.uint64(0x9E3779B97F4A7C15)
    for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB), (31, 1)):
        bits = (bits ^ (bits >> np.uint64(shift))) * np.uint64(factor)
    return ((bits >> np.uint64(12)) + 0.5) / 2**52
