"""The time of one forecast, from the command to the report: the counties of Texas, and a single series."""

from __future__ import annotations

import sys
import tempfile
from pathlib import Path

from benchmarks.common import Usage, best_of, data_dir, report, run_child
from spatial_epi.data import read_counts
from spatial_epi.methods.forecast.forecaster import Forecaster
from spatial_epi.methods.forecast.metapopulation import Metapopulation

TEXANS = 28_995_881
SERIES = f"""
population.total = {TEXANS}
data.cases = {{ file = "us_states/us-states.csv", value = "cases", where = {{ state = "Texas" }} }}
data.deaths = {{ file = "us_states/us-states.csv", value = "deaths", where = {{ state = "Texas" }} }}
forecast.until = 2020-11-14
"""


def run_study(study: Path | str, out: Path, data: Path) -> Usage:
    command = [Path(sys.executable).with_name("spatial-epi"), "run", study, "--out", out, "--data-dir", data]
    return run_child(command, {"SPATIAL_EPI_THREADS": "2"})


def main() -> None:
    table = data_dir() / "us_states" / "us-states.csv"
    counts = {name: read_counts(table, value=name, where={"state": "Texas"}) for name in ("cases", "deaths")}
    seconds = best_of(lambda: Forecaster(Metapopulation.apart(TEXANS))(counts, "2020-11-14"), repeats=3)
    report("A single series: the forecast alone, CPU", seconds, "s", 3, "limit")
    with tempfile.TemporaryDirectory() as scratch:
        (series := Path(scratch, "series.toml")).write_text(SERIES)
        for label, study, limit in (("A single series", series, 3), ("Texas, 254 counties", "texas-counties", 60)):
            usage = run_study(study, Path(scratch, label), data_dir())
            report(f"{label}: the whole run, wall", usage.wall_seconds, "s", limit, "limit")
            report(f"{label}: the whole run, CPU", usage.cpu_seconds, "s", 2 * limit, "limit on two cores")
