"""Which parameters matter: Morris's elementary effects and Sobol's indices, through SALib."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np

from spatial_epi.arrays import Array, Named
from spatial_epi.errors import InputError

Ranges = Mapping[str, tuple[float, float]]
Response = Callable[[Named], Named]
"""From values (batch,) by parameter to results (batch,) by observable."""


@dataclass(frozen=True, eq=False)
class Effects:
    """One observable's measures, each (parameters,) in the order of the ranges.

    Morris: `size` is μ*, the mean absolute change over a parameter's whole range, and `other` is σ, the spread of those
    changes, which comes of curvature and interaction. Sobol: `size` is the total index and `other` the first-order one.
    `margin` is the half width of a 95% bootstrap interval of `size`.
    """

    size: Array
    margin: Array
    other: Array


def morris(response: Response, ranges: Ranges, samples: int = 2000, seed: int = 0) -> dict[str, Effects]:
    """From as many whole trajectories, on a grid of four levels, as `samples` solves allow."""
    from SALib.analyze.morris import analyze
    from SALib.sample.morris import sample

    problem = _problem(ranges, samples, least=4 * (len(ranges) + 1))
    points = sample(problem, samples // (len(ranges) + 1), seed=_salib_seed(seed))
    effects = {}
    for name, results in _responses(response, ranges, points).items():
        found = analyze(problem, points, results, seed=_salib_seed(seed))
        effects[name] = Effects(*(np.asarray(found[key], dtype=float) for key in ("mu_star", "mu_star_conf", "sigma")))
    return effects


def sobol(response: Response, ranges: Ranges, samples: int = 2000, seed: int = 0) -> dict[str, Effects]:
    """From Saltelli's design on the largest power of two of base points that `samples` solves allow."""
    from SALib.analyze.sobol import analyze
    from SALib.sample.sobol import sample

    problem = _problem(ranges, samples, least=8 * (len(ranges) + 2))
    base = 2 ** int(np.log2(samples // (len(ranges) + 2)))
    points = sample(problem, base, calc_second_order=False, seed=_salib_seed(seed))
    effects = {}
    for name, results in _responses(response, ranges, points).items():
        if np.ptp(results) == 0:  # no variance to share out
            effects[name] = Effects(*np.zeros((3, len(ranges))))
            continue
        found = analyze(problem, results, calc_second_order=False, seed=_salib_seed(seed))
        effects[name] = Effects(*(np.asarray(found[key], dtype=float) for key in ("ST", "ST_conf", "S1")))
    return effects


def negligible(effects: Mapping[str, Effects], share: float) -> Array:
    """(parameters,): whether the effect, at the top of its interval, is under a share of the largest, for all."""
    return np.all([each.size + each.margin <= share * each.size.max() for each in effects.values()], axis=0)


def _salib_seed(seed: int) -> int:
    return seed % (2**31) + 1  # SALib takes 0 for no seed


def _problem(ranges: Ranges, samples: int, least: int) -> dict[str, object]:
    if not ranges:
        raise InputError("A sensitivity analysis needs a parameter to vary. Give one a prior or a range.")
    if samples < least:
        raise InputError(f"A sensitivity analysis of {len(ranges)} parameters needs at least {least} samples.")
    return {"num_vars": len(ranges), "names": list(ranges), "bounds": [list(ends) for ends in ranges.values()]}


def _responses(response: Response, ranges: Ranges, points: Array) -> Named:
    results = response(dict(zip(ranges, points.T, strict=True)))
    if (failed := ~np.all([np.isfinite(each) for each in results.values()], axis=0)).any():
        first = ", ".join(f"{name} = {value:.3g}" for name, value in zip(ranges, points[failed][0], strict=True))
        raise InputError(
            f"{failed.sum()} of the sensitivity analysis's {len(points)} solves failed, the first at {first}. "
            "Narrow the ranges."
        )
    return results
