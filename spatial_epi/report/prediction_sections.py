"""A prediction as the report's first sections: the whole area, then each district and region."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np

from spatial_epi.arrays import Array
from spatial_epi.experiment.domain import TOTAL, Level
from spatial_epi.prediction.prediction import Prediction
from spatial_epi.prediction.quantiles import CENTRAL_95, Quantiles, coverage
from spatial_epi.report.answers import allowance
from spatial_epi.report.blocks import Block, Picture, Section, Table
from spatial_epi.report.charts import fan_chart, small_fans
from spatial_epi.report.maps import PER_100K, per_100k, place_map
from spatial_epi.report.style import sentence

_FAR_OUT = 20
_MOST_CHARTS = {"district": 25, "region": 10}


def count_coverage(fan: Quantiles) -> float:
    """The share of the counts that lie inside their 95% intervals."""
    return coverage(fan.covered(whole_people=True))


def prediction_sections(prediction: Prediction) -> Iterator[Section]:
    for level in prediction.levels:
        fans = [fan for fan in prediction.fans if fan.level == level]
        if level == TOTAL:
            yield Section("Forecast", list(_whole_area(prediction, fans)), rank=10)
        else:
            fitted = [fan for fan in fans if fan.fitted_level]
            yield Section(f"By {level}", list(_by_place(prediction, level, fitted)), rank=20)


def nowcast_section(nowcast: Prediction) -> Section:
    blocks: list[Block] = ["The latest reports are incomplete, and the forecast allows for that."]
    for name in nowcast.draws:
        fan = nowcast.quantiles(name, probabilities=CENTRAL_95)
        rows = [(str(day), fan.observed[k, 0], *_rounded(fan, fan.values[:, k, 0])) for k, day in enumerate(fan.dates)]
        columns = ("Date", "Reported so far", "2.5%", "Median", "97.5%")
        blocks.append(Table(f"{sentence(fan.title)}, once all are reported", columns, rows[::-1], folded=len(rows) > 8))
    return Section("Nowcast", blocks, rank=15)


def _whole_area(prediction: Prediction, fans: Sequence[Quantiles]) -> Iterator[Block]:
    until, has_rt = prediction.until, prediction.rt is not None
    yield f"The forecast rests on the data up to {until}. {allowance(prediction)}"
    for fan in fans:
        figure = fan_chart(fan, until, unit="proportion" if fan.proportion else "people", fit=_fit(prediction, fan))
        yield Picture(f"forecast-{fan.name}", figure, _caption(fan, until))
    if has_rt:
        rt = prediction.rt_quantiles()
        figure = fan_chart(rt, title="Effective reproduction number", unit="infections by each case")
        figure.axes[0].axhline(1, color="black", linewidth=0.8)
        figure.axes[0].set_ylim(bottom=0.9 * min(rt.values.min(), 1))
        caption = "Above 1 the epidemic grows. The latest values are little seen in the data yet."
        yield Picture("reproduction", figure, caption)
    for fan in fans:
        if fan.period and len((ahead := fan.after(until)).dates):
            rows = [(str(week), *_rounded(fan, ahead.values[:, row, 0])) for row, week in enumerate(ahead.dates)]
            yield Table(
                sentence(fan.title) if fan.proportion else f"New {fan.name}",
                (f"{fan.period.name.title()} to", "2.5%", "25%", "Median", "75%", "97.5%"),
                rows,
            )


def _fit(prediction: Prediction, fan: Quantiles) -> Quantiles | None:
    return next((each for each in prediction.fitted_fans if (each.name, each.level) == (fan.name, fan.level)), None)


def _rounded(fan: Quantiles, values: Array) -> Array:
    return values if fan.proportion else values.round()


def _caption(fan: Quantiles, until: np.datetime64) -> str:
    if not fan.fitted_level:
        return "The whole area. This quantity was not fitted, and its intervals have no noise of counting in them."
    caption = f"The whole area. Each {fan.period.name} is shown at its last day." if fan.period else "The whole area."
    later = count_coverage(fan.after(until))
    return caption if np.isnan(later) else f"{caption} The 95% intervals hold {later:.0%} of the later data."


def _by_place(prediction: Prediction, level: Level, fans: Sequence[Quantiles]) -> Iterator[Block]:
    places, until = prediction.domain.places(level), prediction.until
    if prediction.domain.boundaries:
        yield from _maps(prediction, level, fans)
    for fan in fans:
        medians = fan.median[-1]
        largest = np.argsort(-medians)[: min(_MOST_CHARTS[level], np.isfinite(medians).sum())]
        which = f"each {level}" if len(largest) == len(places) else f"the {len(largest)} {level}s with the most"
        caption = f"{sentence(fan.title)} in {which}."
        if np.isfinite(fan.after(until).observed[:, largest]).any():
            caption += " Hollow points were not fitted."
        yield Picture(f"{level}-{fan.name}", small_fans(fan, largest, until, _fit(prediction, fan)), caption)

    columns: dict[str, Array] = {}
    if prediction.rt is not None:
        columns[f"Rt on {until}"] = prediction.rt_quantiles(level).median[-1]
        columns["Chance of growth, %"] = np.round(100 * prediction.chance_of_growth(level))
    for fan in fans:
        for what, probability in zip(("2.5%", "median", "97.5%"), CENTRAL_95, strict=True):
            columns[f"{fan.title}: {what}"] = _rounded(fan, fan.at(probability)[-1])
    rows = sorted(zip(places.names, *columns.values(), strict=True), key=lambda row: row[0])
    yield Table(f"Every {level} at the end of the forecast", (level.capitalize(), *columns), rows, folded=True)


def _usual_range(rates: Array) -> tuple[float, float]:
    """Without a place that is far out, as one with a wrong population is."""
    known = np.append(rates[np.isfinite(rates)], 0)
    limit = _FAR_OUT * np.quantile(known, 0.9) or np.inf
    return known.min(), known[known <= limit].max()


def _maps(prediction: Prediction, level: Level, fans: Sequence[Quantiles]) -> Iterator[Picture]:
    """Uncertainty is shown as the chance of growth if a weekly forecast has an Rt, and else as the intervals' width."""
    domain, until = prediction.domain, prediction.until
    with_rt = prediction.rt is not None and prediction.period
    mapped = partial(place_map, domain, level)
    if with_rt:
        rt, growth = prediction.rt_quantiles(level).median[-1], 100 * prediction.chance_of_growth(level)
        figure = mapped(rt, f"Reproduction number, {until}", "infections by each case", 1.0)
        caption = "The median estimate. Red is above 1; the next map says how surely."
        yield Picture(f"map-{level}-reproduction", figure, caption)
        figure = mapped(growth, f"Chance of growth, {until}", "%", 50.0, (0, 100))
        yield Picture(f"map-{level}-growth", figure, "The chance that the effective reproduction number is above 1.")
    for fan in fans:
        name, median = f"map-{level}-{fan.name}", fan.median[-1]
        rates, unit = (100 * median, "%") if fan.proportion else (per_100k(median, domain, fan.places), PER_100K)
        figure = mapped(rates, f"{sentence(fan.title)}, {fan.dates[-1]}", unit, limits=_usual_range(rates))
        zeros = " Where few are expected the median is 0, though the risk is not." if np.any(rates == 0) else ""
        yield Picture(name, figure, f"The median forecast for each {level}.{zeros}")
        if not with_rt:
            low, high = (end[-1] for end in fan.interval())
            width = 100 * (high - low) / np.maximum(median, 1)
            figure = mapped(width, f"Uncertainty of {fan.title}", "% of the median")
            caption = "The width of the 95% interval: darker places are less certain. A median below 1 is taken as 1."
            yield Picture(f"{name}-uncertainty", figure, caption)
