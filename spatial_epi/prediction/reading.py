"""Reading anyone's forecasts, to score them."""

from __future__ import annotations

import re
from collections.abc import Collection, Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from spatial_epi.arrays import DAY, Array
from spatial_epi.data.dates import parse_dates
from spatial_epi.data.labels import without_float
from spatial_epi.data.messages import listed
from spatial_epi.data.periods import MONTH, Period
from spatial_epi.data.table import Table, Where, load_table
from spatial_epi.errors import InputError, Note
from spatial_epi.prediction.hubverse import HUB_TARGETS, KEYS, MONTHLY_TARGETS, ONE_WEEK, describe, later

DAILY = "daily"
"""The attribute of a table of forecasts that holds the targets whose horizons are days."""
SUFFIXES = re.compile(r"(\.(csv|tsv|txt|xlsx|parquet|pq|pqt|gz|gzip|bz2|xz|zip|snappy|zstd))+$", re.I)
_MADE_ON = ("reference_date", "origin_date", "forecast_date")
_SUBGROUPS = ("age_group", "pop_group", "race_ethnicity", "scenario_id", "variant", "clade", "outcome")
_ENDS_ON = ("target_end_date", "target_date")


def read_forecasts(
    path: Path | str,
    known_places: Collection[str] = (),
    period: Period | None = None,
    *,
    target: str | None = None,
    where: Where | None = None,
) -> tuple[pd.DataFrame, list[Note]]:
    """Read the hubverse format, the COVID-19 Hub's older one, forecast.csv, or columns such as `q0.025` or `MODEL_h1`.

    The model is named by a column, or else by the file's name without a leading date; a forecast.csv by its folder.
    Its places have ids and names, and are called by whichever more of the `known_places` are. Where a file does
    not say when its weeks end, they are those of the truth's `period`. If it has the `target`, others are not read.
    """
    table = load_table(path, where, None, None)
    if target and _has(table, "target") and (wanted := _text(table, "target") == target).any():
        table = table.rows(wanted | np.isnan(_numbers(table, "horizon")) if _has(table, "horizon") else wanted)
    if all(_has(table, name) for name in ("observable", "level", "region", "name", "date", "days")):
        table, rows = _run_rows(table, Path(path), known_places)
    else:
        table, rows = _hub_rows(table, Path(path), period)
    daily = set(rows["target"][rows.pop(DAILY)]) if DAILY in rows else set()
    for column in (name for name in _SUBGROUPS if _has(table, name) and len(set(_text(table, name))) > 1):
        choice = _text(table, column)[0]
        raise InputError(
            f"{table.source}: has forecasts for each {column}. Choose one, as by --only {column}={choice}."
        )
    forecasts = _checked(_long(table, rows), table.source)
    forecasts.attrs[DAILY] = daily
    return forecasts, table.notes


def _run_rows(table: Table, path: Path, known_places: Collection[str]) -> tuple[Table, pd.DataFrame]:
    """The keys of the rows of a run's own forecast.csv that are forecasts by week or by month."""
    days = _numbers(table, "days")
    monthly = bool((days == round(MONTH.days)).all()) and _end_months(_dates(table, "date"))
    weekly = (days == 7) | monthly
    if not weekly.any():
        raise InputError(
            f"{table.source}: has no new counts by week, and quantiles of days or totals cannot be added up to them. "
            'Run the study with --set forecast.method=model, or fit with period = "week".'
        )
    table = _kept(table, weekly, "that are not of new counts in a week")
    if not (_text(table, "level") == "district").all():
        table = _kept(table, _text(table, "level") != "district", "that are of districts")
    if _has(table, "until"):
        table = _kept(table, (_dates(table, "date") > _dates(table, "until")).to_numpy(), "of weeks that were fitted")
        ends, until = _dates(table, "date"), _dates(table, "until")
    else:
        ends = _dates(table, "date")
        until = ends.min() - ONE_WEEK
        text = f"{table.source}: does not say when it was made, so that is taken to be {until:%Y-%m-%d}."
        table.notes.append(Note(text, warning=True))
    ids, names, known = _text(table, "region"), _text(table, "name"), list(known_places)
    by_name = np.isin(names, known).sum() > np.isin(ids, known).sum()
    horizon = _months_between(until, ends) if monthly else np.ceil((ends - until) / ONE_WEEK)
    keys = {
        "model": path.resolve().parent.name if path.name == "forecast.csv" else path.stem,
        "target": _text(table, "observable"),
        "location": np.where(by_name & (_text(table, "level") != "total"), names, ids),
        "reference_date": later(ends, -horizon, monthly),
        "horizon": horizon,
    }
    return table, pd.DataFrame(keys)


