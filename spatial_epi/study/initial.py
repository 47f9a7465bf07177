"""The fields from which a model starts."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from spatial_epi import geometry
from spatial_epi.arrays import DAY, Array
from spatial_epi.data.counts import carried_forward
from spatial_epi.errors import InputError, Note, suggest
from spatial_epi.models.declaration import Model
from spatial_epi.models.expressions import evaluate, names_in, parse
from spatial_epi.study.observations import Observations, first_day
from spatial_epi.study.territory import Territory

_RECENT = "recent_"


def start_fields(model: Model, observations: Observations) -> dict[str, Array]:
    """Densities (nodes,) by state. Unless it is given, each group's first compartment gets the rest of its people."""
    territory = observations.territory
    keys = territory.study.initial
    fields = _usual_fields(model, observations) if keys.fields is None else keys.fields
    for name in fields:
        if name not in model.states and name not in model.copies:
            raise InputError(f"initial.fields: {name!r} is no compartment. {suggest(name, model.states)}")
    if keys.method == "mesh":
        return _by_group(model, _from_mesh(fields, territory))
    people = _by_group(model, {name: _people(name, field, observations) for name, field in fields.items()})
    people |= _the_rest(model, people, territory)
    if keys.method == "overlap":
        return {name: territory.transfer.spread(counts) for name, counts in people.items()}
    if not (territory.regions and territory.mesh):
        raise InputError('initial.method = "gaussian" needs [boundaries] and a mesh.')
    densities = geometry.gaussian_density(territory.regions, territory.mesh, np.array(list(people.values())))
    return dict(zip(people, densities / territory.study.mesh.people_per_unit, strict=True))


def _by_group(model: Model, fields: Mapping[str, Array]) -> dict[str, Array]:
    """A field that names no group is shared out among the groups, but for any that has its own."""
    shared = {copy: model.shares[copy] * fields[name] for name in fields for copy in model.copies.get(name, ())}
    return shared | {name: field for name, field in fields.items() if name not in model.copies}


def _usual_fields(model: Model, observations: Observations) -> dict[str, str]:
    tables = observations.territory.study.data
    if observations.territory.study.seeding:
        observations.territory.notes.append(Note("Nobody is infected on the first day; the seeding brings that in."))
        return {}
    compartments = {*model.compartments, *model.copies}
    if "cases" not in tables or not {"i", "r"} <= compartments:
        raise InputError("Say who is infected on the first day, as in [initial] fields = { i = 100 }.")
    fields = {"i": "active" if "active" in tables else f"{_RECENT}cases"}
    if "d" in compartments and "deaths" in tables:
        fields["d"] = "deaths"
    fields["r"] = " - ".join(["cases", *fields.values()])
    rules = ", ".join(f"{name} = {formula}" for name, formula in fields.items())
    observations.territory.notes.append(Note(f"On the first day, {rules}."))
    if (report := observations.territory.study.reporting.get("cases")) and report.probability.value != 1:
        text = (
            "reporting.cases: only some cases are reported, but the first day holds those alone, so it has too few "
            "infected. Scale them up in initial.fields."
        )
        observations.territory.notes.append(Note(text, warning=True))
    for name in (name for name, each in observations.territory.study.reporting.items() if each.delay.value != 0):
        text = (
            f"reporting.{name}: no event before the first day is still to be reported, so too few reports come until "
            "the delay has passed. Start before the outbreak, with [seeding]."
        )
        observations.territory.notes.append(Note(text, warning=True))
    return fields


def _from_mesh(fields: Mapping[str, object], territory: Territory) -> dict[str, Array]:
    if territory.mesh_file is None:
        raise InputError('initial.method = "mesh" needs a mesh with fields: set `file` in [mesh].')
    given, densities = territory.mesh_file[1], {}
    for name, formula in fields.items():
        if not isinstance(formula, str):
            raise InputError(f"initial.fields.{name}: with the method 'mesh', give a formula of the mesh's fields.")
        for unknown in names_in(parse(formula)) - set(given):
            raise InputError(f"initial.fields.{name}: the mesh has no field {unknown!r}. {suggest(unknown, given)}")
        densities[name] = evaluate(parse(formula), given)
    return densities


def _people(state: str, field: str | Mapping[str, float], observations: Observations) -> Array:
    """(regions,)."""
    territory = observations.territory
    if not isinstance(field, str):
        people = np.zeros(len(territory.ids))
        np.add.at(people, [territory.position("region", label) for label in field], list(field.values()))
        return people
    expression, tables = parse(field), territory.study.data
    known = ["population", *tables, *(_RECENT + name for name in tables)]
    for unknown in names_in(expression) - set(known):
        raise InputError(f"initial.fields.{state}: {unknown!r} is no table. {suggest(unknown, known)}")
    people = evaluate(expression, {name: _on_first_day(name, observations) for name in names_in(expression)})
    if not names_in(expression):
        people = people * territory.population / territory.population.sum()
    return _not_negative(people, f"{state} = {field}", territory)


def _on_first_day(name: str, observations: Observations) -> Array:
    territory = observations.territory
    if name == "population":
        return territory.population
    table, start = name if name in territory.study.data else name.removeprefix(_RECENT), first_day(territory.study)
    counts = observations.counts(table, until=start, noted=False)
    totals = carried_forward((counts if counts.kind == "level" and table == name else counts.cumulative()).values)
    if silent := int(np.isnan(totals[:, -1]).sum()):
        territory.notes.append(Note(f"{table}: {silent} regions had not reported by the first day, and start at 0."))
    if counts.dates[-1] < start:
        territory.notes.append(Note(f"{table}: the first day takes the report of {counts.dates[-1]}, the last before."))
    totals = np.nan_to_num(totals)
    if table == name:
        return totals[:, -1]
    ages, days = (counts.dates - counts.dates[-1]) / DAY, territory.study.initial.recent_days
    if ages[0] > -days and counts.kind == "cumulative" and (first := float(totals[:, 0].sum())):
        text = (
            f"{table}: begins on {counts.dates[0]}, under {days} days before the start, so all of its first total "
            "counts as recent. If the outbreak is older, start later or give initial.fields."
        )
        territory.notes.append(Note(text, first, warning=True))
    return np.array([row[-1] - np.interp(-days, ages, row, left=0) for row in totals])


def _the_rest(model: Model, people: Mapping[str, Array], territory: Territory) -> dict[str, Array]:
    groups = zip(*model.copies.values(), strict=True) if model.copies else [model.compartments]
    rest = {}
    for holder, *others in groups:
        if holder not in people:
            placed = sum(people[name] for name in others if name in people and name in model.compartments)
            left = territory.population * model.shares.get(holder, 1.0) - placed
            rest[holder] = _not_negative(left, f"{holder}, the population less everyone else,", territory)
    return rest


def _not_negative(people: Array, what: str, territory: Territory) -> Array:
    if not np.isfinite(people).all():
        raise InputError(f"On the first day, {what} is not a finite number. Check initial.fields.")
    if (below := people < 0).any():
        lacking = float(-people[below].sum())
        text = f"On the first day, {what} was negative in {below.sum()} of {len(people)} regions, and was raised to 0."
        territory.notes.append(Note(text, lacking, warning=lacking > 0.01 * people.clip(min=0).sum()))
    return people.clip(min=0)
