"""A weekly forecast, place by place, as sections of the report and as tables."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from spatial_epi.arrays import DAY, Array, Named
from spatial_epi.report.maps import region_map
from spatial_epi.report.page import Picture, Section, Table
from spatial_epi.report.series import Fan, by_level, fan_chart, small_fans

_MOST_CHARTS = 10


@dataclass(frozen=True, eq=False)
class Outlook:
    """The places of one level, with their `shapes` if there is a map.

    `quantiles[target]` is (LEVELS, places, horizons), and `data[target]` (places, weeks) ends with the same weeks.
    `weeks` are their last days. `reproduction` (LEVELS, places, steps) is weekly up to `date`, and `growing` (places,)
    the chance that it is then above 1.
    """

    level: str
    ids: Sequence[str]
    names: Sequence[str]
    date: np.datetime64
    weeks: Array
    quantiles: Named
    data: Named
    reproduction: Array
    growing: Array
    population: Array
    shapes: Array | None = None

    @property
    def ahead(self) -> Array:
        return self.weeks[-next(iter(self.quantiles.values())).shape[2] :]

    @property
    def steps(self) -> Array:
        return self.date - 7 * DAY * np.arange(self.reproduction.shape[2])[::-1]

    def fan(self, target: str, place: int, title: str) -> Fan:
        return Fan(title, self.ahead, self.quantiles[target][:, place], self.weeks, self.data[target][place], self.date)

    def count_rows(self) -> pd.DataFrame:
        """The rows of forecast.csv."""
        parts = (
            self._rows(self.ahead, quantiles, days=7).assign(data=self.data[name][:, -len(self.ahead) :].ravel())
            for name, quantiles in self.quantiles.items()
        )
        return pd.concat(parts, keys=self.quantiles, names=["observable"]).reset_index(level=0)

    def reproduction_rows(self) -> pd.DataFrame:
        return self._rows(self.steps, self.reproduction)

    def map_columns(self) -> dict[str, object]:
        """The last week's quantiles, and the reproduction number."""
        columns: dict[str, object] = {"region": self.ids, "name": self.names, "chance_of_growth": self.growing}
        last = {name: (self.ahead[-1], quantiles) for name, quantiles in self.quantiles.items()}
        for name, (date, quantiles) in {**last, "reproduction": (self.date, self.reproduction)}.items():
            columns[f"{name}_date"] = str(date)
            columns |= by_level(quantiles[..., -1], prefix=f"{name}_")
        return columns

    def _rows(self, dates: Array, quantiles: Array, **more: int) -> pd.DataFrame:
        places = {"region": np.repeat(self.ids, len(dates)), "name": np.repeat(self.names, len(dates))}
        values = by_level(each.ravel() for each in quantiles)
        return pd.DataFrame(
            {"level": self.level, **places, "date": np.tile(dates, len(self.ids)).astype(str), **more, **values}
        )


def forecast_sections(outlooks: Sequence[Outlook]) -> Iterator[Section]:
    for outlook in outlooks:
        yield _whole(outlook) if outlook.level == "total" else _by_place(outlook)


def _whole(outlook: Outlook) -> Section:
    blocks: list[str | Picture | Table] = [
        f"The forecast rests on the data up to {outlook.date}. Its intervals allow for what is not known of "
        "transmission now, for its changing in the weeks ahead, and for noise in the reports."
    ]
    for name in outlook.quantiles:
        figure = fan_chart(outlook.fan(name, 0, f"New {name} a week"))
        blocks.append(Picture(f"forecast-{name}", figure, "Each week is shown at its last day."))
    figure = fan_chart(
        Fan("Effective reproduction number", outlook.steps, outlook.reproduction[:, 0]), "infections by each case"
    )
    figure.axes[0].axhline(1, color="black", linewidth=0.8)
    figure.axes[0].set_ylim(bottom=0.9 * min(outlook.reproduction.min(), 1))
    blocks.append(
        Picture("reproduction", figure, "Above 1 the epidemic grows. The latest week is little seen in the data yet.")
    )
    for name, quantiles in outlook.quantiles.items():
        rows = [(str(week), *quantiles[:, 0, horizon].round()) for horizon, week in enumerate(outlook.ahead)]
        blocks.append(Table(f"New {name}", ("Week to", "2.5%", "25%", "Median", "75%", "97.5%"), rows))
    return Section("Forecast", blocks, rank=10)


def _by_place(outlook: Outlook) -> Section:
    level = outlook.level
    blocks: list[Picture | Table] = list(_maps(outlook, outlook.shapes)) if outlook.shapes is not None else []
    for name, quantiles in outlook.quantiles.items():
        largest = np.argsort(-quantiles[2, :, -1])[: min(_MOST_CHARTS, np.isfinite(quantiles[2, :, -1]).sum())]
        figure = small_fans([outlook.fan(name, place, outlook.names[place]) for place in largest], f"new {name} a week")
        which = f"each {level}" if len(largest) == len(outlook.ids) else f"the {len(largest)} {level}s with the most"
        later = np.isfinite(outlook.data[name][largest][:, outlook.weeks > outlook.date]).any()
        hollow = " Hollow points were not fitted." if later else ""
        blocks.append(Picture(f"{level}-{name}", figure, f"New {name} in {which}.{hollow}"))
    columns = [f"{name}: {what}" for name in outlook.quantiles for what in ("2.5%", "median", "97.5%")]
    counts = np.vstack([quantiles[::2, :, -1] for quantiles in outlook.quantiles.values()]).round()
    cells = np.vstack([outlook.reproduction[2, :, -1], np.round(100 * outlook.growing), counts]).T
    rows = sorted(((name, *row) for name, row in zip(outlook.names, cells, strict=True)), key=lambda row: row[0])
    headings = (level.capitalize(), "Reproduction number", "Chance of growth, %", *columns)
    blocks.append(Table(f"Every {level}, with its counts in the week to {outlook.ahead[-1]}", headings, rows, True))
    return Section(f"By {level}", blocks, rank=20)


def _maps(outlook: Outlook, shapes: Array) -> Iterator[Picture]:
    prefix = f"map-{outlook.level}"
    title = f"Reproduction number, {outlook.date}"
    figure = region_map(shapes, outlook.reproduction[2, :, -1], title, "infections by each case", 1.0)
    yield Picture(f"{prefix}-reproduction", figure, "The median estimate. In red places the epidemic is growing.")
    figure = region_map(shapes, 100 * outlook.growing, f"Chance of growth, {outlook.date}", "%", 50.0, (0, 100))
    yield Picture(f"{prefix}-growth", figure, "The chance that the effective reproduction number is above 1.")
    for name, quantiles in outlook.quantiles.items():
        rates = 1e5 * quantiles[2, :, -1] / outlook.population
        figure = region_map(shapes, rates, f"New {name}, week to {outlook.ahead[-1]}", "per 100,000 people")
        zeros = " Where few are expected the median is 0, though the risk is not." if np.any(rates == 0) else ""
        yield Picture(f"{prefix}-{name}", figure, f"The median forecast for each {outlook.level}.{zeros}")
