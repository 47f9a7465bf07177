"""Where an outbreak takes place: its regions and their people, the model's space, and the places that are counted."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from functools import cached_property
from typing import Any, Literal

import numpy as np
import shapely
from numpy.typing import ArrayLike
from pandas.api.types import is_integer_dtype
from scipy import sparse

from spatial_epi.arrays import Array
from spatial_epi.data import Counts, RegionValues
from spatial_epi.data.messages import listed
from spatial_epi.engines.space import Space
from spatial_epi.errors import InputError, Note, suggest
from spatial_epi.geometry import Mesh, PopulationRaster, Regions, Transfer

Level = Literal["total", "district", "region"]
LEVELS: tuple[Level, ...] = ("total", "district", "region")
"""From the coarsest to the finest."""
TOTAL: Level = "total"
_CELLS_FOR_A_SUM = 200


@dataclass(frozen=True, eq=False)
class Places:
    """The places of one level. `members` (places, regions) says which regions each holds."""

    level: Level
    ids: tuple[str, ...]
    names: tuple[str, ...]
    members: sparse.csr_matrix

    def __len__(self) -> int:
        return len(self.ids)

    @classmethod
    def whole(cls, regions: int = 1) -> Places:
        return cls(TOTAL, (TOTAL,), ("Whole area",), sparse.csr_matrix(np.ones((1, regions))))

    def holding(self, finer: Places) -> Array:
        """(places, finer places): 1 where the one holds the other, and else 0."""
        return ((self.members @ finer.members.T).toarray() > 0).astype(float)

    def added_up(self, counts: Counts) -> Counts:
        """From counts that have a row for each of the domain's regions."""
        if self.level == "region":
            return counts
        members = ([counts.regions[index] for index in row.indices] for row in self.members)
        return counts.grouped(dict(zip(self.ids, members, strict=True)))

    def position(self, label: str) -> int:
        """Which place has this id, or else this name."""
        for labels in (self.ids, self.names):
            if labels.count(label) == 1:
                return labels.index(label)
        raise InputError(f"No single {self.level} is called {label!r}. {suggest(label, [*self.names, *self.ids])}")


