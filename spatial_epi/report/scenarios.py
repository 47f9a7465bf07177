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
from spatial_epi.report.blocks import Answer, Block, Picture, Section, Table, Verdict
from spatial_epi.report.chapter import Chapter, Files
from spatial_epi.report.charts import draw_bands, mark_date
from spatial_epi.report.explorer.topics import Layer, Scale, Topic
from spatial_epi.report.exports import write_csv, write_geopackage
from spatial_epi.report.maps import PER_100K, per_100k, place_map
from spatial_epi.report.prediction_topics import span
from spatial_epi.report.style import INK, date_axis, number, panels, sentence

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
    chapter = Chapter(summary | {"plans": plans}, verdicts, (), sections, files, scenarios.notes)
    return replace(chapter, answers=partial(_answers, scenarios, totals), topics=partial(_topics, scenarios))


def _answers(scenarios: Scenarios, totals: Sequence[Outcome]) -> Iterator[Answer]:
    for each in totals:
        if each.scenario != scenarios.baseline:
            question = f"{sentence(each.total.name)} by {scenarios.until}, against {scenarios.baseline!r}"
            change, interval = _change(each)
            yield Answer(question, f"{each.scenario}: {change}", interval)


def _topics(scenarios: Scenarios) -> Iterator[Topic]:
    for name, courses in scenarios.incidence.items():
        outcomes = {
            scenario: [each for each in scenarios.outcomes if (each.scenario, each.total.name) == (scenario, name)]
            for scenario in courses
        }
        layers = [Layer("scenario", [course], scenario) for scenario, course in courses.items()]
        layers += [Layer("outcome", [each.total for each in own], scenario) for scenario, own in outcomes.items()]
        layers += _measures(scenarios, {key: [each.averted for each in own] for key, own in outcomes.items()})
        period = span(courses[UNCHANGED])
        yield Topic(f"Scenarios: {name}", layers, scenarios.domain, until=scenarios.fitted_until, period=period)


def _measures(scenarios: Scenarios, averted: Mapping[str, Sequence[Quantiles]]) -> Iterator[Layer]:
    """The maps of rates share a scale."""
    rates = {
        scenario: [replace(fan, values=per_100k(fan.values, scenarios.domain, fan.places)) for fan in fans]
        for scenario, fans in averted.items()
        if scenarios.domain.has_people
    }
    reach = max((np.nanmax(np.abs(fans[-1].median), initial=0) for fans in rates.values()), default=0)
    free = Scale(0, higher_is_better=True)
    shared = replace(free, limits=(-reach, reach)) if reach else free
    about = f"Against {scenarios.baseline!r}, up to {scenarios.until}. A negative number is an addition."
    measure = partial(Layer, "measure", about=about, charted=False)
    for position, scenario in enumerate(averted):
        if scenario != scenarios.baseline and rates:
            yield measure(rates[scenario], f"{scenario}: averted per 100,000", key=f"rate-{position}", scale=shared)
        if scenario != scenarios.baseline:
            yield measure(averted[scenario], f"{scenario}: averted", key=f"averted-{position}", scale=free)


def _verdict(outcome: Outcome, scenarios: Scenarios) -> Verdict:
    change, interval = _change(outcome)
    detail = f"By {scenarios.until}, against {scenarios.baseline!r}. {interval}"
    return Verdict(f"{outcome.scenario}: {outcome.total.name}", change, detail)


def _change(outcome: Outcome) -> tuple[str, str]:
    """Its median and its interval, in words."""
    word, quantiles = "averted", np.array(list(outcome.averted.last().values()))
    if quantiles[1] < 0:
        word, quantiles = "more", 0.0 - quantiles[::-1]
    low, median, high = map(number, quantiles)
    return f"{median} {word}", f"95% interval: {low} to {high}."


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
