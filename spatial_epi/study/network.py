"""A territory whose space is a network: one node for each region."""

from __future__ import annotations

from functools import cached_property

import numpy as np
from scipy import sparse

from spatial_epi import geometry
from spatial_epi.arrays import Array
from spatial_epi.data import read_values
from spatial_epi.data.mobility import read_mobility
from spatial_epi.engines.network import commuting_network, gravity_movers
from spatial_epi.engines.space import Space
from spatial_epi.errors import InputError, Note
from spatial_epi.study.inputs import Inputs
from spatial_epi.study.schema.base import Level
from spatial_epi.study.schema.network import Network
from spatial_epi.study.territory import TOTAL, Places, Territory


class NetworkTerritory(Territory):
    """With a map, compartments hold people per km², as on a mesh. Without one they hold people."""

    @property
    def ids(self) -> tuple[str, ...]:
        return self.regions.ids if self.regions else self._listed

    @property
    def levels(self) -> tuple[Level, ...]:
        districts = self._keys.districts or (self.regions and self.regions.districts)
        return (TOTAL, "district", "region") if districts else (TOTAL, "region")

    @cached_property
    def mesh(self) -> None:
        return None

    @cached_property
    def space(self) -> Space:
        areas = self.regions.areas if self.regions else None
        names = self.places("region").names
        return commuting_network(self.population, self._movers(), self._keys.time_away, areas=areas, names=names)

    @cached_property
    def transfer(self) -> geometry.Transfer:
        weights = self.space.weights
        return geometry.Transfer(sparse.csr_array(sparse.diags(weights)), sparse.csr_array(sparse.diags(1 / weights)))

    def places(self, level: Level) -> Places:
        if level == "district" and self._keys.districts:
            return self._districts
        if level == "region" and self.regions is None:
            return Places(self.ids, self.ids, sparse.identity(len(self.ids), format="csr"))
        return super().places(level)

    @property
    def _keys(self) -> Network:
        assert self.study.network is not None
        return self.study.network

    @cached_property
    def _listed(self) -> tuple[str, ...]:
        if (keys := self.study.population) is None or keys.file is None:
            raise InputError("A [network] needs regions: give [boundaries], or a `file` by region in [population].")
        return read_values(self.inputs.path(keys.file), **keys.options()).regions

    @cached_property
    def _districts(self) -> Places:
        districts, names = self._keys.districts or {}, self.places("region").names
        members = np.zeros((len(districts), len(names)))
        for row, (district, labels) in enumerate(districts.items()):
            if not labels:
                raise InputError(f"network.districts: {district!r} is empty. List its regions, or remove it.")
            members[row, [self.position("region", label) for label in labels]] = 1
        for region in np.flatnonzero(members.sum(axis=0) != 1):
            count = members[:, region].sum()
            raise InputError(f"network.districts: {names[region]!r} is in {count:g} districts. Put it in exactly one.")
        return Places(tuple(districts), tuple(districts), sparse.csr_matrix(members))

    def _movers(self) -> Array | sparse.csr_matrix:
        keys = self._keys
        if keys.file:
            found = read_mobility(self.inputs.path(keys.file), self.ids, self.aliases, **keys.options())
            self.notes.extend(found.notes)
            return found.movers
        if self.regions is None:
            raise InputError("A [network] needs a `file` of movers, or [boundaries] from which to work them out.")
        import shapely

        centres = shapely.get_coordinates(shapely.centroid(self.regions.shapes))
        movers = gravity_movers(self.population, centres, keys.commuting_share, keys.decay, keys.max_destinations)
        self.notes.append(Note("Commuting is not measured: it follows a gravity law on the map.", float(movers.sum())))
        return movers


def territory_of(inputs: Inputs, notes: list[Note]) -> Territory:
    """A study's territory, whatever its kind of space."""
    return (NetworkTerritory if inputs.study.network else Territory)(inputs.study, inputs, notes)
