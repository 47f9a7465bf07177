"""What an inversion found: its summary, its verdicts and warnings, its sections of the report, and inversion.csv."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from spatial_epi.arrays import DAY
from spatial_epi.methods.inversion.penalty import Unknown
from spatial_epi.methods.inversion.search import Search
from spatial_epi.report.exports import write_csv
from spatial_epi.report.inversion import BAND, Course, course_charts
from spatial_epi.report.page import Picture, Section, Table, Verdict
from spatial_epi.report.series import by_level
from spatial_epi.study.context import Fit
from spatial_epi.study.draws import constant_blocks, parameter_summary, sampler_blocks

_POOR_FIT = 0.2  # a median absolute log error
_LEAST_COVERAGE = 0.7
_BEFORE_FORECAST = 28 * DAY


@dataclass(frozen=True, eq=False)
class Inverted:
    """The courses of the running `totals` and censuses, of the `new` counts, and of the `varying` unknowns, by name."""

    fit: Fit
    unknowns: Mapping[str, Unknown]
    search: Search
    totals: Mapping[str, Course]
    new: Mapping[str, Course]
    varying: Mapping[str, Course]

    @cached_property
    def summary(self) -> dict[str, Any]:
        search, constants = self.search, parameter_summary(self.fit.problem, self.fit.posterior)
        return {
            "until": self.fit.until,
            "unknowns": self.fit.problem.size,
            "search": {key: getattr(search, key) for key in ("misfit", "penalty", "iterations", "converged")},
            **self.fit.posterior.figures,
            "log_error": {name: _log_error(self._fitted(course)) for name, course in self.totals.items()},
            "coverage": {
                "fitted": _coverage(map(self._fitted, self._counts)),
                "later": _coverage(map(self._held_out, self._counts)),
            },
            "series": {course.title: self._scores(course) for course in self._counts},
            "parameters": {name: {"optimum": search.values[name], **found} for name, found in constants.items()},
        }

    def verdicts(self) -> list[Verdict]:
        worst, converged = max(self.summary["log_error"].values()), self.search.converged
        detail = f"{self.fit.problem.size:,} unknowns. No total or census has a median log error above {worst:.2g}."
        found = [Verdict("inversion", "converged" if converged else "not converged", detail, converged)]
        for part, data in (("fitted", "fitted"), ("later", "held-out")):
            if not np.isnan(share := self.summary["coverage"][part]):
                found.append(Verdict(f"{data} data inside the 90% bands", f"{share:.0%}"))
        return found

    def warnings(self) -> Iterator[str]:
        if not self.search.converged:
            yield "The search for the optimum stopped before it converged. Raise inversion.search_iterations."
        if poor := [name for name, error in self.summary["log_error"].items() if error > _POOR_FIT]:
            yield (
                f"Even the optimum misses {', '.join(poor)} by over {_POOR_FIT:.0%} on a typical day, and the priors "
                "are built around it. Check the start and the bounds, or let more vary."
            )
        if missed := [title for title, scores in self.summary["series"].items() if scores["later"] < _LEAST_COVERAGE]:
            yield f"The forecast's 90% bands hold under {_LEAST_COVERAGE:.0%} of the held-out {', '.join(missed)}."

    def sections(self) -> Iterator[Section]:
        until, fitted = self.fit.until, [self._fitted(course) for course in self._counts]
        if ahead := [course for course in self._counts if course.dates[-1] > until]:
            shown = [course.between(until - _BEFORE_FORECAST, course.dates[-1]) for course in ahead]
            caption = f"From the data up to {until}. Each function of time keeps its last value."
            picture = Picture("inversion-forecast", course_charts(shown, until, prior=False), caption)
            yield Section("Forecast from the inversion", [picture], rank=12)
        text = (
            "The priors are built around the optimum, so the data are used twice. The bands are those of the model's "
            "own counts, with no noise of reporting; the data are shown as they were fitted, after any smoothing. "
            "A new count that follows a gap is shown as its average over the gap."
        )
        rows = [
            (title, scores["log_error"], _percent(scores["fitted"]), _percent(scores["later"]))
            for title, scores in self.summary["series"].items()
        ]
        columns = ("Series", "Median |log error| of the optimum", "Fitted data in band", "Held-out data in band")
        picture = Picture("inversion-fit", course_charts(fitted, until, logarithmic=True), "People, on log scales.")
        yield Section("Inversion", [text, picture, Table("Fit and forecast", columns, rows)], rank=35)
        yield Section("The inversion's unknowns", list(self._unknown_blocks()), rank=55)
        yield Section("Sampling around the optimum", sampler_blocks("inversion", self.fit.posterior), rank=68)

    def save(self, path: Path) -> None:
        """A row for each date of each series and function of time."""
        parts = [
            pd.DataFrame(
                {"quantity": name, "kind": kind, "date": course.dates.astype(str), "optimum": course.optimum}
                | by_level(course.posterior, BAND)
                | {"data": course.data, "held_out": course.dates > self.fit.until}
            )
            for kind, courses in (("total", self.totals), ("new", self.new), ("parameter", self.varying))
            for name, course in courses.items()
        ]
        write_csv(path, pd.concat(parts, ignore_index=True))

    @property
    def _counts(self) -> list[Course]:
        return [*self.totals.values(), *self.new.values()]

    def _fitted(self, course: Course) -> Course:
        return course.between(course.dates[0] - DAY, self.fit.until)

    def _held_out(self, course: Course) -> Course:
        return course.between(self.fit.until, course.dates[-1])

    def _scores(self, course: Course) -> dict[str, float]:
        fitted = self._fitted(course)
        return {
            "log_error": _log_error(fitted),
            "fitted": _coverage([fitted]),
            "later": _coverage([self._held_out(course)]),
        }

    def _unknown_blocks(self) -> Iterator[Picture | Table]:
        if courses := list(self.varying.values()):
            figure = course_charts(courses, self.fit.until, columns=4 if len(courses) > 4 else 2)
            yield Picture("inversion-in-time", figure, "The functions of time, before the data and after.")
        yield from constant_blocks("inversion", self.fit.problem, self.fit.posterior)
        rows: Sequence[tuple[object, ...]] = [
            (name, unknown.reference, *unknown.limits, float(self.search.values[name]))
            for name, unknown in self.unknowns.items()
            if not unknown.varies
        ]
        if rows:
            yield Table("The search", ("Parameter", "Reference", "Least", "Greatest", "Optimum"), rows)


def _log_error(course: Course) -> float:
    positive = course.data > 0
    errors = np.abs(np.log(np.maximum(course.optimum[positive], 1e-300) / course.data[positive]))
    return float(np.median(errors)) if len(errors) else np.nan


def _coverage(courses: Iterable[Course]) -> float:
    inside = np.concatenate([course.inside for course in courses])
    return float(inside.mean()) if len(inside) else np.nan


def _percent(share: float) -> str:
    return "" if np.isnan(share) else f"{share:.0%}"
