"""SIGKILL at random moments."""

import os
import subprocess
import sys

import numpy as np

from tests.clusters import jobs


def test_kills_change_no_draw_of_any_sampler_and_twenty_change_no_result_of_a_study(tmp_path, left_alone, results):
    command, environment = [sys.executable, jobs.__file__, "kills"], os.environ | {"SPATIAL_EPI_THREADS": "1"}
    job = subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True, text=True, timeout=900)
    assert job.returncode == 0, job.stderr
    assert job.stderr.count("from the checkpoint") >= 20

    for case in jobs.cases():
        expected = jobs.draws(case)
        for path in [tmp_path / f"{case} 0.npy", *tmp_path.glob(f"{case} [1-9]*.npy")]:
            np.testing.assert_array_equal(np.load(path), expected, case)
    for folder in [tmp_path / "run 0", *tmp_path.glob("run [1-9]*")]:
        assert results(folder) == results(left_alone)
        assert {path.name for path in folder.rglob("*")} == {path.name for path in (tmp_path / "alone").rglob("*")}
