"""Penalised inversion for constants and functions of time, and priors around its optimum.

Sections 4.1 and 5.1 of Chen, Wu and Ghattas (2020), for any model. The misfit is minus twice the log likelihood, less
its value at a perfect fit: with log-normal noise of standard deviation 1/√weight, that is their (4.5).
"""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import scipy
from numpy.typing import ArrayLike

from spatial_epi.arrays import Array
from spatial_epi.engines.compiled.engine import CompiledEngine
from spatial_epi.engines.forward import Forward
from spatial_epi.engines.simulation import Simulation
from spatial_epi.errors import InputError, suggest
from spatial_epi.inference.correlation import elliptic_process
from spatial_epi.inference.distributions import LogitNormal, LogNormal, Normal
from spatial_epi.inference.likelihood import Stream
from spatial_epi.inference.minimiser import minimise
from spatial_epi.inference.priors import Prior
from spatial_epi.inference.problem import Problem
from spatial_epi.methods.inversion.penalty import Discretisation, Penalty, Unknown
from spatial_epi.models.variation import PiecewiseLinear, Variation
from spatial_epi.progress import progress

EDGE = 1e-3
"""How far inside 0 and 1 a ratio's prior is centred if its optimum lies on them, as a share of its bounds' width."""

_PATIENCE = 100
_LBFGS: dict[str, Any] = {"maxfun": np.inf, "maxcor": 20, "ftol": 1e-13}


@dataclass(frozen=True, eq=False)
class Search:
    """The optimum for one set of `knots` (days): `values` are () or (knots,), and the cost is `misfit` + `penalty`."""

    knots: Array
    values: dict[str, Array]
    misfit: float
    penalty: float
    iterations: int
    converged: bool
    failed_solves: int = 0

    @property
    def arrays(self) -> dict[str, Array]:
        """As a checkpoint holds it."""
        values = {f"value.{name}": value for name, value in self.values.items()}
        return values | {key: np.asarray(value) for key, value in vars(self).items() if key != "values"}

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, Array]) -> Search:
        values = {key.removeprefix("value."): array for key, array in arrays.items() if key.startswith("value.")}
        figures = {key: array.item() for key, array in arrays.items() if key != "knots" and "." not in key}
        return cls(arrays["knots"], values, **figures)


@dataclass(frozen=True)
class Spread:
    """The priors' width: `smoothness` (s_g) and `shrinkage` (s_I) in time, and `relative_sd` (s_h) for constants.

    The log of a constant has the standard deviation s_h times its own size, but at least `least_sd`.
    """

    smoothness: float = 1000.0
    shrinkage: float = 1.0
    relative_sd: float = 0.1
    least_sd: float = 0.05


