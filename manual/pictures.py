"""The manual's pictures: one figure of each built-in study's run, made small, and the top of the tutorial's report."""

import shutil
from io import BytesIO
from pathlib import Path

from PIL import Image
from playwright.sync_api import sync_playwright

from manual import DOCS

LARGEST_BYTES = 60_000
_GALLERY_SIZE = (800, 480)
_WINDOW_SIZE = (1100, 1240)
_TUTORIAL_RUN = "study"
FIGURES = {
    "demo": "forecast-cases",
    "demo-field": "beta-median",
    "texas-counties": "map-region-cases",
    "texas-field": "map-region-reproduction",
    "flusight": "forecast-admissions",
    "dengue": "forecast-cases",
    "italy": "map-arrival-1",
    "new-jersey-network": "scenarios-cases",
    "texas": "validation-cases-after",
    "texas-models": "validation-cases-before",
    "michigan": "ode-fit",
    "michigan-neural": "neural",
    "ltc-nj": "inversion-fit",
    "ltc-tx": "inversion-forecast",
    "new-mexico": "incubation-predictive",
    "countries": "incubation-3-sequence",
}


def picture_of(study: str) -> Path:
    return DOCS / f"gallery-{study}.png"


def remake(runs: Path) -> None:
    """Take each picture from the run folder `runs`/NAME. A study that has no finished run there keeps its picture."""
    for study, figure in FIGURES.items():
        if _is_finished(runs / study):
            _save_small(runs / study / "figures" / f"{figure}.png", picture_of(study), _GALLERY_SIZE)
    if _is_finished(runs / _TUTORIAL_RUN):
        _save_small(_screenshot(runs / _TUTORIAL_RUN / "report.html"), DOCS / "tutorial.png", _WINDOW_SIZE)


def _is_finished(run: Path) -> bool:
    finished = (run / "report.html").exists()
    if not finished:
        print(f"{run} holds no finished run, so its picture is kept")
    return finished


def _screenshot(report: Path) -> BytesIO:
    width, height = _WINDOW_SIZE
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
        tab = browser.new_page(viewport={"width": width, "height": height})
        tab.goto(report.resolve().as_uri())
        for _ in range(4):  # from the end of the forecast back to the last report
            tab.get_by_role("slider").press("ArrowLeft")
        tab.evaluate("document.activeElement.blur(); scrollTo(0, 0)")
        tab.wait_for_timeout(500)
        return BytesIO(tab.screenshot())


def _save_small(source: Path | BytesIO, target: Path, size: tuple[int, int]) -> None:
    with Image.open(source) as original:
        picture = original.convert("RGB")
    picture.thumbnail(size, Image.Resampling.LANCZOS)
    picture.quantize(256, Image.Quantize.MAXCOVERAGE, kmeans=3, dither=Image.Dither.NONE).save(target, optimize=True)
