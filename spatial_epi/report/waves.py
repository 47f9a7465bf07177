"""The chapter of forecasts from case counts alone."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from spatial_epi.arrays import DAY
from spatial_epi.data.messages import counted
from spatial_epi.experiment.domain import Level
from spatial_epi.methods.incubation.forecasts import SeriesForecast, WaveForecasts
from spatial_epi.methods.incubation.prediction import Coverage
from spatial_epi.prediction.prediction import forecast_table
from spatial_epi.report.answers import coverage_check
from spatial_epi.report.blocks import Picture, Section, Table, Verdict
from spatial_epi.report.chapter import Chapter, Files
from spatial_epi.report.explorer.topics import Layer, Topic
from spatial_epi.report.exports import write_csv, write_posterior
from spatial_epi.report.parameters import (
    attributes_of,
    constant_blocks,
    parameter_summary,
    sampler_blocks,
    save_posterior,
)
from spatial_epi.report.prediction_topics import count_layers
from spatial_epi.report.style import number, sentence
from spatial_epi.report.wave_charts import forecast_chart, infection_chart, sequence_chart

_MOST_IN_FULL = 6  # series; with more, each gets its forecast and its tables, and no other picture
_MOST_DAYS_TRUSTED = 10
_LEAST_COVERAGE = 0.75
_RECENT_REPORTS = 14
_MOST_ON_ONE_SIDE = 12  # of 14; a sound fit exceeds it about once in 500 times
_SMOOTHED = "The cases were smoothed, so the bands are those of smoothed counts and too narrow for a single report."
_ABOUT = (
    "Infections are taken to come in waves of a gamma shape, and each to be reported after a lognormal incubation "
    "period (Safta et al. 2020). The forecast assumes that the latest wave keeps its shape: it cannot foresee a change "
    "in behaviour or in testing, and is meant for ten days at most. Bands are the central 50% and 95% intervals."
)


def waves_chapter(forecasts: WaveForecasts) -> Chapter:
    sequences, days = forecasts.sequences, forecasts.forecast_days
    newest = [sequence[-1] for sequence in sequences]
    earlier = [each for sequence in sequences for each in sequence[:-1]]
    warnings = [f"Left out: {reason}" for reason in forecasts.left_out]
    warnings += [text for each in newest for text in (*each.fit.posterior.warnings, *_doubts(each))]
    if forecasts.smoothed:
        warnings.append(_SMOOTHED)
    if days > _MOST_DAYS_TRUSTED:
        warnings.append(f"The model is meant for {_MOST_DAYS_TRUSTED} days at most, and forecasts {days}.")
    files: Files = {
        "forecast.csv": partial(_save_forecasts, forecasts=newest, level=forecasts.level),
        "posterior.nc": partial(_save_posteriors, forecasts=newest),
    }
    if earlier:
        files["earlier-forecasts.csv"] = partial(_save_forecasts, forecasts=earlier, level=forecasts.level)
    summary = {"series": {sequence[-1].name: _summary(sequence) for sequence in sequences}}
    verdicts = [_verdict(each) for each in newest]
    sections, topics = partial(_sections, sequences), partial(_topics, newest)
    return Chapter(
        summary, verdicts, warnings, sections, files, forecasts.notes, checks=_checks(sequences), topics=topics
    )


def _checks(sequences: Sequence[Sequence[SeriesForecast]]) -> list[Verdict]:
    reports, _, inside = np.sum([each.later_coverage for sequence in sequences for each in sequence], axis=0)
    detail = f"Of {counted(reports, 'report')} that followed a forecast."
    return coverage_check("later cases", inside / reports if reports else np.nan, 0.95, _LEAST_COVERAGE, detail)


def _topics(forecasts: Sequence[SeriesForecast]) -> Iterator[Topic]:
    """Each series is a place, with dates of its own."""
    for name, first in forecasts[0].fans.items():
        by_series = [count_layers([each.fans[name].after(each.fit.origin)], each.until) for each in forecasts]
        layers = [Layer(alike[0].role, [each.parts[0] for each in alike]) for alike in zip(*by_series, strict=True)]
        title = sentence(first.title.replace("_", " "))
        yield Topic(title, layers, until=max(each.until for each in forecasts), period="day")


def _summary(sequence: Sequence[SeriesForecast]) -> dict[str, Any]:
    *earlier, latest = sequence
    return {
        **_brief(latest),
        "since": latest.fit.series.dates[0],
        "sampler": latest.fit.posterior.figures,
        "parameters": parameter_summary(latest.fit.problem, latest.fit.posterior),
        "earlier": [_brief(each) for each in earlier],
    }


def _brief(forecast: SeriesForecast) -> dict[str, Any]:
    cases = forecast.fans["cases"]
    return {
        "until": forecast.until,
        "models": forecast.ranking,
        "fitted": forecast.fitted_coverage._asdict(),
        "later": forecast.later_coverage._asdict(),
        "last_day": {"date": cases.dates[-1], **cases.last()},
    }


def _verdict(forecast: SeriesForecast) -> Verdict:
    cases = forecast.fans["cases"]
    low, median, high = (number(round(value)) for value in cases.last().values())
    detail = f"95% interval: {low} to {high}. {_score(forecast.later_coverage, 'later reports')}"
    return Verdict(f"{forecast.name}: new cases on {cases.dates[-1]}", median, detail.strip())


def _doubts(forecast: SeriesForecast) -> Iterator[str]:
    """Reasons to doubt the bands."""
    name, later, series, cases = forecast.name, forecast.later_coverage, forecast.fit.series, forecast.fans["cases"]
    if later.inside_95 < _LEAST_COVERAGE * later.reports:
        yield f"{name}: the 95% band holds only {later.inside_95} of {later.reports} later reports."
    if cases.after(forecast.until).values.min() < 0:
        yield f"{name}: normal errors take the forecast's band below zero, unlike negative-binomial ones."
    opens, closes = series.days_after(cases.dates[0] - DAY)
    usual = np.median(closes - opens)
    if usual > 1:
        yield (
            f"{name}: the reports usually cover {usual:g} days, and say nothing of how single days vary. "
            "Rely on the expected cases, and not on the daily bands of reported cases."
        )
    totals = np.r_[0, np.cumsum(forecast.fans["expected_cases"].median)]
    centres = np.where(closes - opens == 1, cases.median[closes - 1, 0], totals[closes] - totals[opens])
    misses = (series.new - centres)[-_RECENT_REPORTS:]
    for count, side, too in (((misses > 0.5).sum(), "above", "low"), ((misses < -0.5).sum(), "below", "high")):
        if count > _MOST_ON_ONE_SIDE:
            yield (
                f"{name}: {count} of the last {len(misses)} reports lie {side} the hindcast, so the forecast "
                f"is likely too {too}. Allow more `waves`, or fit a shorter time with `since`."
            )


def _sections(sequences: Sequence[Sequence[SeriesForecast]]) -> Iterator[Section]:
    columns = ("Series", "Data to", "Model", "Later reports", "Inside 50%", "Inside 95%", "People in all waves")
    rows = [
        (each.name, str(each.until), each.fit.model.label, *each.later_coverage, _people(each))
        for sequence in sequences
        for each in sequence
    ]
    table = Table("Every forecast, against the data that followed it", columns, rows, folded=len(rows) > 20)
    yield Section("Forecasts from case counts", [_ABOUT, table], rank=10)
    in_full = len(sequences) <= _MOST_IN_FULL
    for position, sequence in enumerate(sequences, start=1):
        latest, label = sequence[-1], f"incubation-{position}" if len(sequences) > 1 else "incubation"
        yield Section(latest.name, [*_pictures(sequence, label, in_full), _ranking(latest)], rank=11)
        if in_full:
            fit = latest.fit
            units = f"start is in days after the end of {fit.origin}, scale and delay are in days, and total is people."
            blocks = [*constant_blocks(label, fit.problem, fit.posterior), *sampler_blocks(label, fit.posterior)]
            yield Section(f"Parameters: {latest.name}", [f"The model is {fit.model.label}; {units}", *blocks], rank=60)


def _pictures(sequence: Sequence[SeriesForecast], label: str, in_full: bool) -> Iterator[Picture]:
    latest = sequence[-1]
    yield Picture(
        f"{label}-predictive",
        forecast_chart(latest, "cases", "Reported cases (posterior predictive)"),
        "Where a day's report should fall, allowing for the parameters and for the noise of reports. "
        f"{_score(latest.fitted_coverage, 'reports fitted')} {_score(latest.later_coverage, 'later reports')}",
    )
    if not in_full:
        return
    yield Picture(
        f"{label}-push-forward",
        forecast_chart(latest, "expected_cases", "Expected cases (push-forward)"),
        "Where the underlying curve lies, allowing for the parameters alone. Most reports fall outside these bands.",
    )
    yield Picture(
        f"{label}-infections",
        infection_chart(latest, "Inferred infections (push-forward)"),
        "Only those that become reported cases. The last week before the dotted line rests on the wave's shape, "
        "since most of its infections had not been reported yet.",
    )
    if len(sequence) > 1:
        caption = "Posterior predictive forecasts as data arrived. Each chose its model from the data up to its date."
        yield Picture(f"{label}-sequence", sequence_chart(sequence), caption)


def _ranking(forecast: SeriesForecast) -> Table:
    rows = []
    for row in forecast.ranking:
        evidence = f"{row['log_evidence']:.1f} ± {row['log_evidence_error']:.1f}"
        rows.append((row["waves"], row["noise"], evidence, f"{row['plausibility']:.1%}"))
    return Table("Models by evidence; the first is used", ("Waves", "Errors", "Log evidence", "Plausibility"), rows)


def _people(forecast: SeriesForecast) -> str:
    values = forecast.fit.problem.values(forecast.fit.posterior.flat)
    totals = np.sum([value for name, value in values.items() if name.startswith("total")], axis=0)
    return "{} ({} to {})".format(*map(number, np.quantile(totals, (0.5, 0.025, 0.975))))


def _score(coverage: Coverage, what: str) -> str:
    reports, inside_50, inside_95 = coverage
    return f"Of {reports} {what}, the 50% band holds {inside_50} and the 95% band {inside_95}." if reports else ""


def _save_forecasts(path: Path, forecasts: Sequence[SeriesForecast], level: Level) -> None:
    tables = []
    for each in forecasts:
        fans = [replace(fan, places=replace(fan.places, level=level)) for fan in each.fans.values()]
        tables.append(forecast_table(fans, each.until))
    write_csv(path, pd.concat(tables, ignore_index=True))


def _save_posteriors(path: Path, forecasts: Sequence[SeriesForecast]) -> None:
    """Of several series, the variables are SERIES.PARAMETER, and longer chains are thinned to the shortest's length."""
    if len(forecasts) == 1:
        save_posterior(path, forecasts[0].fit.problem, forecasts[0].fit.posterior)
        return
    length = min(each.fit.posterior.points.shape[1] for each in forecasts)
    draws = {
        f"{each.name.replace('/', '∕')}.{name}": array[:, np.arange(length) * array.shape[1] // length]
        for each in forecasts
        for name, array in each.fit.draws.items()
    }
    write_posterior(path, draws, {}, attributes_of(forecasts[0].fit.posterior))
