"""Writing an experiment's ties, travel, seeding, interventions and reporting into its model."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING

from spatial_epi.engines.reporting import Reporting
from spatial_epi.errors import InputError, located, suggest
from spatial_epi.experiment.drift import Drift
from spatial_epi.experiment.events import Intervention, Seeding
from spatial_epi.experiment.parameters import Given, Parameter
from spatial_epi.experiment.travel import Travel, check_strength
from spatial_epi.inference.distributions import LogNormal
from spatial_epi.models.amendments import is_running_total
from spatial_epi.models.declaration import Model
from spatial_epi.models.expressions import check_name, names_in, parse
from spatial_epi.models.variation import Every

if TYPE_CHECKING:
    from spatial_epi.experiment.experiment import Experiment

_DISPERSION = Parameter(LogNormal(median=10.0, sd=1.5))


class Assembly:
    """`stated` holds every parameter that has been given a value, a formula or a prior.

    Their order is that of a problem's flat vector, and so of every checkpoint: the experiment's own, the dispersions,
    then those of travel, seeding, interventions, reporting and drift. One of its own takes the place of any later
    namesake.
    """

    def __init__(self, experiment: Experiment) -> None:
        self._experiment = experiment
        self._own = {name: Parameter.of(given) for name, given in experiment.parameters.items()}
        for name, covariate in experiment.covariates.items():
            with located(f"covariates.{name}"):
                check_name(name, "a covariate")
                if name in {*self._own, *experiment.model.states, *experiment.model.definitions}:
                    raise InputError("that name is taken by a parameter or by the model. Rename one.")
                self._own[name] = covariate.parameter(name, experiment, by_place=name in self.effects)
        self._events: dict[str, tuple[str, Travel | Seeding | Intervention]] = {
            **({"travel": ("travel", experiment.travel)} if experiment.travel else {}),
            **{f"seeding.{name}": (name, each) for name, each in experiment.seeding.items()},
            **{f"interventions.{name}": (name, each) for name, each in experiment.interventions.items()},
        }
        sections = {section: event.parameters(name) for section, (name, event) in self._events.items()}
        for name, each in experiment.reporting.items():
            sections[f"reporting.{name}"] = {f"{name}_probability": each.probability, f"{name}_delay": each.delay}
        self._drift = Drift(experiment) if experiment.drift or experiment.infers_start else None
        if self._drift:
            sections["forecast"] = dict(self._drift.parameters)
        added = {name for section in sections.values() for name in section}
        self._tied = _with_ties(experiment.model, {n: each for n, each in self._own.items() if n not in added})
        self._added = self._added_parameters(sections)
        dispersions = {f"dispersion_{name}": _DISPERSION for name in experiment.observation_models}
        self.stated = self._own | {
            name: each for name, each in (dispersions | self._added).items() if name not in self._own
        }

    def check_names(self) -> None:
        """Refuse a parameter that neither the model, nor a formula, nor a noise has."""
        declared = self._experiment.model
        formulas = [parse(each.formula) for each in self.stated.values() if each.formula is not None]
        known = {*declared.parameters, *declared.definitions, *self._of_noise, *self._added, *names_in(*formulas)}
        known |= {*self.effects, *(name for each in self.stated.values() for name in each.hyperparameters)}
        for name, each in self._own.items():
            if each.formula is None and name in declared.definitions:
                raise InputError(f"parameters.{name}: the model defines it by a formula. Tie it to a new parameter.")
            if name not in known and name in self._experiment.covariates:
                raise InputError(f"covariates.{name}: no formula uses it. Write it in one, or remove it.")
            if name not in known:
                raise InputError(f"parameters.{name}: the model has no such parameter. {suggest(name, sorted(known))}")

    @property
    def model(self) -> Model:
        return self._amended[0]

    @cached_property
    def reports(self) -> dict[str, Reporting]:
        model, reports = self._tied, {}
        for name, each in self._experiment.reporting.items():
            of, known = each.of or name, [*model.observables, *model.states]
            if name in model.states:
                raise InputError(f"reporting.{name}: is the name of a compartment or a tally. Give the report another.")
            if of not in known:
                raise InputError(f"reporting.{name}: the model counts no {of!r}; set `of`. {suggest(of, known)}")
            if not is_running_total(self.model, of):
                raise InputError(f"[reporting] needs a running total, and {of!r} can fall. Tally a flow instead.")
            probability, delay = self._untied(f"{name}_probability"), self._untied(f"{name}_delay")
            reports[name] = Reporting(of, probability, delay, each.spread, under_way=self._experiment.infers_start)
        return reports

    @cached_property
    def needed(self) -> dict[str, Parameter]:
        """Every parameter that the solution or the likelihood depends on."""
        of_reports = [str(setting) for each in self.reports.values() for setting in (each.probability, each.delay)]
        names = dict.fromkeys([*self.model.parameters, *of_reports, *self._of_noise, *self.effects])
        defaults = {name: Parameter(value) for name, value in self.model.defaults.items() if name not in self.stated}
        known = self.stated | defaults | self._amended[1]
        names |= dict.fromkeys(hyper for name in names if name in known for hyper in known[name].hyperparameters)
        lacking = [name for name in names if name not in known]
        if lacking:
            raise InputError(f"[parameters] needs a number, a formula or a prior for {', '.join(lacking)}.")
        for name in (*self._of_noise, *self.effects):
            if known[name].formula is not None:
                raise InputError(f"parameters.{name}: a likelihood's setting cannot be tied. Give a number or a prior.")
        for name in sorted({*self.effects} & {*self.model.parameters, *of_reports}):
            raise InputError(f"parameters.{name}: is an effect on counts, so the model cannot use it too.")
        return {name: self._ended(each) for name, each in known.items() if name in names}

    @cached_property
    def effects(self) -> list[str]:
        """The parameters that multiply expected counts. They have a value for each place, and not each node."""
        return sorted({name for each in self._experiment.observation_models.values() for name in each.effects})

    def _ended(self, parameter: Parameter) -> Parameter:
        return parameter.reaching(self._experiment.reach) if isinstance(parameter.time, Every) else parameter

    @property
    def _of_noise(self) -> list[str]:
        noises = (each.noise for each in self._experiment.observation_models.values())
        return sorted({name for noise in noises for name in noise.parameters.values()})

    def _added_parameters(self, sections: Mapping[str, Mapping[str, Given]]) -> dict[str, Parameter]:
        added: dict[str, Parameter] = {}
        for section, parameters in sections.items():
            for name, given in parameters.items():
                check_name(name, f"the parameter of [{section}]")
                if name in _names(self._tied) or name in added:
                    raise InputError(f"{section}: makes the parameter {name!r}, and that name is taken. Rename one.")
                added[name] = self._own.get(name, Parameter.of(given))
        return added

    @cached_property
    def _amended(self) -> tuple[Model, dict[str, Parameter]]:
        experiment, model = self._experiment, self._tied
        switches: dict[str, Parameter] = {}
        for section, (name, event) in self._events.items():
            taken = {*_names(model), *self._added}
            with located(section):
                model, fields = event.amend(name, model, experiment.domain, experiment.calendar)
                for clash in sorted(taken & set(fields)):
                    raise InputError(f"needs the name {clash!r} for itself. Rename the one or the other.")
            switches |= fields
        if experiment.travel:
            check_strength(self.stated["travel_strength"])
        if self._drift:
            model = self._drift.amend(model)
        model = model.define(**_formulas(self._added))
        if experiment.domain.space.coupling is None:
            model = replace(model, diffusivities={})
        experiment.notes.extend(model.notes)
        return model, switches

    def _untied(self, name: str) -> str:
        """The parameter that stands for a report's setting. The engines cannot evaluate a formula there."""
        formula = self.stated[name].formula
        if formula is None:
            return name
        if formula not in self._own or self._own[formula].formula is not None:
            raise InputError(f"[reporting]: {formula!r} must be the name of one of [parameters] that is not tied.")
        return formula


def _with_ties(model: Model, parameters: Mapping[str, Parameter]) -> Model:
    """Zeros are written in too, so that the terms which they switch off cost nothing."""
    model = model.define(**_formulas(parameters))
    numbers = {**model.defaults, **{name: each.number for name, each in parameters.items()}}
    return model.define(**{name: "0" for name in model.parameters if numbers.get(name) == 0})


def _formulas(parameters: Mapping[str, Parameter]) -> dict[str, str]:
    return {name: each.formula for name, each in parameters.items() if each.formula is not None}


def _names(model: Model) -> set[str]:
    return {*model.parameters, *model.states, *model.definitions}
