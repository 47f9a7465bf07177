"""A study's backtest: which method it scores, on which tables, and the folder that holds the results."""

from __future__ import annotations

import hashlib
import json
from collections.abc import Mapping, Sequence
from contextlib import nullcontext
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from spatial_epi.data.messages import counted
from spatial_epi.errors import InputError, Note
from spatial_epi.experiment.calendar import Date
from spatial_epi.experiment.observations import Observations
from spatial_epi.methods.forecast.method import DefaultForecast
from spatial_epi.parallel import from_writer
from spatial_epi.prediction.backtest import backtest_dates, run_backtest
from spatial_epi.prediction.forecasting import ForecastMethod
from spatial_epi.progress import say, say_notes
from spatial_epi.report import folder as run_folder
from spatial_epi.report.backtests import backtest_files, backtest_summary, write_backtest
from spatial_epi.study.backtest_plan import BacktestPlan
from spatial_epi.study.checkpoints import RESULTS_VERSION
from spatial_epi.study.inputs import open_study
from spatial_epi.study.migration import first_backtest_identities
from spatial_epi.study.provenance import RESOLVED, write_resolved

_MOST_WARNINGS_SHOWN = 5
_FIRST_RELEASE = (
    "This folder was begun by release 0.1.0, whose forecasts differ from this one's. Its dates were "
    "kept. Add --overwrite to make them anew."
)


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

    Given a study, it scores the method of its [forecast], or else its [model], [arrival] or [incubation], or else the
    default. Given `Observations`, it scores a `method`, by default `DefaultForecast`, and writes its report and files
    only if there is an `out`.

    If a study's tables hold many editions, the column `as_of` gives the date of each, and a forecast uses the latest
    that existed then. Dates that an earlier run finished with the same data and settings are not done again. A
    finished backtest of other data or settings, or a file of your own, is replaced only with `overwrite`.
    """
    if isinstance(study, Observations):
        if as_of or data_dir or overrides or not isinstance(out, Path | str | None):
            raise InputError("`as_of`, `data_dir` and `overrides` are for a study. Name a method as `method=`.")
        method = method or DefaultForecast()
        return _of_method(method, study, backtest_dates(method, study, first, last, every), out, overwrite)
    if method is not None:
        raise InputError("A study says which method to score. To give a `method`, give `Observations` with it.")

    folder = Path("runs", f"{Path(study).stem}-backtest") if out is None else Path(out)
    plan = BacktestPlan(open_study(study, data_dir, overrides), as_of)
    inputs, issued = plan.context.inputs, plan.editions.issued if plan.editions else []
    dates = backtest_dates(plan.method, plan.observations, first, last, every, issued)
    with run_folder.locked(folder), threadpool_limits(1):
        identity = from_writer(lambda: _claim(folder, plan, as_of, overwrite))
        about = _described(dates, plan.description)
        say(about)
        result = run_backtest(
            plan.method,
            plan.observations,
            dates,
            as_of=plan.as_of if as_of else None,
            checkpoints=folder / "checkpoints" / identity,
            seed=inputs.study.seed,
        )
        notes = [*plan.notes(), *result.notes]
        if identity != _identity(plan, as_of):
            notes.insert(0, Note(_FIRST_RELEASE, warning=True))
        result = replace(result, notes=list(dict.fromkeys(notes)))

        def write() -> None:
            summary = backtest_summary(result, plan.kind) | {"identity": identity}
            with run_folder.staged(folder, summary, inputs.paths(), overwrite=overwrite) as staging:
                write_backtest(staging, result, f"Backtest: {inputs.study.title or Path(study).stem}", f"{about}.")
                write_resolved(staging / RESOLVED, inputs)

        from_writer(write)
    _warn(result.notes, " are in summary.json")
    say(f"The report is {folder / 'report.html'}")
    return result.scores


def _of_method(
    method: ForecastMethod,
    observations: Observations,
    dates: Sequence[np.datetime64],
    out: Path | str | None,
    overwrite: bool,
) -> pd.DataFrame:
    name = getattr(method, "__name__", type(method).__name__)

    def write(folder: Path) -> None:
        with run_folder.staged(folder, backtest_summary(result, name), overwrite=overwrite) as staging:
            write_backtest(staging, result, "Backtest", f"{_described(dates, name)}.")

    with run_folder.locked(Path(out)) if out else nullcontext(), threadpool_limits(1):
        if out:
            from_writer(lambda: run_folder.check_unused(Path(out), overwrite=overwrite))
        result = run_backtest(method, observations, dates)
        if out:
            from_writer(lambda: write(Path(out)))
    _warn(result.notes, "")
    result.scores.attrs["warnings"] = [note.text for note in result.notes if note.warning]
    return result.scores


def _described(dates: Sequence[np.datetime64], method: str) -> str:
    return f"Forecasts by {method} on {counted(len(dates), 'date')}, from {dates[0]} to {dates[-1]}"


def _claim(folder: Path, plan: BacktestPlan, as_of: str | None, overwrite: bool) -> str:
    """The backtest's identity, once it is known that the folder may be written to."""
    inputs = plan.context.inputs
    earlier = run_folder.read_summary(folder) if (folder / run_folder.SUMMARY).exists() else None
    if earlier is not None and "backtest" not in earlier:
        raise InputError(f"{folder}: holds a run that is no backtest. Choose another --out.")
    names = [*backtest_files(plan.observations.names), RESOLVED]
    run_folder.protect(folder, names, inputs.paths(), overwrite=overwrite)

    identity, stored = _identity(plan, as_of), earlier.get("identity") if earlier else None
    if plan.kind == "default" and not overwrite:
        for first in first_backtest_identities(inputs, as_of):
            if first == stored or (stored is None and (folder / "checkpoints" / first).is_dir()):
                identity = first
    if earlier is not None and stored != identity and not overwrite:
        raise InputError(
            f"{folder}: holds a finished backtest of other data or settings. Choose another --out, or add --overwrite."
        )
    return identity


def _identity(plan: BacktestPlan, as_of: str | None) -> str:
    """Of all that the forecasts depend on. Defaults and the release are left out, so later ones know the folder."""
    inputs = plan.context.inputs
    dates = {"forecast": {"until"}, "calibration": {"until"}, "incubation": {"until", "earlier"}}
    dates["arrival"] = {"until", "threshold"}
    content = inputs.study.model_dump(
        mode="json", include={"seed", *plan.context.sections}, exclude=dates, exclude_defaults=True
    )
    settings = {name: section for name, section in content.items() if section != {} or name == "network"}
    text = json.dumps([RESULTS_VERSION, plan.kind, settings, inputs.hashes, as_of])
    return hashlib.sha256(text.encode()).hexdigest()[:16]


def _warn(notes: Sequence[Note], where: str) -> None:
    warnings = [note for note in notes if note.warning]
    say_notes(warnings[:_MOST_WARNINGS_SHOWN])
    if len(warnings) > _MOST_WARNINGS_SHOWN:
        say(f"warning: {len(warnings) - _MOST_WARNINGS_SHOWN} more{where}.")
