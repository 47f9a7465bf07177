"""Backtests of the default forecasting model, beside the forecast hubs' ensembles on the same rows.

Finished dates are kept under runs/, so an interrupted run goes on, and `mpiexec` shares the dates among its ranks.
"""

from __future__ import annotations

import argparse
import hashlib
from collections.abc import Mapping
from pathlib import Path

import pandas as pd

from benchmarks.common import CHECKOUT, data_dir
from benchmarks.seasonal import dengue, flu
from spatial_epi.data import read_counts
from spatial_epi.files import write_text
from spatial_epi.parallel import is_writer
from spatial_epi.prediction.hubverse import MODEL
from spatial_epi.prediction.reading import read_forecasts
from spatial_epi.prediction.scoring import mean_scores, score
from spatial_epi.study.backtesting import backtest

STATES = """
population = { file = "us_states/state_census.csv", region = "ABBR", value = "POPESTIMATE2019" }
data.cases = { file = "hub/state_case_truth_as_of.csv", region = "location", kind = "new" }
data.deaths = { file = "hub/state_death_truth_as_of.csv", region = "location", kind = "new" }
"""
OTHERS = """
population = { file = "us_states/state_census.csv", region = "NAME", value = "POPESTIMATE2019" }
data.cases = { file = "us_states/us-states.csv", region = "state", value = "cases" }
data.deaths = { file = "us_states/us-states.csv", region = "state", value = "deaths" }
"""
PERIODS = (("2020-03-21", "2020-06-27"), ("2020-07-04", "2021-06-26"), ("2021-07-03", "2021-11-27"))
MAPS = {"Texas": ("48", 800), "Michigan": ("26", 300), "New Jersey": ("34", 150), "New Mexico": ("35", 150)}
"""Each state's code, and the vertices of its mesh."""
DRAWS = 100


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parts = ["states", "counties", "others", "flu", "dengue"]
    parser.add_argument("targets", nargs="*", default=parts, help=f"any of {', '.join(parts)}")
    parser.add_argument("--out", type=Path, default=CHECKOUT / "runs" / f"skill-{_source_hash()}")
    parser.add_argument("--every", type=int, default=1, help="the weeks between county forecasts")
    arguments = parser.parse_args()
    if "states" in arguments.targets:
        states(arguments.out)
    if "counties" in arguments.targets:
        counties(arguments.out, arguments.every)
    if "others" in arguments.targets:
        others(arguments.out)
    if "flu" in arguments.targets:
        flu(arguments.out)
    if "dengue" in arguments.targets:
        dengue(arguments.out)


def _source_hash() -> str:
    """Forecasts that other code made must not be taken up."""
    files = sorted((CHECKOUT / "spatial_epi").rglob("*.py"))
    return hashlib.sha256(b"".join(path.read_bytes() for path in files)).hexdigest()[:8]


def states(out: Path) -> None:
    write_text(study := out / "states.toml", STATES)
    backtest(study, out / "states", first="2020-07-04", as_of="reference_date", data_dir=data_dir(), overwrite=True)
    if is_writer():
        ours = read_forecasts(out / "states" / f"{MODEL}.csv")[0]
        for target in ("deaths", "cases"):
            _compare(ours, target, f"state_{target[:-1]}", "q5", "wis_ratio")


def counties(out: Path, every: int) -> None:
    folders = {}
    for state, (code, vertices) in MAPS.items():
        for model, coupled in ((MODEL, True), ("each county alone", False)):
            overrides = {
                "boundaries.where.STATEFP": code,
                "data.cases.where.Province_State": state,
                "data.deaths.where.Province_State": state,
                "mesh.vertices": vertices,
                "forecast.draws": DRAWS,
                "forecast.coupled": coupled,
            }
            folders[folder := out / f"{state} {'coupled' if coupled else 'alone'}"] = model
            dates = {"first": "2020-07-18", "last": "2021-06-26", "every": every}
            backtest("texas-counties", folder, **dates, data_dir=data_dir(), overwrite=True, overrides=overrides)
    if is_writer():
        _compare(_gathered(folders), "cases", "county_case", "point", "absolute_error_ratio")


def others(out: Path) -> None:
    """The states that played no part in choosing the settings, at every second week, against our own baseline."""
    census = pd.read_csv(data_dir() / "us_states/state_census.csv").set_index("ABBR")["NAME"]
    used = pd.read_csv(data_dir() / "hub/state_case_truth.csv")["location"].unique()
    names = census.drop([*used, "US", "PR"]).tolist()
    overrides = {"data.cases.where.state": names, "data.deaths.where.state": names, "forecast.draws": DRAWS}
    write_text(study := out / "others.toml", OTHERS)
    for first, last in PERIODS:
        dates = {"first": first, "last": last, "every": 2}
        scores = backtest(
            study, out / f"others {first}", **dates, data_dir=data_dir(), overwrite=True, overrides=overrides
        )
        if is_writer():
            table = mean_scores(scores).query("model == @MODEL")[
                ["target", "forecasts", "wis_ratio", "coverage_50", "coverage_95"]
            ]
            print(f"\n{len(names)} other states, {first} to {last}\n{table.round(3).to_string(index=False)}")


def _gathered(folders: Mapping[Path, str]) -> pd.DataFrame:
    return pd.concat(
        read_forecasts(folder / f"{MODEL}.csv")[0].rename(index={MODEL: model}, level="model")
        for folder, model in folders.items()
    )


def _compare(ours: pd.DataFrame, target: str, stem: str, archive: str, ratio: str) -> None:
    """Print the scores on the rows that we share with the Hub: over all, by horizon and, for counties, by state."""
    hub = data_dir() / "hub"
    theirs = read_forecasts(hub / f"{stem}_{archive}.csv")[0].rename(index={"": target}, level="target")
    truth = read_counts(hub / f"{stem}_truth.csv", kind="new")
    scores, _ = score(pd.concat([ours.xs(target, level="target", drop_level=False), theirs]), {target: truth})
    rows = scores.index.droplevel("model")
    for model in (MODEL, "ensemble", "baseline"):
        shared = rows.isin(scores.xs(model, level="model").index)
        scores, rows = scores[shared], rows[shared]
    table = mean_scores(scores).set_index("model")[["forecasts", ratio, "wis", "coverage_50", "coverage_95"]]
    table = table.join(
        mean_scores(scores, ["horizon"]).pivot(index="model", columns="horizon")[ratio].add_prefix("week ")
    )
    for state, (code, _) in MAPS.items():
        if (within := scores.index.get_level_values("location").str.startswith(code)).any():
            table[state] = mean_scores(scores[within]).set_index("model")[ratio]
    print(f"\n{stem}, {len(scores.index.unique('reference_date'))} dates\n{table.round(3).to_string()}", flush=True)


if __name__ == "__main__":
    main()