def _end_months(dates: pd.Series) -> bool:
    return Period.covering(round(MONTH.days), dates.to_numpy("datetime64[D]")) == MONTH


def _months_between(until: pd.Series, ends: pd.Series) -> pd.Series:
    """From the last month that had ended by then."""
    reference = MONTH.ends(np.asarray(until, "datetime64[D]"), 0).astype("datetime64[M]")
    return pd.Series((ends.to_numpy("datetime64[M]") - reference).astype(int), ends.index)


def _hub_rows(table: Table, path: Path, period: Period | None) -> tuple[Table, pd.DataFrame]:
    """The keys of the rows that are quantile or point forecasts."""
    if _has(table, "output_type", "type"):
        kinds = _text(table, "output_type", "type")
        table = _kept(table, np.isin(kinds, ("quantile", "median", "point")), "that are no quantile or point forecast")
    if _has(table, "horizon") and (timeless := np.isnan(_numbers(table, "horizon"))).any():
        of = f", of {listed(np.unique(_text(table, 'target')[timeless]))}" if _has(table, "target") else ""
        table = _kept(table, ~timeless, f"that have no horizon{of}")
    if _has(table, "forecast_date") and not _has(table, "horizon"):
        weekly = pd.Series(_text(table, "target")).str.match(r"\d+ wk ahead inc ").to_numpy()
        table = _kept(table, weekly, "whose target is not like '1 wk ahead inc case'")
        horizon, target = pd.Series(_text(table, "target")).str.extract(r"(\d+) wk ahead (.*)").T.to_numpy()
        rows = pd.DataFrame({"target": "wk " + target, "horizon": horizon.astype(float)})
    else:
        rows = pd.DataFrame({"target": _text(table, "target") if _has(table, "target") else [""] * len(table.codes)})
        if _has(table, "horizon"):
            rows["horizon"] = _numbers(table, "horizon")
    if "horizon" in rows:
        rows[DAILY] = _is_daily(table, rows)
        rows["reference_date"] = _reference_dates(table, rows, period)
    else:
        rows["reference_date"] = _dates(table, _has(table, *_MADE_ON) or _MADE_ON[0])
    named = _has(table, "model_id", "model")
    rows["model"] = _text(table, named) if named else re.sub(r"^\d{4}-\d\d-\d\d-", "", SUFFIXES.sub("", path.name))
    rows["location"] = pd.Series(_text(table, "location", "fips", "region")).map(without_float)
    rows["target"] = rows["target"].replace(
        {hub: name for name, hub in [*HUB_TARGETS.items(), *MONTHLY_TARGETS.items()]}
    )
    return table, rows


def _is_daily(table: Table, rows: pd.DataFrame) -> pd.Series:
    """For each row, whether its target's horizons are days: by its dates if it has both, and else by its name."""
    made, ends = _has(table, *_MADE_ON), _has(table, *_ENDS_ON)
    by_name = rows["target"].str.contains(r"\b(?:day|daily)\b", case=False)
    if not (made and ends and _has(table, "horizon")):
        return by_name
    as_days = (_dates(table, ends) - _dates(table, made)).dt.days == rows["horizon"]
    telling = (rows["horizon"] != 0).groupby(rows["target"]).transform("any")
    return as_days.groupby(rows["target"]).transform("all") & (telling | by_name)


def _reference_dates(table: Table, rows: pd.DataFrame, period: Period | None) -> pd.Series:
    """The dates from which the horizons count. That of a forecast by week is the end of the week of horizon 0."""
    if column := _has(table, *_ENDS_ON):
        ends = _dates(table, column)
        by_month = period == MONTH or rows["target"].str.startswith("month").all()
        if by_month and (ends.dt.day == 1).all():
            ends = pd.Series(MONTH.ends(ends.to_numpy("datetime64[D]") - DAY, 1), dtype=ends.dtype)
        monthly = _end_months(ends) and (by_month or ends.dt.day_of_week.nunique() > 1)
        return later(ends, -rows["horizon"], monthly).mask(rows[DAILY], ends - rows["horizon"] * DAY)
    made = _dates(table, _has(table, *_MADE_ON) or _MADE_ON[0])
    if period is None or period.name != "week" or rows[DAILY].all():
        return made
    nearest = pd.Series(period.ends(made.to_numpy("datetime64[D]") + 3 * DAY, 0), dtype=made.dtype)
    if (nearest != made).any():
        text = (
            "The forecasts give no target_end_date, so their horizons count weeks from the truth's nearest week's end."
        )
        table.notes.append(Note(text, warning=True))
    return nearest.mask(rows[DAILY], made)


