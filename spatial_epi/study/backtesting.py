"""A study's backtest: its forecasts at past dates, their scores, and the folder that holds them."""

from __future__ import annotations

import datetime
import hashlib
import json
from collections.abc import Mapping, Sequence
from dataclasses import asdict
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from spatial_epi import __version__
from spatial_epi.arrays import DAY
from spatial_epi.data import Counts, align
from spatial_epi.data.dates import parse_dates
from spatial_epi.data.table import load_table
from spatial_epi.data.weeks import week_end
from spatial_epi.errors import InputError, Note
from spatial_epi.files import write_text
from spatial_epi.parallel import from_writer
from spatial_epi.prediction import backtest as engine
from spatial_epi.prediction.hubverse import to_hubverse
from spatial_epi.prediction.scoring import BASELINE, score, summarise
from spatial_epi.progress import say
from spatial_epi.report.exports import write_csv, write_json
from spatial_epi.study import folder as run_folder
from spatial_epi.study.forecasting import make_forecaster, read_targets, targets
from spatial_epi.study.inputs import Inputs, open_study
from spatial_epi.study.territory import Territory

FIRST_WEEKS = 8
"""By default, the first forecast has this many weeks of data behind it."""
Date = datetime.date | np.datetime64 | str


def backtest(
    study: Path | str,
    out: Path | str | None = None,
    *,
    first: Date | None = None,
    last: Date | None = None,
    every: int = 1,
    as_of: str | None = None,
    data_dir: Path | str | None = None,
    overrides: Mapping[str, Any] | None = None,
    overwrite: bool = False,
) -> pd.DataFrame:
    """Forecast at every `every`-th week's end from `first` to `last`, and return the scores of each forecast.

    If the tables hold many editions, the column `as_of` gives the date of each, and a forecast uses the latest that
    existed then. Dates that an earlier run finished with the same data and settings are not done again. A
    finished backtest of other data or settings is replaced only with `overwrite`.
    """
    if every < 1:
        raise InputError(f"--every is {every}. Give a number of weeks of at least 1.")
    folder = Path("runs", f"{Path(study).stem}-backtest") if out is None else Path(out)
    inputs = open_study(study, data_dir, overrides)
    territory = Territory(inputs.study, inputs, [])
    editions = _Editions(territory, as_of)
    dates = _dates(editions, first, last)[::every]
    with run_folder.locked(folder), threadpool_limits(1):
        forecaster = make_forecaster(territory, next(iter(editions.latest.values())))
        identity = _identity(inputs, as_of, asdict(forecaster.assumptions))
        from_writer(lambda: _protect(folder, identity, overwrite))
        saved = folder / "checkpoints" / identity
        say(f"{len(dates)} forecasts, from {dates[0]} to {dates[-1]}")
        forecasts, notes = engine.backtest(forecaster, editions.known, dates, saved, inputs.study.seed)
        scores, unscored = score(forecasts, editions.latest)
        notes = list(dict.fromkeys([*territory.notes, *notes, *unscored]))
        from_writer(lambda: _write(folder, identity, inputs, forecasts, scores, editions.latest, notes))
    warnings = [note.text for note in notes if note.warning]
    for warning in warnings[:5] + ([f"{len(warnings) - 5} more are in summary.json."] if len(warnings) > 5 else []):
        say(f"warning: {warning}")
    return scores


