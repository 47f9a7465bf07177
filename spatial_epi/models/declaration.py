"""A model, declared once. Every engine, derivative and candidate operator is derived from this."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from graphlib import CycleError, TopologicalSorter

import numpy as np
import sympy

from spatial_epi.arrays import Array
from spatial_epi.errors import InputError, Note, suggest
from spatial_epi.models.expressions import TIME, Expression, check_name, names_in, parse, symbol

AWAY = symbol("_away")
"""The share of a place's people who travel."""


@dataclass(frozen=True)
class Flow:
    """People moving from `source` to `target` (None is outside), at `rate` people per unit area per day.

    `tally` names a running total of all who have taken this flow. `contact` says whether the flow comes of meeting
    others, so that commuters and travellers run the risk of the place that they visit; by default that holds for a flow
    between two compartments whose rate per head depends on another compartment. A `scheduled` flow is not left to
    chance: in the stochastic engine it moves, each day, as many people as its rate at midday says.
    """

    source: str | None
    target: str | None
    rate: str
    tally: str | None = None
    contact: bool | None = None
    scheduled: bool = False


@dataclass(frozen=True)
class Model:
    """Compartments, the flows between them and their diffusivities (km² per day), as formulas.

    A name in a formula is a compartment, a tally, one of the `definitions`, the time `t`, or else a parameter.
    `observables` are weighted sums of compartments and tallies. In `start`, a compartment's name stands for the field
    that the user gives; a compartment not listed starts as given. `defaults` are values for parameters left unset.
    """

    name: str
    compartments: Sequence[str]
    flows: Sequence[Flow]
    diffusivities: Mapping[str, str] = field(default_factory=dict)
    observables: Mapping[str, str] = field(default_factory=dict)
    start: Mapping[str, str] = field(default_factory=dict)
    definitions: Mapping[str, str] = field(default_factory=dict)
    defaults: Mapping[str, float] = field(default_factory=dict)
    notes: Sequence[Note] = ()
    shares: Mapping[str, float] = field(default_factory=dict)
    """In a model with groups, the share of the population that is in each state's group."""
    copies: Mapping[str, Sequence[str]] = field(default_factory=dict)
    """In a model with groups, the states that stand for each of those without them: one for each group, in order."""
    travel_strength: str = "1"
    """Where people travel: the share of a traveller's contacts that are made at the destination."""
    travel_decay: str = "0"
    """The power of the distance by which a destination's pull falls. It is the same at all times and in all places."""

    def __post_init__(self) -> None:
        try:
            self._check_names()
            self.weights_of(self.observables)
            for name in self.parameters:
                check_name(name, "a parameter")
            for flow, hazard in zip(self.flows, self.per_head, strict=True):
                if flow.contact and hazard is None:
                    raise InputError(f"the contact flow {flow.rate!r} must be its source times a rate per head.")
        except InputError as error:
            raise InputError(f"Model {self.name!r}: {error}") from None

    def define(self, **definitions: str) -> Model:
        """The model with parameters tied to formulas, such as `beta_i="beta"` or `beta="R0 * gamma"`."""
        return replace(self, definitions={**self.definitions, **definitions})

    def expand(self, formula: str) -> Expression:
        """A formula with the definitions written out."""
        return parse(formula, self._defined)

    @cached_property
    def states(self) -> tuple[str, ...]:
        """The compartments, then the tallies."""
        return (*self.compartments, *dict.fromkeys(flow.tally for flow in self.flows if flow.tally))

    @cached_property
    def parameters(self) -> tuple[str, ...]:
        used = names_in(*self.rates, *self.diffusion.values(), *self.initial.values(), self.strength, self.decay)
        return tuple(sorted(used - {*self.states, TIME.name}))

    @cached_property
    def rates(self) -> tuple[Expression, ...]:
        """Each flow's rate."""
        return tuple(self.expand(flow.rate) for flow in self.flows)

    @cached_property
    def per_head(self) -> tuple[Expression | None, ...]:
        """Each flow's rate divided by its source, or None if the rate does not have its source as a factor."""
        return tuple(
            _divide(rate, symbol(flow.source)) if flow.source else None
            for flow, rate in zip(self.flows, self.rates, strict=True)
        )

    @cached_property
    def contacts(self) -> dict[int, Expression]:
        """The rate per head of each contact flow, by the flow's position."""
        found = {}
        for index, (flow, hazard) in enumerate(zip(self.flows, self.per_head, strict=True)):
            if hazard is None:
                continue
            meets_others = flow.target and names_in(hazard) & (set(self.compartments) - {flow.source})
            if flow.contact or (flow.contact is None and meets_others):
                found[index] = hazard
        return found

    @cached_property
    def strength(self) -> Expression:
        return self.expand(self.travel_strength)

    @cached_property
    def decay(self) -> Expression:
        return self.expand(self.travel_decay)

    @cached_property
    def abroad(self) -> dict[int, sympy.Symbol]:
        """For each contact flow, a symbol for its rate per head elsewhere, summed over the shares who go there."""
        return {index: symbol(f"_abroad{index}") for index in self.contacts}

    def flow_formulas(self, *, travelling: bool) -> tuple[list[Expression], list[Expression | None]]:
        """The `rates` and the rates `per_head`. Where people are `travelling`, contacts have `abroad` and `AWAY`."""
        rates, per_head = list(self.rates), list(self.per_head)
        for index, abroad in self.abroad.items() if travelling else ():
            hazard = (1 - self.strength * AWAY) * self.contacts[index] + self.strength * abroad
            rates[index], per_head[index] = symbol(str(self.flows[index].source)) * hazard, hazard
        return rates, per_head

    @cached_property
    def stoichiometry(self) -> Array:
        """(states, flows): what one person taking each flow adds to each state."""
        matrix = np.zeros((len(self.states), len(self.flows)))
        for column, flow in enumerate(self.flows):
            for name, sign in ((flow.source, -1), (flow.target, 1), (flow.tally, 1)):
                if name:
                    matrix[self.states.index(name), column] += sign
        return matrix

    @cached_property
    def diffusion(self) -> dict[str, Expression]:
        """The diffusivity of each compartment that moves."""
        expanded = {name: self.expand(formula) for name, formula in self.diffusivities.items()}
        return {name: expanded[name] for name in self.compartments if name in expanded and not expanded[name].is_zero}

    @cached_property
    def initial(self) -> dict[str, Expression]:
        """Each state at time zero, in terms of the given fields and the parameters."""
        return {name: self.expand(self.start.get(name, name)) for name in self.states}

    def weights_of(self, names: Sequence[str] | Mapping[str, str]) -> Array:
        """(names, states): each observable, or plain state, as a weighted sum of the states."""
        states = [symbol(state) for state in self.states]
        rows = []
        for name in names:
            if name not in self.observables and name not in self.states:
                hint = suggest(name, [*self.observables, *self.states])
                raise InputError(f"Model {self.name!r} has no observable {name!r}. {hint}")
            total = self.expand(self.observables.get(name, name))
            weights = [total.diff(state) for state in states]
            if not all(weight.is_number for weight in weights) or total.xreplace(dict.fromkeys(states, 0)) != 0:
                raise InputError(
                    f"the observable {name!r} must be a sum of compartments and tallies, each times a number. "
                    "To observe a share of a flow, split the flow and give one part a tally."
                )
            rows.append([float(weight) for weight in weights])
        return np.array(rows).reshape(len(rows), len(states))

    @cached_property
    def _defined(self) -> dict[str, Expression]:
        needs = {name: names_in(parse(text)) & set(self.definitions) for name, text in self.definitions.items()}
        try:
            order = list(TopologicalSorter(needs).static_order())
        except CycleError as error:
            raise InputError(f"the definitions go round in a circle: {' -> '.join(error.args[1])}.") from None
        defined: dict[str, Expression] = {}
        for name in order:
            defined[name] = parse(self.definitions[name], defined)
        return defined

    def _check_names(self) -> None:
        if not self.compartments or isinstance(self.compartments, str):
            raise InputError("give the compartments as a list of names.")
        taken = [*self.states, *self.definitions]
        for name in taken:
            check_name(name, "a compartment, a tally or a definition")
            if taken.count(name) > 1:
                raise InputError(f"{name!r} is declared twice among compartments, tallies and definitions.")
        for flow in self.flows:
            if flow.source == flow.target:
                raise InputError(f"the flow {flow.rate!r} needs a source and a target that differ.")
        ends = [end for flow in self.flows for end in (flow.source, flow.target) if end is not None]
        for name in (*ends, *self.diffusivities, *(name for name in self.start if name not in self.states)):
            if name not in self.compartments:
                raise InputError(f"{name!r} is not a compartment. {suggest(name, self.compartments)}")


def _divide(rate: Expression, source: sympy.Symbol) -> Expression | None:
    """`rate / source` if the source cancels, found without multiplying anything out."""
    if rate in (0, source):
        return rate / source
    if rate.is_Pow and rate.base == source and rate.exp.is_number and rate.exp >= 1:
        return rate / source
    if rate.is_Add:
        terms = [_divide(term, source) for term in rate.args]
        return None if None in terms else sympy.Add(*terms)
    if rate.is_Mul:
        for index, factor in enumerate(rate.args):
            if (quotient := _divide(factor, source)) is not None:
                return sympy.Mul(*rate.args[:index], quotient, *rate.args[index + 1 :])
    return None
