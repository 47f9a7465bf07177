"""Scoring files and folders of forecasts against one table of counts, beside a baseline."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from spatial_epi.arrays import DAY
from spatial_epi.data.columns import as_rates
from spatial_epi.data.counts import Counts
from spatial_epi.data.messages import counted, listed
from spatial_epi.data.periods import MONTH, Period
from spatial_epi.data.table import Where
from spatial_epi.data.weeks import by_period
from spatial_epi.errors import InputError, Note, suggest
from spatial_epi.experiment.domain import TOTAL
from spatial_epi.prediction.baseline import BASELINE, baseline
from spatial_epi.prediction.hubverse import HUB_TARGETS, quantile_table
from spatial_epi.prediction.reading import DAILY, SUFFIXES, read_forecasts
from spatial_epi.prediction.scoring import daily_counts, on_shared_rows, score, spelled_as


class Comparison(NamedTuple):
    """A row of `scores` for each forecast, and the model that is the `baseline`."""

    scores: pd.DataFrame
    baseline: str
    notes: list[Note]


def compare(
    paths: Sequence[Path],
    truth: Counts,
    *,
    target: str | None = None,
    reference: str | None = None,
    where: Where | None = None,
    shared: bool = True,
) -> Comparison:
    """Of the forecasts of one `target`, on the rows that all models have if those are to be `shared`.

    The baseline is the model `reference`, or one with "baseline" in its name, or else is made from the truth.
    """
    notes: list[Note] = []
    files = dict(_read_all(paths, truth, notes, target=target, where=where))
    target = _target(files, target)
    forecasts, daily = _of_target(files, target, notes)
    truth = _truth_for(list(forecasts.index.unique("location")), truth)
    forecasts = _located(forecasts, truth, notes)
    notes += truth.notes
    if daily and truth.period.name != "day":
        text = "The horizons are days and the truth is not daily, so each is scored on the week to its day."
        notes.append(Note(text, warning=True))

    named = [model for model in forecasts.index.unique("model") if BASELINE in model.casefold()]
    if len(named) > 1 and not reference:
        raise InputError(f"Any of {listed(named)} could be the baseline. Name one with --baseline.")
    if not (named or reference):
        forecasts = pd.concat([forecasts, _baseline(forecasts, truth, target, daily)]).sort_index(axis=1)
        notes.append(Note("The baseline was made from the truth, which may have been revised since each date."))
    scores, unscored = score(forecasts, {target: truth}, daily=daily)
    if lost := [model for model in forecasts.index.unique("model") if model not in scores.index.unique("model")]:
        notes.append(Note(f"The truth has no count for any forecast of {listed(lost, len(lost))}.", warning=True))
    scores, unshared = on_shared_rows(scores) if shared else (scores, [])
    return Comparison(scores, reference or next(iter(named), BASELINE), [*notes, *unscored, *unshared])


def _read_all(
    paths: Sequence[Path], truth: Counts, notes: list[Note], **choice: Any
) -> Iterator[tuple[Path, pd.DataFrame]]:
    """A fault in a file that was named stops the scoring. One in a folder's file leaves that out, with a warning."""
    labels, found = [label for each in (truth.regions, *truth.other_labels) for label in each], False
    for given in paths:
        for path in _files_in(given, notes) if given.is_dir() else [given]:
            try:
                forecasts, own = read_forecasts(path, labels, truth.period, **choice)
            except InputError as error:
                if path == given:
                    raise
                notes.append(Note(f"A file is left out. {error}", warning=True))
                continue
            notes += own
            found = True
            yield path, forecasts
    if not found:
        why = f" {notes[-1].text}" if notes else ""
        raise InputError(f"{listed(paths)}: holds no forecasts. Give a hub's model-output folder, or its files.{why}")


def _files_in(folder: Path, notes: list[Note]) -> list[Path]:
    folder = folder / "model-output" if (folder / "model-output").is_dir() else folder
    files = [path for path in sorted(folder.rglob("*")) if path.is_file()]
    files = [path for path in files if not any(part.startswith(".") for part in path.relative_to(folder).parts)]
    if others := [path.relative_to(folder) for path in files if not SUFFIXES.search(path.name)]:
        text = f"{folder}: left out what is neither CSV nor Parquet: {listed(others, len(others))}."
        notes.append(Note(text, warning=any(path.suffix != ".md" for path in others)))
    return [path for path in files if SUFFIXES.search(path.name)]


