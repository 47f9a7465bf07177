"""Draws of processes in time, carried on beyond the days for which they were inferred."""

from __future__ import annotations

import numpy as np

from spatial_epi.arrays import Array, Named
from spatial_epi.inference.priors import JointPrior, Prior
from spatial_epi.inference.spectral import Spectral


def extended(points: Array, shorter: JointPrior, longer: JointPrior, generator: np.random.Generator) -> Array:
    """Points of the `longer` prior, which has the same parameters with more coefficients in time.

    Each keeps the values that it had, and its later ones are drawn given those. Columns beyond the prior's are kept.
    """
    hyperparameters = {
        name: shorter.priors[name].distribution.value(points[:, shorter.slices[name].start])
        for name in shorter.hyperparameters
    }
    parts = []
    for name, prior in shorter.priors.items():
        known = points[:, shorter.slices[name]]
        if longer.priors[name].shape != prior.shape:
            past, whole = (_root_in_time(each, hyperparameters) for each in (prior, longer.priors[name]))
            known = _continued(past @ known.reshape(len(known), past.shape[2], -1), whole, generator)
        parts.append(known)
    return np.hstack([*parts, points[:, shorter.size :]])


def _continued(past: Array, root: Array, generator: np.random.Generator) -> Array:
    """Coordinates for which `root` gives the `past` (batch, times, rest) first: a draw, corrected by kriging."""
    fresh = generator.standard_normal((len(past), root.shape[2], past.shape[2]))
    early = root[:, : past.shape[1]]
    return (fresh + np.linalg.pinv(early) @ (past - early @ fresh)).reshape(len(past), -1)


def _root_in_time(prior: Prior, hyperparameters: Named) -> Array:
    """(batch or 1, times, coordinates)."""
    root = prior.time
    assert root is not None
    matrix = np.asarray(root.apply(np.eye(root.shape[1]))).T[None]
    if isinstance(root, Spectral) and root.range is not None:
        return matrix * np.exp(root.rescaling(hyperparameters[root.range])[0])[:, None]
    return matrix
