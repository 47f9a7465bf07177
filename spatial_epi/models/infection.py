"""Who is infected in a declared model, and its next-generation matrix (van den Driessche and Watmough 2002)."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import sympy

from spatial_epi.arrays import Array, Named
from spatial_epi.models.declaration import Model
from spatial_epi.models.expressions import TIME, Expression, evaluate, symbol

_ANY_RATE, _CROWD, _NUDGE = 0.3, 1000.0, 1e-6


@dataclass(frozen=True, eq=False)
class Infection:
    """New infections are a `model`'s contact flows, and the susceptible are where those come from."""

    model: Model

    @cached_property
    def susceptible(self) -> list[str]:
        return list(dict.fromkeys(str(self.model.flows[index].source) for index in self.model.contacts))

    @cached_property
    def infectious(self) -> list[str]:
        """The compartments whose people raise the risk of others, where all else are susceptible."""
        model = self.model
        values = dict.fromkeys([*model.parameters, TIME.name], _ANY_RATE) | dict.fromkeys(model.states, 0.0)
        values |= dict.fromkeys(self.susceptible, _CROWD)

        def risk(name: str | None) -> float:
            present = values | ({name: 1.0} if name else {})
            return float(sum(evaluate(hazard, present) for hazard in model.contacts.values()))

        return [name for name in model.compartments if name not in self.susceptible and risk(name) > risk(None)]

    @cached_property
    def infected(self) -> list[str]:
        """The infectious, and those on their way to it."""
        leading = self._reached(self.infectious, backwards=True)
        return [name for name in self.model.compartments if name in leading]

    @cached_property
    def by_source(self) -> dict[str, list[str]]:
        """The infected compartments, each under the first of the susceptible that leads to it."""
        left, found = self.infected, {}
        for source in self.susceptible:
            entries = [self.model.flows[k].target for k in self.model.contacts if self.model.flows[k].source == source]
            reached = self._reached(filter(None, entries), backwards=False)
            found[source] = [name for name in left if name in reached]
            left = [name for name in left if name not in reached]
        return found

    def reproduction(self, values: Named) -> Array:
        """The spectral radius of F V⁻¹ for the densities, parameters and `t` in `values`, which broadcast.

        Each place is taken alone, without movement. The crowd that dilutes contacts is held as it is. Where the
        infected never leave, it is NaN.
        """
        shape = np.broadcast_shapes(*(np.shape(value) for value in values.values()))
        model, rows = self.model, [self.model.states.index(name) for name in self.infected]
        new, onward = np.zeros((2, len(rows), len(rows), *shape))
        for index, rate in enumerate(model.rates):
            change = model.stoichiometry[rows, index]
            for column, slope in self._slopes(rate, values) if change.any() else ():
                for row in np.flatnonzero(change):
                    (new if index in model.contacts else onward)[row, column] += change[row] * slope
        entries = np.flatnonzero(model.stoichiometry[rows][:, list(model.contacts)].any(axis=1))
        stays, leaves = _stays(-onward, entries)
        generation = np.einsum("ik...,kj...->...ij", new[entries], stays)
        if len(entries) == 1:
            return np.where(leaves, generation[..., 0, 0], np.nan)
        return np.where(leaves, np.abs(np.linalg.eigvals(generation)).max(axis=-1), np.nan)

    def _slopes(self, rate: Expression, values: Named) -> Iterable[tuple[int, Array]]:
        """A rate's derivative in each infected compartment that it has, by a difference that `min` and `max` allow."""
        denominators = [part for part in rate.atoms(sympy.Pow) if part.exp.is_negative]
        held = {part: symbol(f"_held{number}") for number, part in enumerate(denominators)}
        known = {**values, **{name.name: evaluate(part, values) for part, name in held.items()}}
        with sympy.evaluate(False):
            rate = rate.xreplace(held)
        for column, name in enumerate(self.infected):
            if symbol(name) in rate.free_symbols:
                nudge = _NUDGE * (np.abs(values[name]) + _NUDGE)
                yield column, (evaluate(rate, known | {name: values[name] + nudge}) - evaluate(rate, known)) / nudge

    def _reached(self, names: Iterable[str], *, backwards: bool) -> set[str]:
        """Along the flows, without passing through the susceptible."""
        waiting, found = list(names), set[str]()
        while waiting:
            found.add(name := waiting.pop())
            waiting += self._neighbours[backwards].get(name, set()) - found - set(self.susceptible)
        return found

    @cached_property
    def _neighbours(self) -> Mapping[bool, Mapping[str, set[str]]]:
        neighbours: dict[bool, dict[str, set[str]]] = {False: {}, True: {}}
        for flow, rate in zip(self.model.flows, self.model.rates, strict=True):
            if flow.source and flow.target and rate != 0:
                neighbours[False].setdefault(flow.source, set()).add(flow.target)
                neighbours[True].setdefault(flow.target, set()).add(flow.source)
        return neighbours


def _stays(transitions: Array, entries: Array) -> tuple[Array, Array]:
    """Those columns of V⁻¹, for V (infected, infected, ...), and where it exists. They are 0 elsewhere.

    V is an M-matrix, so elimination needs no pivots, and runs over all nodes at once: ten times as fast as LAPACK.
    """
    size = len(transitions)
    table = np.concatenate([transitions, np.zeros((size, len(entries), *transitions.shape[2:]))], axis=1)
    table[entries, size + np.arange(len(entries))] = 1
    with np.errstate(all="ignore"):
        for pivot in range(size):
            table[pivot, pivot + 1 :] /= table[pivot, pivot]
            for row in (row for row in range(size) if row != pivot and table[row, pivot].any()):
                table[row, pivot + 1 :] -= table[row, pivot] * table[pivot, pivot + 1 :]
    exists = np.isfinite(table[:, size:]).all(axis=(0, 1))
    return np.where(exists, table[:, size:], 0), exists
