"""What the whole area's count does in the periods ahead: its present growth fades, at a pace that is not known.

This is the damped trend of Gardner and McKenzie (1985, doi:10.1287/mnsc.31.10.1237), in the logarithm.
"""

from __future__ import annotations

import numpy as np

from spatial_epi.arrays import Array
from spatial_epi.methods.invasion.record import Record

DAMPING = (0.3, 0.8)
"""The range of the share of its growth that a period hands on to the next."""
DRIFT_SD, GROWTH_SD, REPORTING_SD = 0.2, 1.5, 0.07


def totals_ahead(record: Record, periods: int, draws: int, generator: np.random.Generator) -> Array:
    """(draws, periods): the expected count of each, from the last two periods, or the halves of a shorter record."""
    length = record.period.days
    span = min(length, record.days / 2)
    before, latest = np.diff(record.whole_area(span * np.array([2.0, 1.0, 0.0]))) + 0.5
    error = np.sqrt(1 / before + 1 / latest + 2 * REPORTING_SD**2) * length / span
    trust = GROWTH_SD**2 / (GROWTH_SD**2 + error**2)
    growth = generator.normal(trust * np.log(latest / before) * length / span, np.sqrt(trust) * error, draws)
    level = np.log(generator.gamma(latest, length / span, draws)) - growth * (1 - span / length) / 2
    damping, levels = generator.uniform(*DAMPING, draws), []
    for _ in range(periods):
        growth = damping * growth + generator.normal(0, DRIFT_SD, draws)
        level = level + growth
        levels.append(level)
    return np.exp(np.column_stack(levels))
