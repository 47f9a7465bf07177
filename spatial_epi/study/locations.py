"""A network's fit, location by location: its local parameters, its curves against the data, and its trajectories."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from spatial_epi.arrays import Array, Named
from spatial_epi.models.variation import Variation
from spatial_epi.report.exports import FORMAT_VERSION, write_netcdf
from spatial_epi.report.page import Picture, Section, Table
from spatial_epi.report.series import by_level, small_fans
from spatial_epi.report.style import number
from spatial_epi.study.context import Fit
from spatial_epi.study.observations import first_day
from spatial_epi.study.predictive import Band
from spatial_epi.study.schema.base import Level
from spatial_epi.study.territory import Territory

_DRAWS = 400
_MOST_CHARTS = 25
_LEVELS = (0.05, 0.5, 0.95)


def local_parameters(fit: Fit) -> dict[str, dict[str, dict[str, float]]]:
    """By parameter and region: the median and the 90% interval of each one that varies in space alone."""
    values, ids = fit.problem.values(fit.posterior.subset(_DRAWS)), fit.experiment.territory.ids
    found = {}
    for name in fit.problem.priors:
        if fit.experiment.parameters.variations.get(name) == Variation(space=True):
            # These quantiles leave a further draw outside one time in ten, even if the draws are few.
            quantiles = np.quantile(values[name], _LEVELS, axis=0, method="weibull").T.tolist()
            found[name] = {key: by_level(row, _LEVELS) for key, row in zip(ids, quantiles, strict=True)}
    return found


def location_section(fit: Fit, fitted: Sequence[Band], truth: Named) -> Section:
    return Section("Location by location", [*_table(fit, truth), *_charts(fit, fitted)], rank=45)


def save_trajectories(path: Path, outputs: Named, levels: Sequence[Level], territory: Territory) -> None:
    """Each observable by draw, date and place, without the likelihood's noise."""
    import xarray

    places = [(level, key) for level in levels for key in territory.places(level).ids]
    dates = first_day(territory.study) + np.arange(next(iter(outputs.values())).shape[1], dtype="timedelta64[D]")
    dataset = xarray.Dataset(
        {name: (("draw", "date", "region"), output.astype(np.float32)) for name, output in outputs.items()},
        {"date": dates, "region": [key for _, key in places], "level": ("region", [level for level, _ in places])},
        {"format_version": FORMAT_VERSION},
    )
    write_netcdf(path, dataset)


def _table(fit: Fit, truth: Named) -> Iterator[Table]:
    territory, local = fit.experiment.territory, local_parameters(fit)
    dated = {f"{name}_day" for name in territory.study.seeding}

    def shown(name: str, value: float | Array) -> str:
        if name not in dated:
            return number(float(value))
        return f"{(first_day(territory.study) + np.timedelta64(round(float(value)), 'D')).item():%d %b}"

    def cell(name: str, region: int) -> str:
        low, median, high = (shown(name, value) for value in local[name][territory.ids[region]].values())
        return f"{median} ({low} to {high})" + (f"; true {shown(name, truth[name][region])}" if name in truth else "")

    if local:
        names = territory.places("region").names
        rows = [(label, *(cell(name, region) for name in local)) for region, label in enumerate(names)]
        yield Table("Local parameters: medians and 90% intervals", ("Region", *local), rows, folded=len(rows) > 30)


def _charts(fit: Fit, fitted: Sequence[Band]) -> Iterator[Picture]:
    for band in fitted:
        if len(names := fit.experiment.territory.places(band.level).names) > 1:
            largest = np.argsort(-band.quantiles[2].sum(axis=0))[:_MOST_CHARTS]
            figure = small_fans([band.fan(place, names[place], None) for place in largest], band.title)
            which = f"each {band.level}" if len(largest) == len(names) else f"the {len(largest)} that have most"
            yield Picture(f"fit-{band.name}-by-{band.level}", figure, f"{band.title.capitalize()} in {which}.")