class _Editions:
    """A study's tables as they stood on any date."""

    def __init__(self, territory: Territory, column: str | None) -> None:
        self._territory, self._column, self._tables = territory, column, targets(territory.study)
        self.dates = {name: self._list(name, column) for name in self._tables} if column else {}
        self.known = cache(self._known)
        self.latest = self._read(territory, np.datetime64("9999-12-31"))

    def _known(self, date: np.datetime64) -> dict[str, Counts]:
        if self._column is None:
            return {name: table for name, table in self.latest.items() if table.dates[0] <= date}
        quiet = Territory(self._territory.study, self._territory.inputs, [])
        vars(quiet)["regions"] = self._territory.regions
        regions = next(iter(self.latest.values())).regions
        found = self._read(quiet, date)
        return {name: table if table.regions == regions else align(table, regions) for name, table in found.items()}

    def _read(self, territory: Territory, date: np.datetime64) -> dict[str, Counts]:
        tables = {} if self._column else self._tables
        for name, editions in self.dates.items():
            if earlier := [day for day in editions if day <= date]:
                where = {**(self._tables[name].where or {}), str(self._column): editions[max(earlier)]}
                tables[name] = self._tables[name].model_copy(update={"where": where})
        return read_targets(territory, tables)

    def _list(self, name: str, column: str) -> dict[np.datetime64, str]:
        """Each edition's date, with its spelling in the table."""
        keys = self._tables[name]
        table = load_table(self._territory.inputs.path(keys.file), keys.where, keys.sheet, keys.encoding)
        texts = table.distinct(table.column(column))[1].tolist()
        days, _ = parse_dates(texts, lambda _: f"{table.source}, column {column!r}", keys.date_order, None, table.title)
        return dict(zip(days, texts, strict=True))


def _dates(editions: _Editions, first: Date | None, last: Date | None) -> list[np.datetime64]:
    tables = editions.latest.values()
    begin, end = min(table.dates[0] for table in tables), max(table.dates[-1] for table in tables)
    issued = [day for days in editions.dates.values() for day in days]
    earliest = max(begin + 7 * DAY, min(issued, default=begin))
    latest = min(end, max(issued, default=end))
    start = max(earliest, begin + 7 * DAY * FIRST_WEEKS) if first is None else np.datetime64(first, "D")
    stop = latest - 7 * DAY * (not issued) if last is None else np.datetime64(last, "D")
    dates = np.arange(week_end(tables, start + 6 * DAY), stop + DAY, 7 * DAY)
    if not dates.size or dates[0] < earliest or dates[-1] > latest:
        raise InputError(
            f"There can be no backtest from {start} to {stop}: it needs the last day of a week, and the data allow "
            f"{earliest} to {latest}. Choose --from and --to within those."
        )
    return list(dates)


def _identity(inputs: Inputs, *more: object) -> str:
    sections = {"seed", "boundaries", "mesh", "population", "data", "forecast"}
    content = inputs.study.model_dump(mode="json", include=sections, exclude={"forecast": {"until"}})
    return hashlib.sha256(json.dumps([__version__, content, inputs.hashes, more]).encode()).hexdigest()[:16]


def _protect(folder: Path, identity: str, overwrite: bool) -> None:
    if not (folder / run_folder.SUMMARY).exists():
        return
    earlier = run_folder.read_summary(folder)
    if "backtest" not in earlier:
        raise InputError(f"{folder}: holds a run that is no backtest. Choose another --out.")
    if earlier.get("identity") != identity and not overwrite:
        raise InputError(
            f"{folder}: holds a finished backtest of other data or settings. Choose another --out, or add --overwrite."
        )


def _write(
    folder: Path,
    identity: str,
    inputs: Inputs,
    forecasts: pd.DataFrame,
    scores: pd.DataFrame,
    truth: Mapping[str, Counts],
    notes: Sequence[Note],
) -> None:
    for model in (engine.MODEL, BASELINE):
        write_csv(folder / f"{model}.csv", to_hubverse(forecasts.loc[[model]]))
    write_csv(folder / "scores.csv", scores.reset_index())
    for name, counts in truth.items():
        write_text(folder / f"truth-{name}.csv", counts.cumulative().to_csv())
    run_folder.write_resolved(folder / "resolved.toml", inputs)
    summary = {
        "format_version": run_folder.FORMAT_VERSION,
        "identity": identity,
        "warnings": [note.text for note in notes if note.warning],
        "backtest": {"scores": summarise(scores).to_dict("records")},
        "notes": [vars(note) for note in notes],
    }
    write_json(folder / run_folder.SUMMARY, summary)
