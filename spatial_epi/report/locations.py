"""A network's fit, location by location: its local parameters, and its curves against the data."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np

from spatial_epi.arrays import Array, Named
from spatial_epi.experiment.calibration import Fit
from spatial_epi.models.variation import Variation
from spatial_epi.prediction.quantiles import CENTRAL_90, Quantiles, labelled
from spatial_epi.report.blocks import Picture, Section, Table
from spatial_epi.report.charts import small_fans
from spatial_epi.report.style import number, sentence

_DRAWS = 400
_MOST_CHARTS = 25


def local_parameters(fit: Fit) -> dict[str, dict[str, dict[str, float]]]:
    """By parameter and region: the median and the 90% interval of each one that varies in space alone."""
    found, experiment = {}, fit.experiment
    for name, draws in fit.values(_DRAWS).items():
        if experiment.variations.get(name) == Variation(space=True):
            # These quantiles leave a further draw outside one time in ten, even if the draws are few.
            rows = np.quantile(draws, CENTRAL_90, axis=0, method="weibull").T.tolist()
            found[name] = {key: labelled(row, CENTRAL_90) for key, row in zip(experiment.domain.ids, rows, strict=True)}
    return found


def location_section(fit: Fit, fitted: Sequence[Quantiles], truth: Named) -> Section:
    return Section("Location by location", [*_table(fit, truth), *_charts(fitted)], rank=45)


def _table(fit: Fit, truth: Named) -> Iterator[Table]:
    experiment, local = fit.experiment, local_parameters(fit)
    regions, dated = experiment.domain.places("region"), {f"{name}_day" for name in experiment.seeding}

    def shown(name: str, value: float | Array) -> str:
        if name not in dated:
            return number(float(value))
        return f"{experiment.calendar.dates(round(float(value))).item():%d %b}"

    def cell(name: str, region: int) -> str:
        low, median, high = (shown(name, value) for value in local[name][regions.ids[region]].values())
        true = f"; true {shown(name, truth[name][region])}" if name in truth else ""
        return f"{median} ({low} to {high}){true}"

    if local:
        rows = [(label, *(cell(name, region) for name in local)) for region, label in enumerate(regions.names)]
        yield Table("Local parameters: medians and 90% intervals", ("Region", *local), rows, folded=len(rows) > 30)


def _charts(fitted: Sequence[Quantiles]) -> Iterator[Picture]:
    for fan in fitted:
        if len(fan.places) > 1:
            largest = np.argsort(-fan.median.sum(axis=0))[:_MOST_CHARTS]
            which = f"each {fan.level}" if len(largest) == len(fan.places) else f"the {len(largest)} that have most"
            caption = f"{sentence(fan.title)} in {which}."
            yield Picture(f"fit-{fan.name}-by-{fan.level}", small_fans(fan, largest), caption)