@dataclass(frozen=True, eq=False)
class PenalisedProblem:
    """A simulation's `unknowns`, to be found from the `streams`. Other parameters are `fixed` or have defaults."""

    simulation: Simulation
    streams: Sequence[Stream]
    unknowns: Mapping[str, Unknown]
    fixed: Mapping[str, ArrayLike] = field(default_factory=dict)
    penalty: Penalty = field(default_factory=Penalty)
    engine: Callable[[Simulation], Forward] = CompiledEngine

    def __post_init__(self) -> None:
        if not self.unknowns or not any(stream.time.max(initial=0) > 0 for stream in self.streams):
            raise InputError("An inversion needs at least one unknown, and data from after the start.")
        of_noise = [name for stream in self.streams for name in stream.noise.parameters.values()]
        for name, unknown in self.unknowns.items():
            known = [*self.simulation.model.parameters, *(() if unknown.varies else of_noise)]
            if name not in known:
                raise InputError(f"The model has no parameter {name!r} to invert for. {suggest(name, known)}")

    def knots(self, spacing: float) -> Array:
        """Days from the start to the last datum, `spacing` apart but for the last two."""
        end = max(stream.time.max(initial=0) for stream in self.streams)
        return np.append(np.arange(0, end - 1e-9, spacing), end).astype(float)

    def solve(
        self, spacings: Sequence[float] = (7, 1), *, max_iterations: int = 3000, tolerance: float = 1e-3
    ) -> list[Search]:
        """The optimum for each spacing of knots in turn, each search starting from the last.

        A search has converged once a hundred iterations, or a fresh start, lower the cost by under `tolerance` of it.
        """
        if not (len(spacings) and all(0 < spacing < np.inf for spacing in spacings)):
            raise InputError(f"The spacings of the knots must be positive numbers of days, not {list(spacings)}.")
        searches: list[Search] = []
        for spacing in spacings:
            layout = Discretisation(self.unknowns, self.knots(spacing), self.penalty)
            start = layout.flat(self._carried(searches[-1], layout.knots)) if searches else layout.reference
            searches.append(self._search(layout, start, max_iterations, tolerance))
        return searches

    def cost(self, layout: Discretisation) -> Callable[[Array], tuple[float, Array]]:
        """The objective (4.8) and its adjoint gradient, as a function of the flat vector."""
        problem = self._problem(layout.knots, dict.fromkeys(self.unknowns, Prior(Normal(0.0, 1.0))))
        problem.require("The inversion", gradient=True)
        fixed = {name: np.asarray(value, dtype=float)[None] for name, value in problem.fixed.items()}

        def batch(vector: Array) -> dict[str, Array]:
            return {**fixed, **{name: value[None] for name, value in layout.named(vector).items()}}

        perfect = sum(s.noise.log_density(s.data, s.data[None], batch(layout.reference)).sum() for s in self.streams)

        def cost(vector: Array) -> tuple[float, Array]:
            found, (penalty, slope) = problem.gradient_in_values(batch(vector)), layout.penalty(vector)
            return float(2 * (perfect - found[""][0]) + penalty), slope - 2 * layout.flat(found)

        return cost

    def around(self, search: Search, spread: Spread | None = None) -> Problem:
        """The Bayesian problem whose priors, (5.1) to (5.9), have their medians at a search's optimum."""
        spread = spread or Spread()
        # Times the spacing, so that the process is the same whatever the knots; the paper's are a day apart.
        spacing = search.knots[1] - search.knots[0]
        process = elliptic_process(search.knots, spread.smoothness * spacing, spread.shrinkage * spacing)
        priors = {}
        for name, unknown in self.unknowns.items():
            best = search.values[name]
            if unknown.form == "ratio":  # (tanh g + 1) / 2 has the log odds 2g
                edge = EDGE * np.ptp(unknown.limits)
                priors[name] = Prior(LogitNormal(np.clip(best, edge, 1 - edge), 2.0), time=process)
            elif unknown.form == "rate":
                priors[name] = Prior(LogNormal(best, 2.0), time=process)
            else:
                priors[name] = Prior(
                    LogNormal(best, np.maximum(spread.relative_sd * abs(np.log(best)), spread.least_sd))
                )
        return self._problem(search.knots, priors)

    def variations(self, knots: Array) -> dict[str, Variation]:
        varying = Variation(PiecewiseLinear(knots.tolist()))
        return {name: varying if unknown.varies else Variation() for name, unknown in self.unknowns.items()}

    def _problem(self, knots: Array, priors: Mapping[str, Prior]) -> Problem:
        forms = self.variations(knots)
        simulation = replace(self.simulation, variations={**self.simulation.variations, **forms})
        fixed = {
            name: value for name, value in {**simulation.model.defaults, **self.fixed}.items() if name not in forms
        }
        return Problem(self.engine(simulation), priors, self.streams, fixed)

    def _carried(self, search: Search, knots: Array) -> dict[str, Array]:
        return {
            name: np.interp(knots, search.knots, value) if value.ndim else value
            for name, value in search.values.items()
        }

    def _search(self, layout: Discretisation, start: Array, max_iterations: int, tolerance: float) -> Search:
        cost, start = self.cost(layout), np.clip(start, layout.low, layout.high)
        value = cost(start)[0]
        if not np.isfinite(value):
            raise InputError("The inversion cannot start: the solve fails at the reference values. Check their units.")
        scale = layout.high - layout.low
        bounds = scipy.optimize.Bounds(layout.low / scale, layout.high / scale)
        costs: list[float] = []

        def scaled(point: Array) -> tuple[float, Array]:
            value, gradient = cost(point * scale)
            return value, gradient * scale

        def level() -> bool:
            return len(costs) > _PATIENCE and costs[-1 - _PATIENCE] - costs[-1] < tolerance * abs(costs[-1])

        with progress(f"Inverting for {len(start):,} values") as advance:

            def settled(latest: float) -> bool:
                costs.append(latest)
                advance(len(costs), max_iterations)
                return level()

            # A change in the solver's number of steps makes a tiny jump in the cost, at which a line search can stall.
            # So the search starts afresh until that gains nothing.
            point, gain, failed_solves, blocked = start / scale, np.inf, 0, False
            while len(costs) < max_iterations and not level() and gain > tolerance * abs(value):
                left = max_iterations - len(costs)
                found = minimise(scaled, point, max_iterations=left, bounds=bounds, settled=settled, **_LBFGS)
                point, value, gain = found.point, found.cost, value - found.cost
                failed_solves, blocked = failed_solves + found.failed_solves, found.blocked
        best = np.clip(point * scale, layout.low, layout.high)
        penalty = layout.penalty(best)[0]
        misfit = cost(best)[0] - penalty
        converged = (level() or len(costs) < max_iterations) and not blocked
        return Search(layout.knots, layout.named(best), misfit, penalty, len(costs), converged, failed_solves)
