"""OPAL's choice among models (Farrell, Oden and Faghihi, 2015): the simplest that is plausible and not invalid."""

from __future__ import annotations

from collections.abc import Callable, Mapping

import numpy as np
from scipy.special import softmax


def plausibilities(log_evidence: Mapping[str, float]) -> dict[str, float]:
    """Each model's posterior probability, when all are equally likely beforehand."""
    return dict(zip(log_evidence, softmax(np.array(list(log_evidence.values()))).tolist(), strict=True))


def occam_groups(sizes: Mapping[str, int]) -> list[list[str]]:
    """The models grouped by their number of parameters, the simplest first."""
    return [[name for name in sizes if sizes[name] == size] for size in sorted(set(sizes.values()))]


def select(sizes: Mapping[str, int], log_evidence: Mapping[str, float], passes: Callable[[str], bool]) -> str | None:
    """Put the most plausible model of each group in turn to the test, until one `passes`. None if none does."""
    for group in occam_groups(sizes):
        if passes(best := max(group, key=log_evidence.__getitem__)):
            return best
    return None
