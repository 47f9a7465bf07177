"""The picture of a sensitivity analysis."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter

from spatial_epi.methods.sensitivity.indices import Effects
from spatial_epi.report.style import BLUE, ORANGE, panel, short_number


def effects_chart(title: str, names: Sequence[str], effects: Effects, labels: tuple[str, str], unit: str) -> Figure:
    """Bars for the effects, the largest at the top. `labels` name `size` and `other`."""
    figure, axes = panel(title, (5.0, 1.4 + 0.24 * max(len(names), 6)))
    order = np.argsort(effects.size)
    rows = np.arange(len(order))
    axes.barh(rows, effects.size[order], xerr=effects.margin[order], color=BLUE, label=labels[0])
    axes.plot(effects.other[order], rows, "D", color=ORANGE, markersize=5, label=labels[1])
    axes.set_yticks(rows, [names[index] for index in order])
    axes.set_xlabel(unit)
    axes.xaxis.set_major_formatter(FuncFormatter(short_number))
    axes.legend(loc="lower right")
    return figure
