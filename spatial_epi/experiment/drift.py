"""What a forecast must allow for beyond any model's equations: an unknown start, and change in what seemed fixed."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import TYPE_CHECKING, Any

import numpy as np

from spatial_epi.data.periods import MONTH
from spatial_epi.errors import InputError
from spatial_epi.experiment.calendar import Date
from spatial_epi.experiment.domain import LEVELS, TOTAL, Level
from spatial_epi.experiment.observation_model import ObservationModel
from spatial_epi.experiment.observations import Observations
from spatial_epi.experiment.parameters import Parameter
from spatial_epi.inference.distributions import LogNormal, Normal
from spatial_epi.inference.noise import NegativeBinomial
from spatial_epi.models.amendments import counted_where_arising, with_contacts_scaled, with_endemic, with_start_scaled
from spatial_epi.models.declaration import Model
from spatial_epi.models.variation import Every

if TYPE_CHECKING:
    from spatial_epi.experiment.experiment import Experiment

_FACTOR = LogNormal(1.0, 1.0)
_MODES = 32  # of the regional process; finer detail is left to each place's own reporting
_LONGEST_RANGE_KM = 300.0
_IMPORTED = 0.01  # of the counts so far, so that a place with nobody infected can have a case


def observing(name: str, model: ObservationModel, observations: Observations, until: Date | None) -> ObservationModel:
    """A likelihood of new counts with drifting effects, and with weeks up to `until` if it would compare days."""
    if not model.is_new(observations):
        return model
    effects = [f"{name}_shared"]
    if len(observations.domain.places(model.level)) > 1:
        effects.append(f"{name}_local")
        if model.noise == NegativeBinomial(f"dispersion_{name}"):
            model = replace(model, noise=NegativeBinomial(f"dispersion_{name}", f"power_{name}"))
    daily = model.data in observations.names and observations.raw(model.data).period.name == "day"
    if daily and model.period in (None, 7):
        model = replace(model, period=7, ending=observations.last_usable(model.data, until, noted=False))
    return replace(model, effects=(*model.effects, *effects))


@dataclass(frozen=True, eq=False)
class Drift:
    """The log-normal factors that an `experiment` gains on its transmission, its start and its expected counts.

    Each is shared by all places, or regional, or local. Times are in periods of the data: weeks, or else months.
    An experiment that is only `under_way` gains the shared factor on its start alone.
    """

    experiment: Experiment

    @cached_property
    def parameters(self) -> dict[str, Parameter]:
        if not self.experiment.drift:
            return self._of_start
        if not self.experiment.model.contacts:
            raise InputError("Transmission cannot drift: the model has no flow of infection. Set drift = false.")
        return {**self._of_transmission, **self._of_start, **self._of_counts(), "imported": self._imported()}

    def amend(self, model: Model) -> Model:
        if not self.experiment.drift:
            return with_start_scaled(model, _product(self._of_start))
        sources = {name: each.of or name for name, each in self.experiment.reporting.items()}
        for each in self.experiment.observation_models.values():
            model = counted_where_arising(model, sources.get(each.observable, each.observable))
        model = with_contacts_scaled(model, _product(self._of_transmission))
        if self._of_start:
            model = with_start_scaled(model, _product(self._of_start))
        return with_endemic(model, "imported")

    @cached_property
    def _of_transmission(self) -> dict[str, Parameter]:
        domain = self.experiment.domain
        in_time: dict[str, Any] = {"time": Every(self._period), "range_days": 3 * self._period}
        found = _process("transmission_shared", 0.2, 0.3, **in_time)
        if self._level == TOTAL:
            return found
        if domain.mesh is None:
            return found | _process("transmission_regional", 0.1, 0.3, space=self._level, **in_time)
        usual_km = min(_LONGEST_RANGE_KM, math.sqrt(domain.mesh.area) / 2)
        in_space: dict[str, Any] = {"space": "matern", "range_km": "transmission_range_km", "modes": _MODES}
        found["transmission_range_km"] = Parameter(_around(usual_km, 0.3))
        return found | _process("transmission_regional", 0.1, 0.3, **in_time, **in_space)

    @cached_property
    def _of_start(self) -> dict[str, Parameter]:
        if not self.experiment.infers_start:
            return {}
        by_place = self.experiment.drift and self._level != TOTAL
        local = _process("start_local", 0.4, 0.3, space=self._level) if by_place else {}
        return {"start_shared": Parameter(_FACTOR), **local}

    def _of_counts(self) -> dict[str, Parameter]:
        """The first table sets the course, so its shared factor is a passing one. The others' ratios to it wander."""
        found: dict[str, Parameter] = {}
        steps = Every(self._period, steps=True)
        for name, each in self._drifting.items():
            if found:
                found |= _process(f"{name}_shared", 0.2, 0.5, time=steps, range_days=8 * self._period)
                local = _process(f"{name}_local", 0.4, 0.5, space=each.level)
            else:
                found |= _process(f"{name}_shared", 0.07, 0.5, time=steps)
                in_time: dict[str, Any] = {"time": Every(2 * self._period), "range_days": 4 * self._period}
                local = _process(f"{name}_local", 0.3, 0.5, space=each.level, **in_time)
            found |= local if f"{name}_local" in each.effects else {}
            found |= {f"power_{name}": Parameter(Normal(1.7, 0.2))} if "power" in each.noise.parameters else {}
        return found

    def _imported(self) -> Parameter:
        """Infections per susceptible person per day."""
        experiment, rates = self.experiment, [0.0]
        for each in self._drifting.values():
            if each.data in experiment.observations.names:
                counts = experiment.observations.raw(each.data)
                _, first, last, new = counts.until(experiment.until or counts.dates[-1]).increments()
                since = first >= experiment.calendar.first
                days = experiment.calendar.days(last).max(initial=1)
                rates.append(max(float(np.sum(new[since])), 1) / days / experiment.domain.people.sum())
        return Parameter(_IMPORTED * max(rates))

    @cached_property
    def _drifting(self) -> dict[str, ObservationModel]:
        return {
            name: each for name, each in self.experiment.observation_models.items() if f"{name}_shared" in each.effects
        }

    @cached_property
    def _level(self) -> Level:
        """The finest that is fitted and has several places."""
        divided = [level for level in self.experiment.levels if len(self.experiment.domain.places(level)) > 1]
        return max(divided, key=LEVELS.index, default=TOTAL)

    @cached_property
    def _period(self) -> float:
        """In days."""
        observations = self.experiment.observations
        tables = [observations.raw(each.data) for each in self._drifting.values() if each.data in observations.names]
        return MONTH.days if tables and all(table.period == MONTH for table in tables) else 7.0


def _process(name: str, sd: float, doubt: float, **form: Any) -> dict[str, Parameter]:
    """A factor, and the standard deviation of its logarithm: about `sd`, with a `doubt` on the scale of logarithms."""
    return {name: Parameter(_FACTOR, scale=f"{name}_sd", **form), f"{name}_sd": Parameter(_around(sd, doubt))}


@lru_cache(maxsize=32)
def _around(median: float, sd: float) -> LogNormal:
    """The same object each time, by which a field's modes are found again."""
    return LogNormal(median, sd)


def _product(parameters: dict[str, Parameter]) -> str:
    return " * ".join(name for name, each in parameters.items() if each.value is _FACTOR)
