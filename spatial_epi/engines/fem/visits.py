"""The risk that travellers run abroad, as data of a step's forms.

It is taken from the states at the start of the step. That is of first order like the step itself, and leaves the
matrices as sparse as the mesh. Ranks exchange one number for each region and contact flow.
"""

from __future__ import annotations

from functools import cached_property, lru_cache
from typing import TYPE_CHECKING

import dolfinx
import ufl

from spatial_epi.arrays import Array, Named
from spatial_epi.engines.fem.operators import Residual, nodal
from spatial_epi.engines.travel import Trips
from spatial_epi.models.expressions import IN_DERIVATIVES, evaluate

if TYPE_CHECKING:
    from spatial_epi.engines.fem.forms import WeakForm


class Visits:
    """Holds the functions `abroad`, with a component for each contact flow, and `away`, and the `old` states."""

    def __init__(self, weak: WeakForm, trips: Trips) -> None:
        self._weak, self._trips, decay = weak, trips, weak.model.decay
        (self.old,), (self.abroad,) = (
            weak.functions(len(each), 1) for each in (weak.model.states, weak.model.contacts)
        )
        self.away = dolfinx.fem.Function(weak.space)
        self._homes, self._visited = trips.homes[weak.vertices], trips.visited[:, weak.vertices]
        self._own_homes, self._own_visited = self._homes[: weak.owned], self._visited[:, : weak.owned]
        self._decay_slopes = {free.name: decay.diff(free) for free in decay.free_symbols}
        self._flows = lru_cache(maxsize=1)(trips.flows)

    def set_step(self, now: Named, day: float, old: Array) -> None:
        """For the step from a day, whose parameters have the values `now` in the forms already."""
        self._numbers = {name: now[name][0] for name in self._decay_slopes}
        period = int(self._trips.period(day))
        self._shares, self._slopes = self._flows(period, float(evaluate(self._weak.model.decay, self._numbers)))
        nodal(self.old)[:] = old
        self._met = self._by_region(self._hazards())
        nodal(self.abroad)[:] = self._homes @ (self._shares @ self._met)
        self.away.x.array[:] = self._homes @ self._trips.away[period]

    def push(self, hazards: Array, changes: Named) -> Array:
        """The change of `abroad`, for changes of the hazards' form (owned, contacts) and of the parameters."""
        of_decay = sum(slope * changes[name][0] for name, slope in self._in_decay(1.0).items())
        return self._homes @ (self._shares @ self._by_region(hazards) + of_decay * (self._slopes @ self._met))

    def pull(self, weights: Array) -> tuple[Array, dict[str, float]]:
        """From weights (owned, contacts) on `abroad`: those on the hazards' form, and this rank's gradient."""
        weak = self._weak
        on_abroad = self._own_homes.T @ weights
        on_nodes = self._visited.T @ (self._shares.T @ weak.summed(on_abroad))
        on_decay = float((on_abroad * (self._slopes @ self._met)).sum())
        return on_nodes / weak.simulation.space.weights[weak.vertices, None], self._in_decay(on_decay)

    def _by_region(self, hazards: Array) -> Array:
        weak = self._weak
        return weak.summed(self._own_visited @ (hazards / weak.areas[:, None]))

    def _in_decay(self, weight: float) -> dict[str, float]:
        slopes = self._decay_slopes.items()
        return {name: weight * float(evaluate(slope, self._numbers, IN_DERIVATIVES)) for name, slope in slopes}

    @cached_property
    def _hazards(self) -> Residual:
        space = self.abroad.function_space
        return Residual(self._weak.hazards(list(self.old), list(ufl.TestFunction(space))), space)
