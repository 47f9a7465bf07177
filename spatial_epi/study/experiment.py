"""A study's model on its territory: simulations, engines and inference problems."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from spatial_epi.arrays import Array, Named
from spatial_epi.engines.compiled.engine import CompiledEngine
from spatial_epi.engines.fem.engine import FemEngine
from spatial_epi.engines.forward import SEED, Forward
from spatial_epi.engines.reporting import Reporting, reported
from spatial_epi.engines.simulation import Simulation
from spatial_epi.engines.stochastic import StochasticEngine
from spatial_epi.errors import InputError, suggest
from spatial_epi.inference.likelihood import Stream
from spatial_epi.inference.noise import Gaussian, LogGaussian
from spatial_epi.inference.problem import Problem
from spatial_epi.models.declaration import Model
from spatial_epi.study.additions import Additions
from spatial_epi.study.initial import start_fields
from spatial_epi.study.observations import Date, Observations
from spatial_epi.study.parameters import Parameters, declared_model, resolve, tied
from spatial_epi.study.schema.base import Level
from spatial_epi.study.schema.fitting import Likelihood
from spatial_epi.study.schema.model import Engine, Parameter
from spatial_epi.study.schema.study import Study
from spatial_epi.study.territory import TOTAL, Territory

_DISPERSION = Parameter(prior="lognormal", median=10.0, sd=1.5)


@dataclass(frozen=True, eq=False)
class Experiment:
    """A stage that finds a better model, or fixes parameters, makes a new experiment with `dataclasses.replace`."""

    observations: Observations
    model: Model
    parameters: Parameters
    likelihoods: dict[str, Likelihood]
    engine: Engine
    reports: dict[str, Reporting] = field(default_factory=dict)
    start_on: Callable[[Territory], dict[str, Array]] | None = None
    """Makes the start fields, in place of [initial]."""

    @classmethod
    def of(cls, study: Study, observations: Observations, *, spare_parameters: bool = False) -> Experiment:
        """From a study's [model], [parameters], [likelihood] and [engine], and the sections that add to them.

        An entry of [parameters] that nothing uses is an error, unless several models share them as `spare_parameters`.
        """
        if study.model is None:
            raise InputError('The study needs a [model], such as name = "seird".')
        territory, declared = observations.territory, declared_model(study.model)
        likelihoods = _likelihoods(study, declared, observations)
        noises = {name for keys in likelihoods.values() for name in keys.make_noise().parameters.values()}
        entries = dict(study.parameters)
        entries |= {name: _DISPERSION for name in (f"dispersion_{key}" for key in likelihoods) if name not in entries}
        model = tied(declared, entries)
        additions = Additions.of(study, territory, model)
        untied = {name for name in entries if entries[name].formula is None}
        known = {*declared.parameters, *declared.definitions, *noises, *additions.entries}
        known |= {*tied(declared, {name: entries[name] for name in entries if name not in untied}).parameters}
        written = [*entries.values(), *additions.entries.values()]
        for name in () if spare_parameters else study.parameters:
            if name in untied & set(declared.definitions):
                raise InputError(f"parameters.{name}: the model defines it by a formula. Tie it to a new parameter.")
            if name not in known and not any(name in (entry.formula or "") for entry in written):
                raise InputError(f"parameters.{name}: the model has no such parameter. {suggest(name, sorted(known))}")
        model, entries = additions.amend(model, study), entries | additions.entries
        if territory.space.coupling is None:
            model = replace(model, diffusivities={})
        territory.notes.extend(model.notes)
        needed = [name for name in model.parameters if name not in additions.given.fixed]
        parameters = resolve(entries, [*needed, *additions.needed, *sorted(noises)], model.defaults, territory)
        return cls(observations, model, additions.join(parameters), likelihoods, study.engine, additions.reports)

    @property
    def territory(self) -> Territory:
        return self.observations.territory

    @cached_property
    def start(self) -> dict[str, Array]:
        return self.start_on(self.territory) if self.start_on else start_fields(self.model, self.observations)

    @property
    def levels(self) -> list[Level]:
        """The levels that the likelihoods compare."""
        return sorted({keys.level for keys in self.likelihoods.values()}) or [TOTAL]

    def simulation(
        self, times: ArrayLike, levels: Sequence[Level] | None = (TOTAL,), observables: Sequence[str] = ()
    ) -> Simulation:
        """Counted in the places of the `levels`; with None, the densities at the nodes."""
        space = self.territory.space
        places = sparse.identity(space.size, format="csr") if levels is None else self.territory.counting(levels)
        times = np.asarray(times, dtype=float)
        if self.reports and not observables:
            observables = list(dict.fromkeys([*self.reports, *(self.model.observables or self.model.states)]))
        return Simulation(self.model, space, self.start, times, places, observables, self.parameters.variations)

    def forward(self, simulation: Simulation, *, alone: bool = False) -> Forward:
        """The study's engine. For one solve `alone`, fem shares its mesh among ranks and explains a failure."""
        reports = {name: report for name, report in self.reports.items() if name in simulation.outputs}
        return reported(simulation, reports, lambda inner: self._engine(inner, alone))

    def _engine(self, simulation: Simulation, alone: bool) -> Forward:
        keys = self.engine
        if keys.name == "stochastic":
            return StochasticEngine(simulation, keys.steps_per_day)
        if keys.name == "compiled":
            return CompiledEngine(simulation, keys.steps_per_day)
        options: dict[str, Any] = keys.model_dump(exclude={"name", "steps_per_day"})
        options |= {"partitioned": alone, "on_failure": "raise" if alone else "nan"}
        return FemEngine(simulation, keys.steps_per_day or FemEngine.steps_per_day, **options)

    def solve(self, simulation: Simulation, values: Named, generator: np.random.Generator) -> dict[str, Array]:
        """The outputs (times, places) for one value of each parameter. Every rank must make this call."""
        batch = {name: np.asarray(value)[None] for name, value in values.items()}
        outputs = self.forward(simulation, alone=True)(batch | {SEED: generator.integers(2**63, size=1)})
        return {name: output[0] for name, output in outputs.items()}

    def streams(self, until: Date) -> dict[str, Stream]:
        """Each likelihood's data up to a date, with places numbered as in a simulation at `levels`."""
        if not self.likelihoods:
            names = suggest("", self.model.observables or self.model.states)
            raise InputError(f"There is nothing to fit. Add a [data.NAME] whose name is an observable. {names}")
        slices, streams = self.territory.slices(self.levels), {}
        for name, keys in self.likelihoods.items():
            streams[name] = stream = self.observations.stream(keys, until, slices[keys.level].start)
            _check(name, stream, until)
        return streams

    def problem(self, until: Date) -> Problem:
        """Inference from all data after day 0 and up to a date."""
        streams = list(self.streams(until).values())
        days = [days for stream in streams for days in (stream.time, stream.since) if days is not None]
        observables = list(dict.fromkeys(stream.observable for stream in streams))
        forward = self.forward(self.simulation(np.unique(np.concatenate(days)), self.levels, observables))
        return Problem(forward, self.parameters.priors, streams, self.parameters.fixed)

    def last_day(self) -> np.datetime64:
        """The last date in any table that is fitted."""
        tables = [self.observations.raw(str(keys.data)) for keys in self.likelihoods.values()]
        return max((table.dates[-1] for table in tables), default=np.datetime64("today"))


