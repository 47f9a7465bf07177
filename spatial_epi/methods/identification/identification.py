"""Which terms an experiment's equations need, their refined values, and the experiment that results."""

from __future__ import annotations

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.spatial import KDTree

from spatial_epi.arrays import Array
from spatial_epi.errors import InputError
from spatial_epi.experiment.calendar import Date
from spatial_epi.experiment.compartments import CompartmentCounts, PlaceHistory
from spatial_epi.experiment.domain import Domain
from spatial_epi.experiment.experiment import Experiment
from spatial_epi.experiment.initial import InitialState
from spatial_epi.experiment.mesh_domain import MeshDomain
from spatial_epi.experiment.parameters import Given, Parameter
from spatial_epi.inference.distributions import Normal
from spatial_epi.methods.identification.fits import Ode, Pde, Settings
from spatial_epi.methods.identification.variational import SparseFit
from spatial_epi.models.variation import PiecewiseLinear
from spatial_epi.notebook import ShownAsReport
from spatial_epi.parallel import offer_tasks

_UNCUT = 10  # deviations below the mean: a study's normal prior would otherwise stop at zero


@dataclass(frozen=True, eq=False)
class Identification(ShownAsReport):
    """The whole area's ODE, then those of its parts; and on a map the PDE. `left_out` says why a place has none."""

    original: Experiment
    settings: Settings
    counts: CompartmentCounts
    odes: list[Ode]
    pde: Pde | None
    left_out: Mapping[str, str]

    @property
    def parameters(self) -> dict[str, float | str | Normal]:
        """Each unknown parameter tied to its terms, and a prior for each term around its refined value."""
        found = self.pde.found.equations if self.pde else self.odes[0].found.equations
        refined = self.pde.refined["uniform"].equations if self.pde else self.odes[0].refined.equations
        parameters: dict[str, float | str | Normal] = dict.fromkeys(self.counts.model.parameters, 0.0)
        parameters |= {name: refined.definitions[name] for name in refined.coefficients}
        for name, value in refined.as_model().defaults.items():
            sd = self.settings.prior_sd * max(abs(value), abs(found.in_days[name]))
            parameters[name] = Normal(value, sd, low=value - _UNCUT * sd)
        return parameters

    @property
    def experiment(self) -> Experiment:
        """With the identified model and the PDE's factors. Unless it says how to start, it starts as they did."""
        original = self.original
        parameters: dict[str, Given] = {**original.parameters, **self.parameters}
        over_time = PiecewiseLinear((0.0, float(self.counts.times[-1])))
        for name, factor in self._factors().items():
            parameters[name] = f"({parameters[name]}) * {name}_factor"
            parameters[f"{name}_factor"] = Parameter(factor, time=over_time, space="matern")
        says_nothing = isinstance(original.initial, InitialState) and original.initial.fields is None
        initial = self._start if says_nothing else original.initial
        model = replace(original.model, start={})
        return replace(original, model=model, parameters=parameters, initial=initial, strict=False)

    def _factors(self) -> dict[str, Array]:
        """On the whole mesh: 1 where the PDE does not reach."""
        whole, pde = self.original.domain, self.pde
        if pde is None or whole.mesh is None:
            return {}
        _, nearest = KDTree(pde.domain.mesh.points).query(whole.mesh.points)
        covered = np.isin(whole.owners("region"), pde.rows)
        return {name: np.where(covered, factor[:, nearest], 1.0) for name, factor in pde.factors.items()}

    def _start(self, domain: Domain) -> dict[str, Array]:
        shares = domain.places(self.counts.level).members.multiply(domain.people).tocsr()
        heads = np.maximum(np.ravel(shares.sum(axis=1)), 1e-300)
        people = {name: shares.T @ (values[:, 0] / heads) for name, values in self.counts.people.items()}
        if self.pde:
            return self.settings.blurred(domain, people)
        return {name: domain.transfer.spread(values) for name, values in people.items()}


def identify_equations(experiment: Experiment, until: Date | None = None, **settings: Any) -> Identification:
    """Find by VSI which powers of time each parameter needs, and refine them. `settings` are keys of [identification].

    A parameter is unknown unless the experiment fixes or ties it. The tables must give every compartment but one.
    """
    chosen, domain = Settings(**settings), experiment.domain
    counts = CompartmentCounts.of(experiment, chosen.compartments, until)
    places = list(counts.places(chosen.levels))

    def regression(place: PlaceHistory) -> bytes:
        """Nothing, if it fails: `Ode.of` will say why."""
        with suppress(InputError):
            return chosen.regression(counts.model, place.history, smoothing=place.smoothing).encode()
        return b""

    odes, left_out = [], {}
    for place, encoded in zip(places, list(offer_tasks(regression, places)), strict=True):
        try:
            found = SparseFit.decode(counts.model, place.history, encoded) if encoded else None
            odes.append(Ode.of(counts.model, place, chosen, found))
        except InputError as error:
            if place is places[0]:
                raise
            left_out[place.name] = str(error)
    pde = None
    if chosen.pde and isinstance(domain, MeshDomain) and counts.level == "region":
        pde = Pde.of(counts, domain, chosen, experiment.engine.deterministic)
    return Identification(experiment, chosen, counts, odes, pde, left_out)
