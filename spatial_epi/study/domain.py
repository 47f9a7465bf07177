"""From a study's [boundaries], [population], [mesh] and [network] to a domain."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from dataclasses import replace
from typing import Any

from spatial_epi import geometry
from spatial_epi.arrays import Array
from spatial_epi.data import Counts, RegionValues, read_labels, read_values
from spatial_epi.data.mobility import Mobility, read_mobility
from spatial_epi.errors import InputError, Note, located
from spatial_epi.experiment.domain import TOTAL, Domain
from spatial_epi.experiment.mesh_domain import MeshDomain
from spatial_epi.experiment.network_domain import NetworkDomain
from spatial_epi.geometry import Regions
from spatial_epi.study.inputs import Inputs
from spatial_epi.study.schema.network import NetworkKeys, TravelKeys


def read_domain(inputs: Inputs, sections: Collection[str], notes: list[Note]) -> Domain:
    """From those of the study's `sections` that are to be read."""
    study, boundaries = inputs.study, read_map(inputs)
    notes.extend(boundaries.notes if boundaries else ())
    if study.network and "network" in sections:
        return _network(inputs, boundaries, notes)
    domain = Domain(boundaries)
    population = _population(inputs, domain, notes) if "population" in sections else None
    options: dict[str, Any] = {"people_per_unit": study.mesh.people_per_unit, "notes": notes}
    options["raster"] = _raster(inputs, boundaries, notes) if "population" in sections else None
    if not (study.on_mesh and "mesh" in sections):
        return Domain(boundaries, population, area_km2=study.population.area_km2 if study.population else 1, **options)
    if study.mesh.file:
        options["own_mesh"], options["fields"] = geometry.read_mesh(inputs.path(study.mesh.file))
    return MeshDomain(boundaries, population, **study.mesh.model_dump(exclude={"file", "people_per_unit"}), **options)


def read_map(inputs: Inputs) -> Regions | None:
    keys = inputs.study.boundaries
    if keys is None:
        return None
    elsewhere = {"file", "district_file", "district"} if keys.district_file else {"file", "district_file"}
    regions = geometry.read_boundaries(inputs.path(keys.file), **keys.model_dump(exclude={"districts", *elsewhere}))
    if keys.districts:
        with located("boundaries"):
            places = Domain(regions, districts=keys.districts).places("district")
        return replace(regions, districts=tuple(places.ids[row] for row in places.members.toarray().argmax(axis=0)))
    if not keys.district_file:
        return regions
    districts = read_labels(inputs.path(keys.district_file), regions.ids, regions.aliases, value=keys.district)
    return replace(regions, districts=districts.values, notes=(*regions.notes, *districts.notes))


def table_domain(inputs: Inputs, counts: Counts, rename: Mapping[str, str] | None, notes: list[Note]) -> Domain:
    """For a study with no map: the regions of one of its tables, each by itself unless it is renamed to another."""
    joined = {old for old, new in (rename or {}).items() if new != old and new in counts.regions}
    rows = [row for row, label in enumerate(counts.regions) if label not in joined]
    ids, *aliases = (tuple(labels[row] for row in rows) for labels in (counts.regions, *counts.other_labels))
    keys = inputs.study.population
    if keys and keys.file is None and len(ids) > 1:
        raise InputError(
            f"{counts.source}: has {len(ids)} regions, and [population] only a `total`. "
            "Give a `file` of people by region, or choose one region with `where`."
        )
    if keys is None or keys.file is None or ids == (TOTAL,):
        return Domain(ids, _population(inputs, Domain(), notes), notes=notes)
    found = read_values(inputs.path(keys.file), ids, aliases, **keys.options("rename"))
    notes.extend(found.notes)
    return Domain(ids, found.values, notes=notes)


def _population(inputs: Inputs, domain: Domain, notes: list[Note]) -> Array | float | None:
    keys, boundaries = inputs.study.population, inputs.study.boundaries
    if keys is None or keys.file is None:
        return keys.total if keys else None
    path = inputs.path(keys.file)
    if domain.boundaries and boundaries and keys.file == boundaries.file:
        found = RegionValues(domain.ids, domain.boundaries.numbers(keys.value or "population"))
    else:
        ids = None if domain.regions is None else domain.ids
        found = read_values(path, ids, domain.aliases, **keys.options("rename"))
    notes.extend(replace(note, text=f"population: {note.text}") for note in found.notes)
    if found.values.min() < 0 or found.values.sum() == 0:
        raise InputError(f"{path}: a population is negative, or all are zero. Is `value` the right column?")
    if domain.regions is not None:
        return found.values
    if len(found.values) > 1:
        notes.append(Note(f"With no map, the populations of {len(found.values)} regions were added up."))
    return found.values.sum()


def _raster(inputs: Inputs, boundaries: Regions | None, notes: list[Note]) -> geometry.PopulationRaster | None:
    keys = inputs.study.population
    if keys is None or keys.raster_file is None:
        return None
    assert boundaries is not None
    raster = geometry.read_raster(inputs.path(keys.raster_file), boundaries, band=keys.band)
    notes.extend(raster.notes)
    return raster


def read_movers(inputs: Inputs, keys: NetworkKeys | TravelKeys, domain: Domain, notes: list[Note]) -> Mobility:
    assert keys.file is not None
    dating = keys.model_dump(include={"date", "date_order"})
    found = read_mobility(inputs.path(keys.file), domain.ids, domain.aliases, **keys.options(), **dating)
    notes.extend(found.notes)
    return found


def _network(inputs: Inputs, boundaries: Regions | None, notes: list[Note]) -> Domain:
    keys, people = inputs.study.network, inputs.study.population
    assert keys is not None
    if boundaries:
        domain = Domain(boundaries)
    elif people and people.file:
        domain = Domain(read_values(inputs.path(people.file), **people.options()).regions)
    else:
        raise InputError("A [network] needs regions: give [boundaries], or a `file` by region in [population].")
    population, raster = _population(inputs, domain, notes), _raster(inputs, boundaries, notes)
    if inputs.study.travel:
        return Domain(domain.regions, population, districts=keys.districts, raster=raster, notes=notes)
    options = keys.model_dump(include={"time_away", "commuting_share", "decay", "max_destinations", "districts"})
    if keys.file:
        found = read_movers(inputs, keys, domain, notes)
        if found.by_date:
            raise InputError(f"{keys.file}: has movers by date. Choose one date with `where`, or give it to [travel].")
        options["movers"] = found.movers
    return NetworkDomain(domain.regions, population, raster=raster, notes=notes, **options)
