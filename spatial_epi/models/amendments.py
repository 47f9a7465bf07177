"""Seeding, interventions and other changes to any model. The result is a declared model, so every engine has them."""

from __future__ import annotations

import re
from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from spatial_epi.errors import InputError, suggest
from spatial_epi.models.declaration import Flow, Model
from spatial_epi.models.expressions import names_in, parse
from spatial_epi.models.infection import Infection

_FASTEST = 8  # a day, per head: only an almost empty source is held to this, and so it never goes negative


def seeded(model: Model, source: str | None, target: str, day: str = "seed_day", amount: str = "seed_amount") -> Model:
    """The model with `amount` people per unit area moved from `source` (None is outside) to `target` on `day`.

    Both are formulas, by default two new parameters. The people come in a triangular pulse that peaks at noon of that
    day and is two days wide, so that the outputs have a derivative in the day. The stochastic engine moves them all on
    a whole day, and shares them between two days for a fraction. What is due before day 0 never comes.
    """
    folded_back = f"max(0, 0.5 - t - abs({day}))"  # the part of a pulse on day 0 that would lie before the start
    pulse = f"({amount}) * (max(0, 1 - abs(t - 0.5 - ({day}))) + {folded_back})"
    rate = f"min({pulse}, {_FASTEST} * {source})" if source in model.compartments else pulse
    return replace(model, flows=(*model.flows, Flow(source, target, rate, contact=False, scheduled=True)))


def intervened(model: Model, parameter: str, effect: str) -> Model:
    """The model with a parameter or a definition multiplied by 1 - `effect`, a formula, in all but its start.

    An effect that is a `Window` in time makes a dated intervention; those that overlap multiply.
    """
    if parameter not in (known := adjustable(model)):
        raise InputError(f"No flow or diffusivity of {model.name!r} uses {parameter!r}. {suggest(parameter, known)}")
    word = re.compile(rf"(?<![\w.]){parameter}\b")

    def scaled(formula: str) -> str:
        return word.sub(f"({parameter} * (1 - ({effect})))", str(formula))

    return replace(
        model,
        flows=tuple(replace(flow, rate=scaled(flow.rate)) for flow in model.flows),
        diffusivities={name: scaled(formula) for name, formula in model.diffusivities.items()},
        travel_strength=scaled(model.travel_strength),
        definitions={name: scaled(formula) for name, formula in model.definitions.items()},
    )


def with_endemic(model: Model, rate: str) -> Model:
    """The model with infections from outside it, at a `rate` per susceptible person per day (Held et al. 2005)."""
    contacts = (model.flows[index] for index in model.contacts)
    routes = {flow.source: flow for flow in reversed(list(contacts))}
    if not routes:
        raise InputError(f"An endemic term adds to a flow of infection, and {model.name!r} has none.")
    added = (Flow(source, flow.target, f"({rate}) * {source}", flow.tally, False) for source, flow in routes.items())
    return replace(model, flows=(*model.flows, *added))


def with_contacts_scaled(model: Model, factor: str) -> Model:
    """The model with every contact flow multiplied by a formula."""
    flows = list(model.flows)
    for index in model.contacts:
        flows[index] = replace(flows[index], rate=f"({factor}) * ({flows[index].rate})")
    return replace(model, flows=tuple(flows))


def with_start_scaled(model: Model, factor: str) -> Model:
    """The model with a formula times as many infected people at the start. The susceptible make up the difference."""
    infection, start = Infection(model), dict(model.start)

    def given(name: str) -> str:
        return f"({model.start.get(name, name)})"

    for source, infected in infection.by_source.items():
        start |= {name: f"({factor}) * {given(name)}" for name in infected}
        start[source] = f"max(0, {given(source)} - (({factor}) - 1) * ({' + '.join(map(given, infected)) or 0}))"
    return replace(model, start=start)


def counted_where_arising(model: Model, observable: str) -> Model:
    """A running total of compartments that diffuse as one of tallies, so that it cannot fall where people leave."""
    if observable not in model.observables:
        return model
    weights = model.weights_of([observable])[0]
    moves = any(weights[model.states.index(name)] for name in model.diffusion)
    if not (moves and is_running_total(model, observable)):
        return model
    flows, gains = list(model.flows), weights @ model.stoichiometry
    counted = [index for index, gain in enumerate(gains) if gain and model.rates[index] != 0]
    if not counted or any(flows[index].tally for index in counted) or np.ptp(gains[counted]):
        return model
    tally, gain = f"{observable}_arisen", float(gains[counted[0]])
    for index in counted:
        flows[index] = replace(flows[index], tally=tally)
    before = (f"{w / gain!r} * ({model.start.get(n, n)})" for n, w in zip(model.states, weights.tolist(), strict=True))
    return replace(
        model,
        flows=tuple(flows),
        observables={**model.observables, observable: f"{gain!r} * {tally}"},
        start={**model.start, tally: " + ".join(before)},
    )


def is_running_total(model: Model, observable: str) -> bool:
    """Whether no flow lowers it."""
    changes = model.weights_of([observable])[0] @ model.stoichiometry
    return all(change >= 0 or rate == 0 for change, rate in zip(changes, model.rates, strict=True))


def adjustable(model: Model) -> list[str]:
    """The parameters and definitions on which a flow, a diffusivity or the strength of travel depends."""
    formulas = [*(flow.rate for flow in model.flows), *model.diffusivities.values(), model.travel_strength]
    return sorted(names_behind(model, formulas) & {*model.parameters, *model.definitions})


def names_behind(model: Model, formulas: Iterable[str]) -> set[str]:
    """The names in some formulas, and in the definitions that they use."""
    waiting, found = list(formulas), set[str]()
    while waiting:
        fresh = names_in(parse(waiting.pop())) - found
        found |= fresh
        waiting += [model.definitions[name] for name in fresh if name in model.definitions]
    return found
