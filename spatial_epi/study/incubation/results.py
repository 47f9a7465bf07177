"""Forecasts from case counts as a summary, as sections of the report and as files."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from spatial_epi.methods.incubation import Coverage
from spatial_epi.report.exports import write_csv, write_posterior
from spatial_epi.report.page import Picture, Section, Table, Verdict
from spatial_epi.report.series import by_level, central
from spatial_epi.report.style import number
from spatial_epi.report.waves import forecast_chart, infection_chart, sequence_chart
from spatial_epi.study.draws import attributes_of, constant_blocks, parameter_summary, sampler_blocks, save_posterior
from spatial_epi.study.incubation.forecasts import Forecast
from spatial_epi.study.schema.base import Level

_MOST_IN_FULL = 6  # series; with more, each gets its forecast and its tables, and no other picture
_ABOUT = (
    "Infections are taken to come in waves of a gamma shape, and each to be reported after a lognormal incubation "
    "period (Safta et al. 2020). The forecast assumes that the latest wave keeps its shape: it cannot foresee a change "
    "in behaviour or in testing, and is meant for ten days at most. Bands are the central 50% and 95% intervals."
)


def summary(sequence: Sequence[Forecast]) -> dict[str, Any]:
    """Of one series, whose forecasts stand in order of date."""
    *earlier, latest = sequence
    return {
        **_brief(latest),
        "since": latest.fit.series.dates[0],
        "sampler": latest.fit.posterior.figures,
        "parameters": parameter_summary(latest.fit.problem, latest.fit.posterior),
        "earlier": [_brief(each) for each in earlier],
    }


def headline(forecast: Forecast) -> Verdict:
    low, median, high = (number(round(value)) for value in forecast.bands.reported[::2, -1])
    detail = f"95% interval: {low} to {high}. {_score(forecast.later, 'later reports')}"
    return Verdict(f"{forecast.name}: new cases on {forecast.bands.dates[-1]}", median, detail.strip())


def sections(sequences: Sequence[Sequence[Forecast]]) -> Iterator[Section]:
    columns = ("Series", "Data to", "Model", "Later reports", "Inside 50%", "Inside 95%", "People in all waves")
    rows = [
        (each.name, str(each.bands.until), each.fit.model.label, *each.later, _people(each))
        for sequence in sequences
        for each in sequence
    ]
    table = Table("Every forecast, against the data that followed it", columns, rows, folded=len(rows) > 20)
    yield Section("Forecasts from case counts", [_ABOUT, table], rank=10)
    for position, sequence in enumerate(sequences, start=1):
        latest, label = sequence[-1], "incubation" + f"-{position}" * (len(sequences) > 1)
        in_full = len(sequences) <= _MOST_IN_FULL
        yield Section(latest.name, [*_pictures(sequence, label, in_full), _ranking(latest)], rank=11)
        if in_full:
            fit = latest.fit
            units = f"start is in days after the end of {fit.origin}, scale and delay are in days, and total is people."
            blocks = [*constant_blocks(label, fit.problem, fit.posterior), *sampler_blocks(label, fit.posterior)]
            yield Section(f"Parameters: {latest.name}", [f"The model is {fit.model.label}; {units}", *blocks], rank=60)


def save_forecasts(path: Path, forecasts: Sequence[Forecast], level: Level) -> None:
    """One row for each forecast, quantity and day. `data` is empty unless a report covers that day alone."""
    parts = []
    for each in forecasts:
        bands, data = each.bands, np.full(len(each.bands.dates), np.nan)
        for series in (bands.fitted, bands.later):
            daily = (series.dates - series.since).astype(int) == 1
            data[np.searchsorted(bands.dates, series.dates[daily])] = series.new[daily]
        kinds = {"cases": bands.reported, "expected_cases": bands.expected, "infections": bands.infections}
        for observable, quantiles in kinds.items():
            labels = {"observable": observable, "level": level, "region": each.name, "name": each.name}
            columns = by_level(quantiles)
            columns["data"] = data if observable == "cases" else np.nan
            columns["until"] = str(bands.until)
            parts.append(pd.DataFrame({**labels, "date": bands.dates.astype(str), "days": 1, **columns}))
    write_csv(path, pd.concat(parts, ignore_index=True))


def save_posteriors(path: Path, forecasts: Sequence[Forecast]) -> None:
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


def _brief(forecast: Forecast) -> dict[str, Any]:
    return {
        "until": forecast.bands.until,
        "models": forecast.ranking,
        "fitted": forecast.hindcast._asdict(),
        "later": forecast.later._asdict(),
        "last_day": {"date": forecast.bands.dates[-1], **central(forecast.bands.reported[:, -1])},
    }


def _pictures(sequence: Sequence[Forecast], label: str, in_full: bool) -> Iterator[Picture]:
    latest, bands = sequence[-1], sequence[-1].bands
    yield Picture(
        f"{label}-predictive",
        forecast_chart(bands, "Reported cases (posterior predictive)"),
        "Where a day's report should fall, allowing for the parameters and for the scatter of reports. "
        f"{_score(latest.hindcast, 'reports fitted')} {_score(latest.later, 'later reports')}",
    )
    if not in_full:
        return
    yield Picture(
        f"{label}-push-forward",
        forecast_chart(bands, "Expected cases (push-forward)", push_forward=True),
        "Where the underlying curve lies, allowing for the parameters alone. Most reports fall outside these bands.",
    )
    yield Picture(
        f"{label}-infections",
        infection_chart(bands, "Inferred infections (push-forward)"),
        "Only those that become reported cases. The last week before the dotted line rests on the wave's shape, "
        "since most of its infections had not been reported yet.",
    )
    if len(sequence) > 1:
        caption = "Posterior predictive forecasts as data arrived. Each chose its model from the data up to its date."
        yield Picture(f"{label}-sequence", sequence_chart([each.bands for each in sequence]), caption)


def _ranking(forecast: Forecast) -> Table:
    rows = [
        (
            *(row["waves"], row["noise"]),
            f"{row['log_evidence']:.1f} ± {row['log_evidence_error']:.1f}",
            f"{row['plausibility']:.1%}",
        )
        for row in forecast.ranking
    ]
    return Table("Models by evidence; the first is used", ("Waves", "Errors", "Log evidence", "Plausibility"), rows)


def _people(forecast: Forecast) -> str:
    values = forecast.fit.problem.values(forecast.fit.posterior.flat)
    totals = np.sum([value for name, value in values.items() if name.startswith("total")], axis=0)
    return "{} ({} to {})".format(*map(number, np.quantile(totals, (0.5, 0.025, 0.975))))


def _score(coverage: Coverage, what: str) -> str:
    reports, inside_50, inside_95 = coverage
    return f"Of {reports} {what}, the 50% band holds {inside_50} and the 95% band {inside_95}." if reports else ""
