"""A backtest's scores against the baseline's: as a chapter, and as a folder of its own."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd

from spatial_epi.data import safe_file_name
from spatial_epi.data.periods import MONTH
from spatial_epi.data.weeks import forecast_period
from spatial_epi.files import write_text
from spatial_epi.prediction.backtest import Backtest
from spatial_epi.prediction.baseline import BASELINE
from spatial_epi.prediction.hubverse import MODEL, to_hubverse
from spatial_epi.prediction.scoring import mean_scores
from spatial_epi.report.chapter import Chapter, Files
from spatial_epi.report.exports import write_csv
from spatial_epi.report.folder import FORMAT_VERSION
from spatial_epi.report.page import Section, Table, Verdict

_ABOUT = (
    "Each forecast was made with the data up to its date alone. The weighted interval score (WIS) is in people, and "
    "lower is better. The baseline carries each place's last count forward."
)


def backtest_chapter(scores: pd.DataFrame) -> Chapter:
    """Of the table that `backtest` returns."""
    means, verdicts = mean_scores(scores), []
    for row in means[means["model"] != BASELINE].itertuples():
        detail = f"Of {row.forecasts:,} forecasts, the 95% intervals hold {row.coverage_95:.0%}."
        outcome = f"{row.wis_ratio:.2f} of the baseline's WIS"
        verdicts.append(Verdict(f"backtest of {row.target}", outcome, detail, bool(row.wis_ratio < 1)))
    files: Files = {"scores.csv": partial(write_csv, table=scores.reset_index())}
    warnings = scores.attrs.get("warnings", ())
    return Chapter({"scores": means.to_dict("records")}, verdicts, warnings, partial(_sections, scores), files)


def _sections(scores: pd.DataFrame) -> Iterator[Section]:
    rows = []
    for row in mean_scores(scores, ["horizon"]).itertuples():
        coverages = f"{row.coverage_50:.0%}", f"{row.coverage_95:.0%}"
        rows.append((row.target, row.model, row.horizon, row.wis, row.wis_ratio, *coverages))
    columns = ("Counts", "Model", "Horizon", "WIS", "Ratio to the baseline", "Inside 50%", "Inside 95%")
    yield Section("Backtest", [_ABOUT, Table("Mean scores", columns, rows)], rank=28)


def backtest_files(targets: Iterable[str]) -> list[str]:
    """The names of those that `write_backtest` writes."""
    return [f"{MODEL}.csv", f"{BASELINE}.csv", "scores.csv", *map(_truth_file, targets)]


def write_backtest(folder: Path, backtest: Backtest) -> None:
    monthly = forecast_period(backtest.truth.values()) == MONTH
    for model in (MODEL, BASELINE):
        rows = backtest.forecasts[backtest.forecasts.index.get_level_values("model") == model]
        write_csv(folder / f"{model}.csv", to_hubverse(rows, monthly=monthly))
    write_csv(folder / "scores.csv", backtest.scores.reset_index())
    for name, counts in backtest.truth.items():
        write_text(folder / _truth_file(name), counts.cumulative().to_csv())


def backtest_summary(backtest: Backtest, method: str) -> dict[str, Any]:
    return {
        "format_version": FORMAT_VERSION,
        "warnings": [note.text for note in backtest.notes if note.warning],
        "backtest": {"method": method, "scores": mean_scores(backtest.scores).to_dict("records")},
        "notes": [vars(note) for note in backtest.notes],
    }


def _truth_file(target: str) -> str:
    return f"truth-{safe_file_name(target)}.csv"
