"""A sensitivity analysis's chapter."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import astuple
from functools import partial

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter

from spatial_epi.errors import Note
from spatial_epi.methods.sensitivity.indices import Effects
from spatial_epi.methods.sensitivity.screening import Sensitivity
from spatial_epi.report.blocks import Picture, Section, Table
from spatial_epi.report.chapter import Chapter
from spatial_epi.report.style import BLUE, ORANGE, panel, short_number

_KEYS = {"morris": ("mu_star", "mu_star_margin", "sigma"), "sobol": ("total", "total_margin", "first_order")}
_LABELS = {"morris": ("μ*, the mean effect", "σ, its spread"), "sobol": ("total index", "first-order index")}
_UNITS = {"morris": "people", "sobol": "share of the variance"}


def sensitivity_chapter(result: Sensitivity) -> Chapter:
    measures = {}
    for observable, effects in result.effects.items():
        rows = zip(result.ranges, np.transpose(astuple(effects)), strict=True)
        measures[observable] = {name: dict(zip(_KEYS[result.method], row, strict=True)) for name, row in rows}
    summary = {"method": result.method, "until": result.until, "ranges": result.ranges}
    summary |= {"effects": measures, "fixed": result.fixed}
    at = ", ".join(f"{name} = {value:.3g}" for name, value in result.fixed.items())
    notes = [Note(f"The sensitivity analysis found little effect of these, and fixed them: {at}.")] if at else []
    return Chapter(summary, sections=partial(_sections, result), notes=notes)


def _sections(result: Sensitivity) -> Iterator[Section]:
    names, method, pictures = list(result.ranges), result.method, []
    for name, effects in result.effects.items():
        figure = _effects_chart(f"What moves {name} on {result.until}", names, effects, _LABELS[method], _UNITS[method])
        pictures.append(Picture(f"sensitivity-{name}", figure, "The black lines are 95% intervals."))
    rows = [
        (name, *result.ranges[name], *(each.size[index] for each in result.effects.values()), name in result.fixed)
        for index, name in enumerate(names)
    ]
    table = Table("Ranges and effects", ("Parameter", "From", "To", *result.effects, "Fixed"), rows)
    text = f"Each parameter was varied over its range by the method of {method.capitalize()}."
    yield Section("Which parameters matter", [text, *pictures, table], rank=55)


def _effects_chart(title: str, names: Sequence[str], effects: Effects, labels: tuple[str, str], unit: str) -> Figure:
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
