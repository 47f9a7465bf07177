"""`spatial-epi score`: anyone's forecasts against the counts that came."""

from __future__ import annotations

import sys
from argparse import Namespace
from dataclasses import replace

import numpy as np
import pandas as pd

from spatial_epi.cli.read import filters
from spatial_epi.data import read_counts, spreadsheet_safe
from spatial_epi.data.messages import listed
from spatial_epi.errors import InputError, Note, suggest
from spatial_epi.experiment.domain import TOTAL
from spatial_epi.prediction.baseline import BASELINE, baseline_table
from spatial_epi.prediction.hubverse import HUB_TARGETS
from spatial_epi.prediction.reading import read_forecasts
from spatial_epi.prediction.scoring import mean_scores, score, spelled_as
from spatial_epi.progress import say_notes


def main(arguments: Namespace) -> None:
    columns = {name: getattr(arguments, name) for name in ("region", "date", "value", "kind")}
    truth = read_counts(arguments.truth, where=filters(arguments.where), **columns)
    labels = [label for each in (truth.regions, *truth.other_labels) for label in each]
    tables, their_notes = zip(*(read_forecasts(path, labels) for path in arguments.forecasts), strict=True)
    forecasts, target = _one_target(pd.concat(tables).sort_index(axis=1), arguments.target)
    if list(forecasts.index.unique("location")) == [TOTAL] and len(truth.regions) > 1 and TOTAL not in truth.regions:
        summed = Note(
            f"The forecasts are of the whole area, so the truth's {len(truth.regions)} regions were added up."
        )
        truth = replace(truth, notes=(*truth.notes, summed)).grouped({TOTAL: truth.regions})
    forecasts = pd.concat(spelled_as(rows, truth) for _, rows in forecasts.groupby("model"))
    notes = [*(note for each in their_notes for note in each), *truth.notes]

    named = [model for model in forecasts.index.unique("model") if BASELINE in model.casefold()]
    if len(named) > 1 and not arguments.baseline:
        raise InputError(f"Any of {listed(named)} could be the baseline. Name one with --baseline.")
    reference = arguments.baseline or next(iter(named), BASELINE)
    if not (named or arguments.baseline):
        keys = forecasts.index.droplevel("model").unique()
        horizons = max(keys.unique("horizon").max(), 1)
        dates = [day for day in np.array(keys.unique("reference_date"), "datetime64[D]") if day >= truth.dates[0]]
        ours = pd.concat([forecasts[:0], *(baseline_table({target: truth}, date, horizons) for date in dates)])
        forecasts = pd.concat([forecasts, ours[ours.index.droplevel("model").isin(keys)]]).sort_index(axis=1)
        notes.append(Note("The baseline was made from the truth, which may have been revised since each date."))

    scores, unscored = score(forecasts, {target: truth})
    summary = mean_scores(scores, arguments.by, reference)
    say_notes((*notes, *unscored))
    print_scores(summary)


def print_scores(summary: pd.DataFrame) -> None:
    texts = {name: summary[name].map(spreadsheet_safe) for name in ("target", "model", "location") if name in summary}
    summary.assign(**texts).to_csv(sys.stdout, index=False, float_format="%.6g", lineterminator="\n")


def _one_target(forecasts: pd.DataFrame, wanted: str | None) -> tuple[pd.DataFrame, str]:
    """The forecasts of one target. Those of a file that names none are taken to be of it."""
    named = [target for target in forecasts.index.unique("target") if target]
    if wanted is None and len(named) > 1:
        raise InputError(f"The forecasts are of {listed(named)}. Say with --target which the truth is of.")
    target = {hub: name for name, hub in HUB_TARGETS.items()}.get(wanted or "", wanted) or next(iter(named), "counts")
    forecasts = forecasts.rename(index={"": target}, level="target")
    if target not in forecasts.index.unique("target"):
        raise InputError(f"No forecast is of the target {wanted!r}. {suggest(target, named)}")
    return forecasts.xs(target, level="target", drop_level=False), target
