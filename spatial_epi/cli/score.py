"""`spatial-epi score`: anyone's forecasts against the counts that came."""

from __future__ import annotations

import sys
from argparse import Namespace

import pandas as pd

from spatial_epi.cli.read import filters
from spatial_epi.data import read_counts, spreadsheet_safe
from spatial_epi.prediction.comparison import compare
from spatial_epi.prediction.scoring import mean_scores
from spatial_epi.progress import say_notes


def main(arguments: Namespace) -> None:
    columns = {name: getattr(arguments, name) for name in ("region", "date", "value", "kind")}
    truth = read_counts(arguments.truth, where=filters(arguments.where), **columns)
    choice = {"target": arguments.target, "where": filters(arguments.only), "reference": arguments.baseline}
    found = compare(arguments.forecasts, truth, **choice, shared=not arguments.all_rows)
    summary = mean_scores(found.scores, arguments.by, found.baseline)
    say_notes(dict.fromkeys(found.notes))
    print_scores(summary)


def print_scores(summary: pd.DataFrame) -> None:
    texts = {name: summary[name].map(spreadsheet_safe) for name in ("target", "model", "location") if name in summary}
    summary.assign(**texts).to_csv(sys.stdout, index=False, float_format="%.6g", lineterminator="\n")