def _target(files: dict[Path, pd.DataFrame], wanted: str | None) -> str:
    targets = dict.fromkeys(target for each in files.values() for target in each.index.unique("target"))
    named = [target for target in targets if target]
    if wanted is None and len(named) > 1:
        raise InputError(f"The forecasts are of {listed(named)}. Say with --target which the truth is of.")
    target = {hub: name for name, hub in HUB_TARGETS.items()}.get(wanted or "", wanted) or next(iter(named), "counts")
    if target not in targets and "" not in targets:
        raise InputError(f"No forecast is of the target {wanted!r}. {suggest(target, named)}")
    return target


def _of_target(files: dict[Path, pd.DataFrame], target: str, notes: list[Note]) -> tuple[pd.DataFrame, bool]:
    """Its forecasts, and whether their horizons are days. A file that names no target is taken to be of it."""
    parts, daily = {}, {}
    for path, forecasts in files.items():
        own = forecasts[forecasts.index.get_level_values("target").isin(["", target])]
        if len(own):
            parts[path] = own.rename(index={"": target}, level="target").dropna(axis=1, how="all")
            daily[bool({"", target} & forecasts.attrs[DAILY])] = path
    if others := [path.name for path in files if path not in parts]:
        text = f"Left out {counted(len(others), 'file')} with no forecast of {target!r}: {listed(others, len(others))}."
        notes.append(Note(text, warning=True))
    if len(daily) > 1:
        raise InputError(f"The horizons are days in {daily[True]}, and not in {daily[False]}. Score them apart.")
    return pd.concat(parts.values()).sort_index(axis=1), True in daily


def _truth_for(locations: list[str], truth: Counts) -> Counts:
    """Forecasts of the whole area alone are scored against the table's own row for it, or else against its sum."""
    truth = as_rates(truth) if truth.is_proportion else truth
    if len(locations) > 1 or len(truth.regions) == 1 or locations[0] in truth.regions:
        return truth
    for whole in (whole for whole in truth.wholes if locations[0] in whole.labels):
        return replace(whole.counts, regions=(locations[0],), source=truth.source, notes=())
    if locations != [TOTAL]:
        return truth
    if truth.is_proportion:
        raise InputError(f"{truth.source}: its proportions cannot be added up. Keep the whole area's rows by --where.")
    summed = Note(f"The forecasts are of the whole area, so the truth's {len(truth.regions)} regions were added up.")
    return replace(truth, notes=(*truth.notes, summed)).grouped({TOTAL: truth.regions})


def _located(forecasts: pd.DataFrame, truth: Counts, notes: list[Note]) -> pd.DataFrame:
    """With the truth's spelling of each location. A model that has none of those is left out, unless all are."""
    parts, models = [], forecasts.groupby("model")
    for position, (model, rows) in enumerate(models, start=1):
        try:
            parts.append(spelled_as(rows, truth))
        except InputError as error:
            if position == len(models) and not parts:
                raise
            notes.append(Note(f"The model {model!r} is left out. {error}", warning=True))
    return pd.concat(parts)


def _baseline(forecasts: pd.DataFrame, truth: Counts, target: str, daily: bool) -> pd.DataFrame:
    """For the same places, dates and horizons. Where those begin at 0, the data are taken to end a period earlier."""
    keys = forecasts.index.droplevel("model").unique()
    horizons, by_day = keys.unique("horizon"), daily and truth.period.name == "day"
    unseen = int(horizons.min() <= 0)
    stride = 7 if daily and not by_day else 1  # the horizons in one period of the truth
    steps, parts = max(horizons.max() // stride, 1) + unseen, []
    for date in np.array(keys.unique("reference_date"), "datetime64[D]"):
        period = Period.of(np.array([date])) if truth.period != MONTH and not by_day else truth.period
        last = period.end(date, -unseen)
        if last < truth.dates[0]:
            continue
        if by_day:
            history = daily_counts(truth, last, int((last - truth.dates[0]) / DAY))
        else:
            history = by_period(truth.until(last), last)[1]
        rows = quantile_table(BASELINE, truth.regions, date, {target: baseline(history, steps)})
        parts.append(rows.rename(index=lambda step: (step - unseen) * stride, level="horizon"))
    made = pd.concat([forecasts[:0], *parts])
    return made[made.index.droplevel("model").isin(keys)]
