"""Find the stabilised Runge-Kutta schemes of the compiled engine, and print them as its schemes.csv.

Each is of third order, and its amplification lies within `NEAR` of exp(z) for z from -2 `reach` to 0. What freedom is
left goes to small errors of fourth order, and to stages that magnify no error of an earlier one.
"""

from __future__ import annotations

import numpy as np
from scipy.optimize import least_squares

from spatial_epi.arrays import Array

REACH = {5: 3.75, 6: 5.9, 7: 8.3, 8: 11.0, 9: 14.0, 10: 17.5, 12: 25.0, 14: 34.0, 16: 44.0}
"""By the number of stages: a little short of the most that any such polynomial has."""
NEAR = 0.3
TRIES = 4


def tables(unknowns: Array, stages: int) -> Array:
    """(3, batch, stages): each stage's length, to_first and to_older."""
    length, to_first, to_older = np.split(unknowns, [stages, 2 * stages - 1], axis=1)
    return np.array([length, np.pad(to_first, ((0, 0), (1, 0))), np.pad(to_older, ((0, 0), (2, 0)))])


def march(table: Array, first: Array, rate: Array, forcing: Array) -> Array:
    """(batch, stages + 1, points): the states of a step of u' = rate u + forcing (batch, stages, points)."""
    states = [first, first]
    for stage, (length, to_first, to_older) in enumerate(table.transpose(2, 0, 1)[..., None]):
        older, last = states[-2:]
        change = length * (rate * last + forcing[:, stage])
        states.append(last + change + to_first * (first - last) + to_older * (older - last))
    return np.stack(states[1:], axis=1)


def integral(table: Array, values: Array) -> Array:
    """(batch, stages + 1): what each stage makes of the integral of some values at the stages."""
    return march(table, np.zeros((len(values), 1)), np.zeros(1), values[..., None])[..., 0]


def order_conditions(table: Array) -> tuple[Array, Array, Array]:
    """The stages' times, and the errors up to third order and of fourth."""
    c = integral(table, np.ones(table.shape[1:]))
    ac, acc = integral(table, c), integral(table, c**2)
    aac = integral(table, ac)
    third = [c - 1, ac - 1 / 2, acc - 1 / 3, aac - 1 / 6]
    fourth = [(integral(table, c**3) - 1 / 4) / 6, integral(table, c * ac) - 1 / 8]
    fourth += [(integral(table, acc) - 1 / 12) / 2, integral(table, aac) - 1 / 24]
    return c, np.array(third)[..., -1].T, np.array(fourth)[..., -1].T


def beyond(values: Array, limit: float) -> Array:
    return np.where(abs(values.real) > limit, values - np.sign(values.real) * limit, 0).reshape(len(values), -1)


def residuals(unknowns: Array, stages: int, penalty: float) -> Array:
    table, z = tables(unknowns, stages), REACH[stages] * (np.cos(np.linspace(0, np.pi, 8 * stages)[1:]) - 1)
    time, third, fourth = order_conditions(table)
    ones = np.ones((len(unknowns), len(z)))
    growth = march(table, ones, z, np.zeros((1, stages, 1)))
    # How an error in each stage reaches the end, and the error of second order that a stiff forcing leaves there.
    length, to_first, to_older = table.transpose(0, 2, 1)[..., None]
    reaching = [0 * ones, ones]
    for j in range(stages - 1, 0, -1):
        own = 1 - to_first[j] - to_older[j] + length[j] * z
        reaching.append(own * reaching[-1] + to_older[min(j + 1, stages - 1)] * reaching[-2])
    forced = march(table, 0 * ones, z, time[..., None] - z * time[..., None] ** 2 / 2)[:, -1] - 1 / 2
    limits = [
        100 * third,
        10 * beyond(growth[:, -1] - np.exp(z), NEAR),
        beyond(growth, 1),
        10 * beyond(time - 0.5, 0.5),
    ]
    wishes = [3 * fourth, 0.02 / stages * np.hstack(reaching[2:]), forced / 2, unknowns / 100]
    return np.hstack([penalty * np.hstack(limits), *wishes])


def slopes(unknowns: Array, stages: int, penalty: float) -> Array:
    return residuals(unknowns + 1e-30j * np.eye(len(unknowns)), stages, penalty).imag.T * 1e30


def search(stages: int, generator: np.random.Generator) -> tuple[float, Array]:
    """From near Legendre's recurrence, with ever stricter limits."""
    j = np.arange(1, stages + 1)
    unknowns = np.concatenate([(2 - 1 / j) / REACH[stages], np.zeros(stages - 1), 1 / j[2:] - 1])
    unknowns *= generator.uniform(0.85, 1, len(unknowns))
    for penalty in (0.003, 0.03, 0.3, 3, 30):
        arguments = stages, penalty
        found = least_squares(lambda x, *a: residuals(x[None], *a)[0], unknowns, slopes, args=arguments, max_nfev=100)
        unknowns = found.x
    for _ in range(3):  # the order conditions, to rounding
        unknowns -= np.linalg.pinv(slopes(unknowns, stages, 1)[:4]) @ residuals(unknowns[None], stages, 1)[0, :4]
    return found.cost, unknowns


if __name__ == "__main__":
    print("reach,time,length,to_first,to_older")
    for stages, reach in REACH.items():
        _, best = min((search(stages, np.random.default_rng(seed)) for seed in range(TRIES)), key=lambda x: x[0])
        table = tables(best[None], stages)
        for row in zip(order_conditions(table)[0][0, :-1], *table[:, 0], strict=True):
            print(reach, *row, sep=",", flush=True)
