"""Forecasts by the declared model of `texas-field`, beside the default forecaster's, in Texas and in Michigan.

The form of the drift was chosen on the dates halfway between these, and the size of its shared part on these.
`mpiexec` shares the dates among its ranks.
"""

from __future__ import annotations

import argparse
import json
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from benchmarks.common import data_dir
from spatial_epi.arrays import DAY
from spatial_epi.data.weeks import by_period
from spatial_epi.experiment.domain import TOTAL, Level
from spatial_epi.experiment.observations import Observations
from spatial_epi.parallel import is_writer, share_tasks
from spatial_epi.prediction.hubverse import HUB_QUANTILES
from spatial_epi.prediction.prediction import Prediction
from spatial_epi.prediction.quantiles import covered
from spatial_epi.prediction.scoring import weighted_interval_score
from spatial_epi.study.backtest_plan import BacktestPlan
from spatial_epi.study.inputs import open_study

DATES = np.datetime64("2020-08-08") + 42 * DAY * np.arange(8)
STATES = {"Texas": ("48", 800), "Michigan": ("26", 300)}
"""Each state's code, and the vertices of the default forecaster's mesh."""
SHORT_CHAINS = {"calibration.warmup": 30, "calibration.draws": 60, "calibration.max_draws": 60}
LEVELS: tuple[Level, ...] = ("region", TOTAL)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("states", nargs="*", default=list(STATES))
    for state in parser.parse_args().states:
        code, vertices = STATES[state]
        where = {f"data.{name}.where.Province_State": state for name in ("cases", "deaths")}
        where["boundaries.where.STATEFP"] = code
        studies = {
            "model": open_study("texas-field", data_dir(), where | SHORT_CHAINS),
            "default": open_study("texas-counties", data_dir(), where | {"mesh.vertices": vertices}),
        }
        rows = []
        for method, inputs in studies.items():
            results = share_tasks(partial(_scores_on, BacktestPlan(inputs, None)), list(DATES))
            rows += [{"method": method, **row} for result in results for row in json.loads(result)]
        table = pd.DataFrame(rows).groupby(["target", "level", "method"]).sum()
        means = table.drop(columns="forecasts").div(table["forecasts"], axis=0)
        if is_writer():
            print(f"\n{state}, {len(DATES)} dates\n{means.round(3).to_string()}", flush=True)


def _scores_on(plan: BacktestPlan, date: np.datetime64) -> bytes:
    prediction = plan.method(plan.observations.until(date), date, 0)
    return json.dumps(list(_summed_scores(prediction, plan.observations))).encode()


def _summed_scores(prediction: Prediction, truth: Observations) -> Iterator[dict[str, Any]]:
    for name in prediction.draws:
        for level in LEVELS:
            ahead = prediction.quantiles(name, level, HUB_QUANTILES).predicted()
            observed = by_period(ahead.places.added_up(truth.by_region(name)), ahead.dates[-1], len(ahead.dates))[1].T
            scores = {
                "wis": weighted_interval_score(np.moveaxis(ahead.values, 0, -1), HUB_QUANTILES, observed),
                "coverage_50": covered(*ahead.interval(0.5), observed),
                "coverage_95": covered(*ahead.interval(0.95), observed),
            }
            sums = {key: float(np.nansum(values)) for key, values in scores.items()}
            yield {"target": name, "level": level, "forecasts": int(np.isfinite(scores["wis"]).sum()), **sums}


if __name__ == "__main__":
    main()
