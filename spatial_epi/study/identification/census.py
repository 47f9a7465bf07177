"""From a study to what identification takes: a model with unknown parameters, and everybody's compartment."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from spatial_epi.arrays import Array, Named
from spatial_epi.engines.space import Space
from spatial_epi.errors import InputError, Note, suggest
from spatial_epi.experiment.compartments import POPULATION, compartments, daily
from spatial_epi.methods.identification import History
from spatial_epi.models.declaration import Model
from spatial_epi.models.expressions import evaluate, names_in, parse
from spatial_epi.study.observations import Observations, first_day
from spatial_epi.study.parameters import declared_model
from spatial_epi.study.schema.base import Level
from spatial_epi.study.schema.identification import HistoryKeys
from spatial_epi.study.schema.study import Study
from spatial_epi.study.territory import TOTAL, Territory


class Place(NamedTuple):
    """A place that gets an ODE, and its `history` as one well-mixed point."""

    level: Level
    id: str
    name: str
    history: History


def open_model(study: Study, section: str) -> Model:
    """The study's model with its fixed and tied parameters written in, so that the others are the unknowns."""
    if study.model is None:
        raise InputError(f'[{section}] needs a [model], such as name = "sird".')
    for other in ("seeding", "interventions", "reporting"):
        if getattr(study, other):
            raise InputError(f"[{section}] takes the counts and the model as they are. Remove [{other}].")
    model = declared_model(study.model)
    model = model.define(**{name: entry.formula for name, entry in study.parameters.items() if entry.formula})
    noises = {name for keys in study.likelihood.values() for name in keys.make_noise().parameters.values()}
    known, values = {*model.parameters, *model.definitions, *noises}, {}
    for name, entry in study.parameters.items():
        if name not in known and not name.startswith("dispersion_"):
            raise InputError(f"parameters.{name}: the model has no such parameter. {suggest(name, sorted(known))}")
        if entry.value is not None and name in model.parameters:
            if entry.time or entry.space or not isinstance(entry.value, float):
                raise InputError(f"parameters.{name}: [{section}] can hold it at a number or a formula in t only.")
            values[name] = repr(entry.value)
    return replace(model.define(**values), start={})


@dataclass(frozen=True, eq=False)
class Census:
    """The `people` in each compartment and the `tables` that they come from, (places of `level`, dates) each."""

    territory: Territory
    level: Level
    dates: Array
    people: dict[str, Array]
    tables: dict[str, Array]

    @classmethod
    def of(
        cls, observations: Observations, model: Model, keys: HistoryKeys, until: np.datetime64 | None = None
    ) -> Census:
        """Up to the section's last day; or, with nothing noted, to another day, if the tables reach it."""
        territory, noted = observations.territory, until is None
        study, formulas = territory.study, _observed_alone(model, observations.names) | keys.compartments
        used = names_in(*map(parse, formulas.values())) - {POPULATION}
        if not (names := [name for name in observations.names if name in {*used, *model.observables}]):
            raise InputError("No table says how many people are in a compartment. Add a [data.NAME] or `compartments`.")
        last = min(observations.raw(name).dates[-1] for name in names)
        wanted = keys.until or (study.calibration.until if study.calibration else None)
        until = np.datetime64(wanted or last, "D") if until is None else min(until, last)
        dates = np.arange(first_day(study), until + np.timedelta64(1, "D"))
        if len(dates) < 4:
            raise InputError(f"The period from {study.start} to {until} is too short. Check `start` and `until`.")
        level = min((observations.levels(name) for name in names), key=len)[-1]
        tables = {}
        for name in names:
            counts = observations.counts(name, level, until, noted=noted)
            filled = daily(replace(counts, source=f"data.{name}", notes=()), dates)
            territory.notes.extend(filled.notes if noted else ())
            tables[name] = filled.values
        people = compartments(model, formulas, tables, territory.places(level).members @ territory.population)
        for name, values in people.items():
            if noted and (lowest := values.min()) < -1e-6:
                where = f"{(values < 0).any(axis=1).sum()} of {len(values)} places"
                text = f"The compartment {name} is negative at times in {where}; it was not clipped. Check its formula."
                territory.notes.append(Note(text, float(-lowest), warning=bool(-lowest > 0.01 * values.max())))
        return cls(territory, level, dates, people, tables)

    @property
    def times(self) -> Array:
        return np.arange(len(self.dates), dtype=float)

    def places(self, levels: Sequence[Level] | None) -> Iterator[Place]:
        """The whole area first."""
        territory = self.territory
        known = territory.levels[: territory.levels.index(self.level) + 1]
        wanted: Sequence[Level] = [level for level in known if level == "district"] if levels is None else levels
        on_map = territory.regions if territory.study.on_mesh else None
        areas = on_map.areas if on_map else np.asarray(territory.transfer.counting.sum(axis=1)).ravel()
        for level in dict.fromkeys([TOTAL, *wanted]):
            places = territory.places(level)
            if level not in known:
                raise InputError(f"The data are known by {self.level} only, not by {level}. Change `levels`.")
            members = (places.members @ territory.places(self.level).members.T > 0).toarray()
            for label, name, row, area in zip(places.ids, places.names, members, places.members @ areas, strict=True):
                densities = {state: row @ people / area for state, people in self.people.items()}
                title = f"District {name}" if level == "district" and name.isdigit() else name
                yield Place(level, label, title, History(self.times, densities, Space.point(area)))


def _observed_alone(model: Model, tables: Sequence[str]) -> dict[str, str]:
    """For each state that some table observes by itself, that table."""
    names = [name for name in tables if name in (*model.observables, *model.states)]
    rows = zip(names, model.weights_of(names), strict=True)
    return {model.states[row.argmax()]: name for name, row in rows if np.count_nonzero(row) == row.sum() == 1}


def shown(model: Model) -> Sequence[str]:
    """The compartments to draw. The first holds everyone else, and would dwarf them."""
    return model.compartments[1:] or model.compartments


def errors(fitted: Named, data: Named) -> dict[str, float]:
    """The root-mean-square error of each series (times, ...) that changes, as a share of its range."""
    ranges = {name: np.sqrt(np.mean(np.ptp(values, axis=0) ** 2)) for name, values in data.items()}
    return {
        name: float(np.sqrt(np.mean((fitted[name] - data[name]) ** 2)) / ranges[name]) for name in data if ranges[name]
    }


def reproduction(formula: str, model: Model, values: Mapping[str, Array]) -> Array:
    """The study's formula, from the parameters, the densities and `t`. It is NaN where it is not positive."""
    expression = model.expand(formula)
    for name in sorted(names_in(expression) - set(values)):
        raise InputError(f"reproduction: {name!r} is no parameter or compartment. {suggest(name, values)}")
    number = evaluate(expression, values) + np.zeros(np.broadcast_shapes(*(value.shape for value in values.values())))
    return np.where(number > 0, number, np.nan)


def below_one(numbers: Array, dates: Array) -> list[np.datetime64] | None:
    """The first and the last date of the longest spell in which the numbers are under 1."""
    spells = np.flatnonzero(np.diff(np.r_[0, numbers < 1, 0])).reshape(-1, 2)
    if not len(spells):
        return None
    first, after = spells[np.diff(spells).argmax()]
    return [dates[first], dates[after - 1]]
