"""Any model, for a population in groups that meet by a contact matrix: age bands, or care homes and the rest."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import sympy
from numpy.typing import ArrayLike
from sympy.printing.str import StrPrinter

from spatial_epi.arrays import Array
from spatial_epi.errors import InputError, suggest
from spatial_epi.models.declaration import Flow, Model
from spatial_epi.models.expressions import Expression, check_name, names_in


@dataclass(frozen=True)
class Groups:
    """Each group's share of the population, by name, and how the groups meet.

    `contacts[g][j]` multiplies the risk that a member of group g would run if everyone were like group j. With
    frequency-dependent transmission it is the number of contacts that one member of g has with members of j. By default
    it is j's share, so that people mix as they do without groups. The parameters in `separate` have a value for each
    group; the others are common to all.
    """

    shares: Mapping[str, float]
    contacts: Sequence[Sequence[float]] | None = None
    separate: Collection[str] = ()

    def __post_init__(self) -> None:
        for group in self.shares:
            check_name(f"x_{group}", f"a compartment of the group {group!r}")
        shares, count = list(self.shares.values()), len(self.shares)
        if not all(share > 0 for share in shares) or abs(sum(shares) - 1) > 1e-6:
            raise InputError(f"The groups' shares must be above 0 and add up to 1, not {shares}.")
        if self.contacts is not None:
            if [np.size(row) for row in self.contacts] != [count] * count:
                raise InputError(f"The contact matrix needs {count} rows of {count} numbers: one for each group.")
            if not (np.isfinite(self.matrix) & (self.matrix >= 0)).all():
                raise InputError("The contact matrix must hold finite numbers of at least 0.")

    @property
    def matrix(self) -> Array:
        """(groups, groups)."""
        everyone = [list(self.shares.values())] * len(self.shares)
        return np.array(everyone if self.contacts is None else self.contacts, dtype=float)

    def split(self, start: Mapping[str, ArrayLike]) -> dict[str, Array]:
        """Start fields of the model without groups, shared out among the groups."""
        return {f"{name}_{g}": share * np.asarray(start[name]) for name in start for g, share in self.shares.items()}


def with_groups(model: Model, groups: Groups) -> Model:
    """The model with a copy `name_group` of each state, observable and separate parameter.

    The contact matrix becomes the parameters `contact_g_j`, and an observable's own name stands for the sum over
    groups. Diffusivities, and rates per head that do not come of contact, respond to all groups together.
    """
    if model.copies:
        raise InputError(f"Model {model.name!r} has groups already. Start from a model without them.")
    for name in groups.separate:
        if name not in model.parameters:
            hint = suggest(name, model.parameters)
            raise InputError(f"Model {model.name!r} has no parameter {name!r} to separate by group. {hint}")
        if name in names_in(model.strength, model.decay):
            raise InputError(f"All groups travel alike, so {name!r} cannot be separate.")
    copies = [_Copy(model, groups, group) for group in groups.shares]
    contacts = {f"contact_{g}_{j}": float(value) for g, row in zip(groups.shares, groups.matrix, strict=True)
                for j, value in zip(groups.shares, row, strict=True)}  # fmt: skip
    observables = model.observables or {name: name for name in model.states}
    each = {
        f"{name}_{copy.group}": copy.own(model.expand(total)) for copy in copies for name, total in observables.items()
    }
    made = [f"{name}_{group}" for name in (*model.states, *groups.separate) for group in groups.shares]
    names = [*made, *contacts, *(name for name in model.parameters if name not in groups.separate)]
    if len(contacts) < len(copies) ** 2 or len(set(names)) < len(names) or set(each) & set(observables):
        raise InputError(
            f"With the groups {list(groups.shares)}, two names of {model.name!r} coincide. Rename a group."
        )
    return Model(
        name=model.name,
        compartments=[f"{name}_{group}" for name in model.compartments for group in groups.shares],
        flows=[copy.flow(index) for index in range(len(model.flows)) for copy in copies],
        diffusivities={f"{name}_{c.group}": c.pooled(rate) for name, rate in model.diffusion.items() for c in copies},
        observables={
            **{name: " + ".join(each[f"{name}_{group}"] for group in groups.shares) for name in observables},
            **each,
        },
        start={f"{name}_{c.group}": c.portion(model.initial[name]) for name in model.start for c in copies},
        defaults={
            **{c.parameters.get(name, name): value for name, value in model.defaults.items() for c in copies},
            **(contacts if model.contacts else {}),
        },
        notes=model.notes,
        shares={f"{x}_{g}": model.shares.get(x, 1) * share for x in model.states for g, share in groups.shares.items()},
        copies={name: [f"{name}_{group}" for group in groups.shares] for name in model.states},
        travel_strength=copies[0].pooled(model.strength),
        travel_decay=copies[0].pooled(model.decay),
    )


class _Copy:
    """Writes a model's formulas for one group."""

    def __init__(self, model: Model, groups: Groups, group: str) -> None:
        self._model, self._shares, self.group = model, groups.shares, group
        self.parameters = {name: f"{name}_{group}" for name in groups.separate}

    def flow(self, index: int) -> Flow:
        flow, hazard = self._model.flows[index], self._model.per_head[index]
        source, target, tally = (name and f"{name}_{self.group}" for name in (flow.source, flow.target, flow.tally))
        contact = index in self._model.contacts
        if hazard is None:
            rate = self.portion(self._model.rates[index])
        elif contact:
            risks = (f"contact_{self.group}_{other} * ({self._like(other, hazard)})" for other in self._shares)
            rate = f"{source} * ({' + '.join(risks)})"
        else:
            rate = f"{source} * ({self.pooled(hazard)})"
        return Flow(source, target, rate, tally, contact, flow.scheduled)

    def own(self, expression: Expression) -> str:
        """Of this group's states."""
        return self._write(expression, f"{{0}}_{self.group}")

    def pooled(self, expression: Expression) -> str:
        """Of all groups' states together."""
        return self._write(expression, "(" + " + ".join(f"{{0}}_{group}" for group in self._shares) + ")")

    def portion(self, expression: Expression) -> str:
        """This group's share of a number of people."""
        return f"{float(self._shares[self.group])!r} * ({self._like(self.group, expression)})"

    def _like(self, group: str, expression: Expression) -> str:
        """In a whole population that is like one group."""
        return self._write(expression, f"({{0}}_{group} / {float(self._shares[group])!r})")

    def _write(self, expression: Expression, state: str) -> str:
        return _Printer({**self.parameters, **{name: state.format(name) for name in self._model.states}}).doprint(
            expression
        )


class _Printer(StrPrinter):
    """An expression as a formula that `parse` reads, with some names replaced."""

    def __init__(self, names: Mapping[str, str]) -> None:
        super().__init__()
        self._names = names

    def _print_Symbol(self, symbol: sympy.Symbol) -> str:
        return self._names.get(symbol.name, symbol.name)

    def _print_Float(self, number: sympy.Float) -> str:
        return repr(float(number))

    def _print_Function(self, call: Expression) -> str:
        return f"{type(call).__name__.lower()}({self.stringify(call.args, ', ')})"

    _print_LatticeOp = _print_Function  # min and max
