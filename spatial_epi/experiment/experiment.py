"""A model on a domain, with its start, its priors, its observation model and its observations."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field, replace
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from spatial_epi.arrays import Array, Named
from spatial_epi.engines.forward import SEED, Forward
from spatial_epi.engines.reporting import Reporting, reported
from spatial_epi.engines.simulation import Simulation
from spatial_epi.engines.travel import Trips
from spatial_epi.errors import InputError, Note, located, suggest
from spatial_epi.experiment.assembly import Assembly
from spatial_epi.experiment.calendar import Calendar, Date
from spatial_epi.experiment.covariates import Covariate
from spatial_epi.experiment.domain import TOTAL, Domain, Level
from spatial_epi.experiment.drift import observing
from spatial_epi.experiment.engine import Engine
from spatial_epi.experiment.events import Intervention, Seeding
from spatial_epi.experiment.initial import Fields, InitialState
from spatial_epi.experiment.observation_model import Ascertainment, ObservationModel, check_stream, effect_matrix
from spatial_epi.experiment.observations import Observations
from spatial_epi.experiment.parameters import Given, Parameter
from spatial_epi.experiment.travel import Travel, check_strength_formula
from spatial_epi.inference.likelihood import Stream, effect_values, stream_times
from spatial_epi.inference.priors import Prior
from spatial_epi.inference.problem import Problem
from spatial_epi.models.declaration import Model
from spatial_epi.models.variation import Every, Variation


@dataclass(frozen=True, eq=False)
class Experiment:
    """A `model` on the domain of some `observations`, from the date `start`. The arguments are a study's sections.

    `initial` is an `InitialState`, or its fields alone, or a function from a domain to densities (nodes,) by state.
    Each of `parameters` is a number, a formula, a distribution or a `Parameter`. With no `likelihoods`, each table
    that is named as an observable gets the default `ObservationModel`. To change any part, use `dataclasses.replace`.
    """

    model: Model
    observations: Observations
    start: Date | None = None
    _: KW_ONLY
    initial: InitialState | Fields | Callable[[Domain], Named] = field(default_factory=InitialState)
    parameters: Mapping[str, Given] = field(default_factory=dict)
    likelihoods: Mapping[str, ObservationModel] | None = None
    seeding: Mapping[str, Seeding] = field(default_factory=dict)
    interventions: Mapping[str, Intervention] = field(default_factory=dict)
    reporting: Mapping[str, Ascertainment] = field(default_factory=dict)
    covariates: Mapping[str, Covariate] = field(default_factory=dict)
    travel: Travel | None = None
    engine: Engine = field(default_factory=Engine)
    drift: bool = False
    """Whether the start is inferred, and transmission and reporting change at random: what a forecast needs."""
    under_way: bool = False
    """Whether day 0 falls within an outbreak: its size is inferred, and earlier events are still being reported.
    Drift implies it, and seeding rules it out."""
    until: Date | None = None
    """The last day that is taken as known: by default that of the data. `calibrate` sets it."""
    through: Date | None = None
    """The day to which breaks that have no end go on: by default `until`."""
    strict: bool = True
    """Whether to refuse a parameter that the model lacks. Models that share one set of parameters cannot."""

    def __post_init__(self) -> None:
        parts: list[tuple[str, object, type]] = [
            ("model", self.model, Model),
            ("observations", self.observations, Observations),
        ]
        parts += [("engine", self.engine, Engine)]
        parts += [("travel", self.travel, Travel)] if self.travel is not None else []
        parts += [(f"likelihood {name!r}", each, ObservationModel) for name, each in (self.likelihoods or {}).items()]
        for what, given, kind in parts:
            if not isinstance(given, kind):
                raise InputError(f"The experiment's {what} must be of the class {kind.__name__}, not {given!r:.60}.")
        if self.strict:
            self._assembly.check_names()

    @property
    def domain(self) -> Domain:
        return self.observations.domain

    @property
    def calendar(self) -> Calendar:
        return Calendar(self.start)

    @property
    def notes(self) -> list[Note]:
        return self.observations.notes

    @property
    def full_model(self) -> Model:
        """The model as it is solved: with its ties, seeding and interventions, and diffusing only on a mesh."""
        return self._assembly.model

    @property
    def reports(self) -> dict[str, Reporting]:
        return self._assembly.reports

    @cached_property
    def observation_models(self) -> dict[str, ObservationModel]:
        """The likelihoods, with every default filled in."""
        likelihoods = self.likelihoods
        if likelihoods is None:
            observables = {*(self.model.observables or self.model.states), *self.reporting}
            names = [name for name in self.observations.names if name in observables]
            finest = {name: self.observations.levels(name)[-1] if self.drift else TOTAL for name in names}
            likelihoods = {name: ObservationModel(level=finest[name]) for name in names}
        named = {name: each.named(name) for name, each in likelihoods.items()}
        if self.drift:
            return {name: observing(name, each, self.observations, self.until) for name, each in named.items()}
        return named

    @property
    def infers_start(self) -> bool:
        return (self.drift or self.under_way) and not self.seeding

    @property
    def reach(self) -> float:
        """`through`, in days."""
        return self.calendar.day(self.through or self.until or self.last_day())

    def as_of(self, until: Date, through: Date | None = None) -> Experiment:
        """With what is known on one day, and able to run `through` another. If neither matters it is unchanged."""
        open_ended = any(isinstance(each.time, Every) for each in self._assembly.stated.values())
        matters = open_ended or self.drift or self.covariates or (self.travel and self.travel.is_dated)
        return replace(self, until=until, through=through) if matters else self

    @property
    def levels(self) -> list[Level]:
        """The levels that the likelihoods compare."""
        return sorted({each.level for each in self.observation_models.values()}) or [TOTAL]

    @property
    def needed(self) -> dict[str, Parameter]:
        """Every parameter that has an effect. Each is among the `priors` or the `fixed`."""
        return self._assembly.needed

    @cached_property
    def priors(self) -> dict[str, Prior]:
        priors = {}
        for name, each in self.needed.items():
            if each.is_inferred:
                with located(f"parameters.{name}"):
                    priors[name] = each.prior(self.domain, self.needed, by_place=name in self._assembly.effects)
        return priors

    @cached_property
    def fixed(self) -> dict[str, Array]:
        fixed = {}
        for name, each in self.needed.items():
            if not each.is_inferred:
                with located(f"parameters.{name}"):
                    fixed[name] = each.coefficients(self.domain, by_place=name in self._assembly.effects)
        return fixed

    @property
    def variations(self) -> dict[str, Variation]:
        """Of the parameters that are not constant, but for the effects on counts."""
        forms = {name: each.variation for name, each in self.needed.items() if name not in self._assembly.effects}
        return {name: form for name, form in forms.items() if form != Variation()}

    def effect(self, model: ObservationModel, level: Level, days: Array, values: Named) -> Array:
        """(draws or 1, days, places): the product of a likelihood's effects, at its level or a finer one."""
        places, product = len(self.domain.places(level)), np.ones((1, 1))
        points = np.repeat(days, places), np.tile(np.arange(places), len(days))
        for name, matrix in self._effects(model, level, *points).items():
            product = product * effect_values(matrix, values[name])
        return np.broadcast_to(product, (len(product), len(days) * places)).reshape(-1, len(days), places)

    def _effects(
        self, model: ObservationModel, level: Level, days: Array, places: Array
    ) -> dict[str, sparse.csr_matrix]:
        """For each of a likelihood's effects, the matrix that gives its value on some `days` in some `places`."""
        return {
            name: effect_matrix(name, self.needed[name], self.domain, level, days, places) for name in model.effects
        }

    def medians(self) -> dict[str, Array]:
        """One value for every parameter: the fixed one, or its prior's median."""
        return self.fixed | {name: each.distribution.value(np.zeros(each.shape)) for name, each in self.priors.items()}

    def fixing(self, values: Mapping[str, ArrayLike]) -> Experiment:
        """With these parameters held at these values, each in the shape of its variation."""
        held = {name: replace(self.needed[name], value=np.asarray(value)) for name, value in values.items()}
        return replace(self, parameters={**self.parameters, **held}, strict=False)

    @cached_property
    def start_fields(self) -> Named:
        """The densities (nodes,) on day 0, by state."""
        if callable(self.initial):
            return self.initial(self.domain)
        initial = self.initial if isinstance(self.initial, InitialState) else InitialState(self.initial)
        return initial.densities(self)

    def simulation(
        self, times: ArrayLike, levels: Sequence[Level] | None = (TOTAL,), observables: Sequence[str] = ()
    ) -> Simulation:
        """At `times` in days, counted in the places of the `levels`; with None, the densities at the nodes."""
        model, space = self.full_model, self.domain.space
        places = sparse.identity(space.size, format="csr") if levels is None else self.domain.counting(levels)
        days = np.asarray(times, dtype=float)
        outputs = observables or self.observables
        return Simulation(model, space, self.start_fields, days, places, outputs, self.variations, self._trips)

    @property
    def observables(self) -> list[str]:
        """All that can be counted: the reports, then the model's own."""
        return list(dict.fromkeys([*self.reporting, *(self.model.observables or self.model.states)]))

    def forward(self, simulation: Simulation, *, alone: bool = False) -> Forward:
        """The engine, with the reports among its outputs."""
        reports = {name: report for name, report in self.reports.items() if name in simulation.outputs}
        return reported(simulation, reports, self.engine.builder(alone=alone))

    def solve(self, simulation: Simulation, values: Named, generator: np.random.Generator) -> dict[str, Array]:
        """The outputs (times, places) for one value of each parameter. Every rank must make this call."""
        batch = {name: np.asarray(value)[None] for name, value in values.items()}
        outputs = self.forward(simulation, alone=True)(batch | {SEED: generator.integers(2**63, size=1)})
        return {name: output[0] for name, output in outputs.items()}

    def streams(self, until: Date) -> dict[str, Stream]:
        """Each likelihood's data up to a date, with places numbered as in a simulation at `levels`."""
        if not self.observation_models:
            names = suggest("", self.observables)
            raise InputError(f"There is nothing to fit. Add a [data.NAME] whose name is an observable. {names}")
        slices, streams = self.domain.slices(self.levels), {}
        for name, each in self.observation_models.items():
            first = slices[each.level].start
            stream = each.stream(self.observations, self.calendar, until, first)
            check_stream(name, stream, until)
            middles = stream.time if stream.since is None else (stream.since + stream.time) / 2
            streams[name] = replace(stream, effects=self._effects(each, each.level, middles, stream.places - first))
        return streams

    def problem(self, until: Date | None = None) -> Problem:
        """Inference from the data after day 0 and up to a date, by default their last."""
        streams = list(self.streams(self.last_day() if until is None else until).values())
        observables = list(dict.fromkeys(stream.observable for stream in streams))
        forward = self.forward(self.simulation(stream_times(streams), self.levels, observables))
        return Problem(forward, self.priors, streams, self.fixed)

    def prior_problem(self, simulation: Simulation) -> Problem:
        """The same parameters with no data: what runs draws forward."""
        return Problem(self.forward(simulation), self.priors, (), self.fixed)

    def last_day(self) -> np.datetime64:
        """The last date in any table that is fitted."""
        tables = [self.observations.raw(each.data) for each in self.observation_models.values()]
        return max((table.dates[-1] for table in tables), default=np.datetime64("today"))

    @cached_property
    def _trips(self) -> Trips | None:
        if self.travel is None:
            return None
        if not self.full_model.strength.is_Symbol:
            check_strength_formula(self.full_model, self.medians(), self.variations)
        return self.travel.trips(self.domain, self.calendar, self.until)

    @cached_property
    def _assembly(self) -> Assembly:
        return Assembly(self)
