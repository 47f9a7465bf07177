"""How a parameter is stated: as a number, a formula or a prior, which may vary in time and space."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, replace
from functools import lru_cache, partial
from numbers import Real
from typing import Any, Literal

import numpy as np

from spatial_epi.arrays import Array
from spatial_epi.engines.space import Space
from spatial_epi.errors import InputError, Note
from spatial_epi.experiment.domain import Domain, Level
from spatial_epi.inference import correlation
from spatial_epi.inference.distributions import FAR_TAIL, Distribution
from spatial_epi.inference.priors import Prior
from spatial_epi.inference.spectral import MOST_MODES, Spectral, karhunen_loeve
from spatial_epi.models.variation import Every, PiecewiseLinear, Polynomial, Steps, TimeBasis, Variation

Value = float | str | Distribution | Prior | Sequence[float] | Mapping[str, float] | Array
_Range = float | tuple[str, Distribution]

_LEAST_SHARE = 0.9  # of a field's variance, that its modes may hold without a warning


@dataclass(frozen=True, eq=False)
class Parameter:
    """A parameter that varies in `time`, by a basis such as `Steps`, or in `space`, or both.

    `value` is a number, a distribution, a list of coefficients in time, or a number for each place by name. A
    distribution's coefficients are independent, unless `range_days` makes them a Gaussian process. `space` is "region"
    or "district" for a value in each, or "matern" for a smooth random field whose range is `range_km`.

    `scale` multiplies the distribution's normal variable. It and the ranges may each be the name of another parameter,
    and so be inferred. A Matérn field then has its leading `modes` alone.
    """

    value: Value
    _: KW_ONLY
    time: TimeBasis | Every | None = None
    range_days: float | str | None = None
    space: Literal["matern", "region", "district"] | None = None
    range_km: float | str | None = None
    scale: float | str = 1.0
    modes: int = MOST_MODES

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
            values = [values.value(np.array(tail)) for tail in (-FAR_TAIL, FAR_TAIL)]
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
    def hyperparameters(self) -> list[str]:
        """The parameters that stand for its prior's scale and ranges."""
        if isinstance(self.value, Prior):
            return self.value.hyperparameters
        settings = (self.scale, self.range_days if self.time else None, self.range_km if self.space else None)
        return [name for name in settings if isinstance(name, str) and self.is_inferred]

    @property
    def basis(self) -> TimeBasis | None:
        assert not isinstance(self.time, Every), "it has not been told how far to reach"
        return self.time

    @property
    def variation(self) -> Variation:
        return Variation(self.basis, self.space is not None)

    def reaching(self, day: float) -> Parameter:
        """With an end to breaks that would go on for ever."""
        return replace(self, time=self.time.reaching(day)) if isinstance(self.time, Every) else self

    def prior(self, domain: Domain, others: Mapping[str, Parameter] | None = None, *, by_place: bool = False) -> Prior:
        """`others` hold its hyperparameters. In space it has a value at each node, or else `by_place`."""
        if isinstance(self.value, Prior):
            return self.value
        assert isinstance(self.value, Distribution)
        scale, days, km = (_setting(each, others or {}) for each in (self.scale, self.range_days, self.range_km))
        in_space = self._root_in_space(domain, km, by_place)
        return Prior(self.value, self._root_in_time(days), in_space, scale[0] if isinstance(scale, tuple) else scale)

    def coefficients(self, domain: Domain, *, by_place: bool = False) -> Array:
        """A fixed value, in the shape of its `variation`: at each node, or else `by_place`."""
        if isinstance(self.value, Mapping):
            value = self._in_places(self.value, domain)[self._owners(domain, by_place)]
        elif isinstance(self.value, list | tuple):
            functions = self.basis.size if self.basis else 0
            if len(self.value) != functions:
                raise InputError(f"The value has {len(self.value)} numbers, for {functions} functions of time.")
            value = np.array(self.value)[:, None] if self.space else np.array(self.value)
        elif self.number is not None and isinstance(self.time, Polynomial) and self.time.size > 1:
            raise InputError(f"Give the polynomial's {self.time.size} coefficients as a list.")
        else:
            value = np.asarray(self.value)
        shape = self.variation.shape(len(self._owners(domain, True)) if by_place and self.space else domain.space.size)
        try:
            return np.broadcast_to(value, shape)
        except ValueError:
            raise InputError(f"The value has shape {value.shape}, and needs {shape}.") from None

    def _root_in_time(self, extent: _Range) -> correlation.Root | None:
        basis = self.basis
        if basis is None:
            return None
        if not extent:
            return correlation.independent(basis.size)
        if not isinstance(basis, PiecewiseLinear | Steps):
            raise InputError("range_days needs the form 'linear' or 'steps'.")
        days = list(basis.breaks)
        if isinstance(basis, Steps):  # the first level holds from the start
            days.insert(0, min(0, days[0]))
        if self.hyperparameters or isinstance(extent, tuple):
            return karhunen_loeve(partial(correlation.exponential_process, days), np.ones(len(days)), extent, len(days))
        return correlation.exponential_process(days, extent)

    def _root_in_space(self, domain: Domain, extent: _Range, by_place: bool) -> correlation.Root | None:
        if self.space is None:
            return None
        if self.space != "matern" or by_place:
            return correlation.grouped(self._owners(domain, by_place))
        if not (self.hyperparameters or isinstance(extent, tuple)):
            return correlation.Matern(domain.space, extent)
        root = _matern_modes(domain.space, extent, self.modes)  # type: ignore[arg-type]
        if self.modes == MOST_MODES and root.share < _LEAST_SHARE:
            text = (
                f"A Matérn field's {self.modes} modes hold only {root.share:.0%} of its variance, so it is smoother "
                "than its range says. Raise `modes`, or lengthen the range."
            )
            domain.notes.append(Note(text, warning=True))
        return root

    def _owners(self, domain: Domain, by_place: bool) -> Array:
        """The place of each value."""
        return np.arange(len(domain.places(self._level))) if by_place else domain.owners(self._level)

    @property
    def _level(self) -> Level:
        if self.space is None or self.space == "matern":
            raise InputError("Values by place need space.form = 'region' or 'district'.")
        return self.space

    def _in_places(self, by_place: Mapping[str, float], domain: Domain) -> Array:
        places = domain.places(self._level)
        values = np.full(len(places), np.nan)
        values[[places.position(label) for label in by_place]] = list(by_place.values())
        if np.isnan(values).any():
            lacking = places.names[np.isnan(values).argmax()]
            raise InputError(f"There is no value for {lacking!r}. Give one for every {self.space}.")
        return values


def _setting(given: float | str | None, others: Mapping[str, Parameter]) -> _Range:
    """A number, or the name and the prior of a hyperparameter."""
    if not isinstance(given, str):
        return given or 0.0
    other = others.get(given)
    if other and not (other.time or other.space):
        if other.number is not None and other.number > 0:
            return other.number
        if isinstance(other.value, Distribution) and other.value.value(np.array(-FAR_TAIL)) > 0:
            return given, other.value
    raise InputError(f"{given!r} is a prior's sd or range, so it needs one positive number, or a prior for one.")


@lru_cache(maxsize=4)
def _matern_modes(space: Space, extent: _Range, modes: int) -> Spectral:
    return karhunen_loeve(partial(correlation.Matern, space), space.weights, extent, modes)


Given = Parameter | Value
"""A number fixes a parameter, a formula ties it to others, and a distribution is its prior."""
