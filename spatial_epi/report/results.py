"""A report of results that were made in Python, with no study file."""

from __future__ import annotations

import html
from collections.abc import Sequence
from pathlib import Path

import pandas as pd

from spatial_epi.errors import InputError
from spatial_epi.experiment.calibration import Fit
from spatial_epi.experiment.experiment import Experiment
from spatial_epi.methods.identification.identification import Identification
from spatial_epi.methods.incubation.forecasts import WaveForecasts
from spatial_epi.methods.invasion.arrival import Arrival
from spatial_epi.methods.inversion.inversion import Inversion
from spatial_epi.methods.neural.training import Networks
from spatial_epi.methods.opal.numerical_error import NumericalError
from spatial_epi.methods.opal.selection import Selection
from spatial_epi.methods.opal.validation import Validation
from spatial_epi.methods.scenarios.projection import Scenarios
from spatial_epi.methods.sensitivity.screening import Sensitivity
from spatial_epi.parallel import from_writer
from spatial_epi.prediction.prediction import Prediction
from spatial_epi.report import folder as results_folder
from spatial_epi.report.arrival import arrival_chapter
from spatial_epi.report.backtests import backtest_chapter
from spatial_epi.report.calibration import calibration_chapter, posterior_chapter
from spatial_epi.report.chapter import Chapter
from spatial_epi.report.identification import identification_chapter
from spatial_epi.report.inversion import inversion_chapter
from spatial_epi.report.neural import neural_chapter
from spatial_epi.report.opal import numerical_error_chapter, selection_chapter, validation_chapter
from spatial_epi.report.overview import overview_chapter
from spatial_epi.report.page import page_text
from spatial_epi.report.predictions import forecast_chapter, prediction_chapter
from spatial_epi.report.scenarios import scenarios_chapter
from spatial_epi.report.sensitivity import sensitivity_chapter
from spatial_epi.report.style import sentence
from spatial_epi.report.waves import waves_chapter
from spatial_epi.report.writing import all_notes, page_of, summarise, write_chapters

_FRAME = 'sandbox="allow-scripts allow-downloads" style="width: 100%; height: 46rem; border: 0; resize: vertical"'


def write_report(
    folder: Path | str, *results: object, title: str = "Report", description: str = "", overwrite: bool = False
) -> Path:
    """Write report.html, summary.json and the data files of any methods' results, as a run does. Returns the page.

    Give at most one result of each kind. An earlier report, or a file of your own, is replaced only with `overwrite`.
    """
    if not isinstance(folder, Path | str):
        raise InputError("Give the folder first, and then the results.")
    folder, chapters = Path(folder), dict[str, Chapter]()
    for result in results:
        name, chapter = _chapter(result, results)
        if chapters.setdefault(name, chapter) is not chapter:
            raise InputError(f"There is more than one {name} among the results. Give each a report of its own.")
    if not chapters:
        raise InputError("There is nothing to report. Give the results after the folder.")
    fits = [result.fit if isinstance(result, Validation | Inversion) else result for result in results]
    posteriors = [fit.posterior for fit in fits if isinstance(fit, Fit)]
    experiments = [each for each in map(_experiment, results) if each]
    domains = [
        each.domain
        for each in (*experiments, *results)
        if isinstance(each, Experiment | Prediction | Scenarios | Arrival)
    ]
    notes = [note for domain in domains for note in domain.notes]
    notes = all_notes(chapters, notes + [note for experiment in experiments for note in experiment.notes])
    summary = summarise(chapters, posteriors, notes)
    model = experiments[-1].full_model if posteriors else None
    overview = overview_chapter(model, domains[0] if domains else None, notes)

    def write() -> None:
        results_folder.check_unused(folder, overwrite=overwrite)
        with results_folder.staged(folder, summary, overwrite=overwrite) as staging:
            write_chapters(staging, chapters, overview, title, description, summary["warnings"])

    with results_folder.locked(folder):
        from_writer(write)
    return folder / "report.html"


def notebook_html(result: object) -> str:
    """A result's report, in a frame that keeps its style and script apart from the notebook's."""
    if isinstance(result, Fit):  # its full chapter would run hundreds of draws forward
        name, chapter = "calibration", posterior_chapter(result)
    else:
        name, chapter = _chapter(result, [result])
    warnings = summarise({name: chapter}, [], [])["warnings"]
    page = page_text(page_of({name: chapter}, sentence(name.replace("_", " ")), "", warnings))
    page = page.replace("<head>", '<head><base href="about:srcdoc">', 1)  # or its links would lead to the notebook
    return f'<iframe srcdoc="{html.escape(page)}" title="{name}" {_FRAME}></iframe>'


def _chapter(result: object, results: Sequence[object]) -> tuple[str, Chapter]:
    """With the name of the stage that makes such a result."""
    match result:
        case Fit():
            updated = any(isinstance(other, Validation) for other in results)
            return "calibration", calibration_chapter(result, {}, updated=updated)
        case Validation():
            return "validation", validation_chapter(result, {})
        case Prediction() if result.period:
            return "forecast", forecast_chapter(result)
        case Prediction():
            return "prediction", prediction_chapter(result)
        case Selection():
            return "selection", selection_chapter(result)
        case Sensitivity():
            return "sensitivity", sensitivity_chapter(result)
        case NumericalError():
            return "numerical_error", numerical_error_chapter(result)
        case Arrival():
            return "arrival", arrival_chapter(result)
        case Scenarios():
            return "scenarios", scenarios_chapter(result)
        case Identification():
            return "identification", identification_chapter(result)
        case Networks():
            return "neural", neural_chapter(result)
        case Inversion():
            return "inversion", inversion_chapter(result)
        case WaveForecasts():
            return "incubation", waves_chapter(result)
        case pd.DataFrame() if "wis" in result and "horizon" in result.index.names:
            return "backtest", backtest_chapter(result)
    raise InputError(
        f"{type(result).__name__} is no result to report. Give what a method such as `calibrate` returned."
    )


def _experiment(result: object) -> Experiment | None:
    """The one whose notes say what was done to a result's input."""
    match result:
        case Fit() | Sensitivity() | Inversion():
            return result.experiment
        case Validation():
            return result.fit.experiment
        case Selection():
            return result.fits[result.best].experiment
        case Identification():
            return result.original
    return None
