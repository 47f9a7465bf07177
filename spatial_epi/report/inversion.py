"""Pictures of an inversion: quantities over time before and after the data, and the decay of the eigenvalues."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from matplotlib import colormaps
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, NullFormatter

from spatial_epi.arrays import Array
from spatial_epi.report.style import BLUE, GREY, INK, ORANGE, RED, date_axis, panel, panels, short_number

BAND = (0.05, 0.5, 0.95)
"""The quantiles that a course holds."""


@dataclass(frozen=True, eq=False)
class Course:
    """A quantity at the `optimum` (dates,), and its `prior` and `posterior` (3, dates). `data` is NaN where unknown."""

    title: str
    dates: Array
    optimum: Array
    prior: Array
    posterior: Array
    data: Array

    def between(self, first: np.datetime64, last: np.datetime64) -> Course:
        """The part after one date and up to another."""
        keep = (self.dates > first) & (self.dates <= last)
        arrays = (self.dates, self.optimum, self.prior, self.posterior, self.data)
        return Course(self.title, *(array[..., keep] for array in arrays))

    @property
    def inside(self) -> Array:
        """For each datum, whether the posterior's band holds it."""
        return ((self.posterior[0] <= self.data) & (self.data <= self.posterior[2]))[np.isfinite(self.data)]


def course_charts(
    courses: Sequence[Course], until: np.datetime64, *, columns: int = 3, logarithmic: bool = False, prior: bool = True
) -> Figure:
    """A small chart for each course. Data after `until` are drawn hollow."""
    figure, grid = panels(len(courses), columns, size=(max(9.6 / columns, 2.5), 2.4))
    for axes, course in zip(grid, courses, strict=True):
        dates, later = course.dates, course.dates > until
        if prior:
            axes.fill_between(dates, *course.prior[::2], color=GREY, alpha=0.25, linewidth=0, label="prior, 90%")
        axes.fill_between(dates, *course.posterior[::2], color=BLUE, alpha=0.35, linewidth=0, label="posterior, 90%")
        axes.plot(dates, course.posterior[1], color=BLUE, linewidth=1.2, label="median")
        axes.plot(dates, course.optimum, "--", color=ORANGE, linewidth=1.2, label="optimum")
        size = 1.5 if len(dates) > 60 else 3
        for keep, label, edge, face in ((~later, "data", INK, INK), (later, "held out", RED, "white")):
            if np.isfinite(course.data[keep]).any():
                axes.plot(dates[keep], course.data[keep], "o", ms=size, mec=edge, mfc=face, mew=0.7, label=label)
        if later.any():
            axes.axvline(until, color=GREY, linewidth=0.8, linestyle=":")  # type: ignore[arg-type]
        if logarithmic:
            axes.set_yscale("log")
            axes.yaxis.set_minor_formatter(NullFormatter())
        date_axis(axes, ticks=6)
        axes.set_title(course.title, fontsize=10)
        axes.tick_params(labelsize=8)
    entries = {label: handle for axes in grid for handle, label in zip(*axes.get_legend_handles_labels(), strict=True)}
    figure.legend(entries.values(), entries, loc="outside upper right", ncols=len(entries) if len(grid) > 1 else 2)
    return figure


def eigenvalue_chart(eigenvalues: Array, iterations: Array, rank: int) -> Figure:
    """The spectra (rebuilds, directions) from which the subspace was chosen, and the last subspace's rank."""
    figure, axes = panel("How much the data say in each direction")
    shown = eigenvalues[:, : max(4 * rank, 20)]
    for index in np.unique(np.linspace(0, len(shown) - 1, 5).round().astype(int)):
        colour, values = colormaps["viridis"](0.85 - 0.85 * index / max(len(shown) - 1, 1)), shown[index]
        values = values[values > 1e-14 * values[0]]
        axes.plot(np.arange(len(values)) + 1, values, color=colour, label=f"iteration {iterations[index]}")
    axes.axvline(rank, color=GREY, linewidth=0.8, linestyle=":", label=f"rank {rank}")
    axes.set(xlabel="direction", ylabel="eigenvalue", yscale="log")
    axes.yaxis.set_major_formatter(FuncFormatter(short_number))
    axes.yaxis.set_minor_formatter(NullFormatter())
    axes.legend()
    return figure
