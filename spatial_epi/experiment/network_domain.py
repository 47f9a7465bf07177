"""A domain whose space is a network: one node for each region, coupled by commuting."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

from numpy.typing import ArrayLike
from scipy import sparse

from spatial_epi.engines.network import DESTINATIONS, TIME_AWAY, commuting_network, gravity_movers
from spatial_epi.engines.space import Space
from spatial_epi.errors import InputError, Note
from spatial_epi.experiment.domain import Domain


@dataclass(frozen=True, eq=False, kw_only=True)
class NetworkDomain(Domain):
    """Regions whose `movers` (origins, destinations) spend the share `time_away` of each day elsewhere.

    Without movers, a `commuting_share` of each region's people follows a gravity law on the map, whose pull falls as
    the power `decay` of the distance. With a map, compartments hold people per km²; without one they hold people.
    """

    movers: ArrayLike | sparse.spmatrix | None = None
    time_away: float = TIME_AWAY
    commuting_share: float = 0.1
    decay: float = 2.0
    max_destinations: int = DESTINATIONS

    @cached_property
    def commuters(self) -> ArrayLike | sparse.spmatrix:
        """The `movers`, or else those of the gravity law."""
        return self._gravity_movers() if self.movers is None else self.movers

    @cached_property
    def space(self) -> Space:
        areas = self.boundaries.areas if self.boundaries else None
        return commuting_network(
            self.people, self.commuters, self.time_away, areas=areas, names=self.places("region").names
        )

    def _gravity_movers(self) -> sparse.csr_matrix:
        if self.boundaries is None:
            raise InputError("A [network] needs a `file` of movers, or [boundaries] from which to work them out.")
        movers = gravity_movers(self.people, self.centres, self.commuting_share, self.decay, self.max_destinations)
        self.notes.append(Note("Commuting is not measured: it follows a gravity law on the map.", float(movers.sum())))
        return movers
