"""What happens to an outbreak from outside, on given days and in given places: seeding and interventions."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from dataclasses import dataclass

import numpy as np

from spatial_epi.errors import InputError
from spatial_epi.experiment.calendar import Calendar, When
from spatial_epi.experiment.domain import Domain
from spatial_epi.experiment.parameters import Given, Parameter
from spatial_epi.models.amendments import intervened, names_behind, seeded
from spatial_epi.models.declaration import Model
from spatial_epi.models.variation import Window

Amended = tuple[Model, dict[str, Parameter]]
"""A model, and the fixed parameters that say where and when its amendment acts."""


@dataclass(frozen=True, kw_only=True)
class Seeding:
    """Under the name NAME: `amount` people in each of the `regions` or districts enter the `target` on `day`.

    The two become the parameters NAME_amount and NAME_day. The people leave the `source`: by default the first
    compartment (of their group), or else "outside".
    """

    target: str
    day: Given
    amount: Given
    source: str | None = None
    regions: Sequence[str] | None = None

    def __post_init__(self) -> None:
        Parameter.of(self.day).check_within(0, np.inf, "A seeding's day")
        Parameter.of(self.amount).check_within(0, np.inf, "A seeding's amount")

    def parameters(self, name: str) -> dict[str, Given]:
        return {f"{name}_day": self.day, f"{name}_amount": self.amount}

    def amend(self, name: str, model: Model, domain: Domain, calendar: Calendar) -> Amended:
        density = Parameter(domain.transfer.spread(domain.chosen(self.regions)), space="region")
        source = None if self.source == "outside" else self.source or _first_of_group(model, self.target)
        model = seeded(model, source, self.target, f"{name}_day", f"{name}_amount * {name}_density")
        return model, {f"{name}_density": density}


@dataclass(frozen=True, kw_only=True)
class Intervention:
    """From `start` until `end`, in the `regions` or districts, a `parameter` or several are multiplied by 1 - `effect`.

    The effect becomes a parameter with the intervention's name. One that is `undone` keeps it, and never acts.
    """

    start: When
    effect: Given
    end: When | None = None
    parameter: str | Sequence[str] = "beta"
    regions: Sequence[str] | None = None
    undone: bool = False

    def __post_init__(self) -> None:
        Parameter.of(self.effect).check_within(-np.inf, 1, "An intervention's effect, of which 1 stops all,")

    def parameters(self, name: str) -> dict[str, Given]:
        return {name: self.effect}

    def amend(self, name: str, model: Model, domain: Domain, calendar: Calendar) -> Amended:
        start = calendar.day(self.start)
        end = np.inf if self.end is None else calendar.day(self.end)
        if end <= start:
            raise InputError("its `end` must come after its `start`.")
        where = domain.chosen(self.regions)[domain.owners("region")] if self.regions else np.array(1.0)
        where = np.zeros_like(where) if self.undone else where
        switch = Parameter(where, time=Window(start, end), space="region" if self.regions else None)
        parameters = dict.fromkeys([self.parameter] if isinstance(self.parameter, str) else self.parameter)
        _check_independent(model, parameters)
        for parameter in parameters:
            model = intervened(model, parameter, f"{name} * {name}_active")
        return model, {f"{name}_active": switch}


def _first_of_group(model: Model, state: str) -> str:
    """The first compartment; in a model with groups, that of the state's own group."""
    for group in zip(*model.copies.values(), strict=True):
        if state in group:
            return group[0]
    return model.compartments[0]


def _check_independent(model: Model, parameters: Collection[str]) -> None:
    """Refuse a parameter that is defined by another of these, since an effect on both would act on it twice."""
    for name in parameters:
        followed = names_behind(model, [model.definitions[name]]) if name in model.definitions else set()
        for other in sorted(followed & set(parameters)):
            raise InputError(f"{name!r} follows {other!r}, so the effect would act on it twice. List only one of them.")