def _likelihoods(study: Study, model: Model, observations: Observations) -> dict[str, Likelihood]:
    """With every default filled in."""
    named = observations.names if study.simulated is None else [*model.observables, *study.reporting]
    usual = {name: Likelihood() for name in named if name in (*(model.observables or model.states), *study.reporting)}
    complete = {}
    for name, keys in (study.likelihood or usual).items():
        defaults = {"observable": keys.observable or name, "data": keys.data or keys.observable or name}
        if keys.noise == "negative-binomial" and keys.dispersion is None:
            defaults["dispersion"] = f"dispersion_{name}"
        complete[name] = keys.model_copy(update=defaults)
    return complete


def _check(name: str, stream: Stream, until: Date) -> None:
    if len(stream.data) == 0:
        raise InputError(f"likelihood.{name}: has no data between the start and {until}. Check the dates and `period`.")
    noise, zeros = stream.noise, int((stream.data == 0).sum())
    if zeros and isinstance(noise, Gaussian) and noise.absolute == 0 and noise.relative_to == "data":
        raise InputError(f"likelihood.{name}: {zeros} counts are zero, so they would have no noise. Add absolute = 1.")
    if zeros and isinstance(noise, LogGaussian) and noise.offset == 0:
        raise InputError(f"likelihood.{name}: {zeros} counts are zero, which has no logarithm. Add offset = 1.")
