"""The compiled engine's explicit Runge-Kutta schemes, all of third order.

In a step of length h from the state u₀, stage j gives

    uⱼ = uⱼ₋₁ + length h f(t + time h, uⱼ₋₁) + to_first (u₀ - uⱼ₋₁) + to_older (uⱼ₋₂ - uⱼ₋₁).

The first scheme is the strong-stability-preserving one of four stages (Kraaijevanger 1991). It is a convex combination
of Euler steps of h/2, so it keeps densities non-negative. The others are stabilised, as Runge-Kutta-Chebyshev schemes
are: their reach grows with the square of their stages. They promise no sign, so the solve checks it.
scripts/derive_schemes.py finds them.
"""

from __future__ import annotations

from functools import cache
from importlib.resources import files
from typing import NamedTuple

import numpy as np

from spatial_epi.arrays import Array


class Scheme(NamedTuple):
    """`reach` is the longest step, times the fastest rate at which a compartment empties by flows and diffusion.

    No eigenvalue of diffusion exceeds twice that rate. `table` (stages, 4) has time, length, to_first and to_older.
    """

    reach: float
    table: Array


POSITIVE = Scheme(2.0, np.array([[0, 1 / 2, 0, 0], [1 / 2, 1 / 2, 0, 0], [1, 1 / 6, 2 / 3, 0], [1 / 2, 1 / 2, 0, 0]]))


@cache
def schemes() -> tuple[Scheme, ...]:
    """In the order of their stages."""
    lines = files("spatial_epi.engines.compiled").joinpath("schemes.csv").read_text(encoding="utf-8").splitlines()
    rows = np.loadtxt(lines[1:], delimiter=",")
    return POSITIVE, *(Scheme(float(reach), rows[rows[:, 0] == reach, 1:]) for reach in np.unique(rows[:, 0]))
