"""`spatial-epi backtest`."""

from __future__ import annotations

from argparse import Namespace

from spatial_epi.cli.score import print_scores
from spatial_epi.parallel import is_writer
from spatial_epi.prediction.scoring import mean_scores
from spatial_epi.study.backtesting import backtest
from spatial_epi.study.loading import parse_setting


def main(arguments: Namespace) -> None:
    options = {name: getattr(arguments, name) for name in ("first", "last", "every", "as_of", "data_dir", "overwrite")}
    scores = backtest(arguments.study, arguments.out, overrides=dict(map(parse_setting, arguments.set)), **options)
    if is_writer():
        print_scores(mean_scores(scores, arguments.by))
