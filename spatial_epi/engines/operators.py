"""The candidate operators of a declared model: what each parameter multiplies in its flows and diffusivities."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import sympy
from scipy import sparse

from spatial_epi.arrays import Array, Named
from spatial_epi.engines.space import Space
from spatial_epi.errors import InputError
from spatial_epi.models.declaration import Model
from spatial_epi.models.expressions import Expression, evaluate, names_in, symbol

KNOWN = ""
"""Stands in for a parameter's name: the part of a formula that no parameter multiplies."""


def on_space(model: Model, space: Space) -> Model:
    """The model as identification sees it: it starts from the data, and diffuses only where nodes are coupled."""
    return replace(model, start={}, diffusivities={} if space.coupling is None else model.diffusivities)


@dataclass(frozen=True, eq=False)
class Operators:
    """A model's right-hand side as a known part, plus each parameter times an operator."""

    model: Model

    @cached_property
    def in_flows(self) -> tuple[str, ...]:
        """The parameters of the flows, in the order of the flows."""
        return _parameters(self._flows)

    @cached_property
    def in_diffusion(self) -> tuple[str, ...]:
        """The parameters that only the diffusivities have."""
        return tuple(name for name in _parameters(self._diffusivities.values()) if name not in self.in_flows)

    @cached_property
    def non_negative(self) -> frozenset[str]:
        """The parameters that set the sign of a whole flow or diffusivity. The others may be negative."""
        alone = [parts for parts in (*self._flows, *self._diffusivities.values()) if len(parts) == 1]
        return frozenset(_parameters(alone))

    def reaction(self, parameter: str, state: str, values: Named) -> Array:
        """The rate of change of a state by the flows, for a unit of the parameter. `values` has the states and `t`."""
        change = np.zeros(np.broadcast_shapes(*(np.shape(value) for value in values.values())))
        for sign, parts in zip(self.model.stoichiometry[self.model.states.index(state)], self._flows, strict=True):
            if sign and parameter in parts:
                change += sign * evaluate(parts[parameter], values)
        return change

    def diffusion(self, parameter: str, state: str, values: Named, space: Space) -> Array:
        """(times, nodes): −∫ D ∇w·∇u for each node's hat function w and a unit of the parameter, in people a day."""
        density = values[state]
        if space.coupling is None or parameter not in self._diffusivities.get(state, {}):
            return np.zeros(density.shape)
        diffusivity = np.broadcast_to(evaluate(self._diffusivities[state][parameter], values), density.shape)
        edges = sparse.coo_matrix(space.coupling)
        here, there = edges.row, edges.col
        inflow = (diffusivity[:, here] + diffusivity[:, there]) / 2 * (density[:, there] - density[:, here])
        return inflow @ sparse.csr_matrix((edges.data, (np.arange(edges.nnz), here)), shape=(edges.nnz, space.size))

    @cached_property
    def _flows(self) -> list[dict[str, Expression]]:
        pairs = zip(self.model.rates, self.model.flows, strict=True)
        return [self._split(rate, f"the rate {flow.rate!r}") for rate, flow in pairs]

    @cached_property
    def _diffusivities(self) -> dict[str, dict[str, Expression]]:
        return {
            name: self._split(value, f"the diffusivity of {name!r}") for name, value in self.model.diffusion.items()
        }

    def _split(self, formula: Expression, where: str) -> dict[str, Expression]:
        unknown = names_in(formula) & set(self.model.parameters)
        parts = {name: formula.diff(symbol(name)) for name in sorted(unknown)}
        if tangled := sorted(names_in(*parts.values()) & unknown):
            raise InputError(
                f"Identification needs formulas that are linear in the unknown parameters, and {where} of "
                f"{self.model.name!r} is not linear in {', '.join(tangled)}. Fix the value of "
                + ("that parameter." if len(tangled) == 1 else "some of them, or make their product one parameter.")
            )
        parts[KNOWN] = formula.xreplace({symbol(name): sympy.S.Zero for name in unknown})
        return {name: part for name, part in parts.items() if not part.is_zero}


def _parameters(formulas: Iterable[dict[str, Expression]]) -> tuple[str, ...]:
    return tuple(dict.fromkeys(name for parts in formulas for name in parts if name != KNOWN))
