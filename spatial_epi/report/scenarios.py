"""The scenarios' chapter: what each plan averts."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from spatial_epi.experiment.domain import TOTAL, Domain
from spatial_epi.methods.scenarios.projection import UNCHANGED, Outcome, Scenarios
from spatial_epi.prediction.quantiles import Quantiles, labelled
from spatial_epi.report.blocks import Block, Picture, Section, Table, Verdict
from spatial_epi.report.chapter import Chapter, Files
from spatial_epi.report.charts import draw_bands, mark_date
from spatial_epi.report.explorer.topics import Layer, Scale, Topic
from spatial_epi.report.exports import write_csv, write_geopackage
from spatial_epi.report.maps import PER_100K, per_100k, place_map
from spatial_epi.report.prediction_topics import span
from spatial_epi.report.style import INK, date_axis, number, panels

_MEDIAN_FIRST = (0.5, 0.025, 0.975)


def scenarios_chapter(scenarios: Scenarios) -> Chapter:
    totals = [outcome for outcome in scenarios.outcomes if outcome.total.level == TOTAL]
    plans: dict[str, dict[str, object]] = {}
    for each in totals:
        figures = {"total": each.total.last(), "averted": each.averted.last(), "chance_averted": each.chance_averted[0]}
        plans.setdefault(each.scenario, {})[each.total.name] = figures
    summary = {key: getattr(scenarios, key) for key in ("until", "baseline", "draws", "failed_solves")}
    files: Files = {"scenarios.csv": partial(_save_table, scenarios=scenarios)}
    if scenarios.domain.boundaries:
        files["scenarios.gpkg"] = partial(_save_maps, scenarios=scenarios)
    verdicts = [_verdict(each, scenarios) for each in totals if each.scenario != scenarios.baseline]
    sections = partial(_sections, scenarios, totals)
    topics = partial(_topics, scenarios)
    return Chapter(summary | {"plans": plans}, verdicts, (), sections, files, scenarios.notes, topics=topics)


def _topics(scenarios: Scenarios) -> Iterator[Topic]:
    domain, until = scenarios.domain, scenarios.until
    for name, courses in scenarios.incidence.items():
        layers = []
        for position, (scenario, course) in enumerate(courses.items()):
            outcomes = [each for each in scenarios.outcomes if (each.scenario, each.total.name) == (scenario, name)]
            layers += [
                Layer("scenario", [course], scenario),
                Layer("outcome", [each.total for each in outcomes], scenario),
            ]
            if scenario == scenarios.baseline:
                continue
            about = f"Against {scenarios.baseline!r}, up to {until}. A negative number is an addition."
            measure = partial(Layer, "measure", about=about, scale=Scale(0, higher_is_better=True))
            averted = [each.averted for each in outcomes]
            if domain.has_people:
                rates = [replace(fan, values=per_100k(fan.values, domain, fan.places)) for fan in averted]
                layers.append(measure(rates, f"{scenario}: averted per 100,000", key=f"averted-rate-{position}"))
            layers.append(measure(averted, f"{scenario}: averted", key=f"averted-{position}"))
        yield Topic(f"Scenarios: {name}", layers, domain, until=scenarios.fitted_until, period=span(course))


def _verdict(outcome: Outcome, scenarios: Scenarios) -> Verdict:
    word, quantiles = "averted", np.array(list(outcome.averted.last().values()))
    if quantiles[1] < 0:
        word, quantiles = "more", 0.0 - quantiles[::-1]
    low, median, high = map(number, quantiles)
    detail = f"By {scenarios.until}, against {scenarios.baseline!r}. 95% interval: {low} to {high}."
    return Verdict(f"{outcome.scenario}: {outcome.total.name}", f"{median} {word}", detail)


def _sections(scenarios: Scenarios, totals: list[Outcome]) -> Iterator[Section]:
    source = "prior" if scenarios.fitted_until is None else "posterior"
    text = (
        f"Each scenario runs the same {scenarios.draws} {source} draws to {scenarios.until}. What it averts is counted "
        f"draw by draw against {scenarios.baseline!r}; a negative number is an addition. The intervals take the plans' "
        "effects as they were given, and leave out noise in the counts."
    )
    rows = []
    for each in sorted(totals, key=lambda outcome: outcome.total.name):
        numbers = [fan.at(probability).item() for fan in (each.total, each.averted) for probability in _MEDIAN_FIRST]
        rows.append((each.scenario, each.total.name, *numbers, f"{each.chance_averted[0]:.0%}"))
    columns = ("Scenario", "Count", "Total", "2.5%", "97.5%", "Averted", "2.5%", "97.5%", "Draws with fewer")
    table = Table(f"The whole area on {scenarios.until}", columns, rows)
    charts = [_chart(fans, scenarios.fitted_until) for fans in scenarios.incidence.values()]
    yield Section("Scenarios", [text, table, *charts, *_by_region(scenarios)], rank=25)


def _chart(fans: Mapping[str, Quantiles], fitted_until: np.datetime64 | None) -> Picture:
    """Side by side, on one scale."""
    unchanged = fans[UNCHANGED]
    figure, grid = panels(len(fans), columns=4, size=(max(2.7, 7 / len(fans)), 2.6))
    highest = max(fan.values.max() for fan in fans.values())
    for axes, (name, fan) in zip(grid, fans.items(), strict=True):
        draw_bands(axes, fan)
        if name != UNCHANGED:
            axes.plot(unchanged.dates, unchanged.median, color=INK, linewidth=0.8, linestyle="--")
        if fitted_until is not None:
            mark_date(axes, fitted_until)
        date_axis(axes, ticks=5)
        axes.set(title=name, ylim=(min(0, fan.values.min()), 1.05 * highest or 1))
    figure.supylabel(unchanged.title, fontsize=10)
    caption = f"The whole area: medians, with 50% and 95% intervals. The dashed line is the median of {UNCHANGED!r}."
    return Picture(f"scenarios-{unchanged.name}", figure, caption)


def _by_region(scenarios: Scenarios) -> Iterator[Block]:
    domain = scenarios.domain
    local = [
        each for each in scenarios.outcomes if each.total.level == "region" and each.scenario != scenarios.baseline
    ]
    for name in scenarios.incidence if domain.boundaries else ():
        yield from _maps(domain, [each for each in local if each.total.name == name])
    for each in local:
        columns = [each.averted.at(probability)[0] for probability in _MEDIAN_FIRST]
        rows = list(zip(each.averted.places.names, *columns, strict=True))
        caption = f"{each.scenario}: {each.total.name} averted by region"
        yield Table(caption, ("Region", "Median", "2.5%", "97.5%"), rows, folded=True)


def _maps(domain: Domain, outcomes: Sequence[Outcome]) -> Iterator[Picture]:
    """Of one observable, all on one scale."""
    rates = np.array([per_100k(each.averted.median[0], domain, each.averted.places) for each in outcomes])
    word, scale, rates = ("added", 0.0, -rates) if np.any(rates < 0) else ("averted", "linear", rates)
    limits = np.nanmin(rates, initial=0), np.nanmax(rates, initial=0)
    for each, rate in zip(outcomes, rates, strict=True):
        title = f"{each.scenario}: {each.total.name} {word}"
        figure = place_map(domain, "region", rate, title, PER_100K, scale, limits)  # type: ignore[arg-type]
        yield Picture(f"scenario-{each.scenario}-{each.total.name}-map", figure, "The median of the draws.")


def _rows(outcome: Outcome) -> pd.DataFrame:
    places = outcome.total.places
    labels = {"scenario": outcome.scenario, "observable": outcome.total.name, "level": places.level}
    columns = labels | {"region": places.ids, "name": places.names}
    columns |= labelled(outcome.total.values[:, 0], prefix="total_")
    columns |= labelled(outcome.averted.values[:, 0], prefix="averted_")
    return pd.DataFrame(columns | {"chance_averted": outcome.chance_averted})


def _save_table(path: Path, scenarios: Scenarios) -> None:
    """A row for each scenario, observable and place."""
    write_csv(path, pd.concat(map(_rows, scenarios.outcomes), ignore_index=True))


def _save_maps(path: Path, scenarios: Scenarios) -> None:
    """A layer for each level, with a feature for each scenario, observable and place."""
    from geopandas import GeoDataFrame

    domain, layers = scenarios.domain, {}
    assert domain.boundaries is not None
    for level in domain.levels[1:]:
        shapes = domain.shapes(level)
        parts = [_rows(each).assign(geometry=shapes) for each in scenarios.outcomes if each.total.level == level]
        rows = pd.concat(parts, ignore_index=True).drop(columns="level")
        layers[f"{level}s"] = GeoDataFrame(rows, crs=domain.boundaries.crs)
    write_geopackage(path, layers)
