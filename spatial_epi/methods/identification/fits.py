"""Identified equations: an ODE for each place, and a PDE for the map."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from spatial_epi import geometry
from spatial_epi.arrays import Array, Named
from spatial_epi.engines.compiled.engine import CompiledEngine
from spatial_epi.engines.simulation import Simulation
from spatial_epi.errors import InputError
from spatial_epi.experiment.compartments import CompartmentCounts, PlaceHistory, changing_compartments
from spatial_epi.experiment.domain import Domain, Level
from spatial_epi.experiment.engine import Engine
from spatial_epi.experiment.history import History
from spatial_epi.experiment.mesh_domain import MeshDomain
from spatial_epi.methods.identification.refinement import Refinement, refine, refine_in_space
from spatial_epi.methods.identification.selection import Rule
from spatial_epi.methods.identification.variational import SparseFit, identify
from spatial_epi.models.declaration import Model
from spatial_epi.models.variation import PiecewiseLinear, Variation
from spatial_epi.prediction.reproduction import reproduction_number


@dataclass(frozen=True, kw_only=True)
class Settings:
    """The keys of a study's [identification], which the reference describes."""

    compartments: Mapping[str, str] = field(default_factory=dict)
    levels: Sequence[Level] | None = None
    reproduction: str | None = None
    degree: int = 3
    selection: Rule = "bic"
    threshold: float | None = None
    ridge: float = 1e-10
    window_days: float = 4.0
    pde: bool = True
    pde_districts: Sequence[str] | None = None
    smoothing_km: float | None = None
    field_sd: float = 0.5
    field_range_km: float | None = None
    search_iterations: int = 500
    prior_sd: float = 0.25

    def regression(self, model: Model, history: History, **data: Any) -> SparseFit:
        """`data` are the keywords of `identify` that say how the history came about."""
        keys = {key: getattr(self, key) for key in ("degree", "selection", "threshold", "ridge", "window_days")}
        return identify(model, history, **keys, **data)

    def blurred(self, domain: Domain, people: Named) -> dict[str, Array]:
        """Densities (..., vertices) from people (..., regions)."""
        assert domain.boundaries is not None and domain.mesh is not None
        stacked = np.array(list(people.values()))
        width = self.smoothing_km or _width(domain) / 4
        densities = geometry.smoothed_density(
            domain.boundaries, domain.mesh, stacked.reshape(-1, len(domain.ids)), width
        )
        return dict(zip(people, densities.reshape(*stacked.shape[:-1], -1) / domain.people_per_unit, strict=True))


@dataclass(frozen=True, eq=False)
class Ode:
    """A place's equations as the regression `found` them, and `refined`; and its reproduction number (dates,)."""

    place: PlaceHistory
    found: SparseFit
    refined: Refinement
    reproduction: Array | None

    @classmethod
    def of(cls, model: Model, place: PlaceHistory, settings: Settings, found: SparseFit | None = None) -> Ode:
        found = found or settings.regression(model, place.history, smoothing=place.smoothing)
        times = place.history.times
        refined = refine(found.equations, place.history, max_iterations=settings.search_iterations)
        if not settings.reproduction:
            return cls(place, found, refined, None)
        densities = {name: values[:, 0] for name, values in refined.solution.densities.items()}
        values = {**refined.equations.at(times), **densities, "t": times}
        return cls(place, found, refined, reproduction_number(settings.reproduction, model, values))

    @cached_property
    def errors(self) -> dict[str, float]:
        return range_errors(self.refined.solution.totals, self.place.history.totals)


@dataclass(frozen=True, eq=False)
class Pde:
    """On the `domain` made of the experiment's regions at `rows`, whose `people` are (dates, regions)."""

    domain: MeshDomain
    rows: Array
    people: dict[str, Array]
    history: History
    found: SparseFit
    refined: dict[str, Refinement]
    """The "uniform" one and, if it was asked for, the "varying" one."""

    @classmethod
    def of(cls, counts: CompartmentCounts, whole: MeshDomain, settings: Settings, engine: Engine | None = None) -> Pde:
        domain, rows = _covered(whole, settings.pde_districts)
        people = {name: values[rows].T for name, values in counts.people.items()}
        history = History(counts.times, settings.blurred(domain, people), domain.space)
        places = sparse.csr_matrix(domain.transfer.counting)
        found = settings.regression(counts.model, history, smoothing=counts.smoothing, places=places, people=people)
        # The blur moves more people between regions than the epidemic does, so changes since the start are compared.
        targets = {name: u - u[0] + domain.transfer.count(history.start[name]) for name, u in people.items()}
        search: dict[str, Any] = {"places": places, "people": targets, "engine": engine}
        search["max_iterations"] = settings.search_iterations
        refined = {"uniform": refine(found.equations, history, **search)}
        if settings.field_sd and found.equations.terms:
            refined["varying"] = refine_in_space(
                refined["uniform"].equations,
                history,
                range_km=settings.field_range_km or 1.5 * _width(domain),
                spread=settings.field_sd,
                **search,
            )
        return cls(domain, rows, people, history, found, refined)

    @property
    def factors(self) -> Mapping[str, Array]:
        """(2, vertices): what multiplies each parameter on the first and the last day."""
        return self.refined["varying"].factors if "varying" in self.refined else {}

    def counted(self, kind: str) -> dict[str, Array]:
        """A solution's people (dates, regions)."""
        densities = self.refined[kind].solution.densities
        return {name: self.domain.transfer.count(densities[name]) for name in self.people}

    def errors(self, kind: str) -> dict[str, float]:
        """Against the regions' own counts, which are not blurred."""
        names = changing_compartments(self.found.equations.model)
        return range_errors(self.counted(kind), {name: self.people[name] for name in names})


def extrapolate_ode(model: Model, place: PlaceHistory, times: Array) -> tuple[Named, Named]:
    """The people and the parameters (1, times) of a place's ODE, whose parameters keep their last values."""
    equations, history = Ode.of(model, place, Settings()).refined.equations, place.history
    curves = equations.at(times)
    forms = dict.fromkeys(curves, Variation(PiecewiseLinear(tuple(times))))
    simulation = Simulation(equations.model, history.space, history.start, times, None, model.states, forms)
    people = {name: values[..., 0] for name, values in CompiledEngine(simulation)(curves).items()}
    return people, {name: curve[None] for name, curve in curves.items()}


def range_errors(fitted: Named, data: Named) -> dict[str, float]:
    """The root-mean-square error of each series (times, ...) that changes, as a share of its range."""
    errors = {}
    for name, values in data.items():
        extent = np.sqrt(np.mean(np.ptp(values, axis=0) ** 2))
        if extent:
            errors[name] = float(np.sqrt(np.mean((fitted[name] - values) ** 2)) / extent)
    return errors


def _width(domain: Domain) -> float:
    """Of a typical region, in km."""
    assert domain.boundaries is not None
    return float(np.sqrt(np.median(domain.boundaries.areas)))


def _covered(whole: MeshDomain, districts: Sequence[str] | None) -> tuple[MeshDomain, Array]:
    """The domain of some districts, and the positions of its regions."""
    if districts is None:
        return whole, np.arange(len(whole.ids))
    if whole.own_mesh:
        raise InputError("identification.pde_districts needs a mesh of its own. Remove it, or `file` in [mesh].")
    places = whole.places("district")
    rows = np.unique(places.members[[places.position(label) for label in districts]].indices)
    return whole.part(rows), rows
