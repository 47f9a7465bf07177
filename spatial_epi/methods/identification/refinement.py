"""Refinement: the terms that survive, fitted again so that the solution of the equations follows the data."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np
import scipy
from scipy import sparse

from spatial_epi.arrays import Array, Named
from spatial_epi.engines.compiled.engine import CompiledEngine
from spatial_epi.engines.fem.engine import FemEngine
from spatial_epi.engines.operators import Operators
from spatial_epi.engines.simulation import Simulation
from spatial_epi.errors import InputError
from spatial_epi.experiment.engine import Engine
from spatial_epi.experiment.history import History
from spatial_epi.inference.correlation import Matern
from spatial_epi.inference.minimiser import Optimum, minimise
from spatial_epi.methods.identification.equations import Equations, sign_conditions
from spatial_epi.models.variation import PiecewiseLinear, Variation

Solver = CompiledEngine | FemEngine

_BLOWN_UP = 1e30  # a misfit so large that its gradient would overflow
_RESTARTS = 6
_FIELD_ERROR = 0.03  # of the range: a field may depart from 1 as its prior allows, to bring the misfit down to this


@dataclass(frozen=True, eq=False)
class Refinement:
    """Refined `equations`, their `solution`, and the misfit before and after.

    `factors` (2, nodes) multiply the parameters on the first and the last day, if these vary in space.
    """

    equations: Equations
    solution: History
    first_misfit: float
    misfit: float
    iterations: int
    converged: bool
    failed_solves: int = 0
    factors: Mapping[str, Array] = field(default_factory=dict)


class Misfit:
    """Equation (21) of Wang et al., as a mean: of squared errors, each over the range of its compartment.

    The errors are those of the densities, weighted by area, or else of the people in `places` (places, nodes).
    """

    def __init__(
        self, history: History, places: sparse.csr_matrix | None, people: Named | None, engine: Engine | None = None
    ) -> None:
        if (places is None) != (people is None):
            raise InputError("To fit the people in some places, give both the places and the people.")
        self.history, self._engine = history, engine or Engine()
        self.places = sparse.identity(history.space.size, format="csr") if places is None else sparse.csr_matrix(places)
        self.data = history.densities if people is None else people
        shape = (len(history.times), self.places.shape[0])
        for name, values in self.data.items():
            if np.shape(values) != shape:
                raise InputError(f"The people in {name!r} have shape {np.shape(values)}, not (times, places) {shape}.")
        shares = history.space.weights if places is None else np.ones(shape[1])
        shares = shares / shares.sum()
        ranges = {name: np.sqrt(shares @ np.ptp(values, axis=0) ** 2) for name, values in self.data.items()}
        # A compartment that never changes has no range of its own.
        ranges = {name: size or max(ranges.values()) or 1.0 for name, size in ranges.items()}
        self.weights = {name: shares / (size**2 * shape[0] * len(ranges)) for name, size in ranges.items()}

    def engine(self, equations: Equations, factors: Mapping[str, Variation] | None = None) -> Solver:
        """The solver. Each parameter named in `factors` is its `_level` times its `_factor`, which has that form."""
        model, in_time = equations.model, Variation(equations.basis)
        if self.history.space.coupling is not None:  # on a mesh it pays to compile a kernel without the absent terms
            model = model.define(**dict.fromkeys(equations.absent, "0"))
        variations = dict.fromkeys(model.parameters, in_time)
        for name, form in (factors or {}).items():
            model = model.define(**{name: f"{name}__level * {name}__factor"})
            variations |= {f"{name}__level": in_time, f"{name}__factor": form}
        history = self.history
        return self._solver(
            Simulation(model, history.space, history.start, history.times, self.places, list(self.data), variations)
        )

    def value_and_gradient(self, engine: Solver, values: Named) -> tuple[float, dict[str, Array]]:
        """The misfit and, from one adjoint solve, its gradient. A solve that fails gives NaN and no gradient."""
        solved = engine.linearise(values)
        errors = {name: solved.outputs[name] - data for name, data in self.data.items()}
        with np.errstate(over="ignore"):
            misfit = sum(float(np.sum(self.weights[name] * error**2)) for name, error in errors.items())
        if not misfit < _BLOWN_UP:
            return np.nan, {}
        gradient = solved.pull({name: 2 * self.weights[name] * error for name, error in errors.items()})
        return misfit, {name: slope[0] for name, slope in gradient.items()}

    def curvature(self, engine: Solver, values: Named, directions: Named) -> Array:
        """The Gauss-Newton Hessian between directions (count, ...)."""
        count = len(next(iter(directions.values())))
        slopes = engine.linearise({name: np.tile(value, (count, 1)) for name, value in values.items()}).push(directions)
        rows = [(np.sqrt(self.weights[name]) * slope).reshape(count, -1) for name, slope in slopes.items()]
        return 2 * sum((row @ row.T for row in rows), np.zeros((count, count)))

    def solution(self, engine: Solver, values: Named) -> History:
        nodes = sparse.identity(self.history.space.size, format="csr")
        simulation = replace(engine.simulation, places=nodes, observables=engine.simulation.model.states)
        return replace(self.history, densities={name: u[0] for name, u in self._solver(simulation)(values).items()})

    def _solver(self, simulation: Simulation) -> Solver:
        solver = self._engine.builder()(simulation)
        if not isinstance(solver, Solver):
            raise InputError(f"A refinement needs gradients, and the {self._engine.name} engine has none.")
        return solver


def refine(
    equations: Equations,
    history: History,
    *,
    places: sparse.csr_matrix | None = None,
    people: Named | None = None,
    max_iterations: int = 300,
    engine: Engine | None = None,
) -> Refinement:
    """Minimise the misfit over the terms, solving from the history's first day and keeping rates from going negative.

    The solution is compared with the history itself, or with the `people` (times, places) in `places` (places, nodes).
    The method is SLSQP with adjoint gradients, in coordinates where the Gauss-Newton Hessian is the identity.
    The `engine` is by default the compiled one.
    """
    history.check_against(equations.model)
    misfit, terms = Misfit(history, places, people, engine), list(equations.terms)
    solver = misfit.engine(equations)
    conditions = sign_conditions(terms, Operators(equations.model).non_negative)
    # For each parameter, (terms, powers): where each term goes among its coefficients.
    slots = {
        name: np.array([np.eye(equations.basis.size)[power] * (owner == name) for owner, power in terms])
        for name in solver.simulation.shapes
    }

    def values(point: Array) -> dict[str, Array]:
        return {name: point @ slot.reshape(len(terms), equations.basis.size) for name, slot in slots.items()}

    def objective(point: Array) -> tuple[float, Array]:
        value, gradient = misfit.value_and_gradient(solver, values(point))
        return value, sum((slots[name] @ gradient[name] for name in gradient if terms), np.zeros(len(terms)))

    def descend(origin: Array, scale: float, steps: int) -> Optimum:
        hessian = misfit.curvature(solver, values(origin), slots) / scale
        lengths = np.sqrt(np.where(hessian.diagonal() > 0, hessian.diagonal(), 1))
        sizes, axes = np.linalg.eigh(hessian / np.outer(lengths, lengths))
        root = axes / np.sqrt(np.maximum(sizes, 1e-9)) / lengths[:, None]
        norms = np.linalg.norm(conditions @ root, axis=1, keepdims=True)
        signs = scipy.optimize.LinearConstraint(conditions @ root / norms, -(conditions / norms) @ origin)

        def whitened(step: Array) -> tuple[float, Array]:
            value, gradient = objective(origin + root @ step)
            return value / scale, gradient @ root / scale

        constraint = signs if len(conditions) else None
        found = minimise(whitened, 0 * origin, max_iterations=steps, constraint=constraint, method="SLSQP", ftol=1e-8)
        return replace(found, point=origin + root @ found.point)

    point = np.array(list(equations.terms.values()))
    first = lowest = objective(point)[0]
    if np.isnan(first):
        raise InputError(
            "The identified equations blow up when they are solved, so they cannot be refined. "
            "Smooth the data more, or choose a lower degree."
        )
    iterations, failed_solves, converged = 0, 0, not terms
    for _ in range(_RESTARTS):
        if converged or iterations >= max_iterations:
            break
        found = descend(point, max(lowest, 1e-16), min(max_iterations - iterations, 50))
        iterations += found.iterations
        failed_solves += found.failed_solves
        value = objective(found.point)[0]
        converged = abs(value - lowest) <= 1e-3 * lowest + 1e-14 and not found.blocked
        if value < lowest:
            point, lowest = found.point, value
        elif not converged:
            break
    refined = replace(equations, terms=dict(zip(terms, point.tolist(), strict=True)))
    solution = misfit.solution(solver, values(point))
    return Refinement(refined, solution, first, lowest, iterations, converged, failed_solves)


def refine_in_space(
    equations: Equations,
    history: History,
    *,
    range_km: float,
    spread: float = 0.5,
    places: sparse.csr_matrix | None = None,
    people: Named | None = None,
    max_iterations: int = 300,
    engine: Engine | None = None,
) -> Refinement:
    """Let every parameter of refined equations vary over the mesh, by a factor that changes linearly with time.

    The logarithms of the factor on the first and on the last day are Matérn fields with this range and standard
    deviation `spread`. L-BFGS-B with adjoint gradients minimises the misfit plus their penalty.
    """
    history.check_against(equations.model)
    if not spread > 0:
        raise InputError(f"The spread of the fields is {spread}. Give a positive number.")
    misfit, matern = Misfit(history, places, people, engine), Matern(history.space, range_km)
    names, nodes = list(equations.coefficients), history.space.size
    form = Variation(PiecewiseLinear([0.0, equations.basis.span]), space=True)
    solver = misfit.engine(equations, dict.fromkeys(names, form))
    levels = {f"{name}__level": coefficients for name, coefficients in equations.coefficients.items()}
    # As if each compartment were seen once a fortnight in each patch of the size of the range.
    patches = max(history.space.weights.sum() / range_km**2, 1)
    weight = len(misfit.data) * patches * max(equations.basis.span / 14, 1) / (2 * _FIELD_ERROR**2)

    def factors(point: Array) -> Array:
        return np.exp(spread * matern.apply(point.reshape(-1, nodes))).reshape(-1, 2, nodes)

    def values(fields: Array) -> dict[str, Array]:
        return levels | {f"{name}__factor": factor for name, factor in zip(names, fields, strict=True)}

    def objective(point: Array) -> tuple[float, Array]:
        fields = factors(point)
        value, gradient = misfit.value_and_gradient(solver, values(fields))
        if not gradient:
            return np.nan, np.zeros(len(point))
        slopes = np.array([gradient[f"{name}__factor"] for name in names]) * fields * spread
        return weight * value + point @ point / 2, weight * matern.transposed(slopes.reshape(-1, nodes)).ravel() + point

    if not names:
        raise InputError("No term is left that could vary in space. Lower the threshold of the identification.")
    start = np.zeros(2 * len(names) * nodes)
    first = misfit.value_and_gradient(solver, values(factors(start)))[0]
    if np.isnan(first):
        raise InputError("The equations blow up when they are solved, so they cannot be refined. Refine them first.")
    found = minimise(objective, start, max_iterations=max_iterations, maxcor=20, ftol=1e-4)
    fields = factors(found.point)
    last = misfit.value_and_gradient(solver, values(fields))[0]
    solution = misfit.solution(solver, values(fields))
    named = dict(zip(names, fields, strict=True))
    return Refinement(equations, solution, first, last, found.iterations, found.converged, found.failed_solves, named)
