"""A model's equations, integrated against hats in time and added up by place: target = matrix θ."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy
from scipy import sparse
from scipy.sparse.linalg import splu

from spatial_epi.arrays import Array, Named
from spatial_epi.engines.operators import KNOWN, Operators
from spatial_epi.engines.space import Space
from spatial_epi.errors import InputError
from spatial_epi.experiment.history import History
from spatial_epi.methods.identification.equations import Term
from spatial_epi.models.variation import Polynomial

_PATCHES, _NODES = 64, 20  # the most of them, and the fewest in each
_BLUR_CELLS = 1.0


class Windows:
    """The test functions in time, as matrices (windows, times) that act on values at the `times`.

    `changes` gives a series' weighted change, and `integrals[k]` its weighted integral times the k-th power of time.
    """

    def __init__(self, times: Array, basis: Polynomial, days: float) -> None:
        if len(times) < 2 * basis.size + 2:
            raise InputError(
                f"Polynomials of degree {basis.degree} need at least {2 * basis.size + 2} dates, and there are "
                f"{len(times)}. Choose a longer period or a lower degree."
            )
        count = int(np.clip(round(basis.span / days) + 1, 2 * basis.size + 1, len(times) - 1))
        peaks = np.linspace(0, len(times) - 2, count)
        hats = np.array([np.interp(np.arange(len(times) - 1), peaks, hat) for hat in np.eye(count)])
        # An operator is a cubic spline through its values, so its integrals are of fourth order.
        abscissae, weights = np.polynomial.legendre.leggauss(basis.degree // 2 + 3)
        lengths = np.diff(times)[:, None]
        points = times[:-1, None] + lengths * (abscissae + 1) / 2
        cardinal = scipy.interpolate.CubicSpline(times, np.eye(len(times)))(points)
        powers = basis.matrix(points.ravel()).reshape(*points.shape, -1) * (lengths * weights / 2)[..., None]
        self.times, self.basis = times, basis
        self.changes = hats @ np.diff(np.eye(len(times)), axis=0)
        self.integrals = hats @ np.einsum("iqk,iqt->kit", powers, cardinal)


@dataclass(frozen=True, eq=False)
class WeakForm:
    """The equations of the people in some `places` (places, nodes), which turn densities into people.

    If those were `counted` (times, places), the history is a guess at where in each place they are. It then gives
    only the flux across the borders, and the factor by which the flows differ from those of well-mixed places.
    """

    operators: Operators
    history: History
    windows: Windows
    places: sparse.csr_matrix
    counted: Named | None = None

    @cached_property
    def people(self) -> Array:
        """(places, states, times)."""
        if self.counted:
            return np.stack([self.counted[name].T for name in self.history.densities], axis=1)
        return self._by_place(list(self.history.densities.values()))

    def assemble(self, terms: Sequence[Term]) -> tuple[Array, Array]:
        """The matrix (places, states, windows, terms) and the target (places, states, windows)."""
        rates = {name: self._rates(name) for name in {KNOWN, *(term.parameter for term in terms)}}
        integrals = self.windows.integrals
        target = self.people @ self.windows.changes.T - rates[KNOWN] @ integrals[0].T
        return np.stack([rates[name] @ integrals[power].T for name, power in terms], axis=-1), target

    def jacobian(self, terms: Mapping[Term, float]) -> Array:
        """(places, states, states, times): the flows' derivative in the people, were each place well mixed."""
        powers = self.windows.basis.matrix(self.windows.times)
        curves = {KNOWN: np.ones(len(powers))}
        for (name, power), value in terms.items():
            curves[name] = curves.get(name, 0.0) + value * powers[:, power]

        def flows(people: Array) -> Array:
            return sum((curve * self._well_mixed(name, people) for name, curve in curves.items()), 0 * people)

        steps = 1e-6 * np.abs(self.people) + 1e-9 * np.abs(self.people).max()
        usual, columns = flows(self.people), []
        for state, chosen in enumerate(np.eye(self.people.shape[1])):
            columns.append((flows(self.people + steps * chosen[:, None]) - usual) / steps[:, state, None])
        return np.nan_to_num(np.stack(columns, axis=2), posinf=0, neginf=0)

    def stand_ins(self, parameter: str, others: Sequence[str]) -> list[str]:
        """The others that could do a parameter's work at every moment, as round the loop S, I, R, S; or none."""
        columns = np.stack([self._rates(name) for name in (*others, parameter)], axis=-1).swapaxes(1, 2)
        lengths = np.linalg.norm(columns, axis=2, keepdims=True)
        units = (columns / np.where(lengths > 0, lengths, 1))[(lengths > 0).all(axis=(2, 3))]
        if not (len(units) and others):
            return []
        shares = np.linalg.pinv(units[..., :-1], rcond=1e-9) @ units[..., -1:]
        if np.abs(units[..., :-1] @ shares - units[..., -1:]).max() > 1e-7:
            return []
        return [name for name, share in zip(others, np.abs(shares).max(axis=(0, 2)), strict=True) if share > 1e-7]

    def _rates(self, parameter: str) -> Array:
        """(places, states, times): people a day, for a unit of the parameter."""
        space, values = self.history.space, {**self.history.densities, "t": self.history.times[:, None]}
        states = self.history.densities
        flows = self._by_place([self.operators.reaction(parameter, state, values) for state in states])
        if self.counted:
            guessed = self._well_mixed(parameter, self._by_place(list(states.values())))
            unevenness = np.divide(flows, guessed, out=np.ones(flows.shape), where=flows * guessed > 0)
            flows = unevenness * self._well_mixed(parameter, self.people)
        inflows = [self.operators.diffusion(parameter, state, values, space) / space.weights for state in states]
        rates = flows + self._by_place(inflows)
        for state, finite in zip(self.history.densities, np.isfinite(rates).all(axis=(0, 2)), strict=True):
            if not finite:
                raise InputError(f"A formula for {state!r} has no finite value on the data. Check both.")
        return rates

    def _by_place(self, densities: Sequence[Array]) -> Array:
        return np.stack([self.places @ each.T for each in densities], axis=1)

    def _well_mixed(self, parameter: str, people: Array) -> Array:
        areas, states = np.asarray(self.places.sum(axis=1)), self.history.densities
        values = {**dict(zip(states, people.swapaxes(0, 1) / areas, strict=True)), "t": self.history.times}
        return np.stack([areas * self.operators.reaction(parameter, state, values) for state in states], axis=1)


def everywhere(space: Space) -> sparse.csr_matrix:
    """One place, whose test function is 1 and so is blind to diffusion."""
    return sparse.csr_matrix(space.weights[None])


def patches(space: Space) -> sparse.csr_matrix:
    """Places of many nodes each, whose borders are blurred by a step of diffusion.

    The flux across a sharp border is a difference of the data, whose noise would draw every diffusivity towards zero.
    """
    if space.mesh is None:
        return sparse.diags(space.weights, format="csr")
    points = space.mesh.points
    centres, distances = [points[0]], np.full(space.size, np.inf)
    for _ in range(min(_PATCHES, space.size // _NODES + 2) - 1):
        distances = np.minimum(distances, np.linalg.norm(points - centres[-1], axis=1))
        centres.append(points[distances.argmax()])
    _, owner = np.unique(scipy.cluster.vq.vq(points, np.array(centres))[0], return_inverse=True)
    reach = _BLUR_CELLS**2 * np.median(space.weights)
    blur = splu(sparse.csc_matrix(sparse.diags(space.weights) + reach * space.stiffness()))
    shares = blur.solve(space.weights[:, None] * np.eye(owner.max() + 1)[owner])
    return sparse.csr_matrix(shares.T * space.weights)
