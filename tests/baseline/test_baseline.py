"""Every built-in study still gives what was stored, so that no change of a result goes unnoticed."""

import json

import pytest

from spatial_epi.study.loading import example_paths
from tests.baseline.record import HERE, results

SINGLE_PRECISION = {"michigan-neural"}


@pytest.mark.parametrize("name", example_paths())
def test_a_built_in_study_gives_its_stored_results(name, data_dir, tmp_path):
    stored, found = json.loads((HERE / f"{name}.json").read_text()), results(name, data_dir, tmp_path)
    tolerance = 1e-3 if name in SINGLE_PRECISION else 1e-5
    changed = {
        key: (stored.get(key), found.get(key))
        for key in stored.keys() | found.keys()
        if found.get(key) != pytest.approx(stored.get(key), rel=tolerance, abs=1e-9)
    }
    assert not changed
