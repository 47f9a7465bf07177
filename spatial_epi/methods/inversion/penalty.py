"""The unknowns of a deterministic inversion, their bounds, and the penalty (4.7) of Chen, Wu and Ghattas (2020)."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal

import numpy as np
from scipy import sparse

from spatial_epi.arrays import Array
from spatial_epi.errors import InputError

Form = Literal["constant", "ratio", "rate"]


@dataclass(frozen=True)
class Unknown:
    """A positive `constant`, or a function of time: a `ratio` between 0 and 1, or a positive `rate`.

    The search starts at the `reference`, and the penalty pulls an `anchored` unknown back to it. The `bounds` are by
    default from a half of it (a quarter, for a function of time) to twice it; `first_bounds` replace them on day 0.
    A `rising` function pays twice for each fall. This is no prior: the priors are made around the search's optimum.
    """

    reference: float
    form: Form = "constant"
    bounds: tuple[float, float] | None = None
    first_bounds: tuple[float, float] | None = None
    anchored: bool = True
    rising: bool = False

    def __post_init__(self) -> None:
        if not self.varies and (self.first_bounds or self.rising):
            raise InputError("first_bounds and rising are for functions of time. Set the form to 'ratio' or 'rate'.")
        for low, high in (self.limits, self.first_bounds or self.limits):
            allowed = (low >= 0 and high <= 1) if self.form == "ratio" else (low > 0 and high < np.inf)
            if not (allowed and low < high and low <= self.reference <= high):
                within = "from 0 to 1" if self.form == "ratio" else "above 0"
                raise InputError(
                    f"a {self.form} needs bounds {within} that hold its reference value, {self.reference:g}; "
                    f"they are {low:g} and {high:g}. Change the value or the bounds."
                )

    @property
    def varies(self) -> bool:
        return self.form != "constant"

    @property
    def limits(self) -> tuple[float, float]:
        """The bounds, given or default."""
        high = min(2 * self.reference, 1.0) if self.form == "ratio" else 2 * self.reference
        return self.bounds or (self.reference / (4 if self.varies else 2), high)

    @property
    def unit(self) -> float:
        """What the penalty measures changes in: a ratio's are absolute, and all others' relative."""
        return 1.0 if self.form == "ratio" else self.reference


@dataclass(frozen=True)
class Penalty:
    """`weight` is λ. Departures from the reference are divided by `varying_scale` (s_t) or `constant_scale` (s)."""

    weight: float = 100.0
    varying_scale: float = 10.0
    constant_scale: float = 5.0

    def __post_init__(self) -> None:
        if not all(0 < setting < np.inf for setting in vars(self).values()):
            raise InputError("The penalty's weight and scales must be positive numbers.")


class Discretisation:
    """The unknowns as one flat vector, each function of time by its values at the `knots` (days)."""

    def __init__(self, unknowns: Mapping[str, Unknown], knots: Array, penalty: Penalty) -> None:
        self.unknowns, self.knots = unknowns, knots
        sizes = [len(knots) if unknown.varies else 1 for unknown in unknowns.values()]
        self._starts = np.cumsum([0, *sizes])
        self.reference = np.repeat([unknown.reference for unknown in unknowns.values()], sizes).astype(float)
        self.low, self.high = np.repeat([unknown.limits for unknown in unknowns.values()], sizes, axis=0).T * 1.0

        # λG is a sum of squares: of `_slopes` times the vector, and of `_anchors` times its offset from the reference.
        steps = np.diff(knots)
        slope = sparse.csr_matrix(np.diff(np.eye(len(knots)), axis=0) / np.sqrt(steps)[:, None])
        slopes, rising, anchors = [], [], []
        for start, size, unknown in zip(self._starts, sizes, unknowns.values(), strict=False):
            self.low[start], self.high[start] = unknown.first_bounds or unknown.limits
            anchor = np.sqrt(steps[0]) / penalty.varying_scale if unknown.varies else 1 / penalty.constant_scale
            anchors += [unknown.anchored * anchor / unknown.unit] * size
            slopes.append(slope / unknown.unit if unknown.varies else sparse.csr_matrix((0, 1)))
            rising += [unknown.rising] * (size - 1)
        self._slopes = np.sqrt(penalty.weight) * sparse.block_diag(slopes, format="csr")
        self._slopes_transposed = self._slopes.T.tocsr()
        self._anchors, self._rising = np.sqrt(penalty.weight) * np.array(anchors), np.array(rising, bool)

    def penalty(self, vector: Array) -> tuple[float, Array]:
        """λG and its gradient."""
        slopes, offsets = self._slopes @ vector, self._anchors * (vector - self.reference)
        paid = slopes * (1 + (self._rising & (slopes < 0)))
        return float(paid @ slopes + offsets @ offsets), 2 * (self._slopes_transposed @ paid + self._anchors * offsets)

    def named(self, vector: Array) -> dict[str, Array]:
        """Each unknown's value, () or (knots,)."""
        parts = zip(self.unknowns.items(), np.split(vector, self._starts[1:-1]), strict=True)
        return {name: part if unknown.varies else part.reshape(()) for (name, unknown), part in parts}

    def flat(self, values: Mapping[str, Array]) -> Array:
        return np.concatenate([np.ravel(values[name]) for name in self.unknowns])
