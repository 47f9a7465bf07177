"""From draws to a hub's output types, and to the targets that follow from a weekly count: its change and its peak."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from spatial_epi.arrays import Array
from spatial_epi.errors import InputError
from spatial_epi.prediction.hubs.tasks import OutputType

RATE_CHANGES = ("large_decrease", "decrease", "stable", "increase", "large_increase")
_LEAST_CHANGE = 10
"""FluSight calls a change of fewer people stable, whatever the rate."""
_FLUSIGHT = {"2023": ((1, 2), (1, 3), (2, 4), (2.5, 5)), "2024": ((0.3, 1.7), (0.5, 3), (0.7, 4), (1, 5))}
_USUAL_SAMPLES = 100
_UNSEEN = 0.1  # draws that are added to each category, since a log score cannot forgive a probability of 0
_DIGITS = 6


def flusight_thresholds(date: str) -> Sequence[tuple[float, float]]:
    """By horizon from 0, per 100,000 people: the change that is not stable, and the one that is large.

    A tasks.json does not hold them. FluSight narrowed them after the season of 2023-24.
    """
    return _FLUSIGHT["2023" if date < "2024-08" else "2024"]


def rate_change(change: Array, people: Array, thresholds: Array) -> Array:
    """Indices into `RATE_CHANGES`, of changes (draws, horizons, places) with `thresholds` (horizons, 2)."""
    rate = np.abs(change) / people * 1e5
    size = (rate[..., None] >= thresholds[:, None]).sum(axis=-1) * (np.abs(change) >= _LEAST_CHANGE)
    return 2 + np.sign(change).astype(int) * size


def probabilities(categories: Array, count: int) -> Array:
    """(count, ...): from draws of a category's index. They add up to 1 as they are written."""
    tally = np.array([(categories == index).sum(axis=0) for index in range(count)]) + _UNSEEN
    parts = np.diff(np.round(np.cumsum(tally, axis=0) / tally.sum(axis=0), _DIGITS), axis=0, prepend=0)
    return parts.round(_DIGITS)


def summarised(draws: Array, kind: str, output: OutputType, generator: np.random.Generator) -> tuple[list[str], Array]:
    """One output type's ids and values (ids, ...), from `draws` (draws, ...)."""
    ids = output.output_type_id.allowed
    if kind == "sample":
        rule = output.output_type_id_params
        size = max(min(_USUAL_SAMPLES, rule.max_samples_per_task or _USUAL_SAMPLES), rule.min_samples_per_task)
        if size > len(draws):
            raise InputError(f"The hub wants {size} samples, and the forecast has {len(draws)}. Raise forecast.draws.")
        ids, values = [str(index) for index in range(size)], draws[generator.choice(len(draws), size, replace=False)]
    elif kind == "quantile":
        values = np.quantile(draws, np.array(ids, float), axis=0)
    elif kind == "cdf":
        values = np.array([(draws <= float(limit)).mean(axis=0) for limit in ids])
    else:
        values = (np.mean(draws, axis=0) if kind == "mean" else np.median(draws, axis=0))[None]
    return ids, values.round() if output.value.type == "integer" else values
