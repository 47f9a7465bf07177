"""Pictures of a forecast from case counts alone."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from spatial_epi.methods.incubation.forecasts import SeriesForecast
from spatial_epi.report.charts import draw_bands, draw_data, mark_date
from spatial_epi.report.style import BLUE, GREEN, INK, RED, date_axis, panel, panels

_UNIT = "people a day"


def forecast_chart(forecast: SeriesForecast, observable: str, title: str) -> Figure:
    """The reported or the expected cases, on the same scale."""
    figure, axes = panel(title)
    _draw(axes, forecast, observable)
    date_axis(axes)
    axes.set_ylabel(_UNIT)
    figure.legend(loc="outside lower center", ncols=4, columnspacing=1, handletextpad=0.4)
    return figure


def infection_chart(forecast: SeriesForecast, title: str) -> Figure:
    figure, axes = panel(title)
    expected = forecast.fans["expected_cases"]
    draw_bands(axes, forecast.fans["infections"], colour=GREEN, label="infections")
    axes.plot(expected.dates, expected.median, color=INK, linewidth=1, linestyle="--", label="expected cases")
    mark_date(axes, forecast.until)
    date_axis(axes)
    axes.set(ylabel=_UNIT, ylim=(0, None))
    figure.legend(loc="outside lower center", ncols=2)
    return figure


def sequence_chart(sequence: Sequence[SeriesForecast]) -> Figure:
    """A panel for each date from which a forecast was made."""
    figure, grid = panels(len(sequence), columns=2 if len(sequence) == 4 else 3, size=(3.4, 2.3))
    for axes, forecast in zip(grid, sequence, strict=True):
        _draw(axes, forecast, "cases")
        date_axis(axes, ticks=5)
        axes.set_title(f"Data to {forecast.until}", fontsize=10)
    figure.supylabel(_UNIT, fontsize=10)
    return figure


def _draw(axes: Axes, forecast: SeriesForecast, observable: str) -> None:
    """A report of several days is shown as their average, at their middle."""
    fan, until, both = forecast.fans[observable], forecast.until, (forecast.fit.series, forecast.later)
    draw_bands(axes, fan.after(forecast.fit.origin).until(until), colour=BLUE, label="hindcast")
    draw_bands(axes, fan.on(fan.dates >= until), colour=RED, label="forecast")
    middles = np.concatenate([series.dates - (series.dates - series.since) // 2 for series in both])
    counts = np.concatenate([series.per_day for series in both])
    draw_data(axes, middles, counts, until)
    highest = max(counts.max(), forecast.fans["cases"].values.max())
    axes.set_ylim(min(0, 1.05 * counts.min()), 1.05 * highest)
