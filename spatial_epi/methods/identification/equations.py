"""A model whose parameters are sparse polynomials in time."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from spatial_epi.arrays import Array
from spatial_epi.engines.operators import Operators
from spatial_epi.errors import InputError
from spatial_epi.models.declaration import Model
from spatial_epi.models.variation import Polynomial

_SIGN_CHECKS = 49


class Term(NamedTuple):
    """A parameter's coefficient of one power of time."""

    parameter: str
    power: int

    @property
    def name(self) -> str:
        """What it is called as a parameter of the identified model."""
        return f"{self.parameter}_t{self.power}"


@dataclass(frozen=True, eq=False)
class Equations:
    """A `model` and the `terms` that are left of its parameters, as coefficients of the `basis`, in scaled time."""

    model: Model
    basis: Polynomial
    terms: Mapping[Term, float]

    @property
    def coefficients(self) -> dict[str, Array]:
        """(degree + 1,) for each parameter that has a term, with zeros for the terms that it lacks."""
        return {
            name: np.array([self.terms.get(Term(name, power), 0.0) for power in range(self.basis.size)])
            for name, _ in self.terms
        }

    @property
    def in_days(self) -> dict[str, float]:
        """Each term by name, as the coefficient of a plain power of days: `beta_t2` multiplies t²."""
        return {term.name: float(value / self.basis.span**term.power) for term, value in self.terms.items()}

    @property
    def absent(self) -> list[str]:
        """The parameters that have no term left."""
        return [name for name in self.model.parameters if name not in self.coefficients]

    def at(self, times: Array) -> dict[str, Array]:
        """Every parameter (times,). After the last day of the data a parameter stays as it was then."""
        powers, signs = self.basis.matrix(np.minimum(times, self.basis.span)), Operators(self.model).non_negative
        curves = {name: powers @ values for name, values in self.coefficients.items()}
        curves = {name: np.maximum(curve, 0) if name in signs else curve for name, curve in curves.items()}
        return curves | {name: np.zeros(len(powers)) for name in self.absent}

    @property
    def definitions(self) -> dict[str, str]:
        """The formula of `at` for each parameter, in the names of `in_days`."""
        day, signs = f"min(t, {self.basis.span:.12g})", Operators(self.model).non_negative
        formulas = dict.fromkeys(self.absent, "0")
        for name in self.coefficients:
            own = sorted(term for term in self.terms if term.parameter == name)
            total = " + ".join(
                term.name + {0: "", 1: f" * {day}"}.get(term.power, f" * {day}**{term.power}") for term in own
            )
            formulas[name] = f"max(0, {total})" if name in signs else total
        return formulas

    def as_model(self) -> Model:
        """An ordinary model, whose parameters are the terms and have the values found as their defaults."""
        for name in set(self.in_days) & {*self.model.parameters, *self.model.states, *self.model.definitions}:
            raise InputError(f"The model {self.model.name!r} uses the name {name!r}, which a term needs. Rename it.")
        return replace(self.model.define(**self.definitions), defaults=self.in_days)


def sign_conditions(terms: Sequence[Term], non_negative: Collection[str]) -> Array:
    """(conditions, terms): turns coefficients into the values, over the period, that must not be negative."""
    shares = np.linspace(0, 1, _SIGN_CHECKS)[:, None]
    powers = shares ** np.array([term.power for term in terms])
    owners = np.array([term.parameter for term in terms])
    blocks = [powers * (owners == name) for name in sorted(set(non_negative) & set(owners))]
    rows = np.vstack([np.empty((0, len(terms))), *blocks])
    return rows[rows.any(axis=1)]
