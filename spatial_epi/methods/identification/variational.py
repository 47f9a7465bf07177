"""Variational system identification: sections 4 and 7.1 of Wang et al. (2020), for any declared model."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.interpolate import CubicSpline
from scipy.sparse.linalg import splu

from spatial_epi.arrays import Array
from spatial_epi.engines.operators import KNOWN, Operators, on_space
from spatial_epi.engines.space import Space
from spatial_epi.errors import InputError
from spatial_epi.experiment.history import History
from spatial_epi.methods.identification.equations import Equations, Term, sign_conditions
from spatial_epi.methods.identification.stepwise import Elimination, Regression, eliminate
from spatial_epi.models.declaration import Model
from spatial_epi.models.variation import Polynomial

PRECISION = 1e-3
"""No equation is trusted beyond this share of its left-hand side. Else exact data would keep terms that fit only the
error of the quadrature."""
_REWEIGHTINGS = 3
_BLUR_CELLS = 2.0


@dataclass(frozen=True, eq=False)
class SparseFit:
    """The `equations` found, and the elimination of the "flows" and, on a mesh, of the "diffusion"."""

    equations: Equations
    eliminations: Mapping[str, Elimination]


def identify(
    model: Model,
    history: History,
    *,
    degree: int = 3,
    threshold: float = 4.0,
    ridge: float = 1e-10,
    window_days: float = 4.0,
) -> SparseFit:
    """Find which powers of time, up to `degree`, each parameter of the flows and diffusivities needs.

    To hold a parameter at a known value, `define` it. A term stays if its F is over the `threshold`. The test functions
    in time are hats `window_days` apart. On a mesh the flows are found first, with test functions that are constant in
    space and so blind to diffusion; then the diffusivities, from the residuals at the nodes.
    """
    if not (threshold > 0 and ridge > 0 and window_days > 0):
        raise InputError("The threshold, the ridge and the window of an identification must be positive.")
    model, basis = on_space(model, history.space), Polynomial(degree, float(history.times[-1]))
    history.check_against(model)
    if not model.parameters:
        raise InputError(f"The model {model.name!r} has no unknown parameter to identify. Leave one without a value.")
    operators = Operators(model)
    form = _WeakForm(operators, history, basis, window_days)
    stages = {
        "flows": (operators.in_flows, list(history.densities), _everywhere),
        "diffusion": (operators.in_diffusion, list(model.diffusion), _near_each_node),
    }
    eliminations, found = {}, dict[Term, float]()
    for stage, (parameters, states, tests) in stages.items():
        if candidates := [Term(name, power) for name in parameters for power in range(basis.size)]:
            # The flows' terms are fitted again beside the diffusivities, or their errors would pass for diffusion.
            terms = [*candidates, *found]
            matrix, target = form.assemble(terms, states, tests(history.space))
            regression = _weighted(matrix, target, sign_conditions(terms, operators.non_negative), ridge)
            eliminations[stage] = eliminate(regression, candidates, threshold)
            found |= eliminations[stage].terms
    return SparseFit(Equations(model, basis, found), eliminations)


class _WeakForm:
    """The equations, integrated against test functions in time and space: target = matrix θ."""

    def __init__(self, operators: Operators, history: History, basis: Polynomial, window_days: float) -> None:
        self._operators, self._history = operators, history
        times = history.times
        if len(times) < 2 * basis.size + 2:
            raise InputError(
                f"Polynomials of degree {basis.degree} need at least {2 * basis.size + 2} dates, and there are "
                f"{len(times)}. Choose a longer period or a lower degree."
            )
        windows = int(np.clip(round(basis.span / window_days) + 1, 2 * basis.size + 1, len(times) - 1))
        peaks = np.linspace(0, len(times) - 2, windows)
        self._hats = np.array([np.interp(np.arange(len(times) - 1), peaks, hat) for hat in np.eye(windows)])
        # An operator is a cubic spline through its values, so its integrals are of fourth order.
        abscissae, weights = np.polynomial.legendre.leggauss(basis.degree // 2 + 3)
        lengths = np.diff(times)[:, None]
        points = times[:-1, None] + lengths * (abscissae + 1) / 2
        cardinal = CubicSpline(times, np.eye(len(times)))(points)
        powers = basis.matrix(points.ravel()).reshape(*points.shape, -1) * (lengths * weights / 2)[..., None]
        self._integrals = self._hats @ np.einsum("iqk,iqt->kit", powers, cardinal)  # (powers, windows, times)

    def assemble(
        self, terms: Sequence[Term], states: Sequence[str], in_space: Callable[[Array], Array]
    ) -> tuple[Array, Array]:
        """The matrix (windows, states, tests, terms) and the target (windows, states, tests)."""
        space, values = self._history.space, {**self._history.densities, "t": self._history.times[:, None]}
        columns, targets = [], []
        for state in states:
            tested = {}
            for name in {KNOWN, *(term.parameter for term in terms)}:
                people = self._operators.reaction(name, state, values) * space.weights
                tested[name] = in_space(people + self._operators.diffusion(name, state, values, space))
                if not np.isfinite(tested[name]).all():
                    raise InputError(f"A formula for {state!r} has no finite value on the data. Check both.")
            change = self._hats @ in_space(np.diff(values[state], axis=0) * space.weights)
            targets.append(change - self._integrals[0] @ tested[KNOWN])
            columns.append(np.stack([self._integrals[power] @ tested[name] for name, power in terms], axis=-1))
        return np.stack(columns, axis=1), np.stack(targets, axis=1)


def _everywhere(space: Space) -> Callable[[Array], Array]:
    """The test function 1."""
    return lambda people: people.sum(axis=1, keepdims=True)


def _near_each_node(space: Space) -> Callable[[Array], Array]:
    """Each node's hat function, widened by a step of diffusion.

    A bare hat takes second differences of the data, whose noise would then draw every diffusivity towards zero.
    """
    reach = _BLUR_CELLS**2 * np.median(space.weights)
    factors = splu(sparse.csc_matrix(sparse.diags(space.weights) + reach * space.stiffness()))
    return lambda people: factors.solve(people.T).T * np.sqrt(space.weights)


def _weighted(matrix: Array, target: Array, conditions: Array, ridge: float) -> Regression:
    """The regression with each state's equations divided by the size of their residuals in the fit of every term."""

    def size(values: Array) -> Array:
        return np.sqrt(np.mean(values**2, axis=(0, 2), keepdims=True))

    sizes, windows = size(target), len(target)
    if not sizes.any():
        raise InputError("The compartments never change, so there is nothing to identify. Choose another period.")
    scales = sizes = np.where(sizes > 1e-9 * sizes.max(), sizes, sizes.max())
    for _ in range(_REWEIGHTINGS + 1):
        weighted = (matrix / scales[..., None]).reshape(windows, -1, matrix.shape[-1])
        regression = Regression(weighted, (target / scales).reshape(windows, -1), conditions, ridge)
        _, coefficients = regression.fit(np.ones(matrix.shape[-1], bool))
        scales = np.maximum(size(target - matrix @ coefficients), PRECISION * sizes)
    return regression
