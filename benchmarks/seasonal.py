"""The default forecaster's skill on seasonal diseases: influenza beside FluSight's archive, and dengue."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from benchmarks.common import data_dir
from spatial_epi.data import Counts, read_counts
from spatial_epi.data.weeks import by_period
from spatial_epi.files import write_text
from spatial_epi.parallel import is_writer
from spatial_epi.prediction.hubverse import HUB_QUANTILES, MODEL, ONE_WEEK, quantile_table
from spatial_epi.prediction.reading import read_forecasts
from spatial_epi.prediction.scoring import mean_scores, on_shared_rows, score
from spatial_epi.study.backtesting import backtest

NICARAGUA = """
data.cases = { file = "dengue/nicaragua_weekly.csv", region = "location", value = "disease_cases", kind = "new" }
forecast = { disease = "dengue" }
"""
VARIANTS: dict[str, dict[str, Any]] = {
    "with no history of ILI, map or holidays": {
        "forecast.histories": None,
        "forecast.holidays": None,
        "boundaries": None,
        "mesh": None,
    },
    "the mechanistic model alone": {"forecast.histories": {}, "forecast.partner": 0},
}
COLUMNS = ["model", "forecasts", "wis", "wis_ratio", "coverage_50", "coverage_95"]


def flu(out: Path) -> None:
    """The 29 rounds of 2023-24, each from its own edition of the table."""
    folders = {MODEL: out / "flu", **{name: out / f"flu, {name}" for name in VARIANTS}}
    editions = {"data.admissions.file": "flu/vintages.csv.gz", "forecast.hub": None}
    for name, folder in folders.items():
        overrides = editions | VARIANTS.get(name, {})
        backtest("flusight", folder, as_of="as_of", data_dir=data_dir(), overwrite=True, overrides=overrides)
    if is_writer():
        archive = read_forecasts(data_dir() / "flu/forecasts.csv.gz")[0].reset_index()
        archive = archive.assign(  # the hub counts from the first week without data
            target="admissions", reference_date=archive["reference_date"] - ONE_WEEK, horizon=archive["horizon"] + 1
        )
        ours = [_renamed(folder, name) for name, folder in folders.items()]
        truth = read_counts(data_dir() / "flu/truth.csv", kind="new")
        forecasts = pd.concat([*ours, archive.set_index(ours[0].index.names)])
        _print("influenza admissions, 2023-24", forecasts, {"admissions": truth}, "FluSight-baseline")


def dengue(out: Path) -> None:
    write_text(study := out / "nicaragua.toml", NICARAGUA)
    runs: dict[str, tuple[Path | str, str, dict[str, Any]]] = {
        "Vietnam": ("dengue", "vietnam_monthly", {"first": "2006-12-31", "last": "2010-09-30"}),
        "Nicaragua": (study, "nicaragua_weekly", {"first": "2018-01-07", "every": 4}),
    }
    for country, (study_file, stem, dates) in runs.items():
        folders = {MODEL: out / country, "the mechanistic model alone": out / f"{country}, mechanistic"}
        for name, folder in folders.items():
            overrides = VARIANTS.get(name, {})
            backtest(study_file, folder, **dates, data_dir=data_dir(), overwrite=True, overrides=overrides)
        if is_writer():
            ours = pd.concat(_renamed(folder, name) for name, folder in folders.items())
            truth = read_counts(data_dir() / f"dengue/{stem}.csv", region="location", value="disease_cases", kind="new")
            made = np.array(ours.index.unique("reference_date"), "datetime64[D]")
            flat = [_flat(truth, date, ours.index.unique("horizon").max()) for date in made]
            _print(f"dengue in {country}", pd.concat([ours, *flat]), {"cases": truth}, "flat")


def _flat(truth: Counts, date: np.datetime64, horizons: int) -> pd.DataFrame:
    """The last count, plus the quantiles of the past changes over as many periods and their negatives.

    A place needs that count, and three earlier years at the time of year that is forecast.
    """
    new, year = by_period(truth, date)[1], 12 if truth.period.name == "month" else 52
    quantiles = np.full((len(HUB_QUANTILES), len(new), horizons), np.nan)
    for place, counts in enumerate(new):
        for ahead in range(1, horizons + 1):
            changes = counts[ahead:] - counts[:-ahead]
            if np.isfinite(counts[ahead - 1 - year :: -year]).sum() >= 3:
                spread = np.nanquantile([*changes, *-changes], HUB_QUANTILES)
                quantiles[:, place, ahead - 1] = np.maximum(counts[-1] + spread, 0)
    return quantile_table("flat", truth.regions, date, {"cases": quantiles})


def _renamed(folder: Path, name: str) -> pd.DataFrame:
    return read_forecasts(folder / f"{MODEL}.csv")[0].rename(index={MODEL: name}, level="model")


def _print(title: str, forecasts: pd.DataFrame, truth: dict[str, Counts], reference: str) -> None:
    scores, _ = on_shared_rows(score(forecasts, truth)[0])
    table = mean_scores(scores, reference=reference)[COLUMNS]
    print(
        f"\n{title}, {len(scores.index.unique('reference_date'))} dates\n{table.round(3).to_string(index=False)}",
        flush=True,
    )
