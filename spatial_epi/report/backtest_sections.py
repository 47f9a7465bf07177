"""A backtest's pictures and tables."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, PercentFormatter

from spatial_epi.arrays import DAY
from spatial_epi.report.blocks import Block, Picture, Section, Table
from spatial_epi.report.charts import draw_bands, draw_data
from spatial_epi.report.maps import place_map
from spatial_epi.report.skill import Skill
from spatial_epi.report.style import BLUE, INK, ORANGE, date_axis, panel, panels

_MOST_CHARTS = 6
_ABOUT = (
    "Each forecast was made with the data up to its date alone. The weighted interval score (WIS) is in people, and "
    "lower is better. The baseline carries each place's last count forward; a relative WIS under 1 beats it."
)
_COLUMNS = ("Forecasts", "WIS", "Relative WIS", "Inside 50%", "Inside 95%")


def backtest_sections(skills: Sequence[Skill]) -> Iterator[Section]:
    for skill in skills:
        yield Section(f"Backtest of {skill.target}", [_ABOUT, *_pictures(skill), *_tables(skill)], rank=28)


def _pictures(skill: Skill) -> Iterator[Block]:
    name = f"backtest-{skill.target}"
    yield Picture(f"{name}-by-horizon", _by_horizon(skill), "Over all places and dates. The baseline is at 1.")
    yield Picture(f"{name}-by-date", _by_date(skill), "Over all places and horizons. The baseline is at 1.")
    if skill.backtest is None:
        return
    yield Picture(f"{name}-coverage", _coverage(skill), "Below the diagonal, the intervals are too narrow.")
    if skill.domain.boundaries:
        title, ratios = f"Relative WIS of {skill.target}", skill.by_place("wis_ratio")
        figure = place_map(skill.domain, skill.places.level, ratios, title, "share of the baseline's", 1.0, (0.5, 1.5))
        yield Picture(f"{name}-map", figure, "Over all dates and horizons. In blue places it beat the baseline.")
    caption = "Forecasts that do not overlap, with their 50% and 95% intervals, over the counts that came."
    yield Picture(f"{name}-forecasts", _past_forecasts(skill), caption)


def _tables(skill: Skill) -> Iterator[Table]:
    names = dict(zip(skill.places.ids, skill.places.names, strict=True))
    for key, heading, label in (
        ("horizon", "Horizon", str),
        ("reference_date", "Date", lambda date: f"{date:%Y-%m-%d}"),
        ("location", "Place", names.get),
    ):
        rows = [
            (
                label(row.Index),
                row.forecasts,
                row.wis,
                row.wis_ratio,
                f"{row.coverage_50:.0%}",
                f"{row.coverage_95:.0%}",
            )
            for row in skill.by(key).itertuples()
        ]
        yield Table(f"Mean scores by {heading.lower()}", (heading, *_COLUMNS), rows, folded=key != "horizon")


def _by_horizon(skill: Skill) -> Figure:
    ratios = skill.by("horizon")["wis_ratio"]
    figure, axes = panel("Skill by horizon")
    axes.bar(ratios.index, ratios, color=BLUE, width=0.6)
    axes.axhline(1, color=INK, linewidth=0.8)
    axes.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    axes.set(xlabel=f"{skill.backtest.period.name}s ahead" if skill.backtest else "horizon", ylabel="relative WIS")
    return figure


def _by_date(skill: Skill) -> Figure:
    ratios = skill.by("reference_date")["wis_ratio"]
    dates = ratios.index.to_numpy("datetime64[D]")
    figure, axes = panel("Skill by the date of the forecast")
    axes.plot(dates, ratios, "o-", color=BLUE, markersize=4)
    axes.axhline(1, color=INK, linewidth=0.8)
    axes.set(ylabel="relative WIS", ylim=(0, None), xlim=(dates[0] - 4 * DAY, dates[-1] + 4 * DAY))
    date_axis(axes)
    return figure


def _coverage(skill: Skill) -> Figure:
    coverage = skill.coverage()
    figure, axes = panel("Coverage of the central intervals")
    axes.plot([0, 1], [0, 1], color=INK, linewidth=0.8)
    for horizon, style, colour in zip(coverage.index[[0, -1]].unique(), ("o-", "s--"), (BLUE, ORANGE), strict=False):
        axes.plot(coverage.columns, coverage.loc[horizon], style, color=colour, ms=4, label=f"horizon {horizon}")
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_formatter(PercentFormatter(1))
    axes.set(xlabel="the interval", ylabel="counts inside it")
    axes.legend()
    return figure


def _past_forecasts(skill: Skill) -> Figure:
    """Of the places with the most."""
    truth, shown = skill.truth, skill.forecasts[-1:]
    for fan in reversed(skill.forecasts):
        if fan.dates[-1] < shown[-1].dates[0]:
            shown.append(fan)
    largest = np.argsort(-np.nansum(truth.observed, axis=0), kind="stable")[:_MOST_CHARTS]
    columns = min(len(largest), 3)
    figure, grid = panels(len(largest), columns, size=(max(3.5, 7 / columns), 2.6))
    for axes, place in zip(grid, largest, strict=True):
        for fan in shown:
            draw_bands(axes, fan, place)
        draw_data(axes, truth.dates, truth.observed[:, place], None)
        date_axis(axes, ticks=5)
        axes.set(title=skill.places.names[place], ylim=(0, None))
    figure.supylabel(truth.title, fontsize=10)
    return figure
