"""Forecast: the built-in model's weekly cases and deaths, and the reproduction number, for every place."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import sparse

from spatial_epi.arrays import DAY, Array
from spatial_epi.data import Counts
from spatial_epi.data.weeks import weekly
from spatial_epi.methods.forecast.forecaster import TARGETS, Forecast, Forecaster
from spatial_epi.methods.forecast.metapopulation import COUNTLESS, Metapopulation
from spatial_epi.prediction import hubverse
from spatial_epi.prediction.backtest import MODEL
from spatial_epi.report.exports import write_csv, write_geopackage
from spatial_epi.report.forecasts import Outlook, forecast_sections
from spatial_epi.report.page import Verdict
from spatial_epi.report.series import LEVELS, central
from spatial_epi.report.style import number
from spatial_epi.study.context import Context, Finding
from spatial_epi.study.forecasting import make_forecaster, read_targets, targets
from spatial_epi.study.territory import TOTAL, Places

_WEEKS_SHOWN = 12


def run(context: Context) -> Finding:
    keys, territory = context.study.forecast, context.territory
    assert keys is not None
    counts: dict[str, Counts]
    if context.study.simulated:
        counts = {name: context.observations.raw(name) for name in TARGETS if name in context.observations.names}
    else:
        counts = read_targets(territory, targets(context.study))
    forecaster = make_forecaster(territory, next(iter(counts.values())))
    forecast = forecaster(counts, keys.until, context.study.seed)
    context.notes.extend(forecast.notes)
    outlooks = list(_outlooks(context, forecaster, counts, forecast))
    quantiles = {name: np.quantile(draws, hubverse.LEVELS, axis=0) for name, draws in forecast.draws.items()}
    table = hubverse.quantile_table(MODEL, forecast.regions, forecast.reference_date, quantiles)
    files: dict[str, Callable[[Path], None]] = {
        "forecast.csv": partial(write_csv, table=pd.concat(each.count_rows() for each in outlooks)),
        "reproduction.csv": partial(write_csv, table=pd.concat(each.reproduction_rows() for each in outlooks)),
        "hubverse.csv": partial(write_csv, table=hubverse.to_hubverse(table)),
    }
    if territory.regions:
        files["maps.gpkg"] = partial(_save_maps, outlooks=outlooks[1:], crs=territory.regions.crs)
    whole = outlooks[0]
    summary = {
        "until": forecast.date,
        "reference_date": forecast.reference_date,
        "weeks": whole.ahead.astype(str),
        "total": {name: central(each[:, 0]) for name, each in whole.quantiles.items()},
        "reproduction": central(whole.reproduction[:, 0, -1]),
        "chance_of_growth": whole.growing[0],
    }
    return Finding(summary, list(_verdicts(whole)), (), partial(forecast_sections, outlooks), files)


def _outlooks(
    context: Context, forecaster: Forecaster, counts: Mapping[str, Counts], forecast: Forecast
) -> Iterator[Outlook]:
    """From the whole area down to the regions."""
    territory, people, regions = context.territory, forecaster.ground.population, forecast.regions
    whole = Places((TOTAL,), ("Whole area",), sparse.csr_matrix(np.ones((1, len(regions)))))
    if forecaster.ground.centres is None and len(regions) > 1:
        # Regions that were fitted alone rise and fall independently, so the sum of their draws would be too sure.
        sums = {name: table.until(forecast.date).grouped({TOTAL: regions}) for name, table in counts.items()}
        everyone = np.minimum(people.sum(keepdims=True), COUNTLESS)
        summed = replace(forecaster, ground=Metapopulation.apart(everyone))(sums, forecast.date, context.study.seed)
        later = {name: table.grouped({TOTAL: regions}) for name, table in counts.items()}
        yield _outlook(TOTAL, whole._replace(members=sparse.identity(1, format="csr")), summed, later, everyone)
    else:
        yield _outlook(TOTAL, whole, forecast, counts, people)
    for level in territory.levels[1:]:
        if level == "region" or forecaster.ground.centres is not None:
            yield replace(
                _outlook(level, territory.places(level), forecast, counts, people), shapes=territory.shapes(level)
            )
    if territory.regions is None and len(regions) > 1:
        yield _outlook(
            "region", Places(regions, regions, sparse.identity(len(regions), format="csr")), forecast, counts, people
        )


def _outlook(level: str, places: Places, forecast: Forecast, counts: Mapping[str, Counts], people: Array) -> Outlook:
    def summed(draws: Array) -> Array:
        flat = places.members @ draws.swapaxes(0, 1).reshape(draws.shape[1], -1)
        return flat.reshape(len(flat), len(draws), -1).swapaxes(0, 1)

    given = {name: draws for name, draws in forecast.draws.items() if np.isfinite(draws).any()}
    horizons = next(iter(given.values())).shape[2]
    last, shown = forecast.reference_date + 7 * DAY * horizons, _WEEKS_SHOWN + horizons
    groups = {
        id_: [forecast.regions[k] for k in row.indices] for id_, row in zip(places.ids, places.members, strict=True)
    }
    reproduction = summed(forecast.reproduction * forecast.infectious) / summed(forecast.infectious)
    return Outlook(
        level,
        places.ids,
        places.names,
        forecast.date,
        weeks=last - 7 * DAY * np.arange(shown)[::-1],
        quantiles={name: np.quantile(summed(draws), LEVELS, axis=0) for name, draws in given.items()},
        data={name: weekly(counts[name].grouped(groups), last, shown)[1] for name in given},
        reproduction=np.quantile(reproduction, LEVELS, axis=0),
        growing=np.where(np.isnan(reproduction[0, :, -1]), np.nan, (reproduction[..., -1] > 1).mean(axis=0)),
        population=places.members @ people,
    )


def _verdicts(whole: Outlook) -> Iterator[Verdict]:
    for name, quantiles in whole.quantiles.items():
        low, median, high = (number(value) for value in quantiles[::2, 0, -1].round())
        yield Verdict(f"New {name} in the week to {whole.ahead[-1]}", median, f"95% interval: {low} to {high}.")
    low, median, high = whole.reproduction[::2, 0, -1]
    detail = f"95% interval: {low:.2f} to {high:.2f}. The chance that it is above 1 is {whole.growing[0]:.0%}."
    yield Verdict(f"Reproduction number on {whole.date}", f"{median:.2f}", detail)


def _save_maps(path: Path, outlooks: Sequence[Outlook], crs: str | None) -> None:
    from geopandas import GeoDataFrame

    write_geopackage(path, {f"{o.level}s": GeoDataFrame(o.map_columns(), geometry=o.shapes, crs=crs) for o in outlooks})
