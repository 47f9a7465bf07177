"""Scores of quantile forecasts, as Bracher, Ray, Gneiting and Reich (2021) define them."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from spatial_epi.arrays import DAY, Array
from spatial_epi.data.counts import Counts
from spatial_epi.data.matching import match
from spatial_epi.data.messages import counted, listed
from spatial_epi.data.periods import MONTH, begin_months
from spatial_epi.data.weeks import by_period, daily_totals, unreported
from spatial_epi.errors import InputError, Note, suggest
from spatial_epi.prediction.baseline import BASELINE
from spatial_epi.prediction.hubverse import KEYS, describe, later
from spatial_epi.prediction.quantiles import covered

_INTERVALS = {"coverage_50": (0.25, 0.75), "coverage_95": (0.025, 0.975)}


def weighted_interval_score(quantiles: ArrayLike, levels: ArrayLike, observed: ArrayLike) -> Array:
    """Twice the mean pinball loss of `quantiles` (..., levels); for a median and central intervals, that is the WIS."""
    error, level = np.asarray(observed)[..., None] - np.asarray(quantiles), np.asarray(levels, dtype=float)
    return 2 * np.maximum(level * error, (level - 1) * error).mean(axis=-1)


def spelled_as(forecasts: pd.DataFrame, truth: Counts) -> pd.DataFrame:
    """The forecasts, with each location spelled as the truth spells it."""
    labels = forecasts.index.unique("location").tolist()
    if len(labels) == len(truth.regions) == 1 and "total" in (*labels, *truth.regions):
        return forecasts.rename(index={labels[0]: truth.regions[0]}, level="location")
    try:
        rows = match([labels], truth.regions, truth.other_labels, None, truth.source).target
    except InputError:
        raise InputError(
            f"{truth.source}: has none of the forecasts' locations ({listed(labels, 3)}) among its own "
            f"({listed(truth.regions, 3)}). Name the column that holds them as `region`."
        ) from None
    spelling = {label: truth.regions[row] for label, row in zip(labels, rows, strict=True) if row >= 0}
    return forecasts.rename(index=spelling, level="location")


def score(
    forecasts: pd.DataFrame, truth: Mapping[str, Counts], *, daily: bool = False
) -> tuple[pd.DataFrame, list[Note]]:
    """A row of scores for each forecast whose week is in the `truth` of its target.

    The WIS is taken over the levels that all but the point forecasts have, so that it means the same for every model.
    With `daily` horizons, a forecast is of one day's count if the truth has that, and else of the week to that day.
    """
    if forecasts.index.has_duplicates:
        raise InputError(
            f"There is more than one of {describe(forecasts.index[forecasts.index.duplicated()][0])}. Give each once."
        )
    observed = _observed(forecasts.index.to_frame(index=False), truth, daily)
    if np.isnan(observed).all():
        sources = listed({table.source for table in truth.values()})
        raise InputError(f"{sources}: has no count for any week and place that was forecast. Check the dates.")
    notes = []
    if missing := np.count_nonzero(np.isnan(observed)):
        places = forecasts.index.get_level_values("location")
        never = places.unique().difference(places[~np.isnan(observed)])
        named = f" There is none for {listed(never)}." if len(never) else ""
        notes.append(Note(f"Left out {counted(missing, 'forecast')} whose week or place has no count.{named}"))
    forecasts, observed = forecasts[~np.isnan(observed)].dropna(axis=1, how="all"), observed[~np.isnan(observed)]
    spread = forecasts[forecasts.count(axis=1) > 1]
    shared = forecasts.loc[:, spread.notna().all()] if len(spread) else forecasts.reindex(columns=[0.25, 0.75])
    if len(spread) and shared.shape[1] < forecasts.shape[1]:
        notes.append(Note(f"The WIS is over the {shared.shape[1]} levels that all forecasts have."))
    scores = pd.DataFrame({"observed": observed}, forecasts.index)
    scores["wis"] = weighted_interval_score(shared, shared.columns, observed) if shared.shape[1] else np.nan
    scores["absolute_error"] = (forecasts.reindex(columns=[0.5])[0.5] - observed).abs()
    for name, ends in _INTERVALS.items():
        low, high = forecasts.reindex(columns=ends).to_numpy().T
        scores[name] = covered(low, high, observed)
    return scores, notes


def on_shared_rows(scores: pd.DataFrame) -> tuple[pd.DataFrame, list[Note]]:
    """The scores of the forecasts that every model made, so that their means compare."""
    models = scores.index.unique("model")
    shared = scores.groupby(KEYS[1:])["observed"].transform("size") == len(models)
    if not shared.any():
        text = f"No forecast was made by all of {listed(models)}. Each is scored on its own, so only ratios compare."
        return scores, [Note(text, warning=True)]
    lost = (~shared).groupby("model").sum()
    each = ", ".join(f"{number:,} of {model!r}" for model, number in lost.items() if number)
    kept = counted(shared.sum() // len(models), "forecast")
    text = f"The models are compared on the {kept} that all made. That leaves out {each}; --all-rows keeps them."
    return scores[shared], [Note(text, warning=True)] if each else []


def mean_scores(scores: pd.DataFrame, by: Sequence[str] = (), reference: str = BASELINE) -> pd.DataFrame:
    """A backtest's mean scores by target and model, and `by` any of "horizon", "location" and "reference_date".

    The ratios are to the model `reference`, on the forecasts that it made too.
    """
    models, by = scores.index.unique("model"), [by] if isinstance(by, str) else by
    if reference not in models:
        raise InputError(f"There is no model {reference!r} to compare with. {suggest(reference, models)}")
    groups = list(dict.fromkeys(["target", "model", *by]))
    theirs = scores.xs(reference, level="model").reindex(scores.index.droplevel("model")).set_axis(scores.index)
    grouped = scores.drop(columns="observed").groupby(groups)
    summary = grouped.mean()
    summary.insert(0, "forecasts", grouped.size())
    for name in ("wis", "absolute_error"):
        sums = pd.DataFrame({"ours": scores[name], "theirs": theirs[name]}).dropna().groupby(groups).sum()
        summary[f"{name}_ratio"] = sums["ours"] / sums["theirs"].where(sums["theirs"] > 0)
    return summary.reset_index()


def daily_counts(table: Counts, last: np.datetime64, days: int) -> Array:
    """(regions, days): the new counts of each day up to `last`."""
    table = replace(table, kind="new") if table.is_proportion else table
    return np.where(unreported(table, last, days), np.nan, np.diff(daily_totals(table, last, days)))


def _observed(keys: pd.DataFrame, truth: Mapping[str, Counts], daily: bool) -> Array:
    assert list(keys) == KEYS
    observed = np.full(len(keys), np.nan)
    for target, own in keys.groupby("target"):
        if (table := truth.get(target)) is None:
            continue
        monthly = table.period == MONTH and begin_months(own["reference_date"].to_numpy("datetime64[D]") + DAY)
        if table.period == MONTH and not monthly:
            raise InputError(
                f"{table.source}: is by month, and the forecasts are by week. Give weekly or daily counts."
            )
        dates, horizons = own["reference_date"], own["horizon"]
        for end, rows in own.groupby(dates + horizons * DAY if daily else later(dates, horizons, monthly)):
            region, last = pd.Index(table.regions).get_indexer(rows["location"]), np.datetime64(end, "D")
            new = daily_counts(table, last, 1) if daily and table.period.name == "day" else by_period(table, last, 1)[1]
            observed[rows.index] = np.where(region < 0, np.nan, new[region, 0])
    return observed
