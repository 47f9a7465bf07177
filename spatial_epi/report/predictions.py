"""A prediction's chapter: its summary, its verdicts and warnings, and its files."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from spatial_epi.engines.paraview import write_fields
from spatial_epi.experiment.domain import LEVELS, TOTAL, Level
from spatial_epi.prediction.hubs.submission import Submission
from spatial_epi.prediction.hubverse import hubverse_table
from spatial_epi.prediction.prediction import DISCOUNTED_FILE, Prediction, forecast_table, quantile_rows
from spatial_epi.prediction.quantiles import CENTRAL_95, Quantiles, coverage, labelled
from spatial_epi.report.answers import later_checks, prediction_answers, too_narrow
from spatial_epi.report.blocks import Section, Verdict
from spatial_epi.report.chapter import Chapter, Files
from spatial_epi.report.exports import write_csv, write_geopackage
from spatial_epi.report.prediction_sections import count_coverage, nowcast_section, prediction_sections
from spatial_epi.report.prediction_topics import prediction_topics
from spatial_epi.report.style import number


def prediction_chapter(prediction: Prediction) -> Chapter:
    """Of a fit that was run from its first day."""
    fitted = [fan for fan in prediction.fans if fan.fitted_level]
    totals = [fan for fan in prediction.fans if fan.level == TOTAL]
    coverages = [
        {
            "observable": fan.name,
            "level": fan.level,
            "fitted": count_coverage(fan.until(prediction.until)),
            "later": count_coverage(fan.after(prediction.until)),
        }
        for fan in fitted
    ]
    summary = {
        "until": prediction.through,
        "failed_solves": prediction.failed_solves,
        "total": {fan.name: fan.last() for fan in totals},
        "coverage": coverages,
    }
    verdicts = [_verdict(f"{fan.title} on {fan.dates[-1]}", fan) for fan in totals if fan.fitted_level]
    warnings = list(_coverage_warnings(fitted, prediction.until))
    sections = partial(prediction_sections, prediction)
    files = _files(prediction)
    if prediction.rt is not None:  # a [forecast] beside it keeps the plain name
        files["prediction-reproduction.csv"] = partial(_save_rt, prediction=prediction)
    return with_answers(Chapter(summary, verdicts, warnings, sections, files), prediction)


def forecast_chapter(prediction: Prediction, nowcast: Prediction | None = None) -> Chapter:
    """Of what a `ForecastMethod` gave, and of any `nowcast` of the reports that it rests on."""
    assert prediction.period is not None
    period, ahead = prediction.period, prediction.fans[0].predicted().dates
    totals = [fan.predicted() for fan in prediction.fans if fan.level == TOTAL]
    summary: dict[str, Any] = {
        "until": prediction.until,
        "reference_date": period.end(prediction.until),
        "weeks": ahead.astype(str),
        "total": {fan.name: labelled((fan.at(each)[:, 0] for each in CENTRAL_95), CENTRAL_95) for fan in totals},
    }
    verdicts = [
        _verdict(
            f"{'The proportion of' if fan.proportion else 'New'} {fan.name} in the {period.name} to {ahead[-1]}",
            fan,
            whole_people=not fan.proportion,
        )
        for fan in totals
    ]
    files = _files(prediction) | {"hubverse.csv": lambda path: write_csv(path, hubverse_table(prediction))}
    if prediction.rt is not None:
        rt, growth = prediction.rt_quantiles().last(), prediction.chance_of_growth()[0]
        summary |= {"reproduction": rt, "chance_of_growth": growth}
        low, median, high = rt.values()
        detail = f"95% interval: {low:.2f} to {high:.2f}. The chance that it is above 1 is {growth:.0%}."
        verdicts.append(Verdict(f"Reproduction number on {prediction.until}", f"{median:.2f}", detail))
        files["reproduction.csv"] = partial(_save_rt, prediction=prediction)
    if prediction.fitted:
        files["fitted.csv"] = lambda path: write_csv(path, forecast_table(prediction.fitted_fans, prediction.until))
    if prediction.discounted is not None and len(prediction.discounted):
        files[DISCOUNTED_FILE] = partial(write_csv, table=prediction.discounted)
    if nowcast:
        files["nowcast.csv"] = lambda path: write_csv(path, nowcast.table())
        summary["nowcast"] = {name: nowcast.quantiles(name).last() for name in nowcast.draws}

    def sections() -> Iterator[Section]:
        yield from prediction_sections(prediction)
        if nowcast:
            yield nowcast_section(nowcast)

    return with_answers(Chapter(summary, verdicts, (), sections, files), prediction, nowcast)


def with_answers(chapter: Chapter, prediction: Prediction, nowcast: Prediction | None = None) -> Chapter:
    """A chapter whose page opens with the prediction, and lets its places be looked up."""
    return replace(
        chapter,
        notes=prediction.notes,
        answers=partial(prediction_answers, prediction),
        checks=list(later_checks(prediction)),
        topics=partial(prediction_topics, prediction, nowcast),
    )


def with_submission(chapter: Chapter, submission: Submission, model: str) -> Chapter:
    """A forecast's chapter, with its file where the hub's repository would hold it."""
    name = f"model-output/{model}/{submission.date}-{model}.csv"
    verdict = Verdict(name, f"{len(submission.rows):,} rows", "They are valid under the hub's tasks.json.", True)
    return replace(
        chapter,
        summary={**chapter.summary, "submission": name},
        verdicts=[*chapter.verdicts, verdict],
        files=chapter.files | {name: partial(write_csv, table=submission.rows, digits=10)},
        notes=(*chapter.notes, *submission.notes),
    )


def _verdict(subject: str, fan: Quantiles, *, whole_people: bool = False) -> Verdict:
    values = np.array(list(fan.last().values()))
    low, median, high = map(number, values.round() if whole_people else values)
    return Verdict(subject, median, f"95% interval: {low} to {high}.")


def _coverage_warnings(fitted: list[Quantiles], until: np.datetime64) -> Iterator[str]:
    poor: dict[Level, list[str]] = {}
    for fan in fitted:
        covered = fan.until(until).covered(whole_people=True)
        if too_narrow(covered):
            poor.setdefault(fan.level, []).append(f"{coverage(covered):.0%} of the reports of {fan.name}")
    finest = max((LEVELS.index(fan.fitted_level or TOTAL) for fan in fitted), default=0)
    for level, shares in poor.items():
        where = "for the whole area" if level == TOTAL else f"by {level}"
        remedy = ""
        if LEVELS.index(level) > finest:
            remedy = f' They were not fitted; set level = "{level}" in the likelihood.'
        yield f"The 95% intervals {where} hold only {' and '.join(shares)} so far, so they are too narrow.{remedy}"


def _files(prediction: Prediction) -> Files:
    files: Files = {"forecast.csv": lambda path: write_csv(path, prediction.table())}
    domain, densities = prediction.domain, prediction.densities
    if domain.boundaries:
        files["maps.gpkg"] = partial(_save_maps, prediction=prediction)
    if densities is not None and domain.mesh:
        fields = {name: field.values for name, field in densities.items()}
        files["fields.xdmf"] = partial(write_fields, mesh=domain.mesh, times=densities["_day"].values, fields=fields)
    return files


def _save_rt(path: Path, prediction: Prediction) -> None:
    write_csv(path, pd.concat(quantile_rows(prediction.rt_quantiles(level)) for level in prediction.levels))


def _save_maps(path: Path, prediction: Prediction) -> None:
    """A layer for each level, with every quantity's quantiles on its last date."""
    from geopandas import GeoDataFrame

    domain, layers = prediction.domain, {}
    assert domain.boundaries is not None
    for level in (level for level in prediction.levels if level != TOTAL):
        places, fans = domain.places(level), [fan for fan in prediction.fans if fan.level == level]
        columns: dict[str, object] = {"region": places.ids, "name": places.names}
        if prediction.rt is not None:
            columns["chance_of_growth"] = prediction.chance_of_growth(level)
            fans.append(prediction.rt_quantiles(level))
        for fan in fans:
            columns[f"{fan.name}_date"] = str(fan.dates[-1])
            columns |= labelled(fan.values[:, -1], prefix=f"{fan.name}_")
        layers[f"{level}s"] = GeoDataFrame(columns, geometry=domain.shapes(level), crs=domain.boundaries.crs)
    write_geopackage(path, layers)
