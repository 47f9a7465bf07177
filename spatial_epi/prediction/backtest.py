"""Backtests: at each past date, the forecast and the baseline that the data known then would have given."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from spatial_epi.arrays import DAY, Array
from spatial_epi.data.counts import Counts
from spatial_epi.data.messages import counted
from spatial_epi.data.periods import Period
from spatial_epi.data.weeks import forecast_period
from spatial_epi.errors import InputError, Note, StorageError, located
from spatial_epi.experiment.calendar import Date, as_date
from spatial_epi.experiment.domain import Domain
from spatial_epi.experiment.observations import Observations
from spatial_epi.files import written_whole
from spatial_epi.parallel import from_writer, is_writer, share_tasks
from spatial_epi.prediction.baseline import baseline_table
from spatial_epi.prediction.forecasting import ForecastMethod, ModelForecast
from spatial_epi.prediction.hubverse import MODEL, hub_quantiles, quantile_table
from spatial_epi.prediction.prediction import DISCOUNTED_FILE, Prediction
from spatial_epi.prediction.scoring import score
from spatial_epi.progress import progress
from spatial_epi.storage import decode_arrays, encode_arrays, load_shared

FIRST_WEEKS = 8
"""By default, the first forecast has this many weeks or months of data behind it."""


@dataclass(frozen=True, eq=False)
class Backtest:
    """The method's and the baseline's `forecasts`, the `truth` of each target, and a row of `scores` for each."""

    forecasts: pd.DataFrame
    truth: dict[str, Counts]
    scores: pd.DataFrame
    notes: list[Note]
    domain: Domain

    @property
    def period(self) -> Period:
        return forecast_period(self.truth.values())


def run_backtest(
    method: ForecastMethod,
    observations: Observations,
    dates: Sequence[np.datetime64],
    *,
    as_of: Callable[[np.datetime64], Observations] | None = None,
    checkpoints: Path | None = None,
    seed: int = 0,
) -> Backtest:
    """The method is given nothing later than each date. `as_of` gives the tables as they stood then, before revisions.

    Ranks or cores share out the dates. Each is saved among the `checkpoints` when it is done and is not done again, so
    that folder must belong to these data and settings alone.
    """

    def known(date: np.datetime64) -> Observations:
        return (as_of(date) if as_of else observations).until(date)

    def forecast(index: int) -> bytes:
        with located(f"The forecast from {dates[index]}"):
            return _forecast(method, known(dates[index]), dates[index], seed)

    def path(index: int) -> Path:
        return Path(checkpoints or "", f"{dates[index]}.npz")

    def not_stored() -> list[int]:
        return [index for index in range(len(dates)) if checkpoints is None or not path(index).exists()]

    remaining, made = from_writer(not_stored), {}
    with progress("backtest") as advance:
        for index, content in zip(remaining, share_tasks(forecast, remaining), strict=True):
            if checkpoints and is_writer():
                with written_whole(path(index)) as scratch:
                    scratch.write_bytes(content)
            made[index] = decode_arrays(path(index), content)
            advance(len(made), len(remaining))

    tables, warned, truth = [], dict[str, list[np.datetime64]](), dict[str, Counts]()
    for index, date in enumerate(dates):
        header, quantiles = made[index] if index in made else _stored(path(index))
        reference, horizons = np.datetime64(header["reference_date"]), next(iter(quantiles.values())).shape[2]
        then = known(date)
        tables.append(quantile_table(MODEL, header["regions"], reference, quantiles))
        tables.append(baseline_table({name: then.by_region(name) for name in quantiles}, reference, horizons))
        for text in header["warnings"]:
            warned.setdefault(text, []).append(date)
        truth |= {name: observations.by_region(name) for name in quantiles if name not in truth}
    forecasts = pd.concat(tables)
    scores, unscored = score(forecasts, truth)
    notes = [_warning(text, when) for text, when in warned.items()]
    return Backtest(forecasts, truth, scores, [*observations.all_notes, *notes, *unscored], observations.domain)


def backtest_dates(
    method: ForecastMethod,
    observations: Observations,
    first: Date | None = None,
    last: Date | None = None,
    every: int = 1,
    issued: Sequence[np.datetime64] = (),
) -> list[np.datetime64]:
    """Every so many periods' ends. By default all that the tables allow, or those on which editions were `issued`."""
    if every < 1:
        raise InputError(f"A forecast every {every} weeks is not possible. Give a number of at least 1.")
    names = observations.names
    if isinstance(method, ModelForecast):
        names = [each.data for each in method.experiment.observation_models.values()]
    tables = [observations.raw(name) for name in names]
    if not tables:
        raise InputError("A backtest needs a table of counts. Add a [data.NAME].")
    begin, end = min(table.dates[0] for table in tables), max(table.dates[-1] for table in tables)
    if isinstance(method, ModelForecast) and not method.window_weeks:  # it knows nothing of the days before its start
        begin = max(begin, method.experiment.calendar.first)
    period = forecast_period(tables)
    step = (7 if period.name == "week" else 28) * DAY  # the least
    earliest = max(begin + step, min(issued, default=begin))
    latest = min(end, max(issued, default=end))
    start = max(earliest, period.end(begin - DAY, FIRST_WEEKS + 1)) if first is None else as_date(first)
    stop = (latest if issued else latest - step) if last is None else as_date(last)
    dates = period.between(start, stop)
    if not dates.size or dates[0] < earliest or dates[-1] > latest:
        raise InputError(
            f"There can be no backtest from {start} to {stop}: it needs the last day of a {period.name}, and the data "
            f"allow {earliest} to {latest}. Choose --from and --to (in Python, `first` and `last`) in those."
        )
    return list(dates[::every])


def _stored(path: Path) -> tuple[dict[str, Any], dict[str, Array]]:
    found = load_shared(path)
    if found is None:
        raise StorageError(f"{path}: was deleted during the backtest. Give the same command again.")
    return found


def _forecast(method: ForecastMethod, known: Observations, date: np.datetime64, seed: int) -> bytes:
    """As it is stored, and sent between ranks."""
    prediction = method(known, date, seed)
    if not isinstance(prediction, Prediction):
        raise InputError("A forecast method must return a `Prediction`. `weekly_prediction` makes one from arrays.")
    reference, quantiles = hub_quantiles(prediction)
    if prediction.period is None or reference != prediction.period.end(date):
        raise InputError(f"The method's first week follows {reference}. It must be the week that follows this date.")
    warnings = [note.text for note in prediction.notes if note.warning and note not in known.domain.notes]
    header = {"regions": known.domain.ids, "reference_date": str(reference), "warnings": list(dict.fromkeys(warnings))}
    return encode_arrays(header, quantiles)


def _warning(text: str, dates: Sequence[np.datetime64]) -> Note:
    """One note for all the forecast `dates` that gave it. A backtest keeps no list of discounted reports."""
    text = text.replace(f" in {DISCOUNTED_FILE}", "")
    later = f" and {counted(len(dates) - 1, 'later date')}" if len(dates) > 1 else ""
    return Note(f"{dates[0]}{later}: {text}", warning=True)
