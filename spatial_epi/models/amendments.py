"""Seeding and interventions, added to any model. The result is a declared model, so every engine has them."""

from __future__ import annotations

import re
from collections.abc import Iterable
from dataclasses import replace

from spatial_epi.errors import InputError, suggest
from spatial_epi.models.declaration import Flow, Model
from spatial_epi.models.expressions import names_in, parse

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
    """The model with a parameter or a definition multiplied by 1 - `effect`, a formula, in flows and diffusion.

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
        definitions={name: scaled(formula) for name, formula in model.definitions.items()},
    )


def is_running_total(model: Model, observable: str) -> bool:
    """Whether no flow lowers it."""
    changes = model.weights_of([observable])[0] @ model.stoichiometry
    return all(change >= 0 or rate == 0 for change, rate in zip(changes, model.rates, strict=True))


def adjustable(model: Model) -> list[str]:
    """The parameters and definitions on which a flow or a diffusivity depends."""
    formulas = [*(flow.rate for flow in model.flows), *model.diffusivities.values()]
    return sorted(names_behind(model, formulas) & {*model.parameters, *model.definitions})


def names_behind(model: Model, formulas: Iterable[str]) -> set[str]:
    """The names in some formulas, and in the definitions that they use."""
    waiting, found = list(formulas), set[str]()
    while waiting:
        fresh = names_in(parse(waiting.pop())) - found
        found |= fresh
        waiting += [model.definitions[name] for name in fresh if name in model.definitions]
    return found
