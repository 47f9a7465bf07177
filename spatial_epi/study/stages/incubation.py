"""Forecasts from case counts alone, for one series or many, from one date or a sequence of them."""

from __future__ import annotations

from functools import partial

import numpy as np

from spatial_epi.errors import InputError, Note
from spatial_epi.progress import say
from spatial_epi.study.context import Context, Finding
from spatial_epi.study.incubation import results
from spatial_epi.study.incubation.choices import candidates, case_series, chosen_counts, table_name
from spatial_epi.study.incubation.forecasts import Forecast, forecast
from spatial_epi.study.schema.base import Level
from spatial_epi.study.territory import TOTAL

_MOST_DAYS_TRUSTED = 10
_SMOOTHED = "The cases were smoothed, so the bands are those of smoothed counts and too narrow for a single report."


def run(context: Context) -> Finding:
    study, keys = context.study, context.study.incubation
    assert keys is not None
    name, models = table_name(study, keys), candidates(keys)
    table, reading = context.observations.raw(name), study.data[name]

    if keys.series == "total" and len(table.regions) > 1:
        context.notes.append(Note(f"{name}: the forecast is of the sum of the table's {len(table.regions)} regions."))
    sequences: list[list[Forecast]] = []
    left_out: list[str] = []
    for counts in chosen_counts(table, keys):
        say(f"  {counts.regions[0]}")
        series_until = partial(case_series, counts, reading, keys.since)
        (latest, notes), (everything, _) = series_until(keys.until), series_until(None)
        context.notes.extend(notes)
        try:
            models[0].problem(latest)
        except InputError as error:  # one thin series among many must not cost the others their forecasts
            left_out.append(str(error))
            continue
        sequence = []
        for date in sorted(set(keys.earlier)):
            if np.datetime64(date) >= latest.dates[-1]:
                left_out.append(f"{latest.name}: its data end on {latest.dates[-1]}, so {date} is not earlier.")
                continue
            try:
                models[0].problem(series := series_until(date)[0])
            except InputError as error:
                left_out.append(f"No forecast from {date}. {error}")
                continue
            sequence.append(forecast(context, keys, models, series, everything, refine=False))
        sequences.append([*sequence, forecast(context, keys, models, latest, everything, refine=True)])
    if not sequences:
        raise InputError(left_out[0])

    newest = [sequence[-1] for sequence in sequences]
    warnings = [*(f"Left out: {reason}" for reason in left_out), *(text for each in newest for text in each.warnings())]
    if reading.average_days or reading.filter_order:
        warnings.append(_SMOOTHED)
    if keys.forecast_days > _MOST_DAYS_TRUSTED:
        warnings.append(
            f"The model is meant for {_MOST_DAYS_TRUSTED} days at most, and forecasts {keys.forecast_days}."
        )
    level: Level = TOTAL if keys.series == "total" else "district" if isinstance(keys.series, dict) else "region"
    files = {
        "forecast.csv": partial(results.save_forecasts, forecasts=newest, level=level),
        "posterior.nc": partial(results.save_posteriors, forecasts=newest),
    }
    if earlier := [each for sequence in sequences for each in sequence[:-1]]:
        files["earlier-forecasts.csv"] = partial(results.save_forecasts, forecasts=earlier, level=level)
    summary = {"series": {sequence[-1].name: results.summary(sequence) for sequence in sequences}}
    return Finding(summary, list(map(results.headline, newest)), warnings, partial(results.sections, sequences), files)
