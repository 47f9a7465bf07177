"""Each built-in study from its files to its report, on every core, against the time that it is allowed.

`python -m benchmarks.studies [NAME ...] [--out DIR]` chooses among the studies, and keeps their run folders.
"""

from __future__ import annotations

import argparse
import sys
import tempfile
from pathlib import Path

from benchmarks.common import data_dir, report, run_child
from spatial_epi import read_summary

_COMMAND = (sys.executable, "-m", "spatial_epi")
_MORRIS = ("texas", "--set", "calibration=", "validation=", "prediction=", "sensitivity.until=2020-06-21")
ALLOWED_SECONDS = {
    "demo": 60,
    "texas": 120,
    "texas-morris": 20,
    "texas-counties": 60,
    "texas-field": 120,
    "michigan": 120,
    "michigan-neural": 300,
    "ltc-nj": 90,
    "ltc-tx": 90,
    "new-mexico": 30,
    "new-jersey-network": 300,
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", default=list(ALLOWED_SECONDS))
    parser.add_argument("--out", type=Path)
    arguments = parser.parse_args()
    helps = [run_child([*_COMMAND, "--help"]).wall_seconds for _ in range(5)]
    report("spatial-epi --help", min(helps), "s", 0.3, "allowed")
    with tempfile.TemporaryDirectory() as scratch:
        for name in arguments.names:
            _measure(name, Path(arguments.out or scratch, name))


def _measure(name: str, folder: Path) -> None:
    study = _MORRIS if name == "texas-morris" else (name,)
    used = run_child([*_COMMAND, "run", *study, "--data-dir", data_dir(), "--out", folder])
    report(name, used.wall_seconds, "s", ALLOWED_SECONDS.get(name, 300), "allowed")
    summary = read_summary(folder)
    figures = [f"{key} {summary[key]:.5g}" for key in ("max_rhat", "min_ess", "failed_solves") if key in summary]
    print(
        "  " + ", ".join([f"{used.cpu_seconds:.0f} s of CPU", f"{used.peak_megabytes:,.0f} MB", *figures]), flush=True
    )


if __name__ == "__main__":
    main()
