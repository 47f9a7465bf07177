"""A study's backtest: which method it scores, on which tables, and the folder that holds the results."""

from __future__ import annotations

import hashlib
import json
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from spatial_epi.errors import InputError, Note
from spatial_epi.experiment.calendar import Date
from spatial_epi.experiment.observations import Observations
from spatial_epi.methods.forecast.method import DefaultForecast, target_names
from spatial_epi.methods.incubation.choice import chosen_observations, table_name
from spatial_epi.parallel import from_writer
from spatial_epi.prediction.backtest import backtest_dates, run_backtest
from spatial_epi.prediction.forecasting import ForecastMethod
from spatial_epi.progress import say, say_notes
from spatial_epi.report import folder as run_folder
from spatial_epi.report.backtests import backtest_files, backtest_summary, write_backtest
from spatial_epi.study.checkpoints import RESULTS_VERSION
from spatial_epi.study.context import Context
from spatial_epi.study.forecast_methods import default_forecast, model_forecast, regional_observations, wave_forecast
from spatial_epi.study.inputs import Inputs, open_study
from spatial_epi.study.migration import first_backtest_identity
from spatial_epi.study.provenance import RESOLVED, write_resolved
from spatial_epi.study.schema.study import Study
from spatial_epi.study.stages import EXPERIMENT, sections_read
from spatial_epi.study.tables import Editions, Tables
from spatial_epi.study.unused import unused

_MOST_WARNINGS_SHOWN = 5
_CHANGE_THE_MODEL = ("identification", "inversion", "selection", "sensitivity")


def backtest(
    study: Path | str | Observations,
    out: Path | str | None = None,
    *,
    method: ForecastMethod | None = None,
    first: Date | None = None,
    last: Date | None = None,
    every: int = 1,
    as_of: str | None = None,
    data_dir: Path | str | None = None,
    overrides: Mapping[str, Any] | None = None,
    overwrite: bool = False,
) -> pd.DataFrame:
    """Forecast at every `every`-th week's end from `first` to `last`, and return the scores of each forecast.

    Given `Observations`, it scores a `method`, by default `DefaultForecast`, and writes nothing. Given a study, it
    scores the method of its [forecast], or else its [model], or else its [incubation], or else the default.

    If a study's tables hold many editions, the column `as_of` gives the date of each, and a forecast uses the latest
    that existed then. Dates that an earlier run finished with the same data and settings are not done again. A
    finished backtest of other data or settings, or a file of your own, is replaced only with `overwrite`.
    """
    if isinstance(study, Observations):
        if out or as_of or data_dir or overrides:
            raise InputError("`out`, `as_of`, `data_dir` and `overrides` are for a study. Leave them out.")
        method = method or DefaultForecast()
        with threadpool_limits(1):
            result = run_backtest(method, study, backtest_dates(method, study, first, last, every))
        _warn(result.notes, "")
        return result.scores
    if method is not None:
        raise InputError("A study says which method to score. To give a `method`, give `Observations` with it.")

    folder = Path("runs", f"{Path(study).stem}-backtest") if out is None else Path(out)
    subject = _Subject(open_study(study, data_dir, overrides), as_of)
    inputs, issued = subject.context.inputs, subject.editions.issued if subject.editions else []
    dates = backtest_dates(subject.method, subject.observations, first, last, every, issued)
    with run_folder.locked(folder), threadpool_limits(1):
        identity = from_writer(lambda: _claim(folder, subject, as_of, overwrite))
        if isinstance(subject.method, DefaultForecast):
            subject.method.prepare(subject.observations.domain)
        say(f"{len(dates)} forecasts by {subject.description}, from {dates[0]} to {dates[-1]}")
        result = run_backtest(
            subject.method,
            subject.observations,
            dates,
            as_of=subject.as_of if as_of else None,
            checkpoints=folder / "checkpoints" / identity,
            seed=inputs.study.seed,
        )
        result = replace(result, notes=list(dict.fromkeys([*subject.notes(), *result.notes])))

        def write() -> None:
            summary = backtest_summary(result, subject.kind) | {"identity": identity}
            with run_folder.staged(folder, summary, inputs.paths(), overwrite=overwrite) as staging:
                write_backtest(staging, result)
                write_resolved(staging / RESOLVED, inputs)

        from_writer(write)
    _warn(result.notes, " are in summary.json")
    return result.scores