def _long(table: Table, rows: pd.DataFrame) -> pd.DataFrame:
    """With a `level` and a `value`, one a row."""
    if points := [match for heading in table.headings if (match := re.fullmatch(r"(.+)_h(\d+)", heading))]:
        columns = [(match[0], match[1], int(match[2])) for match in points]
        if _has(table, "baseline"):  # flat, so one column serves every horizon
            columns += [("baseline", "baseline", horizon) for horizon in {horizon for *_, horizon in columns}]
        parts = (rows.assign(model=m, horizon=h, level=0.5, value=_numbers(table, name)) for name, m, h in columns)
        return pd.concat(parts)
    if "horizon" not in rows:
        raise InputError(f"{table.source}: has no column 'horizon'. Add one, with the weeks after `reference_date`.")
    if wide := [heading for heading in table.headings if re.fullmatch(r"q0?\.\d+", heading)]:
        return pd.concat(rows.assign(level=float(name[1:]), value=_numbers(table, name)) for name in wide)
    rows = rows.assign(level=_numbers(table, "output_type_id", "quantile"), value=_numbers(table, "value"))
    spare = rows["level"].isna() & rows.groupby(KEYS)["level"].transform("count").gt(0)
    return rows[~spare].fillna({"level": 0.5})  # a point forecast counts only where there are no quantiles


def _checked(rows: pd.DataFrame, source: str) -> pd.DataFrame:
    rows = rows.dropna(subset="value").round({"level": 6}).drop_duplicates()
    if rows.empty:
        raise InputError(f"{source}: holds no forecasts. Give a file of quantiles in the hubverse format.")
    faults = {
        "has a level that is not between 0 and 1": ~rows["level"].between(0, 1, inclusive="neither"),
        "has a horizon that is no whole number": rows["horizon"] % 1 != 0,
        "has two values for one level (if another column tells them apart, choose by --only)": rows.duplicated(
            [*KEYS, "level"]
        ),
    }
    for fault, found in faults.items():
        if found.any():
            raise InputError(f"{source}: {describe(tuple(rows[found].iloc[0][KEYS]))} {fault}. Correct it.")
    forecasts = rows.astype({"horizon": int}).pivot(index=KEYS, columns="level", values="value")
    if (crossed := (forecasts < forecasts.cummax(axis=1) - 1e-6).any(axis=1)).any():
        raise InputError(f"{source}: the quantiles of {describe(crossed.idxmax())} fall as the level rises. Sort them.")
    return forecasts.rename_axis(columns=None)


def _has(table: Table, *names: str) -> str:
    """The first of these names that heads a column, or ''."""
    return next((name for name in names if name in map(str.casefold, table.headings)), "")


def _column(table: Table, names: Sequence[str]) -> int:
    return table.column(_has(table, *names) or names[0])


def _text(table: Table, *names: str) -> Array:
    return table.texts[table.codes[:, _column(table, names)]]


def _numbers(table: Table, *names: str) -> Array:
    return table.numbers([_column(table, names)], "." if table.delimiter == "," else None)[:, 0]


def _dates(table: Table, name: str) -> pd.Series:
    index, texts = table.distinct(column := table.column(name))
    days, notes = parse_dates(
        texts.tolist(), lambda at: table.place(int((index == at).argmax()), column), None, None, table.title
    )
    table.notes.extend(notes)
    return pd.Series(days[index].astype("datetime64[s]"))


def _kept(table: Table, keep: Array, others: str) -> Table:
    if not keep.any():
        raise InputError(f"{table.source}: has only rows {others}. Give quantiles of weekly new counts.")
    if not keep.all():
        table.notes.append(Note(f"Left out {np.count_nonzero(~keep):,} rows {others}."))
    return table.rows(keep)
