"""Whole commands beside release 0.1.0's, in turn in one run, with what each achieved in its time.

`python -m benchmarks.speed [NAME ...] [--repeats N]` chooses among them. The quickest repeat counts, so with two or
more the kernels are compiled already. `first-demo` starts from an empty cache every time.
"""

from __future__ import annotations

import argparse
import sys
import tempfile
from pathlib import Path
from typing import Any

from benchmarks import forecast, nation
from benchmarks.common import Usage, data_dir, packages, report, run_child
from spatial_epi import read_counts, read_summary
from spatial_epi.prediction.comparison import compare

AIMS = {
    "series": 3,
    "demo": 3,
    "first-demo": 3,
    "texas": 3,
    "texas-counties": 3,
    "michigan": 2,
    "new-mexico": 2,
    "ltc-nj": 2,
    "nation": 4,
}
_USED = {"wall": "s", "processor": "s", "memory": "MB"}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", default=list(AIMS))
    parser.add_argument("--repeats", type=int, default=2)
    arguments = parser.parse_args()
    with packages() as both, tempfile.TemporaryDirectory() as scratch:
        for name in arguments.names:
            study = _study(name, Path(scratch))
            outs = [[Path(scratch, f"{name}-{k}-{repeat}") for repeat in range(arguments.repeats)] for k in range(2)]
            used = [
                [_run(name, study, package, out) for package, out in zip(both, pair, strict=True)]
                for pair in zip(*outs, strict=True)
            ]
            now, then = map(min, zip(*used, strict=True))
            report(
                f"{name}: speed, as a multiple of 0.1.0's", then.wall_seconds / now.wall_seconds, "x", AIMS[name], "aim"
            )
            for label, unit, ours, theirs in zip(
                ("wall", "processor", "memory"), ("s", "s", "MB"), now, then, strict=True
            ):
                report(f"  {label}", ours, unit, theirs, "0.1.0")
            found, before = (_quality(name, each[0]) for each in outs)
            for label in found:
                report(f"  {label}", found[label], "", before[label], "0.1.0")


def _study(name: str, scratch: Path) -> Path | str:
    if name == "nation":
        return nation.write_study(scratch)
    if name == "series":
        (scratch / "series.toml").write_text(forecast.SERIES)
        return scratch / "series.toml"
    return name.removeprefix("first-")


def _run(name: str, study: Path | str, package: Path, out: Path) -> Usage:
    environment = {"PYTHONPATH": str(package)}
    if name.startswith("first-"):
        environment["SPATIAL_EPI_CACHE"] = f"{out}-cache"
    command = [sys.executable, "-P", "-m", "spatial_epi", "run", study, "--out", out]
    return run_child([*command, *([] if name == "nation" else ["--data-dir", data_dir()])], environment)


def _quality(name: str, folder: Path) -> dict[str, float]:
    summary: dict[str, Any] = read_summary(folder)
    figures = {}
    if "max_rhat" in summary:
        figures["R-hat above 1, in thousandths"] = 1e3 * (summary["max_rhat"] - 1)
        figures |= {"least effective sample size": summary["min_ess"], "solves": summary["solves"]}
    for way in ("mesh", "engine") if "numerical_error" in summary else ():
        errors = [each[way]["noise"] for each in summary["numerical_error"].values()]
        figures[f"numerical error by {way}, in units of the noise"] = max(errors)
    if name == "texas-counties":
        table = data_dir() / "counties" / "daily_reports_confirmed_wide.csv"
        truth = read_counts(table, region="FIPS", kind="cumulative", where={"Province_State": "Texas"})
        scores = compare([folder / "hubverse.csv"], truth, target="cases")
        figures["mean WIS of cases"] = scores.scores.query("model != @scores.baseline")["wis"].mean()
    return figures


if __name__ == "__main__":
    main()
