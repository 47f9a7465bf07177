"""A study's identified equations: an ODE for each place, and a PDE for the map."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from spatial_epi import geometry
from spatial_epi.arrays import Array, Named
from spatial_epi.errors import InputError
from spatial_epi.methods.identification import History, Identification, Refinement, identify, refine, refine_in_space
from spatial_epi.models.declaration import Model
from spatial_epi.study.identification.census import Census, Place, errors, reproduction, shown
from spatial_epi.study.schema.identification import IdentificationKeys
from spatial_epi.study.territory import Territory

_REGRESSION = {"degree", "threshold", "ridge", "window_days"}


@dataclass(frozen=True, eq=False)
class Ode:
    place: Place
    found: Identification
    refined: Refinement
    reproduction: Array | None

    @classmethod
    def of(cls, model: Model, place: Place, keys: IdentificationKeys) -> Ode:
        found = identify(model, place.history, **keys.model_dump(include=_REGRESSION))
        refined = refine(found.equations, place.history, max_iterations=keys.search_iterations)
        times, densities = place.history.times, {name: u[:, 0] for name, u in refined.solution.densities.items()}
        values = {**refined.equations.at(times), **densities, "t": times}
        return cls(place, found, refined, reproduction(keys.reproduction, model, values) if keys.reproduction else None)

    @cached_property
    def errors(self) -> dict[str, float]:
        return errors(self.refined.solution.totals, self.place.history.totals)


@dataclass(frozen=True, eq=False)
class Pde:
    """On the `territory` made of the study's regions at `rows`, whose `people` are (dates, regions)."""

    territory: Territory
    rows: Array
    people: dict[str, Array]
    history: History
    found: Identification
    refined: dict[str, Refinement]
    """The "uniform" one and, if it was asked for, the "varying" one."""

    @classmethod
    def of(cls, model: Model, census: Census, keys: IdentificationKeys) -> Pde:
        territory, rows = _part(census.territory, keys.pde_districts)
        people = {name: values[rows].T for name, values in census.people.items()}
        history = History(census.times, blurred(territory, people, keys), territory.space)
        found = identify(model, history, **keys.model_dump(include=_REGRESSION))
        # The blur moves more people between regions than the epidemic does, so changes since the start are compared.
        targets = {name: u - u[0] + territory.transfer.count(history.start[name]) for name, u in people.items()}
        places, most = sparse.csr_matrix(territory.transfer.counting), keys.search_iterations
        refined = {"uniform": refine(found.equations, history, places=places, people=targets, max_iterations=most)}
        if keys.field_sd and found.equations.terms:
            refined["varying"] = refine_in_space(
                refined["uniform"].equations,
                history,
                range_km=keys.field_range_km or 1.5 * _width(territory),
                spread=keys.field_sd,
                places=places,
                people=targets,
                max_iterations=most,
            )
        return cls(territory, rows, people, history, found, refined)

    def counted(self, kind: str) -> dict[str, Array]:
        """A solution's people (dates, regions)."""
        return {
            name: self.territory.transfer.count(self.refined[kind].solution.densities[name]) for name in self.people
        }

    def errors(self, kind: str) -> dict[str, float]:
        """Against the regions' own counts, which are not blurred."""
        return errors(self.counted(kind), {name: self.people[name] for name in shown(self.found.equations.model)})


def blurred(territory: Territory, people: Named, keys: IdentificationKeys) -> dict[str, Array]:
    """Densities (..., vertices) from people (..., regions)."""
    regions, mesh, unit = territory.regions, territory.mesh, territory.study.mesh.people_per_unit
    assert regions is not None and mesh is not None
    stacked = np.array(list(people.values()))
    width = keys.smoothing_km or _width(territory) / 4
    densities = geometry.smoothed_density(regions, mesh, stacked.reshape(-1, len(regions)), width) / unit
    return dict(zip(people, densities.reshape(*stacked.shape[:-1], -1), strict=True))


def _width(territory: Territory) -> float:
    """Of a typical region, in km."""
    assert territory.regions is not None
    return float(np.sqrt(np.median(territory.regions.areas)))


def _part(whole: Territory, districts: list[str] | None) -> tuple[Territory, Array]:
    """The territory of some districts, which gets a mesh of its own, and the positions of its regions."""
    assert whole.regions is not None
    if districts is None:
        return whole, np.arange(len(whole.ids))
    if whole.study.mesh.file:
        raise InputError("identification.pde_districts needs a mesh of its own. Remove it, or `file` in [mesh].")
    chosen = [whole.position("district", label) for label in districts]
    rows = np.unique(whole.places("district").members[chosen].indices)
    part = Territory(whole.study, whole.inputs, whole.notes)
    vars(part).update(regions=whole.regions.select(whole.ids[row] for row in rows), population=whole.population[rows])
    return part, rows
