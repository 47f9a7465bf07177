"""The two Michigan studies, from the command to the report: at most two minutes, and five for the networks."""

from __future__ import annotations

import subprocess
import sys
import tempfile
import time

from benchmarks.common import data_dir, report

MOST_SECONDS = {"michigan": 120, "michigan-neural": 300}
_RUN = "import sys; from spatial_epi.cli import main; sys.exit(main())"


def main() -> None:
    for study, aim in MOST_SECONDS.items():
        with tempfile.TemporaryDirectory() as out:
            command = [sys.executable, "-c", _RUN, "run", study, "--data-dir", str(data_dir()), "--out", out]
            began = time.perf_counter()
            subprocess.run(command, check=True, stdout=subprocess.DEVNULL)
            report(f"spatial-epi run {study}", time.perf_counter() - began, "s", aim, "aim")
