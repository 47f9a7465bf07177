"""The convolution against adaptive quadrature."""

from __future__ import annotations

import numpy as np
from scipy import integrate, special

from benchmarks.common import best_of, report
from spatial_epi.engines.convolution import Convolution

DAYS, BATCH = 64, 64
WAVE = {"start": -16.6, "total": 13_000.0, "shape": 6.0, "scale": 14.4}


def by_quadrature() -> np.ndarray:
    def integrand(normal: float, day: int) -> float:
        age = max(day - WAVE["start"] - np.exp(1.621 + 0.418 * normal), 0)
        return np.exp(-(normal**2) / 2) * special.gammainc(WAVE["shape"], age / WAVE["scale"])

    totals = [integrate.quad(integrand, -8, 8, args=(day,))[0] for day in range(DAYS + 1)]
    return WAVE["total"] * np.diff(totals) / np.sqrt(2 * np.pi)


def main() -> None:
    forward, batch = Convolution(DAYS), {name: np.full(BATCH, value) for name, value in WAVE.items()}
    ours = best_of(lambda: forward(batch), 50) / BATCH
    report(f"One wave over {DAYS} days, in batches of {BATCH}", 1e6 * ours, "µs", 1e6 * best_of(by_quadrature), "quad")
    error = np.abs(np.diff(forward(WAVE)["cases"][0, :, 0]) / by_quadrature() - 1).max()
    report("Its largest relative error", error, "", 1e-4, "allowed")
