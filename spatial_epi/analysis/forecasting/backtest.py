"""Backtests: at each past date, the forecast and the baseline that the data known then would have given."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from spatial_epi.analysis.forecasting.forecaster import Forecaster
from spatial_epi.analysis.forecasting.hubverse import LEVELS, quantile_table
from spatial_epi.analysis.forecasting.scoring import baseline_table
from spatial_epi.data.counts import Counts
from spatial_epi.errors import InputError, Note
from spatial_epi.parallel import world
from spatial_epi.progress import progress
from spatial_epi.storage import load_arrays, save_arrays

MODEL = "spatial-epi"
Known = Callable[[np.datetime64], Mapping[str, Counts]]
"""The counts as they stood on a date."""


def backtest(
    forecaster: Forecaster, known: Known, dates: Sequence[np.datetime64], folder: Path, seed: int = 0
) -> tuple[pd.DataFrame, list[Note]]:
    """The forecasts of `MODEL` and of the baseline at all `dates`, on every rank.

    Each date is saved in `folder` when it is done and is not done again, so the folder must belong to these data and
    settings alone. MPI ranks take the remaining dates in turn.
    """
    communicator = world()
    remaining = [date for date in dates if not (folder / f"{date}.npz").exists()]
    if communicator is not None:
        remaining = communicator.bcast(remaining)[communicator.rank :: communicator.size]
    faults = []
    try:
        with progress("backtest") as advance:
            for done, date in enumerate(remaining, 1):
                _forecast(forecaster, known(date), date, seed, folder / f"{date}.npz")
                advance(done, len(remaining))
    except InputError as error:
        faults.append(str(error))
    if communicator is not None:
        faults = [fault for theirs in communicator.allgather(faults) for fault in theirs]
    if faults:
        raise InputError(faults[0])

    tables, notes = [], []
    for date in dates:
        header, quantiles = load_arrays(folder / f"{date}.npz")
        reference = np.datetime64(header["reference_date"])
        counts = known(date)
        tables.append(quantile_table(MODEL, header["regions"], reference, quantiles))
        tables.append(baseline_table(counts, reference, forecaster.horizons))
        notes += [Note(f"{date}: {text}", warning=True) for text in header["warnings"]]
    return pd.concat(tables), notes


def _forecast(forecaster: Forecaster, counts: Mapping[str, Counts], date: np.datetime64, seed: int, path: Path) -> None:
    forecast = forecaster(counts, date, seed)
    warnings = [note.text for note in forecast.notes if note.warning]
    header = {"regions": forecast.regions, "reference_date": str(forecast.reference_date), "warnings": warnings}
    save_arrays(path, header, {name: np.quantile(draws, LEVELS, axis=0) for name, draws in forecast.draws.items()})
