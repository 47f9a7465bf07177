"""Arrival risk's chapter: a table of the regions with few cases, and maps of their chances and likely weeks."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from matplotlib.patches import FancyArrowPatch

from spatial_epi.arrays import Array
from spatial_epi.data.messages import counted
from spatial_epi.methods.invasion.arrival import Arrival
from spatial_epi.prediction.quantiles import CENTRAL_95, labelled
from spatial_epi.report.blocks import Block, Picture, Section, Table, Verdict
from spatial_epi.report.chapter import Chapter, Files
from spatial_epi.report.explorer.topics import CHANCE, Layer, Topic, Values
from spatial_epi.report.exports import write_csv, write_geopackage
from spatial_epi.report.maps import place_map
from spatial_epi.report.prediction_topics import prediction_topics

_MOST_SHOWN = 15
_MEANINGS = {
    "mobility": "Diffusivity, km² per day",
    "travel_strength": "Share of a traveller's contacts that are made away",
    "travel_decay": "Power of the distance by which travel falls",
    "pooled": "Share of exposure that comes from anywhere",
    "size_power": "Power of the population by which imports per head grow",
}


def arrival_chapter(arrival: Arrival) -> Chapter:
    rows, last = arrival.at_risk, arrival.dates[-1]
    chances, names = arrival.chances[:, rows], np.array(arrival.domain.places("region").names, object)[rows]
    quantiles = {name: np.quantile(draws, CENTRAL_95) for name, draws in arrival.parameters.items()}
    summary = {
        "until": arrival.prediction.until,
        "threshold": arrival.threshold,
        "dates": arrival.dates.astype(str),
        "regions_below": len(rows),
        "expected_arrivals": np.nansum(chances, axis=1),
        "parameters": {name: labelled(each, CENTRAL_95) for name, each in quantiles.items()},
    }
    subject = f"Regions expected to reach {arrival.threshold:g} {arrival.name} by {last}"
    verdict = Verdict(subject, f"{np.nansum(chances[-1]):.0f} of {len(rows)}", f"Most at risk: {', '.join(names[:3])}.")
    files: Files = {"arrival.csv": lambda path: write_csv(path, arrival.table(), digits=4)}
    if not len(rows):
        verdict = Verdict(subject, "none is below", f"All have had as many since {arrival.since}.")
    elif arrival.domain.boundaries:
        files["arrival.gpkg"] = partial(_save_map, arrival=arrival)

    def sections() -> Iterator[Section]:
        blocks: list[Block] = list(_blocks(arrival)) if len(rows) else [verdict.detail]
        if learnt := [(text, *quantiles[name]) for name, text in _MEANINGS.items() if name in quantiles]:
            blocks.append(Table("What was learnt of the spread", ("", "2.5%", "Median", "97.5%"), learnt, folded=True))
        yield Section("Arrival risk", blocks, rank=25)

    return Chapter(summary, [verdict], (), sections, files, arrival.prediction.notes, topics=partial(_topics, arrival))


def _topics(arrival: Arrival) -> Iterator[Topic]:
    below = np.where(arrival.so_far >= arrival.threshold, np.nan, arrival.chances)
    chances = Values(arrival.domain.places("region"), arrival.dates, below[None])
    about = f"The chance of {arrival.threshold:g} {arrival.name} by the date, where there have not been so many yet."
    layer = Layer("measure", [chances], "Arrival risk", key="arrival", about=about, scale=CHANCE, timing="first")
    topic = prediction_topics(arrival.prediction, joins=True)[list(arrival.prediction.draws).index(arrival.name)]
    yield replace(topic, layers=[*topic.layers, layer], opens=layer.key)


def _blocks(arrival: Arrival) -> Iterator[Block]:
    rows, period = arrival.at_risk, arrival.prediction.period
    assert period is not None
    yield (
        f"From {arrival.since} to {arrival.prediction.until}, {counted(len(rows), 'region')} reported fewer than "
        f"{arrival.threshold:g} {arrival.name}. These are their chances of reaching that number, with the luck of "
        "small numbers included. They are of reports, which come later than infections. "
        f"{period.name.title()} 1 ends on {arrival.dates[0]}."
    )
    if arrival.domain.boundaries:
        yield from _maps(arrival, period.name)
    table = arrival.table()
    columns = {"Region": table["name"], "So far": table["so_far"]}
    for horizon in range(1, len(arrival.dates) + 1):
        columns[f"By {period.name} {horizon}, %"] = (100 * table[f"chance_{horizon}"]).round()
    columns[f"Likeliest {period.name}, to"] = table["likely_date"]
    if arrival.sources is not None:
        columns["Likeliest source"] = table["source_1_name"]
        columns["Its share, %"] = (100 * table["source_1_share"]).round()
    cells = list(zip(*columns.values(), strict=True))
    yield Table("The regions at most risk", list(columns), cells[:_MOST_SHOWN])
    if len(cells) > _MOST_SHOWN:
        yield Table("All the others", list(columns), cells[_MOST_SHOWN:], folded=True)


def _maps(arrival: Arrival, period: str) -> Iterator[Picture]:
    mapped, below = partial(place_map, arrival.domain, "region"), ~(arrival.so_far >= arrival.threshold)
    for horizon in sorted({0, len(arrival.dates) - 1}):
        title = f"Chance of {arrival.threshold:g} {arrival.name} by {arrival.dates[horizon]}"
        figure = mapped(np.where(below, 100 * arrival.chances[horizon], np.nan), title, "%", limits=(0, 100))
        caption = "Grey regions have had that many already."
        if arrival.sources is not None and horizon == 0:
            shown, centres = arrival.at_risk[:_MOST_SHOWN], arrival.domain.centres
            _arrows(figure, centres[arrival.sources[shown].argmax(axis=1)], centres[shown])
            caption += f" Arrows come from the likeliest source of each of the {len(shown)} at most risk."
        yield Picture(f"map-arrival-{horizon + 1}", figure, caption)
    probable = below & (arrival.chances[-1] >= 0.5)
    if probable.any() and len(arrival.dates) > 1:
        horizons, ahead = len(arrival.dates), np.where(probable, arrival.likely + 1, np.nan)
        figure = mapped(ahead, f"Likeliest {period} of arrival", f"{period}s ahead", limits=(1, horizons))
        figure.axes[1].set_yticks(np.arange(1, horizons + 1))
        yield Picture("map-arrival-date", figure, "Grey regions have reached the threshold, or will probably not.")


def _arrows(figure: Figure, sources: Array, targets: Array) -> None:
    for source, target in zip(sources, targets, strict=True):
        arrow = FancyArrowPatch(tuple(source), tuple(target), arrowstyle="-|>", connectionstyle="arc3,rad=0.15")
        arrow.set(color="#D55E00", linewidth=0.8, mutation_scale=5)
        figure.axes[0].add_patch(arrow)


def _save_map(path: Path, arrival: Arrival) -> None:
    from geopandas import GeoDataFrame

    regions = arrival.domain.boundaries
    assert regions is not None
    write_geopackage(
        path, {"regions": GeoDataFrame(arrival.table(), geometry=regions.shapes[arrival.at_risk], crs=regions.crs)}
    )
