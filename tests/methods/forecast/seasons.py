"""Seasonal epidemics whose laws are known, from a model that shares no code with the forecaster."""

import numpy as np

import spatial_epi as se
from spatial_epi.arrays import DAY

YEAR = 365.25 / 7
LAST = np.datetime64("2023-12-30")


def seasonal(years=6, places=12, *, amplitude=0.2, depletion=1.0, drift=0.04, seed=0, size=300.0):
    """Weekly counts (places, weeks) up to `LAST`, with a generation time of a week.

    log Rt is a cosine that crests at New Year, less `depletion` times the cases of the last half year over a usual
    year's, plus a drift with a memory of three weeks. Half of the drift's variance is common to all places.
    """
    generator, weeks = np.random.default_rng(seed), round((years + 4) * YEAR)
    fading, memory = np.exp(-2 / YEAR), np.exp(-1 / 3)
    level, burden, strayed, means = np.ones(places), np.full(places, 0.5), np.zeros(places), []
    for week in np.arange(-weeks, 0):
        shocks = (generator.standard_normal() + generator.standard_normal(places)) / 2**0.5
        strayed = memory * strayed + drift * (1 - memory**2) ** 0.5 * shocks
        level = level * np.exp(amplitude * np.cos(2 * np.pi * week / YEAR) - depletion * (burden - 0.5) + strayed)
        burden = fading * burden + level / YEAR
        means.append(level)
    return generator.poisson(size * np.array(means).T[:, -round(years * YEAR) :]).astype(float)


def weekly(values, last=LAST):
    dates = last - 7 * DAY * np.arange(values.shape[1])[::-1]
    return se.Counts([f"r{k}" for k in range(len(values))], dates, values, "new")


def observed(people=1e8, **tables):
    ids = next(iter(tables.values())).regions
    return se.Observations(se.Domain(ids, np.broadcast_to(people, len(ids))), tables)
