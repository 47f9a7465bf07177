"""Who travels where among a domain's regions: by a table, or by a law on the map."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from spatial_epi.arrays import Array, Named
from spatial_epi.data.messages import check_option
from spatial_epi.data.mobility import Mobility
from spatial_epi.engines.network import DESTINATIONS, TIME_AWAY, gravity_movers, movers_per_head, radiation_movers
from spatial_epi.engines.travel import Trips
from spatial_epi.errors import InputError, Note
from spatial_epi.experiment.calendar import Calendar, Date, as_date
from spatial_epi.experiment.domain import Domain
from spatial_epi.experiment.events import Amended
from spatial_epi.experiment.network_domain import NetworkDomain
from spatial_epi.experiment.parameters import Given, Parameter
from spatial_epi.inference.distributions import LogitNormal, LogNormal
from spatial_epi.models.declaration import Model
from spatial_epi.models.expressions import TIME, evaluate, names_in
from spatial_epi.models.variation import Variation

Law = Literal["gravity", "radiation"]
USUAL_DECAY = 2.0


@dataclass(frozen=True, eq=False, kw_only=True)
class Travel:
    """Daily `movers` (origins, destinations) or a `Mobility`, which may be dated; or else a `law` on the map.

    `strength` is the share of their contacts that movers make at their destination. Under a law everyone is a mover,
    to the `max_destinations` strongest, and by gravity a region's pull is its people over the distance to the power
    `decay`. The two become the parameters travel_strength and travel_decay, and by default are inferred. Movers after
    the last day fitted are not used unless they are `known_ahead`.
    """

    movers: Mobility | ArrayLike | sparse.spmatrix | None = None
    law: Law = "gravity"
    strength: Given | None = None
    decay: Given | None = None
    max_destinations: int = DESTINATIONS
    known_ahead: bool = False

    def __post_init__(self) -> None:
        check_option("law", self.law, ["gravity", "radiation"])
        if self.movers is not None and self.law != "gravity":
            raise InputError("Travel follows either a table of movers or a law. Remove one of them.")
        if self.strength is not None:
            check_strength(self.strength)
        if self.decay is not None:
            if not self.decays:
                raise InputError("Only the gravity law has a `decay`. Remove it.")
            Parameter.of(self.decay).check_within(0, np.inf, "The decay of travel")

    @property
    def decays(self) -> bool:
        return self.movers is None and self.law == "gravity"

    @property
    def is_dated(self) -> bool:
        return isinstance(self.movers, Mobility) and bool(self.movers.by_date)

    def parameters(self, name: str = "travel") -> dict[str, Given]:
        usual = LogitNormal(0.1, 1.5) if self.movers is None else LogitNormal(TIME_AWAY, 1.0)
        parameters = {f"{name}_strength": usual if self.strength is None else self.strength}
        if self.decays:
            parameters[f"{name}_decay"] = LogNormal(USUAL_DECAY, 0.4) if self.decay is None else self.decay
        return parameters

    def amend(self, name: str, model: Model, domain: Domain, calendar: Calendar) -> Amended:
        if not model.contacts:
            raise InputError(f"it acts on flows of infection, and {model.name!r} has none.")
        decay = f"{name}_decay" if self.decays else "0"
        return replace(model, travel_strength=f"{name}_strength", travel_decay=decay), {}

    def trips(self, domain: Domain, calendar: Calendar, until: Date | None = None) -> Trips:
        """On the domain's nodes, with the movers that are known `until` a date."""
        if isinstance(domain, NetworkDomain):
            raise InputError("A `NetworkDomain` has commuters of its own. For travel, give its regions as a `Domain`.")
        if len(domain.ids) < 2:
            raise InputError("Travel needs two regions or more. Give [boundaries], or an empty [network].")
        transfer = domain.transfer
        homes = _with_unit_rows(transfer.counting.T)
        visited = _with_unit_rows(transfer.spreading.T.multiply(domain.space.weights))
        if self.movers is None:
            shares, distances = self._by_law(domain)
            return Trips(shares, homes, visited, distances=distances)
        tables, breaks = self._tables(domain, calendar, until)
        shares = [movers_per_head(domain.people, movers, domain.places("region").names) for movers in tables]
        return Trips(sparse.vstack(shares, format="csr"), homes, visited, breaks)

    def _by_law(self, domain: Domain) -> tuple[sparse.csr_matrix, Array | None]:
        if domain.boundaries is None:
            raise InputError("Travel needs a `file` of movers, or [boundaries] on which to follow a law.")
        people, centres = np.maximum(domain.people, 1), domain.centres
        domain.notes.append(Note(f"Travel is not measured: it follows the {self.law} law on the map."))
        if not self.decays:
            return _with_unit_rows(radiation_movers(people, centres, 1.0, self.max_destinations)), None
        pull = gravity_movers(people, centres, 1.0, USUAL_DECAY, self.max_destinations)
        pull.data = people[pull.indices]
        shares = _with_unit_rows(pull)
        origins = np.repeat(np.arange(len(people)), np.diff(shares.indptr))
        return shares, np.maximum(np.linalg.norm(centres[origins] - centres[shares.indices], axis=1), 1.0)

    def _tables(self, domain: Domain, calendar: Calendar, until: Date | None) -> tuple[list[Array], tuple[float, ...]]:
        """The movers of each period from day 0 on, and the days on which those after the first begin."""
        mobility = self.movers
        if not isinstance(mobility, Mobility):
            return [mobility], ()  # type: ignore[list-item]
        if not mobility.by_date:
            return [mobility.movers], ()
        dates = np.array(sorted(mobility.by_date))
        if until is not None and not self.known_ahead:
            dates = dates[dates <= as_date(until)]
        if not len(dates):
            raise InputError(f"The table of movers begins after {until}, the last day fitted. Set known_ahead = true.")
        days = calendar.days(dates) - 1  # day 0 is the end of the start's date
        if days[0] > 0:
            domain.notes.append(
                Note(f"The movers of {dates[0]}, the table's first date, are also taken for those before.")
            )
        first = max(int(np.searchsorted(days, 0, side="right")) - 1, 0)
        return [mobility.by_date[date] for date in dates[first:]], tuple(days[first + 1 :].tolist())


def check_strength(strength: Given) -> None:
    Parameter.of(strength).check_within(0, 1, "The strength of travel, which is a share of contacts,")


def check_strength_formula(model: Model, medians: Named, variations: Mapping[str, Variation]) -> None:
    """Refuse covariates and interventions that take the strength out of its range, on day 0 or at a break."""
    forms = {name: variations.get(name, Variation()) for name in names_in(model.strength) - {TIME.name}}
    if not set(forms) <= set(medians):  # it responds to the epidemic
        return
    breaks = {day for form in forms.values() if form.time for day in form.time.breaks if 0 < day < np.inf}
    for day in sorted({0.0, *breaks}):
        values = {name: form.at(np.asarray(medians[name])[None], day) for name, form in forms.items()}
        strength = np.ravel(evaluate(model.strength, {**values, TIME.name: day}))
        for value in strength[(strength < 0) | (strength > 1)][:1]:
            raise InputError(
                f"The strength of travel is a share of contacts, and comes to {value:.3g} on day {day:g}. "
                "Scale its covariates, or lessen the effects on it, so that it lies from 0 to 1."
            )


def _with_unit_rows(matrix: sparse.sparray | sparse.spmatrix) -> sparse.csr_matrix:
    rows = sparse.csr_matrix(matrix, copy=True)
    rows.eliminate_zeros()
    rows.data /= np.repeat(np.asarray(rows.sum(axis=1)).ravel(), np.diff(rows.indptr))
    return rows
