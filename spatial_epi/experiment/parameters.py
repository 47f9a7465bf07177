"""How a parameter is stated: as a number, a formula or a prior, which may vary in time and space."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from numbers import Real
from typing import Any, Literal

import numpy as np

from spatial_epi.arrays import Array
from spatial_epi.errors import InputError
from spatial_epi.experiment.domain import Domain
from spatial_epi.inference import correlation
from spatial_epi.inference.distributions import Distribution
from spatial_epi.inference.priors import Prior
from spatial_epi.models.variation import PiecewiseLinear, Polynomial, Steps, TimeBasis, Variation

Value = float | str | Distribution | Prior | Sequence[float] | Mapping[str, float] | Array

_FAR_TAIL = 5.0  # standard deviations


@dataclass(frozen=True, eq=False)
class Parameter:
    """A parameter that varies in `time`, by a basis such as `Steps`, or in `space`, or both.

    `value` is a number, a distribution, a list of coefficients in time, or a number for each place by name. A
    distribution's coefficients are independent, unless `range_days` makes them a Gaussian process. `space` is "region"
    or "district" for a value in each, or "matern" for a smooth random field whose range is `range_km`.
    """

    value: Value
    _: KW_ONLY
    time: TimeBasis | None = None
    range_days: float | None = None
    space: Literal["matern", "region", "district"] | None = None
    range_km: float | None = None

    @classmethod
    def of(cls, given: Given) -> Parameter:
        return given if isinstance(given, Parameter) else cls(given)

    def __post_init__(self) -> None:
        if not (self.is_inferred or isinstance(self.value, Real | str | Sequence | Mapping | np.ndarray)):
            kind = type(self.value).__name__
            raise InputError(f"A parameter is a number, a formula or a prior such as `LogNormal`, not a {kind}.")

    def check_within(self, least: float, most: float, what: str) -> None:
        """Refuse values, or a prior's, outside an interval. Formulas and polynomials are left to the engine."""
        values: Any = list(self.value.values()) if isinstance(self.value, Mapping) else self.value
        if isinstance(values, Prior):
            values = values.distribution
        if isinstance(values, Distribution):
            values = [values.value(np.array(tail)) for tail in (-_FAR_TAIL, _FAR_TAIL)]
        unknown = self.formula is not None or isinstance(self.time, Polynomial)
        if not unknown and not (least <= np.min(values) and np.max(values) <= most):
            raise InputError(f"{what} must lie from {least:g} to {most:g}, and so must its prior.")

    @property
    def formula(self) -> str | None:
        """What ties it to other parameters, if anything does."""
        return self.value if isinstance(self.value, str) else None

    @property
    def number(self) -> float | None:
        """Its value, if that is one plain number."""
        return float(self.value) if isinstance(self.value, int | float | np.number) else None

    @property
    def is_inferred(self) -> bool:
        return isinstance(self.value, Distribution | Prior)

    @property
    def variation(self) -> Variation:
        return Variation(self.time, self.space is not None)

    def prior(self, domain: Domain) -> Prior:
        if isinstance(self.value, Prior):
            return self.value
        assert isinstance(self.value, Distribution)
        return Prior(self.value, self._root_in_time(), self._root_in_space(domain))

    def coefficients(self, domain: Domain) -> Array:
        """A fixed value, in the shape of its `variation`."""
        if isinstance(self.value, Mapping):
            value = self._at_nodes(self.value, domain)
        elif isinstance(self.value, list | tuple):
            functions = self.time.size if self.time else 0
            if len(self.value) != functions:
                raise InputError(f"The value has {len(self.value)} numbers, for {functions} functions of time.")
            value = np.array(self.value)[:, None] if self.space else np.array(self.value)
        elif self.number is not None and isinstance(self.time, Polynomial) and self.time.size > 1:
            raise InputError(f"Give the polynomial's {self.time.size} coefficients as a list.")
        else:
            value = np.asarray(self.value)
        shape = self.variation.shape(domain.space.size)
        try:
            return np.broadcast_to(value, shape)
        except ValueError:
            raise InputError(f"The value has shape {value.shape}, and needs {shape}.") from None

    def _root_in_time(self) -> correlation.Root | None:
        if self.time is None:
            return None
        if not self.range_days:
            return correlation.independent(self.time.size)
        if not isinstance(self.time, PiecewiseLinear | Steps):
            raise InputError("range_days needs the form 'linear' or 'steps'.")
        days = list(self.time.breaks)
        if isinstance(self.time, Steps):  # the first level holds from the start
            days.insert(0, min(0, days[0]))
        return correlation.exponential_process(days, self.range_days)

    def _root_in_space(self, domain: Domain) -> correlation.Root | None:
        if self.space is None:
            return None
        if self.space == "matern":
            return correlation.Matern(domain.space, self.range_km or 0.0)
        return correlation.grouped(domain.owners(self.space))

    def _at_nodes(self, by_place: Mapping[str, float], domain: Domain) -> Array:
        if self.space is None or self.space == "matern":
            raise InputError("Values by place need space.form = 'region' or 'district'.")
        places = domain.places(self.space)
        values = np.full(len(places), np.nan)
        values[[places.position(label) for label in by_place]] = list(by_place.values())
        if np.isnan(values).any():
            lacking = places.names[np.isnan(values).argmax()]
            raise InputError(f"There is no value for {lacking!r}. Give one for every {self.space}.")
        return values[domain.owners(self.space)]


Given = Parameter | Value
"""A number fixes a parameter, a formula ties it to others, and a distribution is its prior."""
