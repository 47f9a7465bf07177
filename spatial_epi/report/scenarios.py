"""The scenarios' chapter: what each plan averts."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from functools import partial
from itertools import cycle
from pathlib import Path

import numpy as np
import pandas as pd

from spatial_epi.experiment.domain import TOTAL
from spatial_epi.methods.scenarios.projection import UNCHANGED, Outcome, Scenarios
from spatial_epi.prediction.quantiles import Quantiles, labelled
from spatial_epi.report.chapter import Chapter, Files
from spatial_epi.report.charts import draw_bands, mark_date
from spatial_epi.report.exports import write_csv, write_geopackage
from spatial_epi.report.maps import region_map
from spatial_epi.report.page import Block, Picture, Section, Table, Verdict
from spatial_epi.report.style import PALETTE, date_axis, number, panel

_PER = 100_000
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
    return Chapter(summary | {"plans": plans}, verdicts, (), sections, files, scenarios.notes)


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
    """The plans are drawn from where they part from the unchanged course."""
    unchanged = fans[UNCHANGED]
    figure, axes = panel(unchanged.title.capitalize())
    for (name, fan), colour in reversed(list(zip(fans.items(), cycle(PALETTE)))):
        differs = np.flatnonzero(~np.isclose(fan.values, unchanged.values).all(axis=(0, 2)))
        first = max(differs[0] - 1, 0) if len(differs) else 0
        draw_bands(axes, fan.on(slice(first, None)), colour=colour, label=name)
    if fitted_until is not None:
        mark_date(axes, fitted_until)
    date_axis(axes)
    axes.set_ylabel("people")
    axes.legend(reverse=True)
    return Picture(f"scenarios-{unchanged.name}", figure, "The whole area: medians, with 50% and 95% intervals.")


def _by_region(scenarios: Scenarios) -> Iterator[Block]:
    domain = scenarios.domain
    local = [
        each for each in scenarios.outcomes if each.total.level == "region" and each.scenario != scenarios.baseline
    ]
    for each in local if domain.boundaries else ():
        rate = _PER * each.averted.median[0] / np.where(domain.people > 0, domain.people, np.nan)
        shapes, title, unit = domain.shapes("region"), f"{each.scenario}: {each.total.name}", f"per {_PER:,} people"
        if np.any(rate < 0):
            figure = region_map(shapes, -rate, f"{title} added", unit, 0.0)
        else:
            figure = region_map(shapes, rate, f"{title} averted", unit)
        yield Picture(f"scenario-{each.scenario}-{each.total.name}-map", figure, "The median of the draws.")
    for each in local:
        columns = [each.averted.at(probability)[0] for probability in _MEDIAN_FIRST]
        rows = list(zip(each.averted.places.names, *columns, strict=True))
        caption = f"{each.scenario}: {each.total.name} averted by region"
        yield Table(caption, ("Region", "Median", "2.5%", "97.5%"), rows, folded=True)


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
