"""The SEIR model on the compiled engine, driven and observed region by region."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from spatial_epi.arrays import Array
from spatial_epi.engines.compiled.engine import CompiledEngine, EngineOnParts
from spatial_epi.engines.compiled.layout import Parts
from spatial_epi.engines.simulation import Simulation
from spatial_epi.methods.forecast.assumptions import Assumptions
from spatial_epi.methods.forecast.metapopulation import Metapopulation
from spatial_epi.models.surveillance import surveillance
from spatial_epi.models.variation import PiecewiseLinear, Steps, Variation

MOST_REPRODUCTION = 30.0
"""Above that of any known disease. It keeps a wild draw from setting the time step of a whole map."""
REMEDY = "Lower forecast.mobility or mesh.vertices, or lengthen the stays."


@dataclass(frozen=True, eq=False)
class Epidemic:
    """Solves `weeks` weeks from `drivers` (batch, regions, weeks + 2).

    A region's drivers are the logarithms of its incidence at the start, and of its reproduction number at each week's
    end, from day 0. The susceptible run short only after the weeks that are fitted.
    """

    patches: Metapopulation
    assumptions: Assumptions
    weeks: int

    def __call__(self, drivers: Array) -> dict[str, Array]:
        """Running totals of `onsets` and `removals`, and the `infectious`: each (batch, days + 1, regions)."""
        return self._engine(self._values(drivers))

    def infectious_by_node(self, drivers: Array) -> Array:
        """(weeks + 1, nodes): the share of the pool that is infectious at each week's end, for one set of drivers."""
        everywhere = sparse.identity(self.patches.space.size, format="csr")
        weekly = replace(self._engine.simulation, times=7.0 * np.arange(self.weeks + 1), places=everywhere)
        return replace(self._engine, simulation=weekly)(self._values(drivers[None]))["infectious"][0]

    def sensitivities(self, drivers: Array) -> dict[str, Array]:
        """(drivers, days + 1, regions): the outputs' derivatives for one set of drivers.

        Each is for a change of one driver in all regions at once. If the regions are apart, that is each one's
        response to its own driver, so one batch serves any number of them.
        """
        directions = np.eye(drivers.shape[1])
        values = self._values(drivers[None])
        solved = self._engine.linearise({**values, "latent_days": np.full(len(directions), values["latent_days"])})
        return solved.push(
            {
                "incidence": directions[:, :1] * values["incidence"],
                "reproduction": directions[:, 1:, None] * values["reproduction"],
            }
        )

    def _values(self, drivers: Array) -> dict[str, Array]:
        fields = np.exp(np.minimum(drivers, np.log(MOST_REPRODUCTION))).swapaxes(1, 2)
        if self.patches.vertex is None:
            fields = fields[..., self.patches.owner]
        return {
            "incidence": fields[:, 0],
            "reproduction": fields[:, 1:],
            "refill": np.array([1.0, 0.0]),
            **{name: getattr(self.assumptions, name) for name in ("latent_days", "infectious_days", "mobility")},
        }

    @cached_property
    def _engine(self) -> CompiledEngine:
        field = Variation(space=True)
        weekly = Variation(PiecewiseLinear(tuple(7.0 * np.arange(self.weeks + 1))), space=True)
        fitted = Steps((7.0 * self.assumptions.window_weeks,))
        simulation = Simulation(
            surveillance(),
            self.patches.space,
            start={"s": np.ones(self.patches.space.size)},
            times=np.arange(7.0 * self.weeks + 1),
            places=self.patches.counting,
            variations={"reproduction": weekly, "incidence": field, "refill": Variation(fitted)},
        )
        if self.patches.vertex is None:
            return CompiledEngine(simulation, steps_per_day=1)
        parts = Parts(self.patches.vertex, self.patches.owner, self.patches.size)
        return EngineOnParts(simulation, steps_per_day=1, parts=parts)
