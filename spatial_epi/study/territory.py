"""Where a study takes place: its regions and their people, the model's space, and the places that are counted."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from scipy import sparse

from spatial_epi import geometry
from spatial_epi.arrays import Array, Named
from spatial_epi.data import RegionValues, read_labels, read_values
from spatial_epi.engines.space import Space
from spatial_epi.errors import InputError, Note, suggest
from spatial_epi.study.inputs import Inputs
from spatial_epi.study.schema.base import Level
from spatial_epi.study.schema.study import Study

if TYPE_CHECKING:
    from spatial_epi.geometry import Mesh, Regions, Transfer

TOTAL: Level = "total"


class Places(NamedTuple):
    """The places of one level. `members` (places, regions) says which regions each holds."""

    ids: tuple[str, ...]
    names: tuple[str, ...]
    members: sparse.csr_matrix


@dataclass(frozen=True, eq=False)
class Territory:
    """Each part is made when it is first needed, and adds to `notes`. With no boundaries there is one region."""

    study: Study
    inputs: Inputs
    notes: list[Note]

    @cached_property
    def regions(self) -> Regions | None:
        if (keys := self.study.boundaries) is None:
            return None
        options = keys.model_dump(exclude={"file", "district_file", *(["district"] if keys.district_file else [])})
        regions = geometry.read_boundaries(self.inputs.path(keys.file), **options)
        if keys.district_file:
            found = read_labels(self.inputs.path(keys.district_file), regions.ids, regions.aliases, value=keys.district)
            regions = replace(regions, districts=found.values, notes=(*regions.notes, *found.notes))
        self.notes.extend(regions.notes)
        return regions

    @property
    def ids(self) -> tuple[str, ...]:
        return self.regions.ids if self.regions else (TOTAL,)

    @property
    def aliases(self) -> tuple[tuple[str, ...], ...]:
        return self.regions.aliases if self.regions else ()

    @cached_property
    def population(self) -> Array:
        """(regions,)."""
        if (keys := self.study.population) is None:
            raise InputError("The study needs a [population], with a `file` of people by region or a `total`.")
        if keys.file is None:
            assert keys.total is not None
            areas = self.regions.areas if self.regions else np.ones(1)
            if len(areas) > 1:
                self.notes.append(Note("The population was spread evenly over the map.", keys.total, warning=True))
            return keys.total * areas / areas.sum()
        path, ids = self.inputs.path(keys.file), self.ids if self.divided else None
        if self.regions and self.study.boundaries and keys.file == self.study.boundaries.file:
            found = RegionValues(self.ids, self.regions.numbers(keys.value or "population"))
        else:
            found = read_values(path, ids, self.aliases, **keys.options("rename"))
        self.notes.extend(replace(note, text=f"population: {note.text}") for note in found.notes)
        if found.values.min() < 0 or found.values.sum() == 0:
            raise InputError(f"{path}: a population is negative, or all are zero. Is `value` the right column?")
        if not self.divided and len(found.values) > 1:
            self.notes.append(Note(f"With no map, the populations of {len(found.values)} regions were added up."))
        return found.values if self.divided else found.values.sum(keepdims=True)

    @cached_property
    def mesh_file(self) -> tuple[Mesh, Named] | None:
        """The user's own mesh, with its fields."""
        return geometry.read_mesh(self.inputs.path(self.study.mesh.file)) if self.study.mesh.file else None

    @cached_property
    def mesh(self) -> Mesh | None:
        if self.mesh_file:
            mesh = self.mesh_file[0]
        elif self.regions:
            options = self.study.mesh.model_dump(exclude={"file", "people_per_unit"})
            mesh = geometry.mesh_regions(self.regions, population=self._people, **options)
        else:
            return None
        self.notes.extend(mesh.notes)
        return mesh

    @cached_property
    def space(self) -> Space:
        if self.mesh:
            return Space.on_mesh(self.mesh)
        return Space.point(self.study.population.area_km2 if self.study.population else 1.0)

    @cached_property
    def transfer(self) -> Transfer:
        """Between people by region and densities at the space's nodes."""
        if self.regions and self.mesh:
            found = geometry.transfer(self.regions, self.mesh, self._people)
            self.notes.extend(found.notes)
            counting, spreading = found.counting, found.spreading
        else:
            weights = self.space.weights
            counting = sparse.csr_array(weights[None])
            spreading = sparse.csr_array(np.full((len(weights), 1), 1 / weights.sum()))
        unit = self.study.mesh.people_per_unit
        return geometry.Transfer(counting * unit, spreading / unit)

    @property
    def levels(self) -> tuple[Level, ...]:
        """From the coarsest to the finest."""
        if self.regions is None:
            return (TOTAL,)
        return (TOTAL, "district", "region") if self.regions.districts else (TOTAL, "region")

    @property
    def divided(self) -> bool:
        """Whether there are regions, as a map has and a network may have without one."""
        return len(self.levels) > 1

    def places(self, level: Level) -> Places:
        if level not in self.levels:
            needs = "a `district` column in [boundaries]" if level == "district" else "[boundaries]"
            raise InputError(f"Anything by {level} needs {needs}.")
        if level == TOTAL or self.regions is None:
            return Places((TOTAL,), ("Whole area",), sparse.csr_matrix(np.ones((1, len(self.ids)))))
        if level == "region":
            return Places(self.ids, self.regions.names, sparse.identity(len(self.ids), format="csr"))
        labels, index = np.unique(self.regions.districts or (), return_inverse=True)
        members = sparse.csr_matrix((np.ones(len(index)), (index, np.arange(len(index)))))
        return Places(tuple(labels.tolist()), tuple(labels.tolist()), members)

    def position(self, level: Level, label: str) -> int:
        """Which of a level's places has this id, or else this name."""
        places = self.places(level)
        for labels in (places.ids, places.names):
            if labels.count(label) == 1:
                return labels.index(label)
        raise InputError(f"No single {level} is called {label!r}. {suggest(label, [*places.names, *places.ids])}")

    def counting(self, levels: Sequence[Level]) -> sparse.csr_matrix:
        """(places, nodes): from densities to people, in each place of the levels in turn."""
        return sparse.vstack([self.places(level).members @ self.transfer.counting for level in levels], format="csr")

    def slices(self, levels: Sequence[Level]) -> dict[Level, slice]:
        """Where each level's places lie among the rows of `counting(levels)`."""
        ends = np.cumsum([0, *(len(self.places(level).ids) for level in levels)]).tolist()
        return {level: slice(ends[index], ends[index + 1]) for index, level in enumerate(levels)}

    def owners(self, level: Level) -> Array:
        """(nodes,): the place that has the largest share of each node."""
        return np.asarray(self.counting([level]).argmax(axis=0)).ravel()

    def shapes(self, level: Level) -> Array:
        """The outline of each of a level's places, in km."""
        import shapely

        assert self.regions is not None
        if level == "region":
            return self.regions.shapes
        return np.array([shapely.union_all(self.regions.shapes[row.indices]) for row in self.places(level).members])

    def refined(self) -> tuple[Territory, sparse.csr_array]:
        """The territory with every triangle split in four, and the matrix that interpolates onto its vertices."""
        assert self.mesh is not None
        mesh, prolongation = self.mesh.refined()
        fields = {name: prolongation @ field for name, field in self.mesh_file[1].items()} if self.mesh_file else {}
        finer = Territory(self.study, self.inputs, [])
        vars(finer).update(regions=self.regions, mesh=mesh, mesh_file=(mesh, fields))
        return finer, prolongation

    @property
    def _people(self) -> Array | None:
        return self.population if self.study.population else None
