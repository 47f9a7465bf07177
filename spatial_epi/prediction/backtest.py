"""Backtests: at each past date, the forecast and the baseline that the data known then would have given."""

from __future__ import annotations

import io
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from spatial_epi.data.counts import Counts
from spatial_epi.errors import Note
from spatial_epi.files import written_whole
from spatial_epi.parallel import from_writer, is_writer, share_tasks
from spatial_epi.prediction.hubverse import LEVELS, quantile_table
from spatial_epi.prediction.scoring import baseline_table
from spatial_epi.progress import progress
from spatial_epi.storage import load_arrays, load_shared, write_arrays

MODEL = "spatial-epi"
Known = Callable[[np.datetime64], Mapping[str, Counts]]
"""The counts as they stood on a date."""


def backtest(
    forecaster: Any, known: Known, dates: Sequence[np.datetime64], folder: Path, seed: int = 0
) -> tuple[pd.DataFrame, list[Note]]:
    """The forecasts of `MODEL` and of the baseline at all `dates`, on every rank.

    Each date is saved in `folder` when it is done and is not done again, so the folder must belong to these data and
    settings alone. MPI ranks take the remaining dates in turn.
    """
    paths = [folder / f"{date}.npz" for date in dates]
    remaining = from_writer(lambda: [index for index, path in enumerate(paths) if not path.exists()])
    made = share_tasks(lambda index: _forecast(forecaster, known(dates[index]), dates[index], seed), remaining)
    with progress("backtest") as advance:
        for done, content in enumerate(made):
            if is_writer():
                with written_whole(paths[remaining[done]]) as scratch:
                    scratch.write_bytes(content)
            advance(done + 1, len(remaining))

    tables, notes = [], []
    for date, path in zip(dates, paths, strict=True):
        header, quantiles = load_shared(path) or load_arrays(path)  # the second says that it has gone
        reference = np.datetime64(header["reference_date"])
        counts = known(date)
        tables.append(quantile_table(MODEL, header["regions"], reference, quantiles))
        tables.append(baseline_table(counts, reference, forecaster.weeks))
        notes += [Note(f"{date}: {text}", warning=True) for text in header["warnings"]]
    return pd.concat(tables), notes


def _forecast(forecaster: Any, counts: Mapping[str, Counts], date: np.datetime64, seed: int) -> bytes:
    forecast = forecaster(counts, date, seed)
    warnings = [note.text for note in forecast.notes if note.warning]
    header = {"regions": forecast.regions, "reference_date": str(forecast.reference_date), "warnings": warnings}
    quantiles = {name: np.quantile(draws, LEVELS, axis=0) for name, draws in forecast.draws.items()}
    write_arrays(stream := io.BytesIO(), header, quantiles)
    return stream.getvalue()
