"""From reported counts to the people in each compartment: section 3 of Wang et al. (2020)."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from spatial_epi.arrays import DAY, Array, Named
from spatial_epi.data.counts import Counts
from spatial_epi.engines.space import Space
from spatial_epi.errors import InputError, Note, suggest
from spatial_epi.experiment.calendar import Date, as_date
from spatial_epi.experiment.domain import TOTAL, Domain, Level
from spatial_epi.experiment.experiment import Experiment
from spatial_epi.experiment.history import History
from spatial_epi.experiment.observations import Observations
from spatial_epi.experiment.parameters import Parameter
from spatial_epi.models.declaration import Model
from spatial_epi.models.expressions import evaluate, names_in, parse

POPULATION = "population"


class PlaceHistory(NamedTuple):
    """A place, and its `history` as one well-mixed point."""

    level: Level
    id: str
    name: str
    history: History
    smoothing: Array | None = None


@dataclass(frozen=True, eq=False)
class CompartmentCounts:
    """The `people` in each compartment and the `tables` that they come from, (places of `level`, dates) each.

    The `model` has its fixed and tied parameters written in, so that the others are the unknowns.
    """

    model: Model
    domain: Domain
    level: Level
    dates: Array
    people: dict[str, Array]
    tables: dict[str, Array]
    smoothing: Array | None = None
    """(dates, dates): what the strongest of the tables' filters does to a series."""

    @classmethod
    def of(
        cls, experiment: Experiment, formulas: Mapping[str, str], until: Date | None, *, as_far_as: bool = False
    ) -> CompartmentCounts:
        """Up to `until`, by default the last day that every table reaches.

        With `as_far_as`, only as far towards that day as the tables reach, and with nothing noted.
        """
        if experiment.travel:
            raise InputError("Identification and the neural networks have no term for [travel]. Run them without it.")
        observations, domain, model = experiment.observations, experiment.domain, _open_model(experiment)
        notes = [] if as_far_as else experiment.notes
        formulas = _observed_alone(model, observations.names) | dict(formulas)
        used = {*names_in(*map(parse, formulas.values())), *model.observables} - {POPULATION}
        names = [name for name in observations.names if name in used]
        if not names:
            raise InputError("No table says how many people are in a compartment. Add a [data.NAME] or `compartments`.")
        last = min(observations.raw(name).dates[-1] for name in names)
        until = last if until is None else as_date(until)
        if as_far_as:
            until = min(until, last)
        first = experiment.calendar.first
        dates = np.arange(first, until + DAY)
        if len(dates) < 4:
            raise InputError(f"The period from {first} to {until} is too short. Check `start` and `until`.")
        level = min((observations.levels(name) for name in names), key=len)[-1]
        tables = {}
        for name in names:
            counts = observations.counts(name, level, until, noted=not as_far_as)
            filled = daily(replace(counts, source=f"data.{name}", notes=()), dates)
            notes.extend(filled.notes)
            tables[name] = filled.values
        people = compartments(model, formulas, tables, domain.places(level).members @ domain.people)
        notes.extend(_negative(people))
        return cls(model, domain, level, dates, people, tables, _smoothing(observations, names, dates))

    @property
    def times(self) -> Array:
        return np.arange(len(self.dates), dtype=float)

    def places(self, levels: Sequence[Level] | None) -> Iterator[PlaceHistory]:
        """The whole area, then each place of the `levels`: by default each district."""
        domain = self.domain
        known = domain.levels[: domain.levels.index(self.level) + 1]
        if levels is None:
            levels = ["district"] if "district" in known else []
        areas = domain.boundaries.areas if domain.boundaries else np.ravel(domain.transfer.counting.sum(axis=1))
        for level in dict.fromkeys([TOTAL, *levels]):
            places = domain.places(level)
            if level not in known:
                raise InputError(f"The data are known by {self.level} only, not by {level}. Change `levels`.")
            members = places.holding(domain.places(self.level))
            for label, name, row, area in zip(places.ids, places.names, members, places.members @ areas, strict=True):
                densities = {state: row @ people / area for state, people in self.people.items()}
                title = f"District {name}" if level == "district" and name.isdigit() else name
                history = History(self.times, densities, Space.point(area))
                yield PlaceHistory(level, label, title, history, self.smoothing)


def changing_compartments(model: Model) -> Sequence[str]:
    """Those that are worth comparing. The first holds everyone else, and would dwarf them."""
    return model.compartments[1:] or model.compartments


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


def _smoothing(observations: Observations, names: Sequence[str], dates: Array) -> Array | None:
    impulses = Counts(tuple(map(str, dates)), dates, np.eye(len(dates)), "level")
    filters = [each for each in map(observations.settings, names) if each.smooths]
    return min((each.filtered(impulses).values.T for each in filters), key=np.trace, default=None)


def _open_model(experiment: Experiment) -> Model:
    for section in ("seeding", "interventions", "reporting", "covariates"):
        if getattr(experiment, section):
            raise InputError(f"Identification takes the counts and the model as they are. Remove [{section}].")
    stated = {name: Parameter.of(given) for name, given in experiment.parameters.items()}
    model = experiment.model.define(**{name: each.formula for name, each in stated.items() if each.formula})
    numbers = {}
    for name, each in stated.items():
        if name in model.parameters and not each.is_inferred:
            if each.time or each.space or each.number is None:
                raise InputError(f"parameters.{name}: identification can hold it at a number or a formula in t only.")
            numbers[name] = repr(each.number)
    return replace(model.define(**numbers), start={})


def _observed_alone(model: Model, tables: Sequence[str]) -> dict[str, str]:
    """For each state that some table observes by itself, that table."""
    names = [name for name in tables if name in (*model.observables, *model.states)]
    rows = zip(names, model.weights_of(names), strict=True)
    return {model.states[row.argmax()]: name for name, row in rows if np.count_nonzero(row) == row.sum() == 1}


def _negative(people: Named) -> Iterator[Note]:
    for name, values in people.items():
        lacking = float(-values.min())
        if lacking > 1e-6:
            where = f"{(values < 0).any(axis=1).sum()} of {len(values)} places"
            text = f"The compartment {name} is negative at times in {where}; it was not clipped. Check its formula."
            yield Note(text, lacking, warning=bool(lacking > 0.01 * values.max()))
