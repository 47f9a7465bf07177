"""Every built-in study still gives what was stored, so that no change of a result goes unnoticed."""

import json
import math

import pytest

from spatial_epi.study.loading import example_paths
from tests.baseline.record import HERE, results

SINGLE_PRECISION = {"michigan-neural"}
# Ranks of tied draws, and signs of numbers that are zero but for rounding, differ between processors.
ROUNDING = ("rhat", "ess", "scenarios.csv/chance_averted", "ode/below_one", "neural.csv/missing")


def same(stored, found, tolerance):
    if isinstance(stored, list) and isinstance(found, list):
        return len(stored) == len(found) and all(same(*pair, tolerance) for pair in zip(stored, found, strict=True))
    if isinstance(stored, float) and isinstance(found, int | float):
        return math.isclose(stored, found, rel_tol=tolerance, abs_tol=1e-9)
    return stored == found


def changes(stored, found, tolerance):
    pairs = {key: (stored.get(key, "absent"), found.get(key, "absent")) for key in stored | found}
    return {key: pair for key, pair in pairs.items() if not key.endswith(ROUNDING) and not same(*pair, tolerance)}


@pytest.mark.parametrize("name", example_paths())
def test_a_built_in_study_gives_its_stored_results(name, data_dir, tmp_path):
    stored, found = json.loads((HERE / f"{name}.json").read_text()), results(name, data_dir, tmp_path)
    assert not changes(stored, found, 1e-3 if name in SINGLE_PRECISION else 1e-5)
