"""The COVID-19 Forecast Hub's baseline: no change, give or take the changes of the past."""

from __future__ import annotations

import numpy as np

from spatial_epi.arrays import Array
from spatial_epi.prediction.hubverse import LEVELS

SAMPLES = 2000


def baseline(history: Array, horizons: int = 4) -> Array:
    """Quantiles (LEVELS, regions, horizons), from weekly counts (regions, weeks) that may have gaps.

    It is the last count plus h independent draws from the weekly changes and their negatives, cut off at zero. Each
    draw comes with its mirror image, so that the median is exactly that count.
    """
    generator = np.random.default_rng(0)
    shares = (np.array([generator.permutation(SAMPLES) for _ in range(horizons)]) + 0.5) / SAMPLES
    quantiles = np.full((len(LEVELS), len(history), horizons), np.nan)
    levels = np.array(LEVELS)
    for region, counts in enumerate(history):
        changes = np.diff(counts)
        if (changes := changes[~np.isnan(changes)]).size:
            both = np.sort([*changes, *-changes])
            walks = np.interp(shares, np.linspace(0, 1, len(both)), both).cumsum(axis=0)
            reach = np.sort(np.abs(walks), axis=1)[:, (np.abs(2 * levels - 1) * SAMPLES).astype(int)]
            last = max(counts[~np.isnan(counts)][-1], 0)
            quantiles[:, region] = np.maximum(last + np.sign(levels - 0.5) * reach, 0).T
    return quantiles
