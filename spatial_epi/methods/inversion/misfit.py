"""The log-scale misfit (4.5) of Chen, Wu and Ghattas (2020), for series that begin and recur on days of their own."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import reduce

import numpy as np

from spatial_epi.arrays import Array
from spatial_epi.errors import InputError, Note
from spatial_epi.inference.likelihood import Stream
from spatial_epi.inference.noise import LogGaussian
from spatial_epi.models.declaration import Model


@dataclass(frozen=True, eq=False)
class Series:
    """Reports of an observable on increasing `days` since the start: running totals, or else a census.

    They count from the first that is above `threshold`, since small early numbers are mostly chance.
    """

    days: Array
    values: Array
    cumulative: bool = True
    threshold: float = 0.0

    @property
    def begun(self) -> Array:
        """Which reports count."""
        return np.logical_or.accumulate(self.values > self.threshold) & (self.days > 0)

    @property
    def step(self) -> float:
        """The usual number of days between reports."""
        return float(np.median(np.diff(self.days))) if len(self.days) > 1 else 1.0


def with_remainders(model: Model, series: Mapping[str, Series]) -> dict[str, Series]:
    """The series, and each observable that is one of them less another: deaths outside care, from all and those in it.

    A remainder stands on the days on which both were reported, with the threshold of the part.
    """
    weights = dict(zip(model.observables, model.weights_of(model.observables), strict=True))
    found = dict(series)
    for whole, part in ((a, b) for a in series for b in series if a in weights and b in weights):
        for rest in [name for name in weights if name not in found]:
            a, b = series[whole], series[part]
            if a.cumulative == b.cumulative and np.allclose(weights[whole], weights[part] + weights[rest]):
                days, in_a, in_b = np.intersect1d(a.days, b.days, return_indices=True)
                if (remainder := replace(b, days=days, values=a.values[in_a] - b.values[in_b])).begun.any():
                    found[rest] = remainder
    return found


def log_misfit(
    model: Model, series: Mapping[str, Series], *, new_weight: float = 0.1, sd: float = 1.0
) -> tuple[list[Stream], list[Note]]:
    """Streams whose squared log errors weigh 1 / sd² for a total or census, and `new_weight` times that for new counts.

    A report weighs as many days as usually lie between reports. An observable gives way to others that add up to
    it, on the days that they all report. Between a weekly part's reports, the whole still counts.
    """
    if not (0 <= new_weight < np.inf and 0 < sd < np.inf):
        raise InputError("The misfit needs a new_weight of at least 0 and an sd above 0.")
    streams, notes = [], []
    for name, one in series.items():
        begun = one.begun
        if not begun.any():
            raise InputError(
                f"No report of {name!r} after the start is above its threshold, {one.threshold:g}. "
                "Lower the threshold, or fit a longer period."
            )
        days, values = one.days[begun], one.values[begun]
        parts: list[tuple[Array, Array, Array | None, float]] = [(days, values, None, 1.0)]
        if one.cumulative and new_weight:
            parts.append((days[1:], np.diff(values), days[:-1], new_weight))
        for time, data, since, weight in parts:
            own = ~_covered(model, series, name, time, since)
            if left_out := int((own & (data <= 0)).sum()):
                what = name if since is None else f"new {name}"
                notes.append(
                    Note(f"{left_out:,} of the reports of {what} are not above 0, so the log misfit skips them.")
                )
            if (keep := own & (data > 0)).any():
                noise = LogGaussian(sd / np.sqrt(weight * one.step))
                streams.append(
                    Stream(name, data[keep], time[keep], noise, since=None if since is None else since[keep])
                )
    return streams, notes


def _covered(model: Model, series: Mapping[str, Series], name: str, time: Array, since: Array | None) -> Array:
    """Which of an observable's reports are also given by series that add up to it."""
    weights = dict(zip(series, model.weights_of(list(series)), strict=True))
    parts = [part for part in series if part != name and (weights[part] <= weights[name]).all()]
    if len(parts) < 2 or not np.allclose(sum(weights[part] for part in parts), weights[name]):
        return np.zeros(len(time), bool)
    shared = reduce(np.intersect1d, (series[part].days[series[part].begun] for part in parts))
    return np.isin(time, shared) & (since is None or np.isin(since, shared))
