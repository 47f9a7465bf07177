"""A domain whose space is a mesh, on which people diffuse."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from spatial_epi import geometry
from spatial_epi.arrays import Array, Named
from spatial_epi.engines.space import Space
from spatial_epi.errors import InputError
from spatial_epi.experiment.domain import Domain
from spatial_epi.geometry import Mesh


@dataclass(frozen=True, eq=False, kw_only=True)
class MeshDomain(Domain):
    """A map, which is meshed when that is first needed, with the settings of `mesh_regions`.

    `own_mesh` takes the place of that mesh, and needs no map. Its `fields` (vertices,) can start a model.
    """

    vertices: int | None = None
    size_km: float | None = None
    grading: float = 3.0
    follow_borders: bool = False
    own_mesh: Mesh | None = None
    fields: Named = field(default_factory=dict)

    def __post_init__(self) -> None:
        if self.boundaries is None and (self.own_mesh is None or self.regions is not None):
            raise InputError("A domain on a mesh needs a map as its regions, or else a mesh of its own and no regions.")

    @cached_property
    def mesh(self) -> Mesh:
        mesh = self.own_mesh
        if mesh is None:
            assert self.boundaries is not None
            mesh = geometry.mesh_regions(
                self.boundaries,
                size_km=self.size_km,
                vertices=self.vertices,
                population=self._people_if_known,
                grading=self.grading,
                follow_borders=self.follow_borders,
                raster=self.raster,
            )
        self.notes.extend(mesh.notes)
        return mesh

    @cached_property
    def space(self) -> Space:
        return Space.on_mesh(self.mesh)

    def refined(self) -> tuple[MeshDomain, sparse.csr_array]:
        """The domain with every triangle split in four, and the matrix that interpolates onto its vertices."""
        mesh, prolongation = self.mesh.refined()
        fields = {name: prolongation @ values for name, values in self.fields.items()}
        return replace(self, own_mesh=mesh, fields=fields, notes=[]), prolongation

    def part(self, rows: Array) -> MeshDomain:
        """The regions at these positions, on a mesh of their own."""
        assert self.boundaries is not None and self.own_mesh is None
        regions = self.boundaries.select(self.ids[row] for row in rows)
        return replace(self, regions=regions, population=self.people[rows], districts=None)

    def _transfer_matrices(self) -> tuple[sparse.csr_array, sparse.csr_array]:
        if self.boundaries is None:
            areas = self.space.weights
            return sparse.csr_array(areas[None]), sparse.csr_array(np.full((len(areas), 1), 1 / areas.sum()))
        transfer = geometry.transfer(self.boundaries, self.mesh, self._people_if_known, raster=self.raster)
        self.notes.extend(transfer.notes)
        return transfer.counting, transfer.spreading

    @property
    def _people_if_known(self) -> Array | None:
        return self.people if self.has_people else None
