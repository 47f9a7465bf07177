"""The weak form of one backward Euler step, for any declared model."""

from __future__ import annotations

import operator
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import dolfinx
import numpy as np
import sympy
import ufl

from spatial_epi.arrays import Array, Named
from spatial_epi.engines.fem.assembly import linear_space, vertices_of
from spatial_epi.engines.fem.visits import Visits
from spatial_epi.engines.simulation import Simulation
from spatial_epi.models.declaration import AWAY
from spatial_epi.models.expressions import TIME, Expression, evaluate, names_in

NEGLIGIBLE = 1e-6
"""A state with less than this share of everyone is solved as closely as if it had this share."""


def _power(base: Any, exponent: Any) -> Any:
    """As on arrays, a ratio whose denominator is zero is zero. At such a point the derivative is zero too."""
    if isinstance(base, float):
        return ufl.as_ufl(base) ** exponent
    if not isinstance(exponent, float):
        at_zero = ufl.conditional(ufl.eq(exponent, 1), base, ufl.conditional(ufl.eq(exponent, 0), 1.0, 0.0))
        return ufl.conditional(ufl.eq(base, 0), at_zero, base**exponent)
    if exponent >= 1:
        return base**exponent
    return ufl.conditional(ufl.eq(base, 0), 0.0, base**exponent if exponent > 0 else 1 / base**-exponent)


IN_UFL: dict[str, Callable[..., Any]] = {
    "Add": operator.add,
    "Mul": operator.mul,
    "Pow": _power,
    "Min": ufl.min_value,
    "Max": ufl.max_value,
    "Abs": abs,
    "log": ufl.ln,
    **{name: getattr(ufl, name) for name in ("exp", "tanh", "sin", "cos")},
}


