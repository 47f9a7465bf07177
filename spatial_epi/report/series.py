"""Fan charts: quantiles over time, against the data."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from spatial_epi.arrays import Array
from spatial_epi.report.style import BLUE, GREY, INK, RED, date_axis, panel, panels

LEVELS = (0.025, 0.25, 0.5, 0.75, 0.975)
"""The quantiles that a fan shows."""


def by_level(quantiles: Iterable[Any], levels: Sequence[float] = LEVELS, prefix: str = "") -> dict[str, Any]:
    """Quantiles under the names that they have in every output: q0.025, q0.5 and so on."""
    return {f"{prefix}q{level}": each for level, each in zip(levels, quantiles, strict=True)}


def central(quantiles: Array) -> dict[str, Any]:
    """The median and the 95% interval, for a summary, from quantiles (5, ...) at `LEVELS`."""
    return by_level(quantiles[::2], LEVELS[::2])


def new_counts(name: str, days: int) -> str:
    """Such as "new cases a week"."""
    return f"new {name} " + {1: "a day", 7: "a week"}.get(days, f"in {days} days")


@dataclass(frozen=True, eq=False)
class Fan:
    """`quantiles` (5, dates) at `LEVELS`, and data if there are any. Data after `fitted_until` are drawn hollow."""

    title: str
    dates: Array
    quantiles: Array
    data_dates: Array | None = None
    data: Array | None = None
    fitted_until: np.datetime64 | None = None


def draw_bands(axes: Axes, along: Array, quantiles: Array, colour: str = BLUE, label: str = "") -> None:
    """The median with its 50% and 95% intervals; with a `label`, one entry in the legend stands for all three."""
    names = ("", "", label) if label else ("95% interval", "50% interval", "median")
    axes.fill_between(along, quantiles[0], quantiles[4], color=colour, alpha=0.18, linewidth=0, label=names[0])
    axes.fill_between(along, quantiles[1], quantiles[3], color=colour, alpha=0.35, linewidth=0, label=names[1])
    axes.plot(along, quantiles[2], color=colour, linewidth=1.5, label=names[2])


def draw_fan(axes: Axes, fan: Fan) -> None:
    draw_bands(axes, fan.dates, fan.quantiles)
    if fan.data is not None and fan.data_dates is not None:
        later = fan.data_dates > (fan.data_dates.max() if fan.fitted_until is None else fan.fitted_until)
        for keep, label, edge, face in ((~later, "data", INK, INK), (later, "data not fitted", RED, "white")):
            if np.isfinite(fan.data[keep]).any():
                axes.plot(fan.data_dates[keep], fan.data[keep], "o", ms=3, mec=edge, mfc=face, mew=0.8, label=label)
    if fan.fitted_until is not None and fan.fitted_until >= fan.dates[0]:
        axes.axvline(fan.fitted_until, color=GREY, linewidth=0.8, linestyle=":")  # type: ignore[arg-type]
    if np.nanmin(fan.quantiles) >= 0:
        axes.set_ylim(bottom=0)


def fan_chart(fan: Fan, unit: str = "people") -> Figure:
    figure, axes = panel(fan.title)
    draw_fan(axes, fan)
    date_axis(axes)
    axes.set_ylabel(unit)
    axes.legend()
    return figure


def small_fans(fans: Sequence[Fan], unit: str = "people") -> Figure:
    """One small chart for each fan, each on its own scale."""
    figure, grid = panels(len(fans), columns=5, size=(2.1, 1.6), quick=True)
    for axes, fan in zip(grid, fans, strict=True):
        draw_fan(axes, fan)
        date_axis(axes, ticks=4)
        axes.set_title(fan.title, fontsize=9)
        axes.tick_params(labelsize=8)
    figure.supylabel(unit, fontsize=10, x=0.005)
    return figure
