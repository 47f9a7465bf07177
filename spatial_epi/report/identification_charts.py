"""Figures of identified equations: the elimination, curves against data, and maps side by side."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import cycle
from typing import TYPE_CHECKING

import numpy as np
from matplotlib.colors import LogNorm
from matplotlib.dates import date2num
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, MaxNLocator, NullFormatter
from matplotlib.tri import Triangulation

from spatial_epi.arrays import Array
from spatial_epi.prediction.quantiles import Quantiles
from spatial_epi.report.charts import draw_bands
from spatial_epi.report.style import BLUE, GREY, INK, ORANGE, PALETTE, date_axis, panels, short_number

if TYPE_CHECKING:
    from spatial_epi.geometry.mesh import Mesh
    from spatial_epi.methods.identification.selection import Elimination

MOST_PLACES_DRAWN = 12
_RATIOS = (0.1, 30.0)
_DECADES = 3


@dataclass(frozen=True, eq=False)
class Curve:
    """A line, perhaps in a `band`; dots if it is `data`. A `ratio` is drawn on a logarithmic scale, around 1."""

    label: str
    dates: Array
    values: Array
    band: Quantiles | None = None
    data: bool = False
    ratio: bool = False


def chart_grid(charts: Mapping[str, Sequence[Curve]], columns: int = 3, until: np.datetime64 | None = None) -> Figure:
    """A panel for each title, with one legend. What comes after `until` is shaded."""
    figure, grid = panels(len(charts), columns, (3.0, 2.2))
    handles = {}
    for axes, (title, curves) in zip(grid, charts.items(), strict=True):
        colours = cycle(PALETTE)
        for curve in curves:
            if curve.data:
                handles[curve.label] = axes.plot(curve.dates, curve.values, ".", color=INK, markersize=2.5, zorder=3)[0]
                continue
            colour = next(colours)
            handles[curve.label] = axes.plot(curve.dates, curve.values, color=colour, linewidth=1.4)[0]
            if curve.band:
                draw_bands(axes, curve.band, colour=colour, median=False)
        if any(curve.ratio for curve in curves):
            axes.set_ylim(*_RATIOS)
            axes.set_yscale("log")
            axes.yaxis.set_minor_formatter(NullFormatter())
            axes.axhline(1, color=GREY, linewidth=0.8)
        if until is not None:
            later = date2num([until, max(curve.dates[-1] for curve in curves)])
            axes.axvspan(*later, color=GREY, alpha=0.12, linewidth=0)
        axes.set_title(title)
        date_axis(axes, ticks=5)
    if len(handles) > 1:
        figure.legend(handles.values(), handles, loc="outside lower center", ncols=4)
    return figure


def elimination_chart(path: Elimination, names: Sequence[str]) -> Figure:
    """Which terms each step has, and beside that the loss and the F of each removal."""
    figure = Figure((8.5, max(3.6, 0.22 * len(names) + 1)), layout="constrained")
    grid = figure.subplot_mosaic([["terms", "loss"], ["terms", "F"]])
    steps, terms = np.nonzero(path.active)
    grid["terms"].scatter(steps, terms, s=22, c=[ORANGE if step == path.chosen else BLUE for step in steps])
    grid["terms"].set_yticks(range(len(names)), names)
    grid["terms"].set(ylim=(len(names) - 0.5, -0.5), xlabel="terms removed")
    grid["loss"].plot(path.losses, ".-")
    grid["loss"].set_yscale("log" if path.losses.max() > 20 * path.losses.min() > 0 else "linear")
    grid["F"].semilogy(np.maximum(path.statistics, path.threshold / 1e3), ".-")
    grid["F"].axhline(path.threshold, color=GREY, linestyle="--", linewidth=0.8)
    grid["F"].set_xlabel("terms removed")
    for axes, title in zip(grid.values(), ("Terms at each step", "Loss", "F, and its threshold"), strict=True):
        axes.axvline(path.chosen, color=ORANGE, linewidth=1, zorder=0)
        axes.set(title=title, xlim=(-0.5, len(names) + 0.5))
        axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    for axes in (grid["loss"], grid["F"]):
        axes.yaxis.set_major_formatter("{x:,.6g}")
        axes.yaxis.set_minor_formatter(NullFormatter())
    return figure


def map_grid(mesh: Mesh, fields: Mapping[str, Array], rows: Sequence[str], unit: str) -> Figure:
    """A column for each of the `fields` (rows, vertices), all on one logarithmic scale."""
    width, height = np.ptp(mesh.points, axis=0)
    size = (2.3, float(np.clip(2.1 * height / width, 1.2, 3)) + 0.3)
    figure, grid = panels(len(fields) * len(rows), len(fields), size)
    highest = max(float(field.max()) for field in fields.values()) or 1.0
    norm = LogNorm(abs(highest) / 10**_DECADES, abs(highest), clip=True)
    triangles = Triangulation(mesh.points[:, 0], mesh.points[:, 1], mesh.triangles)
    cells = [(f"{label}\n{row}", field[index]) for index, row in enumerate(rows) for label, field in fields.items()]
    for axes, (title, values) in zip(grid, cells, strict=True):
        shown = np.maximum(values, abs(highest) / 10**_DECADES)
        shading = axes.tripcolor(triangles, shown, shading="gouraud", norm=norm, rasterized=True)
        axes.set_title(title, fontsize=9)
        axes.set_aspect("equal")
        axes.set_axis_off()
    figure.colorbar(shading, ax=grid, label=unit, shrink=0.5, extend="min", format=FuncFormatter(short_number))
    return figure
