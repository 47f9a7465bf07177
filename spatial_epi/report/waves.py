"""Pictures of a forecast from case counts alone."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from spatial_epi.arrays import Array
from spatial_epi.methods.incubation import CaseSeries, WavePrediction
from spatial_epi.report.series import LEVELS, draw_bands
from spatial_epi.report.style import BLUE, GREEN, GREY, INK, RED, date_axis, panel, panels

_UNIT = "people a day"


@dataclass(frozen=True, eq=False)
class WaveBands:
    """A prediction's quantiles (5, dates), with the reports that it was `fitted` to and those that came `later`."""

    dates: Array
    infections: Array
    expected: Array
    reported: Array
    fitted: CaseSeries
    later: CaseSeries

    @classmethod
    def of(cls, prediction: WavePrediction, later: CaseSeries) -> WaveBands:
        draws = (prediction.infections, prediction.expected, prediction.reported)
        infections, expected, reported = np.quantile(draws, LEVELS, axis=1).swapaxes(0, 1)
        return cls(prediction.dates, infections, expected, reported, prediction.fit.series, later)

    @property
    def until(self) -> np.datetime64:
        return self.fitted.dates[-1]


def forecast_chart(bands: WaveBands, title: str, *, push_forward: bool = False) -> Figure:
    """Either kind of band, on the same scale."""
    figure, axes = panel(title)
    _draw(axes, bands, bands.expected if push_forward else bands.reported)
    date_axis(axes)
    axes.set_ylabel(_UNIT)
    figure.legend(loc="outside lower center", ncols=4, columnspacing=1, handletextpad=0.4)
    return figure


def infection_chart(bands: WaveBands, title: str) -> Figure:
    figure, axes = panel(title)
    draw_bands(axes, bands.dates, bands.infections, GREEN, "infections")
    axes.plot(bands.dates, bands.expected[2], color=INK, linewidth=1, linestyle="--", label="expected cases")
    axes.axvline(bands.until, color=GREY, linewidth=0.8, linestyle=":")  # type: ignore[arg-type]
    date_axis(axes)
    axes.set(ylabel=_UNIT, ylim=(0, None))
    figure.legend(loc="outside lower center", ncols=2)
    return figure


def sequence_chart(sequence: Sequence[WaveBands]) -> Figure:
    """A panel for each date from which a forecast was made."""
    figure, grid = panels(len(sequence), columns=2 if len(sequence) == 4 else 3, size=(3.4, 2.3))
    for axes, bands in zip(grid, sequence, strict=True):
        _draw(axes, bands, bands.reported)
        date_axis(axes, ticks=5)
        axes.set_title(f"Data to {bands.until}", fontsize=10)
    figure.supylabel(_UNIT, fontsize=10)
    return figure


def _draw(axes: Axes, bands: WaveBands, quantiles: Array) -> None:
    shown = bands.dates > bands.fitted.since[0]
    for keep, colour, label in (
        (shown & (bands.dates <= bands.until), BLUE, "hindcast"),
        (bands.dates >= bands.until, RED, "forecast"),
    ):
        draw_bands(axes, bands.dates[keep], quantiles[:, keep], colour, label)
    for series, face, label in ((bands.fitted, INK, "data"), (bands.later, "white", "later data")):
        if len(series.new):
            middles = series.dates - (series.dates - series.since) // 2
            axes.plot(middles, series.per_day, "o", ms=3, mec=INK, mfc=face, mew=0.7, label=label)
    counts = np.r_[bands.fitted.per_day, bands.later.per_day]
    axes.set_ylim(min(0, 1.05 * counts.min()), 1.05 * max(counts.max(), bands.reported[-1].max()))
