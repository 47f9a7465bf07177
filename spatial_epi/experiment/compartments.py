"""From reported counts to the people in each compartment: section 3 of Wang et al. (2020)."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from spatial_epi.arrays import Array, Named
from spatial_epi.data.counts import Counts
from spatial_epi.errors import InputError, Note, suggest
from spatial_epi.models.declaration import Model
from spatial_epi.models.expressions import evaluate, names_in, parse

POPULATION = "population"


def daily(counts: Counts, dates: Array) -> Counts:
    """Running totals, or a census, on each of the `dates`.

    Nothing after the last date is used. Gaps are bridged by straight lines. Before a region's first report a running
    total is zero, and a census is as first reported.
    """
    counts = counts.until(dates[-1])
    counts = counts if counts.kind == "level" else counts.cumulative()
    reported = ~np.isnan(counts.values)
    if not reported.any() or (last := counts.dates[reported.any(axis=0)][-1]) < dates[0]:
        raise InputError(f"{counts.source}: has no report from {dates[0]} to {dates[-1]}. Choose another period.")
    if (dates[-1] - last).astype(int) > np.diff(counts.dates).astype(int).max(initial=0):
        raise InputError(f"{counts.source}: ends on {last}, before {dates[-1]}. End the period earlier.")
    grid = dates.astype(int)
    known, before = counts.dates.astype(int), None if counts.kind == "level" else 0
    values = np.zeros((len(counts.regions), len(grid)))
    for row in np.flatnonzero(reported.any(axis=1)):
        values[row] = np.interp(grid, known[reported[row]], counts.values[row, reported[row]], left=before)
    filled = replace(counts, dates=dates, values=values)
    if gaps := len(counts.regions) * len(dates) - int(reported[:, counts.dates >= dates[0]].sum()):
        text = (
            f"{counts.source}: {gaps:,} daily values are missing. They were filled by straight lines between "
            "reports, with the last report after it, and with "
            + ("the first before it." if counts.kind == "level" else "zero before the first.")
        )
        filled = replace(filled, notes=(*filled.notes, Note(text)))
    return filled


def compartments(model: Model, formulas: Mapping[str, str], series: Named, population: Array) -> dict[str, Array]:
    """The people (regions, dates) in each compartment, from formulas in the `series` (regions, dates) and `population`.

    A compartment with no formula is the series of its own name. One that has neither holds the rest of the population.
    """
    for name in formulas:
        if name not in model.states:
            raise InputError(f"{name!r} is no compartment of {model.name!r}. {suggest(name, model.states)}")
    values = {POPULATION: population[:, None], **series}
    shape = np.broadcast_shapes(*(value.shape for value in values.values()))
    people = {}
    for name, formula in ({name: name for name in model.states if name in series} | dict(formulas)).items():
        expression = parse(formula)
        for unknown in sorted(names_in(expression) - set(values)):
            raise InputError(f"The formula for {name!r} uses {unknown!r}, which is no data. {suggest(unknown, values)}")
        people[name] = np.broadcast_to(evaluate(expression, values), shape)
    lacking = [name for name in model.compartments if name not in people]
    if len(lacking) > 1:
        raise InputError(
            f"The data do not say how many people are in {', '.join(lacking)}. Give all but one of them a formula in "
            f"{', '.join(values)} under `compartments`; the last holds the rest of the population."
        )
    for name in lacking:
        others = (people[other] for other in model.compartments if other != name)
        people[name] = population[:, None] - sum(others, np.zeros(shape))
    return {name: people[name] for name in model.states if name in people}
