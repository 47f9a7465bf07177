"""From a study's [seeding], [interventions] and [reporting] to the flows, factors and parameters that they add."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field

import numpy as np

from spatial_epi.arrays import Array
from spatial_epi.engines.reporting import Reporting
from spatial_epi.errors import InputError, Note, suggest
from spatial_epi.models.amendments import intervened, names_behind, seeded
from spatial_epi.models.declaration import Model
from spatial_epi.models.expressions import check_name
from spatial_epi.models.variation import Variation, Window
from spatial_epi.study.observations import day_of
from spatial_epi.study.parameters import Parameters
from spatial_epi.study.schema.model import Parameter
from spatial_epi.study.schema.network import Intervention
from spatial_epi.study.schema.study import Study
from spatial_epi.study.territory import Territory


@dataclass
class Additions:
    """`entries` join the study's [parameters]. `given` are fixed ones that say where and when things happen."""

    territory: Territory
    entries: dict[str, Parameter] = field(default_factory=dict)
    given: Parameters = field(default_factory=Parameters)
    reports: dict[str, Reporting] = field(default_factory=dict)

    @classmethod
    def of(cls, study: Study, territory: Territory, model: Model) -> Additions:
        """An entry of [parameters] that has the name of one of these takes its place, so that --param works."""
        additions, taken = cls(territory), [*model.parameters, *model.states, *model.definitions]
        for name, seeding in study.seeding.items():
            additions.enter(f"seeding.{name}", {f"{name}_day": seeding.day, f"{name}_amount": seeding.amount}, taken)
        for name, intervention in study.interventions.items():
            additions.enter(f"interventions.{name}", {name: intervention.effect}, taken)
        for name, report in study.reporting.items():
            of, known = report.of or name, [*model.observables, *model.states]
            if name in model.states:
                raise InputError(f"reporting.{name}: is the name of a compartment or a tally. Give the report another.")
            if of not in known:
                raise InputError(f"reporting.{name}: the model counts no {of!r}; set `of`. {suggest(of, known)}")
            settings = {f"{name}_probability": report.probability, f"{name}_delay": report.delay}
            additions.enter(f"reporting.{name}", settings, taken)
            probability, delay = (_setting(key, additions.entries[key], study) for key in settings)
            additions.reports[name] = Reporting(of, probability, delay, report.spread)
        return additions

    @property
    def needed(self) -> list[str]:
        """The parameters that the reports need."""
        settings = (setting for report in self.reports.values() for setting in (report.probability, report.delay))
        return [setting for setting in settings if isinstance(setting, str)]

    def enter(self, section: str, entries: Mapping[str, Parameter], taken: list[str]) -> None:
        for name, entry in entries.items():
            check_name(name, f"the parameter of [{section}]")
            if name in taken or name in self.entries:
                raise InputError(f"{section}: makes the parameter {name!r}, and that name is taken. Rename one.")
            if name in (own := self.territory.study.parameters):
                self.territory.notes.append(Note(f"parameters.{name} takes the place of what [{section}] gives."))
            self.entries[name] = own.get(name, entry)

    def amend(self, model: Model, study: Study) -> Model:
        """The model, whose ties have been made, with the study's seeding and interventions."""
        ties = {name: entry.formula for name, entry in self.entries.items() if entry.formula is not None}
        for name, keys in study.seeding.items():
            try:
                density = self.territory.transfer.spread(self._chosen(keys.regions))
                self._give(f"{name}_density", Variation(space=True), density, model)
                source = None if keys.source == "outside" else keys.source or _first_of_group(model, keys.target)
                model = seeded(model, source, keys.target, f"{name}_day", f"{name}_amount * {name}_density")
            except InputError as error:
                raise InputError(f"seeding.{name}: {error}") from None
        for report in self.reports.values():
            if not is_running_total(model, report.of):
                raise InputError(
                    f"[reporting] needs a running total, and {report.of!r} can fall. Tally a flow instead."
                )
        return self.intervene(model, study.interventions, "interventions").define(**ties)

    def intervene(self, model: Model, interventions: Mapping[str, Intervention], section: str) -> Model:
        study = self.territory.study
        for name, keys in interventions.items():
            try:
                start, end = day_of(keys.start, study), np.inf if keys.end is None else day_of(keys.end, study)
                if end <= start:
                    raise InputError("its `end` must come after its `start`.")
                where = self._chosen(keys.regions)[self.territory.owners("region")] if keys.regions else 1.0
                self._give(switch_of(name), Variation(Window(start, end), bool(keys.regions)), where, model)
                parameters = dict.fromkeys([keys.parameter] if isinstance(keys.parameter, str) else keys.parameter)
                _check_independent(model, parameters)
                for parameter in parameters:
                    model = intervened(model, parameter, f"{name} * {switch_of(name)}")
            except InputError as error:
                raise InputError(f"{section}.{name}: {error}") from None
        return model

    def join(self, parameters: Parameters) -> Parameters:
        """These parameters and the `given` ones."""
        given = self.given
        return Parameters(parameters.priors, parameters.fixed | given.fixed, parameters.variations | given.variations)

    def _give(self, name: str, form: Variation, value: Array | float, model: Model) -> None:
        if name in (*model.parameters, *model.states, *model.definitions, *self.entries):
            raise InputError(f"needs the name {name!r} for itself. Rename the one or the other.")
        self.given.variations[name] = form
        self.given.fixed[name] = np.broadcast_to(value, form.shape(self.territory.space.size))

    def _chosen(self, labels: list[str] | None) -> Array:
        """(regions,): one in the regions and districts named, or in all, and zero elsewhere."""
        territory = self.territory
        chosen = np.full(len(territory.ids), float(labels is None))
        for label in labels or ():
            regions = territory.places("region")
            is_district = "district" in territory.levels and label in territory.places("district").ids
            if is_district and label not in (*regions.ids, *regions.names):
                chosen[territory.places("district").members[territory.position("district", label)].indices] = 1
            else:
                chosen[territory.position("region", label)] = 1
        return chosen


def switch_of(intervention: str) -> str:
    """The name of the parameter that is one where and when an intervention acts, and zero otherwise."""
    return f"{intervention}_active"


def is_running_total(model: Model, observable: str) -> bool:
    """Whether no flow lowers it."""
    changes = model.weights_of([observable])[0] @ model.stoichiometry
    return all(change >= 0 or rate == 0 for change, rate in zip(changes, model.rates, strict=True))


def _first_of_group(model: Model, state: str) -> str:
    """The first compartment; in a model with groups, that of the state's own group."""
    groups = zip(*model.copies.values(), strict=True)
    return next((group[0] for group in groups if state in group), model.compartments[0])


def _check_independent(model: Model, parameters: Collection[str]) -> None:
    """Refuse a parameter that is defined by another of these, since an effect on both would act on it twice."""
    for name in (name for name in parameters if name in model.definitions):
        for other in sorted(names_behind(model, [model.definitions[name]]) & set(parameters)):
            raise InputError(f"{name!r} follows {other!r}, so the effect would act on it twice. List only one of them.")


def _setting(name: str, entry: Parameter, study: Study) -> float | str:
    if entry.formula is None:
        return name
    if entry.formula not in study.parameters or study.parameters[entry.formula].formula is not None:
        raise InputError(f"[reporting]: {entry.formula!r} must be the name of one of [parameters] that is not tied.")
    return entry.formula
