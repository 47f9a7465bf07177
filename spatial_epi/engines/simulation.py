"""What is to be solved, whichever engine solves it."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import pairwise

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from spatial_epi.arrays import Array
from spatial_epi.engines.space import Space
from spatial_epi.engines.travel import Trips
from spatial_epi.errors import InputError, suggest
from spatial_epi.models.declaration import Model
from spatial_epi.models.expressions import TIME, names_in
from spatial_epi.models.variation import Variation

MAX_DAYS = 100_000


@dataclass(frozen=True, eq=False)
class Simulation:
    """A model on a space, from given start fields, observed at `times` (days) in `places`.

    `start` holds densities, a number or (nodes,) each; a state not named is given as zero. `places` (places, nodes)
    turns a density into people: by default there is one place, the whole space, and an identity matrix gives the
    fields themselves. `observables` are the model's own by default, and may name compartments and tallies too.
    Parameters not in `variations` are constant. On a space with no coupling the model's diffusion falls away.
    `travel` joins the regions of a space that has no mixing of its own.
    """

    model: Model
    space: Space
    start: Mapping[str, ArrayLike]
    times: Array
    places: sparse.csr_matrix | None = None
    observables: Sequence[str] = ()
    variations: Mapping[str, Variation] = field(default_factory=dict)
    travel: Trips | None = None

    def __post_init__(self) -> None:
        times = np.atleast_1d(np.asarray(self.times, dtype=float))
        if not (len(times) and times[0] >= 0 and times[-1] <= MAX_DAYS and np.all(np.diff(times) > 0)):
            raise InputError(f"Output times must increase, and lie between day 0 and day {MAX_DAYS:,}.")
        object.__setattr__(self, "times", times)
        if self.space.coupling is None and self.model.diffusivities:
            object.__setattr__(self, "model", replace(self.model, diffusivities={}))
        for name in self.start:
            if name not in self.model.states:
                raise InputError(f"The start field {name!r} is no compartment. {suggest(name, self.model.states)}")
            if np.shape(self.start[name]) not in ((), (self.space.size,)) or not np.isfinite(self.start[name]).all():
                raise InputError(f"The start field {name!r} needs a finite value at each of {self.space.size} nodes.")
        if self.places is not None and self.places.shape[1] != self.space.size:
            raise InputError(f"The places span {self.places.shape[1]} nodes, but the space has {self.space.size}.")
        self._check_travel()

    def _check_travel(self) -> None:
        if self.travel and self.space.mixing is not None:
            raise InputError("A network has commuters of its own. For other travel, take the same regions without it.")
        if self.travel and self.travel.homes.shape[0] != self.space.size:
            raise InputError(f"The trips span {self.travel.homes.shape[0]} nodes, but the space has {self.space.size}.")
        varying = {TIME.name, *self.model.states, *(name for name, form in self.forms.items() if form != Variation())}
        for name in sorted(names_in(self.model.decay) & varying):
            raise InputError(f"The decay of travel is one number for all times and places, and {name!r} varies.")

    @cached_property
    def trips(self) -> Trips | None:
        """Its travel or its network's commuting, if the model has contacts for those to act on."""
        if not self.model.contacts:
            return None
        return self.travel if self.space.mixing is None else Trips.of_mixing(self.space.mixing)

    @cached_property
    def outputs(self) -> tuple[str, ...]:
        """The names of what is observed."""
        return tuple(self.observables or self.model.observables or self.model.states)

    @cached_property
    def counting(self) -> sparse.csr_matrix:
        """(places, nodes)."""
        return sparse.csr_matrix(self.space.weights[None] if self.places is None else self.places)

    @cached_property
    def given(self) -> Array:
        """(nodes, states): the start fields, before the model's own rule for the start is applied."""
        fields = [np.broadcast_to(self.start.get(name, 0.0), self.space.size) for name in self.model.states]
        return np.column_stack(fields).astype(float)

    @cached_property
    def forms(self) -> dict[str, Variation]:
        """How each of the model's parameters varies."""
        return {name: self.variations.get(name, Variation()) for name in self.model.parameters}

    @cached_property
    def shapes(self) -> dict[str, tuple[int, ...]]:
        """The shape of each parameter's coefficients."""
        return {name: form.shape(self.space.size) for name, form in self.forms.items()}

    @cached_property
    def breaks(self) -> list[float]:
        """The days on which some parameter jumps or bends, or travel changes."""
        of_parameters = [day for form in self.forms.values() if form.time for day in form.time.breaks]
        return [*of_parameters, *(self.travel.breaks if self.travel else ())]

    def grid(self, longest: float = 1.0) -> Array:
        """Times from 0, at most `longest` days apart, among them every output time and every break of a parameter."""
        end = self.times[-1] or longest
        breaks = [day for day in self.breaks if 0 < day < end]
        marks = np.unique([0.0, end, *self.times, *breaks])
        pieces = [np.linspace(a, b, max(1, int(np.ceil((b - a) / longest - 1e-9))) + 1)[1:] for a, b in pairwise(marks)]
        return np.concatenate([[0.0], *pieces])

    def daily_grid(self) -> Array:
        """A grid that holds every whole day, and so is the same whichever days are observed."""
        return replace(self, times=np.union1d(self.times, np.arange(self.times[-1]))).grid()