class _Subject:
    """The method that a study's backtest scores, and the observations that it is given."""

    def __init__(self, inputs: Inputs, column: str | None) -> None:
        study = inputs.study
        self.kind = _kind(study)
        stage = "incubation" if self.kind == "incubation" else "forecast"
        sections = EXPERIMENT | {"calibration", "forecast"} if self.kind == "model" else sections_read(study, [stage])
        self.context = context = Context(inputs, sections)
        names = list(study.data)
        if self.kind == "default" and not study.simulated:
            names = target_names(names)
        elif study.incubation and self.kind == "incubation":
            names = [table_name(names, study.incubation.data)]
        self.editions = Editions(inputs, names, column) if column else None
        if self.editions:
            context.tables = self.editions.as_of(max(self.editions.issued))
        else:
            context.tables = Tables(inputs, {name: study.data[name] for name in names if name in study.data})

        self.method: ForecastMethod
        if study.incubation and self.kind == "incubation":
            self.method, self._latest = wave_forecast(study.incubation), context.observations
        elif self.kind == "model":
            self.method, self._latest = model_forecast(context), context.observations
        else:
            self.method, self._latest = default_forecast(study), regional_observations(context)
        self.observations = self._chosen(self._latest)

    @property
    def description(self) -> str:
        return {"default": "the default forecaster", "model": "the study's model"}.get(
            self.kind, "the incubation model"
        )

    def as_of(self, date: np.datetime64) -> Observations:
        assert self.editions is not None
        return self._chosen(self.editions.as_of(date).on(self._latest.domain, []))

    def notes(self) -> list[Note]:
        warnings = unused(self.context)
        skipped = [f"[{name}]" for name in _CHANGE_THE_MODEL if getattr(self.context.study, name)]
        if self.kind == "model" and skipped:
            warnings.append(f"The backtest refits the [model] as it is declared, without {', '.join(skipped)}.")
        return [*(Note(text, warning=True) for text in warnings), *self.context.notes]

    def _chosen(self, observations: Observations) -> Observations:
        keys = self.context.study.incubation
        if keys is None or self.kind != "incubation":
            return observations
        return chosen_observations(observations, table_name(observations.names, keys.data), keys.series)


def _kind(study: Study) -> str:
    if study.forecast:
        return study.forecast.method
    if study.model:
        return "model"
    if study.selection:
        raise InputError(
            "A backtest refits one model, and this study has several. Give the one that was selected as [model], "
            "or score the default forecaster with --set forecast.method=default."
        )
    return "incubation" if study.incubation else "default"


def _claim(folder: Path, subject: _Subject, as_of: str | None, overwrite: bool) -> str:
    """The backtest's identity, once it is known that the folder may be written to."""
    inputs = subject.context.inputs
    earlier = run_folder.read_summary(folder) if (folder / run_folder.SUMMARY).exists() else None
    if earlier is not None and "backtest" not in earlier:
        raise InputError(f"{folder}: holds a run that is no backtest. Choose another --out.")
    names = [*backtest_files(subject.observations.names), RESOLVED]
    run_folder.protect(folder, names, inputs.paths(), overwrite=overwrite)

    identity, stored = _identity(subject, as_of), earlier.get("identity") if earlier else None
    first = first_backtest_identity(inputs, as_of) if subject.kind == "default" else None
    if first and (first == stored or (folder / "checkpoints" / first).is_dir()):
        identity = first
    if earlier is not None and stored != identity and not overwrite:
        raise InputError(
            f"{folder}: holds a finished backtest of other data or settings. Choose another --out, or add --overwrite."
        )
    return identity


def _identity(subject: _Subject, as_of: str | None) -> str:
    """Of all that the forecasts depend on. Defaults and the release are left out, so later ones know the folder."""
    inputs = subject.context.inputs
    dates = {"forecast": {"until"}, "calibration": {"until"}, "incubation": {"until", "earlier"}}
    content = inputs.study.model_dump(
        mode="json", include={"seed", *subject.context.sections}, exclude=dates, exclude_defaults=True
    )
    settings = {name: section for name, section in content.items() if section != {} or name == "network"}
    text = json.dumps([RESULTS_VERSION, subject.kind, settings, inputs.hashes, as_of])
    return hashlib.sha256(text.encode()).hexdigest()[:16]


def _warn(notes: Sequence[Note], where: str) -> None:
    warnings = [note for note in notes if note.warning]
    say_notes(warnings[:_MOST_WARNINGS_SHOWN])
    if len(warnings) > _MOST_WARNINGS_SHOWN:
        say(f"warning: {len(warnings) - _MOST_WARNINGS_SHOWN} more{where}.")
