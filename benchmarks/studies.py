"""Each built-in study from its files to its report, on every core, against the time that it is allowed."""

from __future__ import annotations

import json
import sys
import tempfile
from pathlib import Path

from benchmarks.common import data_dir, report, run_child

ALLOWED_SECONDS = {
    "demo": 60,
    "texas": 120,
    "texas-counties": 60,
    "michigan": 120,
    "michigan-neural": 300,
    "ltc-nj": 90,
    "ltc-tx": 90,
    "new-mexico": 30,
    "new-jersey-network": 300,
}
_COMMAND = (sys.executable, "-m", "spatial_epi")


def main() -> None:
    """Names after `python -m benchmarks.studies` choose among the studies."""
    helps = [run_child([*_COMMAND, "--help"]).wall_seconds for _ in range(5)]
    report("spatial-epi --help", min(helps), "s", 0.3, "allowed")
    _measure("texas: Morris alone, 2,000 samples", "texas", 20, "calibration=", "validation=", "prediction=")
    for name in sys.argv[1:] or ALLOWED_SECONDS:
        _measure(name, name, ALLOWED_SECONDS[name])


def _measure(label: str, study: str, allowed: float, *settings: str) -> None:
    changes = ["--set", *settings, "sensitivity.until=2020-06-21"] if settings else []
    with tempfile.TemporaryDirectory() as folder:
        used = run_child([*_COMMAND, "run", study, "--data-dir", data_dir(), "--out", folder, *changes])
        summary = json.loads(Path(folder, "summary.json").read_text())
    report(label, used.wall_seconds, "s", allowed, "allowed")
    figures = [f"{key} {summary[key]:.4g}" for key in ("max_rhat", "min_ess", "failed_solves") if key in summary]
    print("  " + ", ".join([f"{used.peak_megabytes:,.0f} MB", *figures]), flush=True)


if __name__ == "__main__":
    main()
