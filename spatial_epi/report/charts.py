"""Fan charts: quantiles over time, against the data. Every chart of intervals is drawn with these."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from spatial_epi.arrays import DAY, Array
from spatial_epi.prediction.quantiles import Quantiles
from spatial_epi.report.style import BLUE, GREY, INK, RED, date_axis, panel, panels, sentence

_OPACITIES = (0.18, 0.35)  # of the outer band and the inner one
_LONE_OPACITY = 0.3


def draw_bands(
    axes: Axes, fan: Quantiles, place: int = 0, colour: str = BLUE, label: str = "", *, median: bool = True
) -> None:
    """Each central interval and the median. With a `label`, one entry in the legend stands for them all."""
    tails = [probability for probability in fan.probabilities if probability < 0.5]
    for tail, opacity in zip(tails, _OPACITIES if len(tails) > 1 else [_LONE_OPACITY], strict=True):
        low, high = (end[:, place] for end in fan.interval(1 - 2 * tail))
        named = label or f"{1 - 2 * tail:.0%} interval"
        if label and median:
            named = ""
        axes.fill_between(fan.dates, low, high, color=colour, alpha=opacity, linewidth=0, label=named)
    if median:
        marker = "o" if np.isfinite(fan.median[:, place]).sum() == 1 else ""  # a line of one point shows nothing
        axes.plot(fan.dates, fan.median[:, place], color=colour, linewidth=1.5, marker=marker, label=label or "median")


def draw_data(axes: Axes, dates: Array, data: Array, until: np.datetime64 | None, size: float = 3.0) -> None:
    """Dots, which are hollow after the last day that was fitted."""
    later = np.zeros(len(dates), bool) if until is None else dates > until
    for keep, label, edge, face in ((~later, "data", INK, INK), (later, "data not fitted", RED, "white")):
        if np.isfinite(data[keep]).any():
            axes.plot(dates[keep], data[keep], "o", ms=size, mec=edge, mfc=face, mew=0.8, label=label)


def mark_date(axes: Axes, date: np.datetime64) -> None:
    """A dotted line, on the last day that was fitted."""
    axes.axvline(date, color=GREY, linewidth=0.8, linestyle=":")  # type: ignore[arg-type]


def draw_fan(axes: Axes, fan: Quantiles, place: int, until: np.datetime64 | None, fit: Quantiles | None = None) -> None:
    if fit:
        draw_bands(axes, fit, place, GREY, "fit")
    draw_bands(axes, fan, place)
    draw_data(axes, fan.dates, fan.observed[:, place], until if fan.fitted_level else fan.dates[0] - DAY)
    if until is not None and fan.fitted_level and fan.dates[0] <= until:
        mark_date(axes, until)
    if not (fan.values[..., place] < 0).any():
        axes.set_ylim(bottom=0)


def fan_chart(
    fan: Quantiles,
    until: np.datetime64 | None = None,
    title: str = "",
    unit: str = "people",
    fit: Quantiles | None = None,
) -> Figure:
    """Of the first place, with the data that were fitted up to `until`, and any `fit` to them that stands apart."""
    figure, axes = panel(title or sentence(fan.title))
    draw_fan(axes, fan, 0, until, fit)
    date_axis(axes)
    axes.set_ylabel(unit)
    axes.legend()
    return figure


def small_fans(
    fan: Quantiles, places: Sequence[int] | Array, until: np.datetime64 | None = None, fit: Quantiles | None = None
) -> Figure:
    """A small chart for each of these places, each on its own scale."""
    figure, grid = panels(len(places), columns=5, size=(2.1, 1.6), quick=True)
    for axes, place in zip(grid, places, strict=True):
        draw_fan(axes, fan, place, until, fit)
        date_axis(axes, ticks=4)
        axes.set_title(fan.places.names[place], fontsize=9)
        axes.tick_params(labelsize=8)
    figure.supylabel(fan.title, fontsize=10, x=0.005)
    return figure
