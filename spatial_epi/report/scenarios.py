"""Several scenarios on one chart."""

from __future__ import annotations

from collections.abc import Mapping
from itertools import cycle

import numpy as np
from matplotlib.figure import Figure

from spatial_epi.arrays import Array
from spatial_epi.report.series import draw_bands
from spatial_epi.report.style import GREY, PALETTE, date_axis, panel


def scenario_chart(title: str, dates: Array, bands: Mapping[str, Array], fitted_until: np.datetime64 | None) -> Figure:
    """Each scenario's quantiles (5, dates). The others are drawn from where they part from the first."""
    figure, axes = panel(title)
    for (name, quantiles), colour in reversed(list(zip(bands.items(), cycle(PALETTE)))):
        differs = np.flatnonzero(~np.isclose(quantiles, next(iter(bands.values()))).all(axis=0))
        first = max(differs[0] - 1, 0) if len(differs) else 0
        draw_bands(axes, dates[first:], quantiles[:, first:], colour, name)
    if fitted_until is not None:
        axes.axvline(fitted_until, color=GREY, linewidth=0.8, linestyle=":")  # type: ignore[arg-type]
    date_axis(axes)
    axes.set_ylabel("people")
    axes.legend(reverse=True)
    return figure