class WeakForm:
    """A simulation's equations on this rank's part of the mesh: its `vertices`, of which it owns the first `owned`.

    Parameters, the time and the step are data of the forms, so new values need no new compilation.
    """

    def __init__(self, simulation: Simulation, communicator: Any, quadrature_degree: int, lumped: bool) -> None:
        assert simulation.space.mesh is not None
        self.simulation, self.model, self.communicator = simulation, simulation.model, communicator
        self.space, self.vertices = linear_space(simulation.space.mesh, communicator)
        self.owned = self.space.dofmap.index_map.size_local
        self.areas, self._ones = simulation.space.weights[self.vertices[: self.owned]], np.ones(self.owned)
        self._fields = {name: dolfinx.fem.Function(self.space) for name, form in simulation.forms.items() if form.space}
        self._uniform = [name for name in simulation.forms if name not in self._fields]
        # One vector for all the numbers: UFL orders separate constants by their printed serial numbers, so that the
        # same model would now and then miss the cache.
        self._numbers = dolfinx.fem.Constant(self.space.mesh, np.zeros(2 + len(self._uniform)))
        self._step, time, *numbers = self._numbers
        self._known = {TIME.name: time, **dict(zip(self._uniform, numbers, strict=True)), **self._fields}
        self._degree = quadrature_degree
        self._dx = ufl.dx(scheme="vertex", degree=1) if lumped else ufl.dx(degree=quadrature_degree)
        self.visits = Visits(self, simulation.trips) if simulation.trips else None
        if self.visits:
            self._known |= {
                each.name: part for each, part in zip(self.model.abroad.values(), self.visits.abroad, strict=True)
            }
            self._known[AWAY.name] = self.visits.away

    def functions(self, components: int, count: int) -> list[Any]:
        """So many functions on one space, each with several components at every vertex."""
        space = dolfinx.fem.functionspace(self.space.mesh, ("Lagrange", 1, (components,)))
        assert np.array_equal(vertices_of(space), self.vertices)
        return [dolfinx.fem.Function(space) for _ in range(count)]

    def local(self, values: Named) -> dict[str, Array]:
        """Parameters' coefficients, with the fields cut down to this rank's vertices."""
        return {name: each[..., self.vertices] if name in self._fields else each for name, each in values.items()}

    def whole(self, parts: Named) -> dict[str, Array]:
        """The transpose of `local`: the sum of every rank's part."""
        spread = dict(parts)
        for name in self._fields:
            spread[name] = np.zeros((*parts[name].shape[:-1], self.simulation.space.size))
            spread[name][..., self.vertices] = parts[name]
        return {name: self.summed(part) for name, part in spread.items()}

    def summed(self, part: Array) -> Array:
        """Over the ranks."""
        if self.communicator.size == 1:
            return part
        total = np.empty(part.shape)
        self.communicator.Allreduce(np.ascontiguousarray(part, dtype=float), total)
        return total

    def sizes(self, fields: Sequence[Array]) -> Array:
        """(fields, states): the people in each of some densities (nodes, states). The first's are never negligible."""
        sizes = self.summed(np.array([self.areas @ np.abs(each[: self.owned]) for each in fields]))
        return np.vstack([_floored(sizes[0]), sizes[1:]])

    def relative_change(self, change: Array, states: Array) -> float:
        """The largest share of a state's people that a change of the densities amounts to."""
        sizes, changes = self.sizes([states, change])
        return float(np.max(changes / sizes))

    def relative_error(self, people: Array, states: Array, weights: Array | None = None) -> float:
        """The same for a residual (owned, states), in people. In one norm the susceptible would hide the few infected.

        It is the largest also with the nodes weighted by each column of `weights`. An adjoint is huge where a count
        was hardly expected, and would else be left unsolved where the epidemic is.
        """
        by_node = self._ones if weights is None else np.vstack([self._ones, np.abs(weights[: self.owned]).T])
        local = [by_node @ np.abs(people), (by_node * self.areas) @ np.abs(states[: self.owned])]
        errors, sizes = self.summed(np.array(local))
        return float(np.max(errors / _floored(sizes)))

    @property
    def step(self) -> float:
        """In days."""
        return float(self._numbers.value[0])

    def set_step(self, values: Named, start: float, end: float, old: Array) -> None:
        """Take the step from the `old` states on day `start` to day `end`, given `local` coefficients in one row."""
        now = {name: form.at(values[name], end, before=True)[0] for name, form in self.simulation.forms.items()}
        self._numbers.value[:] = [end - start, end, *(now[name][0] for name in self._uniform)]
        for name, field in self._fields.items():
            field.x.array[:] = now[name]
        if self.visits:
            self.visits.set_step(now, start, old)

    def residuals(
        self,
        new: Sequence[Any],
        old: Sequence[Any],
        tests: Sequence[Any],
        lagged: Sequence[Any] | None = None,
        shifts: Sequence[Any] = (),
    ) -> list[Any]:
        """For each state, (new - old - Δt flows, test) + Δt (D ∇new, ∇test), which the step makes zero.

        Given `lagged` states, diffusivities and rates per head are taken from those, and each form is linear in `new`.
        `shifts` are added to the parameters, in their order, so that UFL can differentiate in them.
        """
        model = self.model
        named = self._named(new if lagged is None else lagged, shifts)
        formulas = model.flow_formulas(travelling=self.visits is not None)
        rates = [
            self._translate(rate, named)
            if lagged is None or per_head is None
            else self._translate(per_head, named) * new[model.states.index(str(flow.source))]
            for flow, rate, per_head in zip(model.flows, *formulas, strict=True)
        ]
        forms = []
        for name, signs, u, before, v in zip(model.states, model.stoichiometry, new, old, tests, strict=True):
            gain = sum(float(sign) * rate for sign, rate in zip(signs, rates, strict=True) if sign)
            form = (u - before - self._step * gain) * v * self._dx
            if name in model.diffusion:
                flux = self._translate(model.diffusion[name], named) * ufl.grad(u)
                form += self._step * ufl.dot(flux, ufl.grad(v)) * self._flux_measure(model.diffusion[name])
            forms.append(form)
        return forms

    def hazards(self, states: Sequence[Any], tests: Sequence[Any], shifts: Sequence[Any] = ()) -> Any:
        """The sum of (rate per head, test) over the contact flows, without travel."""
        named, pairs = self._named(states, shifts), zip(self.model.contacts.values(), tests, strict=True)
        return sum(self._translate(hazard, named) * test for hazard, test in pairs) * self._dx

    def _named(self, states: Sequence[Any], shifts: Sequence[Any]) -> dict[str, Any]:
        named = {**self._known, **dict(zip(self.model.states, states, strict=True))}
        return named | {name: named[name] + shift for name, shift in zip(self.simulation.forms, shifts, strict=False)}

    def _flux_measure(self, diffusivity: Expression) -> Any:
        """Gradients are constant on a triangle, so the vertices are enough for a diffusivity that is linear there.

        So is the centroid, but FFCx 0.11 may then use the values there in the form's other integrals too.
        """
        local = [free for free in diffusivity.free_symbols if free.name in (*self.model.states, *self._fields)]
        linear = not any(diffusivity.diff(free).has(*local) for free in local)
        return ufl.dx(scheme="vertex", degree=1) if linear else ufl.dx(degree=self._degree)

    def _translate(self, expression: Expression, named: Mapping[str, Any]) -> Any:
        # A consistent mass matrix undershoots zero at a sharp front, where a power such as i**0.9 would not be real.
        def is_root_of_density(part: Expression) -> bool:
            if not part.is_Pow or part.exp.is_integer or not names_in(part.base) & set(self.model.states):
                return False
            positive = {free: sympy.Dummy(positive=True) for free in part.base.free_symbols}
            return bool(part.base.xreplace(positive).is_positive)

        real = expression.replace(is_root_of_density, lambda power: sympy.Max(power.base, 0) ** power.exp)
        return evaluate(real, named, IN_UFL)


def _floored(sizes: Array) -> Array:
    """NaN if any is not finite, so that no error seems small beside it."""
    total = sizes.sum(axis=-1, keepdims=True)
    return np.maximum(sizes, np.where(np.isfinite(total), NEGLIGIBLE * total + np.finfo(float).tiny, np.nan))
