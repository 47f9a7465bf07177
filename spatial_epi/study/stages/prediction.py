"""Prediction: posterior predictive quantiles for the whole area, each district and each region."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from pathlib import Path

import numpy as np

from spatial_epi.engines.paraview import write_fields
from spatial_epi.errors import InputError
from spatial_epi.report.page import Verdict
from spatial_epi.report.series import central
from spatial_epi.report.style import number
from spatial_epi.study.context import Context, Finding, Fit
from spatial_epi.study.observations import days_from
from spatial_epi.study.outlook import forecast_sections, save_forecast, save_maps
from spatial_epi.study.predictive import Band, bands, trajectories, typical_draw
from spatial_epi.study.schema.base import Level
from spatial_epi.study.territory import TOTAL

_MOST_FRAMES = 60
_LEAST_COVERAGE = 0.8


def run(context: Context) -> Finding:
    keys, fit, territory = context.study.prediction, context.latest_fit(), context.territory
    assert keys is not None
    until, generator = np.datetime64(keys.until), context.generator()
    if until < fit.until:
        raise InputError(f"prediction.until ({until}) is before the last day fitted ({fit.until}). Choose a later one.")
    points = fit.posterior.subset(keys.draws)
    outputs, values, failed = trajectories(fit.experiment, points, until, territory.levels, generator)
    typical = typical_draw(next(iter(outputs.values()))[:, -1, 0])
    found = list(bands(fit.experiment, outputs, values, territory.levels, generator))
    del outputs
    last = float(days_from(context.study, until))
    days = np.arange(0, last + 1, -(-last // _MOST_FRAMES))
    everywhere = fit.experiment.simulation(days, None, fit.experiment.model.compartments)
    fields = fit.experiment.solve(everywhere, {name: value[typical] for name, value in values.items()}, generator)

    warnings = list(_coverage_warnings(found, fit))
    if failed:
        warnings.append(
            f"{failed} of {len(points)} draws could not be solved up to {until}, and are not in the forecast."
        )
    if (lowest := min(field.min() for field in fields.values())) < -1e-9 * max(f.max() for f in fields.values()):
        warnings.append(f"A typical draw has densities as low as {lowest:.3g}. The model is not physical there.")
    files: dict[str, Callable[[Path], None]] = {
        "forecast.csv": partial(save_forecast, bands=found, territory=territory)
    }
    if territory.regions:
        files["maps.gpkg"] = partial(save_maps, bands=found, territory=territory)
    if mesh := territory.space.mesh:
        files["fields.xdmf"] = partial(write_fields, mesh=mesh, times=days, fields=fields)
    totals = [band for band in found if band.level == TOTAL]
    summary = {
        "until": until,
        "failed_solves": failed,
        "total": {band.name: central(band.quantiles[:, -1, 0]) for band in totals},
        "coverage": [
            {"observable": b.name, "level": b.level, "fitted": b.coverage(b.dates <= fit.until)}
            | {"later": b.coverage(b.dates > fit.until)}
            for b in found
            if b.fitted
        ],
    }
    verdicts = [_headline(band) for band in totals if band.fitted]
    return Finding(summary, verdicts, warnings, partial(forecast_sections, found, territory, fit.until), files)


def _headline(band: Band) -> Verdict:
    low, median, high = (number(value) for value in band.quantiles[::2, -1, 0])
    return Verdict(f"{band.title} on {band.dates[-1]}", median, f"95% interval: {low} to {high}.")


def _coverage_warnings(found: Sequence[Band], fit: Fit) -> Iterator[str]:
    poor: dict[Level, list[str]] = {}
    for band in found:
        share, count = band.coverage(past := band.dates <= fit.until), np.isfinite(band.data[past]).sum()
        if band.fitted and share < _LEAST_COVERAGE and (1 - share) * count > 1.5:  # one miss proves nothing
            poor.setdefault(band.level, []).append(f"{share:.0%} of the {band.name}")
    for level, shares in poor.items():
        where = "for the whole area" if level == TOTAL else f"by {level}"
        levels = fit.experiment.territory.levels
        fitted = any(keys.level in levels[levels.index(level) :] for keys in fit.experiment.likelihoods.values())
        remedy = "" if fitted else f' They were not fitted; set level = "{level}" in the likelihood.'
        yield f"The 95% intervals {where} hold only {' and '.join(shares)} so far, so they are too narrow.{remedy}"
