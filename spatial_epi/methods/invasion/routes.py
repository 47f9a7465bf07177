"""The ways by which one region's cases give rise to another's: diffusion on the mesh, travel, and from anywhere."""

from __future__ import annotations

from collections.abc import Mapping
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from spatial_epi.arrays import Array
from spatial_epi.engines.travel import Trips
from spatial_epi.experiment.domain import Domain
from spatial_epi.methods.invasion.diffusion import Diffusion

Values = Mapping[str, float]
"""One value for each parameter."""


class Exposure(NamedTuple):
    """(batch, regions) each, per head: what stays at home or diffuses, what travel brings, and what comes from all."""

    nearby: Array
    travel: Array
    anywhere: Array


class Routes:
    """Those of a domain, for steps of so many `days`."""

    def __init__(self, domain: Domain, days: float, *, diffusion: bool, trips: Trips | None) -> None:
        self.people, self._trips = np.maximum(domain.people, 1), trips
        shares = self.people / self.people.sum()
        self._shares, self._log_sizes = shares, np.log(self.people) - shares @ np.log(self.people)
        self._diffusion = lru_cache(maxsize=2)(Diffusion(domain, self.people, days).at) if diffusion else None
        self._flows = lru_cache(maxsize=2)(trips.flows) if trips else None

    def period(self, day: float) -> int:
        """The routes are the same on all days of one."""
        return int(self._trips.period(day)) if self._trips else 0

    def exposure(self, values: Values, rates: Array, day: float) -> Exposure:
        """From the infectious `rates` (batch, regions) per head, on a day of the trips' calendar."""
        pooled, size = values["pooled"], np.exp(values["size_power"] * self._log_sizes)
        nearby = (1 - pooled) * (self._diffusion(values["mobility"])(rates) if self._diffusion else rates)
        travel = np.zeros(rates.shape)
        if self._trips and self._flows:
            period, strength = self.period(day), values["travel_strength"]
            shares, _ = self._flows(period, values.get("travel_decay", 0.0))
            travel = (1 - pooled) * strength * size * (shares @ rates.T).T
            nearby = nearby * np.maximum(1 - strength * self._trips.away[period], 0)
        return Exposure(nearby, travel, pooled * size * (rates @ self._shares)[:, None])
