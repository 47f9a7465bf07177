"""A prediction's bands as the report's first sections, as forecast.csv and as maps.gpkg."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from spatial_epi.report.exports import write_csv, write_geopackage
from spatial_epi.report.maps import region_map
from spatial_epi.report.page import Picture, Section, Table
from spatial_epi.report.series import by_level, fan_chart, small_fans
from spatial_epi.study.predictive import Band
from spatial_epi.study.territory import TOTAL, Territory

_MOST_CHARTS = {"district": 25, "region": 10}


def forecast_sections(bands: Sequence[Band], territory: Territory, fitted_until: np.datetime64) -> Iterator[Section]:
    charts = [
        Picture(
            f"forecast-{b.name}", fan_chart(b.fan(0, b.title.capitalize(), fitted_until)), _caption(b, fitted_until)
        )
        for b in bands
        if b.level == TOTAL
    ]
    text = (
        f"The forecast rests on the data up to {fitted_until}. Its intervals allow for what is not known of the "
        "parameters and for noise in the counts, and assume that the model holds. They make no allowance for a "
        "change of trend that is not in the model."
    )
    yield Section("Forecast", [text, *charts], rank=10)
    for level in territory.levels[1:]:
        places = territory.places(level)
        chosen = [band for band in bands if band.level == level and band.fitted]
        blocks: list[Picture | Table] = []
        if territory.regions:
            shapes = territory.shapes(level)
            blocks += [picture for band in chosen for picture in _maps(band, shapes)]
        for band in chosen:
            largest = np.argsort(-band.quantiles[2, -1])[: _MOST_CHARTS[level]]
            figure = small_fans([band.fan(place, places.names[place], fitted_until) for place in largest], band.title)
            which = f"each {level}" if len(largest) == len(places.ids) else f"the {len(largest)} {level}s with the most"
            blocks.append(Picture(f"{level}-{band.name}", figure, f"{band.title.capitalize()} in {which}."))
        columns = [f"{band.title}: {what}" for band in chosen for what in ("2.5%", "median", "97.5%")]
        last = np.vstack([band.quantiles[::2, -1] for band in chosen] or [np.empty((0, len(places.ids)))]).T.round()
        rows = sorted(((name, *row) for name, row in zip(places.names, last, strict=True)), key=lambda row: row[0])
        blocks.append(Table(f"Every {level} at the end of the forecast", (level.capitalize(), *columns), rows, True))
        yield Section(f"By {level}", blocks, rank=20)


def _caption(band: Band, fitted_until: np.datetime64) -> str:
    if not band.fitted:
        return "The whole area. This quantity was not fitted, and its intervals have no noise of counting in them."
    later = band.coverage(band.dates > fitted_until)
    return "The whole area." + ("" if np.isnan(later) else f" The 95% intervals hold {later:.0%} of the later data.")


def _maps(band: Band, shapes: np.ndarray) -> Iterator[Picture]:
    low, median, high = band.quantiles[::2, -1]
    name, title = f"map-{band.level}-{band.name}", f"{band.title.capitalize()}, {band.dates[-1]}"
    figure = region_map(shapes, median, title, "people", "log", (max(median.min(), 0.5), max(median.max(), 1)))
    yield Picture(name, figure, f"The median forecast for each {band.level}.")
    width = 100 * (high - low) / np.maximum(median, 1)
    figure = region_map(shapes, width, f"Uncertainty of {band.title}", "% of the median")
    caption = "The width of the 95% interval: lighter places are less certain. A median below 1 is taken as 1."
    yield Picture(f"{name}-uncertainty", figure, caption)


def save_forecast(path: Path, bands: Sequence[Band], territory: Territory) -> None:
    """One row for each quantity, place and date. `days` is the period of a new count, and is empty for a total."""
    parts = []
    for band in bands:
        places, dates = territory.places(band.level), len(band.dates)
        labels = {"level": band.level, "region": np.repeat(places.ids, dates), "name": np.repeat(places.names, dates)}
        when = {"date": np.tile(band.dates, len(places.ids)).astype(str), "days": band.period or np.nan}
        quantiles = by_level(each.T.ravel() for each in band.quantiles)
        parts.append(
            pd.DataFrame({"observable": band.name, **labels, **when, **quantiles, "data": band.data.T.ravel()})
        )
    write_csv(path, pd.concat(parts, ignore_index=True))


def save_maps(path: Path, bands: Sequence[Band], territory: Territory) -> None:
    """A layer for each level, with the quantiles at the end of the forecast."""
    from geopandas import GeoDataFrame

    assert territory.regions is not None
    layers = {}
    for level in territory.levels[1:]:
        places = territory.places(level)
        columns: dict[str, object] = {"region": places.ids, "name": places.names}
        for band in (band for band in bands if band.level == level):
            columns[f"{band.name}_date"] = str(band.dates[-1])
            columns |= by_level(band.quantiles[:, -1], prefix=f"{band.name}_")
        layers[f"{level}s"] = GeoDataFrame(columns, geometry=territory.shapes(level), crs=territory.regions.crs)
    write_geopackage(path, layers)