@dataclass(frozen=True, eq=False)
class Domain:
    """Well-mixed regions that do not infect one another. `MeshDomain` and `NetworkDomain` couple them.

    `regions` are a map or a list of labels. With None there is one place of `area_km2`, and tables are added up.
    `population` is (regions,), or by label, or a total that is spread evenly over a map. `districts` lists the regions
    of each, in place of the map's own. `people_per_unit` is the people that an integral of 1 stands for. `notes`
    collects what was done to the input. A `raster` says where people live within the regions, and with no
    population by region, how many.
    """

    regions: Regions | Sequence[str] | None = None
    population: ArrayLike | Mapping[str, float] | RegionValues | None = None
    _: KW_ONLY
    districts: Mapping[str, Sequence[str]] | None = None
    area_km2: float = 1.0
    people_per_unit: float = 1.0
    raster: PopulationRaster | None = None
    notes: list[Note] = field(default_factory=list)

    @property
    def boundaries(self) -> Regions | None:
        """The map, if there is one."""
        return self.regions if isinstance(self.regions, Regions) else None

    @cached_property
    def ids(self) -> tuple[str, ...]:
        """Of the regions, in the order of every array."""
        if isinstance(self.regions, Regions):
            return self.regions.ids
        if self.regions is None:
            return (TOTAL,)
        if isinstance(self.regions, str) or not 0 < len(set(self.regions)) == len(self.regions):
            raise InputError("Give the regions as a map, or as a list of labels that all differ.")
        return tuple(self.regions)

    @property
    def aliases(self) -> tuple[tuple[str, ...], ...]:
        return self.boundaries.aliases if self.boundaries else ()

    @cached_property
    def people(self) -> Array:
        """(regions,): the population, which must have been given."""
        if not self.has_people:
            raise InputError("The study needs a [population], with a `file` of people by region or a `total`.")
        given = self._of_raster if self.population is None else self._in_order(self.population)
        people = np.atleast_1d(np.asarray(given, dtype=float))
        if not (np.isfinite(people).all() and people.min() >= 0 and people.sum() > 0):
            raise InputError("Every population must be finite and at least 0, and not all may be 0.")
        if self.raster and people.shape == (1,):
            return people * self._of_raster / self._of_raster.sum()
        if self.boundaries and people.shape == (1,) and len(self.ids) > 1:
            self.notes.append(Note("The population was spread evenly over the map.", people.item(), warning=True))
            return people * self.boundaries.areas / self.boundaries.areas.sum()
        if people.shape != (len(self.ids),):
            raise InputError(f"The population has shape {people.shape}. Give one for each of {len(self.ids)} regions.")
        return people

    @property
    def has_people(self) -> bool:
        return self.population is not None or self.raster is not None

    @cached_property
    def centres(self) -> Array:
        """(regions, 2): in km, the centroids of their people if a raster shows those, and else of their land."""
        assert self.boundaries is not None
        if self.raster:
            return self.raster.centres(self.boundaries)
        return shapely.get_coordinates(shapely.centroid(self.boundaries.shapes))

    @property
    def mesh(self) -> Mesh | None:
        return None

    @cached_property
    def space(self) -> Space:
        """The nodes on which a model is solved."""
        return Space(self.boundaries.areas if self.boundaries else np.full(len(self.ids), float(self.area_km2)))

    @cached_property
    def transfer(self) -> Transfer:
        """Between people by region and densities at the space's nodes."""
        counting, spreading = self._transfer_matrices()
        return Transfer(counting * self.people_per_unit, spreading / self.people_per_unit)

    @property
    def levels(self) -> tuple[Level, ...]:
        """From the coarsest to the finest."""
        if self.regions is None:
            return (TOTAL,)
        has_districts = self.districts or (self.boundaries and self.boundaries.districts)
        return LEVELS if has_districts else (TOTAL, "region")

    def places(self, level: Level) -> Places:
        """The ids and names of a level's places, and the regions that each holds."""
        if level not in LEVELS:
            raise InputError(f"There is no level {level!r}. {suggest(level, LEVELS)}")
        if level not in self.levels:
            needs = "a `district` column in [boundaries]" if level == "district" else "[boundaries]"
            raise InputError(f"Anything by {level} needs {needs}.")
        if level == TOTAL:
            return Places.whole(len(self.ids))
        if level == "district":
            return self._districts
        names = self.boundaries.names if self.boundaries else self.ids
        return Places(level, self.ids, names, sparse.identity(len(self.ids), format="csr"))

    def chosen(self, labels: Sequence[str] | None) -> Array:
        """(regions,): 1 in the regions and districts that are named, or with None in all, and 0 elsewhere."""
        if labels is None:
            return np.ones(len(self.ids))
        chosen, regions = np.zeros(len(self.ids)), self.places("region")
        for label in labels:
            is_region = label in regions.ids or label in regions.names
            if not is_region and "district" in self.levels and label in self._districts.ids:
                chosen[self._districts.members[self._districts.position(label)].indices] = 1
            else:
                chosen[regions.position(label)] = 1
        return chosen

    def counting(self, levels: Sequence[Level]) -> sparse.csr_matrix:
        """(places, nodes): from densities to people, in each place of the levels in turn."""
        return sparse.vstack([self.places(level).members @ self.transfer.counting for level in levels], format="csr")

    def slices(self, levels: Sequence[Level]) -> dict[Level, slice]:
        """Where each level's places lie among the rows of `counting(levels)`."""
        ends = np.cumsum([0, *(len(self.places(level)) for level in levels)]).tolist()
        return {level: slice(ends[index], ends[index + 1]) for index, level in enumerate(levels)}

    def owners(self, level: Level) -> Array:
        """(nodes,): the place that has the largest share of each node."""
        return np.asarray(self.counting([level]).argmax(axis=0)).ravel()

    def shapes(self, level: Level) -> Array:
        """The outline of each of a level's places, in km."""
        assert self.boundaries is not None
        shapes = self.boundaries.shapes
        if level != "region" and level not in self._unions:
            self._unions[level] = np.array(
                [shapely.union_all(shapes[row.indices]) for row in self.places(level).members]
            )
        return self._unions.get(level, shapes)

    @cached_property
    def _unions(self) -> dict[Level, Array]:
        return {}

    @cached_property
    def _of_raster(self) -> Array:
        assert self.raster is not None
        if self.boundaries is None:
            raise InputError("A population raster needs a map as the regions.")
        self.notes.append(Note("The regions' populations follow the raster's sums over them."))
        if (small := self.boundaries.areas < _CELLS_FOR_A_SUM * self.raster.cell_area).any():
            text = f"The raster's cells are large beside {listed(np.array(self.boundaries.names)[small].tolist())}"
            self.notes.append(
                Note(f"{text}, so those sums are rough, and too low on a coast. Give a table.", warning=True)
            )
        return self.raster.totals[self.raster.rows(self.boundaries)]

    def _in_order(self, values: Any) -> Any:
        """Numbers that carry labels are matched to the regions by them."""
        if isinstance(values, RegionValues):
            values = dict(zip(values.regions, values.values, strict=True))
        elif hasattr(values, "loc") and not is_integer_dtype(values.index):
            values = values.to_dict()
        if not isinstance(values, Mapping):
            return values
        regions, ordered = self.places("region"), np.full(len(self.ids), np.nan)
        ordered[[regions.position(label) for label in values]] = list(values.values())
        if np.isnan(ordered).any():
            raise InputError(f"There is no population for {regions.names[np.isnan(ordered).argmax()]!r}. Give one.")
        return ordered

    def _transfer_matrices(self) -> tuple[sparse.csr_array, sparse.csr_array]:
        weights = self.space.weights
        return sparse.csr_array(sparse.diags(weights)), sparse.csr_array(sparse.diags(1 / weights))

    @cached_property
    def _districts(self) -> Places:
        if self.districts:
            return self._listed_districts(self.districts)
        assert self.boundaries is not None
        labels, index = np.unique(self.boundaries.districts or (), return_inverse=True)
        members = sparse.csr_matrix((np.ones(len(index)), (index, np.arange(len(index)))))
        return Places("district", tuple(labels.tolist()), tuple(labels.tolist()), members)

    def _listed_districts(self, districts: Mapping[str, Sequence[str]]) -> Places:
        regions = self.places("region")
        members = np.zeros((len(districts), len(regions)))
        for row, (district, labels) in enumerate(districts.items()):
            if not labels:
                raise InputError(f"districts: {district!r} is empty. List its regions, or remove it.")
            members[row, [regions.position(label) for label in labels]] = 1
        for name, count in zip(regions.names, members.sum(axis=0), strict=True):
            if count != 1:
                raise InputError(f"districts: {name!r} is in {count:g} districts. Put it in exactly one.")
        return Places("district", tuple(districts), tuple(districts), sparse.csr_matrix(members))
