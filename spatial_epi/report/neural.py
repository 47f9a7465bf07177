"""The neural networks' chapter."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from spatial_epi.methods.neural.training import Networks, PlaceNetworks
from spatial_epi.prediction.quantiles import labelled
from spatial_epi.prediction.reproduction import REPRODUCTION, below_one
from spatial_epi.report.answers import coverage_check
from spatial_epi.report.blocks import Picture, Section, Table, Verdict
from spatial_epi.report.chapter import Chapter, Files
from spatial_epi.report.exports import write_csv
from spatial_epi.report.identification_charts import MOST_PLACES_DRAWN, Curve, chart_grid

_METHODS = {"deep": "Deep network", "bayesian": "Bayesian network", "ode": "Identified ODE"}
_LEAST_COVERAGE = 0.5


def neural_chapter(networks: Networks) -> Chapter:
    whole = networks.places[0]
    warnings = [f"{name} has no identified ODE to compare with. {why}" for name, why in networks.left_out.items()]
    if whole.later_coverage < _LEAST_COVERAGE:
        warnings.append(
            f"The Bayesian network's 95% bands hold {whole.later_coverage:.0%} of the later data. They show the doubt "
            "in its weights only, and are no forecast intervals."
        )
    summary = {"until": whole.until, "places": [_summary(each) for each in networks.places]}
    files: Files = {"neural.csv": partial(_save, networks=networks)}
    checks = coverage_check("later data", whole.later_coverage, 0.95, _LEAST_COVERAGE)
    sections = partial(_sections, networks)
    return Chapter(summary, list(_verdicts(whole)), warnings, sections, files, networks.notes, checks=checks)


def _summary(result: PlaceNetworks) -> dict[str, Any]:
    summary: dict[str, Any] = {"level": result.place.level, "region": result.place.id}
    summary["later_coverage"] = result.later_coverage
    for method, series in result.series.items():
        errors, later_errors = result.errors(method, later=False), result.errors(method, later=True)
        summary[method] = {"errors": errors, "later_errors": later_errors}
        if REPRODUCTION in series:
            fitted = series[REPRODUCTION].until(result.until)
            summary[method]["below_one"] = below_one(fitted.median[:, 0], fitted.dates)
    return summary


def _verdicts(whole: PlaceNetworks) -> Iterator[Verdict]:
    for method in whole.series:
        fitted, later = whole.errors(method, later=False), whole.errors(method, later=True)
        if fitted:
            outcome = f"{max(fitted.values()):.1%} in the fit"
            outcome += f", {max(later.values()):.1%} in the prediction" if later else ""
            yield Verdict(_METHODS[method], outcome, "The largest error, as a share of a compartment's range.")


def _sections(networks: Networks) -> Iterator[Section]:
    whole, *parts = networks.places
    names, rows = whole.compartments, []
    for result in networks.places:
        for method in result.series:
            errors = [result.errors(method, later=later) for later in (False, True)]
            percentages = [100 * each.get(name, np.nan) for each in errors for name in names]
            rows.append((result.place.name, _METHODS[method], *percentages))
    columns = ("Place", "Method", *(f"{part} {name}, %" for part in ("Fit of", "Prediction of") for name in names))
    table = Table("Root-mean-square errors, as shares of the range trained on", columns, rows, folded=len(rows) > 6)
    text = f"The networks were trained up to {whole.until}. An identified ODE keeps its last parameters after that day."
    caption = "People, then parameters. The band holds 95% of the Bayesian networks; the prediction is shaded."
    yield Section("Neural networks", [text, _picture("neural", whole, caption), table], rank=25)
    if parts:
        pictures = [
            _picture(f"neural-{each.place.level}-{each.place.id}", each, f"The same for {each.place.name}.")
            for each in parts[:MOST_PLACES_DRAWN]
        ]
        yield Section("Networks for each place", [*pictures, "neural.csv has every place."], rank=26)


def _picture(name: str, result: PlaceNetworks, caption: str) -> Picture:
    charts = {}
    for compartment in result.compartments:
        fan = result.series["deep"][compartment]
        charts[compartment] = [Curve("Data", fan.dates, fan.observed[:, 0], data=True)]
    for method, series in result.series.items():
        for title, fan in series.items():
            curve = Curve(_METHODS[method], fan.dates, fan.median[:, 0], fan, ratio=title == REPRODUCTION)
            charts.setdefault(title, []).append(curve)
    figure = chart_grid(charts, until=result.until)
    figure.suptitle(result.place.name, x=0, ha="left", weight="bold")
    return Picture(name, figure, caption)


def _save(path: Path, networks: Networks) -> None:
    frames = []
    for result in networks.places:
        for method, series in result.series.items():
            for name, fan in series.items():
                labels = {"method": method, "level": result.place.level, "region": result.place.id, "quantity": name}
                values = labelled(fan.values[..., 0], fan.probabilities)
                frames.append(pd.DataFrame({"date": fan.dates, **labels, **values}))
    write_csv(path, pd.concat(frames))
