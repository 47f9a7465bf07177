"""One gradient of the care-home model by our adjoint, by Autograd and by jitted JAX.

All three differentiate the same sum of squared logs through the same scheme, with four steps a day and daily knots.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from benchmarks.common import best_of, report, threads
from spatial_epi.arrays import Array, Named
from spatial_epi.engines.compiled.engine import CompiledEngine
from spatial_epi.engines.simulation import Simulation
from spatial_epi.engines.space import Space
from spatial_epi.models.ltc import ltc
from spatial_epi.models.variation import PiecewiseLinear, Variation

DAYS, STEPS_PER_DAY, BATCH = 187, 4, 64
GROUPS = ("care", "community")
RATIOS = [f"{name}_{group}" for name in ("alpha", "tau", "zeta", "xi") for group in GROUPS]
RATES = [f"{name}_{group}" for name in ("beta", "sigma", "eta", "mu", "gamma_i", "gamma_h") for group in GROUPS]
CONTACTS = [f"contact_{group}_{other}" for group in GROUPS for other in GROUPS]
START = np.array([[62_175.0, 8_820_015.0], [1, 100], *[[0, 0]] * 6])


def by_hand(xp: Any, scan: Callable, values: Named) -> Any:
    """The cost, typed from the paper with the array library `xp`, as a user of automatic differentiation would."""
    ratios = xp.reshape(xp.stack([values[name] for name in RATIOS], axis=1), (-1, 4, 2))
    beta, sigma, eta, mu, gamma_i, gamma_h = xp.reshape(xp.stack([values[name] for name in RATES]), (6, 2))
    contacts = xp.reshape(xp.stack([values[name] for name in CONTACTS]), (2, 2)) / START.sum(axis=0)

    def euler(state: Any, now: Any) -> Any:
        (s, e, i, h), (alpha, tau, zeta, xi) = state[:4], now
        pi, nu = gamma_i * zeta / (eta + (gamma_i - eta) * zeta), gamma_h * xi / (mu + (gamma_h - mu) * xi)
        infected, ill = beta * (1 - alpha) * xp.dot(contacts, i) * s, sigma * e
        admitted, well, died, left = pi * eta * i, (1 - pi) * gamma_i * i, nu * mu * h, (1 - nu) * gamma_h * h
        changes = [-infected, infected - ill, ill - admitted - well, admitted - died - left, well + left, died]
        return state + xp.array([*changes, tau * ill, (1 - tau) * ill]) / (2 * STEPS_PER_DAY)

    def day(state: Any, knots: Any) -> tuple[Any, Any]:
        for step in range(STEPS_PER_DAY):
            first, middle, last = (knots[0] + (step + x) / STEPS_PER_DAY * knots[1] for x in (0, 0.5, 1))
            state = euler(state + (euler(euler(euler(state, first), middle), last) - state) / 3, middle)
        return state, state

    states = scan(day, START, xp.stack([ratios[:-1], ratios[1:] - ratios[:-1]], axis=1))[1]
    return sum(xp.sum(xp.log(xp.sum(states[:, row], axis=1)) ** 2) for row in (3, 5, 6)) / 2


def with_autograd() -> Callable[[Named], Named]:
    import autograd
    import autograd.numpy as xp

    def loop(day: Callable, state: Any, rows: Any) -> tuple[Any, Any]:
        states = [state := day(state, row)[0] for row in rows]
        return state, xp.stack(states)

    return autograd.grad(partial(by_hand, xp, loop))


def with_jax(batched: bool) -> Callable[[Named], Named]:
    import jax

    jax.config.update("jax_enable_x64", True)
    gradient = jax.grad(partial(by_hand, jax.numpy, jax.lax.scan))
    compiled = jax.jit(jax.vmap(gradient) if batched else gradient)
    return lambda values: jax.block_until_ready(compiled(values))


def with_adjoint() -> Callable[[Named], Named]:
    start = {f"{name}_{group}": START[row, k] for row, name in enumerate("se") for k, group in enumerate(GROUPS)}
    days = np.arange(DAYS + 1.0)
    forms = dict.fromkeys(RATIOS, Variation(PiecewiseLinear(days.tolist())))
    simulation = Simulation(ltc(), Space.point(), start, days[1:], None, ("hospital", "deaths", "cases"), forms)
    engine = CompiledEngine(simulation, STEPS_PER_DAY)

    def gradient(values: Named) -> Named:
        solved = engine.linearise(values)
        return solved.pull({name: np.log(output) / output for name, output in solved.outputs.items()})

    return gradient


def parameters() -> dict[str, Array]:
    """The reference values, with transmission cut by 70% over the first month."""
    values = {name: np.full(DAYS + 1 if name in RATIOS else (), value) for name, value in ltc().defaults.items()}
    return values | dict.fromkeys(RATIOS[:2], np.interp(np.arange(DAYS + 1), [0, 30], [0, 0.7]))


def gradients() -> None:
    one, ours = parameters(), with_adjoint()
    many = {name: np.stack([value] * BATCH) for name, value in one.items()}
    label = f"gradient, {sum(value.size for value in one.values()):,} parameters"
    for name, theirs, values, rows, repeats in (
        ("Autograd", with_autograd(), one, 1, 2),
        ("jitted JAX", with_jax(batched=False), one, 1, 20),
        ("jitted JAX", with_jax(batched=True), many, BATCH, 5),
    ):
        found, expected = (np.hstack([np.ravel(g[key]) for key in one]) for g in (ours(values), theirs(values)))
        np.testing.assert_allclose(found, expected, atol=1e-9 * np.abs(expected).max())
        mine = 1e3 * best_of(partial(ours, values), 20) / rows
        other = 1e3 * best_of(partial(theirs, values), repeats) / rows
        report(f"{label}, " + ("alone" if rows == 1 else f"in a batch of {rows}"), mine, "ms", other, name)
        if name == "Autograd":
            outcome = "met" if other >= 100 * mine else "MISSED"
            print(f"That is {other / mine:,.0f} times faster: the aim of 100 is {outcome}.")


def main() -> None:
    with threads(1):
        gradients()
