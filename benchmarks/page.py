"""The size of the report of `texas-counties`, and how soon it answers in headless Chromium. `nation` does the same."""

from __future__ import annotations

import tempfile
import time
from pathlib import Path

import spatial_epi as se
from benchmarks.common import best_of, data_dir, report
from tests.report.browser import chromium, opened


def measure_page(label: str, path: Path, most_megabytes: float) -> None:
    """It is open once it has loaded, and its map, charts and table have been painted."""

    def painted() -> None:
        page.evaluate("new Promise(done => requestAnimationFrame(() => requestAnimationFrame(done)))")

    def step() -> None:
        page.press("#date", "ArrowLeft")
        painted()

    with chromium() as browser, opened(browser, path) as page:
        painted()
        opening = page.evaluate("performance.now()") / 1000
        sliding = best_of(step, clock=time.perf_counter)
    report(f"{label}: report.html", path.stat().st_size / 1e6, "MB", most_megabytes, "limit")
    report(f"{label}: opening it", opening, "s", 3, "limit")
    report(f"{label}: a step of the slider", sliding, "s", 0.2, "aim")


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        se.run("texas-counties", folder, data_dir=data_dir())
        measure_page("texas-counties", Path(folder, "report.html"), 3)
