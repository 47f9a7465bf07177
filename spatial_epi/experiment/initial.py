"""Who is in each compartment on the first day."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Literal

import numpy as np

from spatial_epi import geometry
from spatial_epi.arrays import DAY, Array
from spatial_epi.data.counts import carried_forward
from spatial_epi.errors import InputError, Note, suggest
from spatial_epi.experiment.domain import Domain
from spatial_epi.experiment.mesh_domain import MeshDomain
from spatial_epi.experiment.parameters import Parameter
from spatial_epi.models.declaration import Model
from spatial_epi.models.expressions import evaluate, names_in, parse

if TYPE_CHECKING:
    from spatial_epi.experiment.experiment import Experiment

Fields = Mapping[str, float | str | Mapping[str, float]]
RECENT = "recent_"
_METHODS = ("overlap", "gaussian", "mesh")


@dataclass(frozen=True)
class InitialState:
    """For each compartment in `fields`: a number of people, shared out like the population; people by region; or a
    formula of `population`, a table's name (its count on the first day) and `recent_` before a table's name (its new
    count in the `recent_days` up to then). The first compartment holds everyone else.

    By default `i`, `r` and `d` come from the tables `cases`, `deaths` and `active`. The `method` "overlap" spreads a
    region's people evenly over it, and "gaussian" around its centre; with "mesh", formulas are of a mesh's own fields.
    """

    fields: Fields | None = None
    method: Literal["overlap", "gaussian", "mesh"] = "overlap"
    recent_days: int = 10

    def __post_init__(self) -> None:
        if self.method not in _METHODS:
            raise InputError(f"The initial state has no method {self.method!r}. {suggest(self.method, _METHODS)}")

    def densities(self, experiment: Experiment) -> dict[str, Array]:
        """(nodes,) by state."""
        model, domain = experiment.full_model, experiment.domain
        fields = _usual_fields(experiment) if self.fields is None else self.fields
        for name in fields:
            if name not in model.states and name not in model.copies:
                raise InputError(f"initial.fields: {name!r} is no compartment. {suggest(name, model.states)}")
        if self.method == "mesh":
            return _by_group(model, _from_mesh(fields, domain))
        people = _by_group(model, {name: self._people(name, field, experiment) for name, field in fields.items()})
        people |= _everyone_else(people, experiment)
        if self.method == "overlap":
            return {name: domain.transfer.spread(counts) for name, counts in people.items()}
        if not (domain.boundaries and domain.mesh):
            raise InputError('initial.method = "gaussian" needs [boundaries] and a mesh.')
        densities = geometry.gaussian_density(domain.boundaries, domain.mesh, np.array(list(people.values())))
        return dict(zip(people, densities / domain.people_per_unit, strict=True))

    def _people(self, state: str, field: float | str | Mapping[str, float], experiment: Experiment) -> Array:
        """(regions,)."""
        domain, tables = experiment.domain, experiment.observations.tables
        if isinstance(field, Mapping):
            people = np.zeros(len(domain.ids))
            np.add.at(people, [domain.places("region").position(label) for label in field], list(field.values()))
            return people
        expression = parse(str(field))
        names, known = names_in(expression), ["population", *tables, *(RECENT + name for name in tables)]
        for unknown in sorted(names - set(known)):
            raise InputError(f"initial.fields.{state}: {unknown!r} is no table. {suggest(unknown, known)}")
        people = evaluate(expression, {name: self._on_first_day(name, experiment) for name in sorted(names)})
        if not names:
            people = people * domain.people / domain.people.sum()
        return _not_negative(people, f"{state} = {field}", experiment.notes)

    def _on_first_day(self, name: str, experiment: Experiment) -> Array:
        if name == "population":
            return experiment.domain.people
        observations, start, notes = experiment.observations, experiment.calendar.first, experiment.notes
        recent = name not in observations.tables
        table = name.removeprefix(RECENT) if recent else name
        counts = observations.counts(table, until=start, noted=False)
        is_census = counts.kind == "level" and not recent
        totals = carried_forward((counts if is_census else counts.cumulative()).values)
        silent = int(np.isnan(totals[:, -1]).sum())
        if silent:
            notes.append(Note(f"{table}: {silent} regions had not reported by the first day, and start at 0."))
        if counts.dates[-1] < start:
            notes.append(Note(f"{table}: the first day takes the report of {counts.dates[-1]}, the last before."))
        totals = np.nan_to_num(totals)
        if not recent:
            return totals[:, -1]
        ages, first_total = (counts.dates - counts.dates[-1]) / DAY, float(totals[:, 0].sum())
        if ages[0] > -self.recent_days and counts.kind == "cumulative" and first_total:
            text = (
                f"{table}: begins on {counts.dates[0]}, under {self.recent_days} days before the start, so all of its "
                "first total counts as recent. If the outbreak is older, start later or give initial.fields."
            )
            notes.append(Note(text, first_total, warning=True))
        return np.array([row[-1] - np.interp(-self.recent_days, ages, row, left=0) for row in totals])


def _by_group(model: Model, fields: Mapping[str, Array]) -> dict[str, Array]:
    """A field that names no group is shared out among the groups, but for any that has its own."""
    shared = {copy: model.shares[copy] * fields[name] for name in fields for copy in model.copies.get(name, ())}
    return shared | {name: field for name, field in fields.items() if name not in model.copies}


def _usual_fields(experiment: Experiment) -> dict[str, str]:
    model, tables, notes = experiment.model, experiment.observations.tables, experiment.notes
    if experiment.seeding:
        notes.append(Note("Nobody is infected on the first day; the seeding brings that in."))
        return {}
    compartments = {*model.compartments, *model.copies}
    if "cases" not in tables or not {"i", "r"} <= compartments:
        raise InputError("Say who is infected on the first day, as in [initial] fields = { i = 100 }.")
    fields = {"i": "active" if "active" in tables else f"{RECENT}cases"}
    if "d" in compartments and "deaths" in tables:
        fields["d"] = "deaths"
    fields["r"] = " - ".join(["cases", *fields.values()])
    rules = ", ".join(f"{name} = {formula}" for name, formula in fields.items())
    notes.append(Note(f"On the first day, {rules}."))
    for name, report in experiment.reporting.items():
        if name == "cases" and Parameter.of(report.probability).number != 1:
            text = (
                "reporting.cases: only some cases are reported, but the first day holds those alone, so it has too "
                "few infected. Scale them up in initial.fields."
            )
            notes.append(Note(text, warning=True))
        if Parameter.of(report.delay).number != 0:
            text = (
                f"reporting.{name}: no event before the first day is still to be reported, so too few reports come "
                "until the delay has passed. Start before the outbreak, with [seeding]."
            )
            notes.append(Note(text, warning=True))
    return fields


def _from_mesh(fields: Fields, domain: Domain) -> dict[str, Array]:
    if not isinstance(domain, MeshDomain) or domain.own_mesh is None:
        raise InputError('initial.method = "mesh" needs a mesh with fields: set `file` in [mesh].')
    densities = {}
    for name, formula in fields.items():
        if isinstance(formula, Mapping):
            raise InputError(f"initial.fields.{name}: with the method 'mesh', give a formula of the mesh's fields.")
        expression = parse(str(formula))
        for unknown in sorted(names_in(expression) - set(domain.fields)):
            hint = suggest(unknown, domain.fields)
            raise InputError(f"initial.fields.{name}: the mesh has no field {unknown!r}. {hint}")
        densities[name] = evaluate(expression, domain.fields)
    return densities


def _everyone_else(people: Mapping[str, Array], experiment: Experiment) -> dict[str, Array]:
    """Unless it is given, each group's first compartment gets the rest of its people."""
    model, rest = experiment.model, {}
    groups = zip(*model.copies.values(), strict=True) if model.copies else [model.compartments]
    for holder, *others in groups:
        if holder not in people:
            placed = sum(people[name] for name in others if name in people and name in model.compartments)
            left = experiment.domain.people * model.shares.get(holder, 1.0) - placed
            rest[holder] = _not_negative(left, f"{holder}, the population less everyone else,", experiment.notes)
    return rest


def _not_negative(people: Array, what: str, notes: list[Note]) -> Array:
    if not np.isfinite(people).all():
        raise InputError(f"On the first day, {what} is not a finite number. Check initial.fields.")
    below = people < 0
    if below.any():
        lacking = float(-people[below].sum())
        text = f"On the first day, {what} was negative in {below.sum()} of {len(people)} regions, and was raised to 0."
        notes.append(Note(text, lacking, warning=bool(lacking > 0.01 * people.clip(min=0).sum())))
    return people.clip(min=0)
