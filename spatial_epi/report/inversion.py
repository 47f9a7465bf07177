"""An inversion's chapter: its search, its fit and forecast, its unknowns, and inversion.csv."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import NullFormatter

from spatial_epi.arrays import DAY
from spatial_epi.methods.inversion.courses import Course
from spatial_epi.methods.inversion.inversion import Inversion
from spatial_epi.prediction.quantiles import CENTRAL_90, coverage, labelled
from spatial_epi.report.answers import coverage_check
from spatial_epi.report.blocks import Block, Picture, Section, Table, Verdict
from spatial_epi.report.chapter import Chapter, Files
from spatial_epi.report.charts import draw_bands, draw_data, mark_date
from spatial_epi.report.exports import write_csv
from spatial_epi.report.parameters import constant_blocks, parameter_summary, sampler_blocks, save_posterior
from spatial_epi.report.predictions import with_answers
from spatial_epi.report.style import GREY, ORANGE, date_axis, panels

_POOR_FIT = 0.2  # a median absolute log error
_LEAST_COVERAGE = 0.7
_BEFORE_FORECAST = 28 * DAY
_ABOUT = (
    "The priors are built around the optimum, so the data are used twice. The bands are those of the model's own "
    "counts, with no noise of reporting; the data are shown as they were fitted, after any smoothing. A new count that "
    "follows a gap is shown as its average over the gap."
)


def inversion_chapter(inversion: Inversion) -> Chapter:
    fit, summary = inversion.fit, _summary(inversion)
    files: Files = {
        "posterior.nc": partial(save_posterior, problem=fit.problem, posterior=fit.posterior),
        "forecast.csv": partial(write_csv, table=inversion.prediction.table()),
        "inversion.csv": partial(_save, inversion=inversion),
    }
    warnings = [*fit.posterior.warnings, *_warnings(inversion, summary)]
    sections = partial(_sections, inversion, summary)
    chapter = with_answers(Chapter(summary, list(_verdicts(summary)), warnings, sections, files), inversion.prediction)
    return replace(chapter, checks=coverage_check("later data", summary["coverage"]["later"], 0.9, _LEAST_COVERAGE))


def _counts(inversion: Inversion) -> list[Course]:
    return [*inversion.totals.values(), *inversion.new.values()]


def _coverages(courses: Sequence[Course], until: np.datetime64) -> dict[str, float]:
    fitted = coverage(*(course.posterior.until(until).covered(0.9) for course in courses))
    later = coverage(*(course.posterior.after(until).covered(0.9) for course in courses))
    return {"fitted": fitted, "later": later}


def _summary(inversion: Inversion) -> dict[str, Any]:
    fit, search, until = inversion.fit, inversion.search, inversion.fit.until
    constants = parameter_summary(fit.problem, fit.posterior)
    series = {
        course.posterior.title: {"log_error": course.log_error(until), **_coverages([course], until)}
        for course in _counts(inversion)
    }
    return {
        "until": until,
        "unknowns": fit.problem.size,
        "search": {key: getattr(search, key) for key in ("misfit", "penalty", "iterations", "converged")},
        **fit.posterior.figures,
        "log_error": {name: course.log_error(until) for name, course in inversion.totals.items()},
        "coverage": _coverages(_counts(inversion), until),
        "series": series,
        "parameters": {name: {"optimum": search.values[name], **found} for name, found in constants.items()},
    }


def _verdicts(summary: dict[str, Any]) -> Iterator[Verdict]:
    worst, converged = max(summary["log_error"].values()), summary["search"]["converged"]
    detail = f"{summary['unknowns']:,} unknowns. No total or census has a median log error above {worst:.2g}."
    yield Verdict("inversion", "converged" if converged else "not converged", detail, converged)
    for part, data in (("fitted", "fitted"), ("later", "held-out")):
        if not np.isnan(summary["coverage"][part]):
            yield Verdict(f"{data} data inside the 90% bands", f"{summary['coverage'][part]:.0%}")


def _warnings(inversion: Inversion, summary: dict[str, Any]) -> Iterator[str]:
    search = inversion.search
    if search.failed_solves:
        outcome = "It backed away from them." if search.converged else "It did not converge."
        yield f"{search.failed_solves:,} solves failed in the search for the optimum. {outcome} Narrow the bounds."
    elif not search.converged:
        yield "The search for the optimum stopped before it converged. Raise inversion.search_iterations."
    poor = [name for name, error in summary["log_error"].items() if error > _POOR_FIT]
    if poor:
        yield (
            f"Even the optimum misses {', '.join(poor)} by over {_POOR_FIT:.0%} on a typical day, and the priors "
            "are built around it. Check the start and the bounds, or let more vary."
        )
    missed = [title for title, scores in summary["series"].items() if scores["later"] < _LEAST_COVERAGE]
    if missed:
        yield f"The forecast's 90% bands hold under {_LEAST_COVERAGE:.0%} of the held-out {', '.join(missed)}."


def _sections(inversion: Inversion, summary: dict[str, Any]) -> Iterator[Section]:
    until, counts = inversion.fit.until, _counts(inversion)
    ahead = [course.on(course.dates > until - _BEFORE_FORECAST) for course in counts if course.dates[-1] > until]
    if ahead:
        caption = f"From the data up to {until}. Each function of time keeps its last value."
        picture = Picture("inversion-forecast", _charts(ahead, until, prior=False), caption)
        yield Section("Forecast from the inversion", [picture], rank=12)
    rows = [
        (title, scores["log_error"], _percent(scores["fitted"]), _percent(scores["later"]))
        for title, scores in summary["series"].items()
    ]
    columns = ("Series", "Median |log error| of the optimum", "Fitted data in band", "Held-out data in band")
    fitted = [course.on(course.dates <= until) for course in counts]
    picture = Picture("inversion-fit", _charts(fitted, until, logarithmic=True), "People, on log scales.")
    yield Section("Inversion", [_ABOUT, picture, Table("Fit and forecast", columns, rows)], rank=35)
    yield Section("The inversion's unknowns", list(_unknown_blocks(inversion)), rank=55)
    yield Section("Sampling around the optimum", sampler_blocks("inversion", inversion.fit.posterior), rank=68)


def _unknown_blocks(inversion: Inversion) -> Iterator[Block]:
    fit, courses = inversion.fit, list(inversion.varying.values())
    if courses:
        figure = _charts(courses, fit.until, columns=4 if len(courses) > 4 else 2)
        yield Picture("inversion-in-time", figure, "The functions of time, before the data and after.")
    yield from constant_blocks("inversion", fit.problem, fit.posterior)
    rows = [
        (name, unknown.reference, *unknown.limits, float(inversion.search.values[name]))
        for name, unknown in inversion.unknowns.items()
        if not unknown.varies
    ]
    if rows:
        yield Table("The search", ("Parameter", "Reference", "Least", "Greatest", "Optimum"), rows)


def _charts(
    courses: Sequence[Course], until: np.datetime64, *, columns: int = 3, logarithmic: bool = False, prior: bool = True
) -> Figure:
    figure, grid = panels(len(courses), columns, size=(max(9.6 / columns, 2.5), 2.4))
    for axes, course in zip(grid, courses, strict=True):
        dates = course.dates
        if prior:
            draw_bands(axes, course.prior, colour=GREY, label="prior, 90%", median=False)
        draw_bands(axes, course.posterior)
        axes.plot(dates, course.optimum, "--", color=ORANGE, linewidth=1.2, label="optimum")
        draw_data(axes, dates, course.posterior.observed[:, 0], until, size=1.5 if len(dates) > 60 else 3)
        if dates[-1] > until:
            mark_date(axes, until)
        if logarithmic:
            axes.set_yscale("log")
            axes.yaxis.set_minor_formatter(NullFormatter())
        date_axis(axes, ticks=6)
        axes.set_title(course.posterior.title, fontsize=10)
        axes.tick_params(labelsize=8)
    entries = {label: handle for axes in grid for handle, label in zip(*axes.get_legend_handles_labels(), strict=True)}
    figure.legend(entries.values(), entries, loc="outside upper right", ncols=len(entries) if len(grid) > 1 else 2)
    return figure


def _percent(share: float) -> str:
    return "" if np.isnan(share) else f"{share:.0%}"


def _save(path: Path, inversion: Inversion) -> None:
    """A row for each date of each series and function of time."""
    parts = []
    for kind, courses in (("total", inversion.totals), ("new", inversion.new), ("parameter", inversion.varying)):
        for name, course in courses.items():
            columns = {"quantity": name, "kind": kind, "date": course.dates.astype(str), "optimum": course.optimum}
            columns |= labelled(course.posterior.values[..., 0], CENTRAL_90)
            columns |= {"data": course.posterior.observed[:, 0], "held_out": course.dates > inversion.fit.until}
            parts.append(pd.DataFrame(columns))
    write_csv(path, pd.concat(parts, ignore_index=True))
