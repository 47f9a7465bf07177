"""Jobs of several MPI ranks."""

import os
import signal
import subprocess
import sys
import time
from contextlib import suppress
from unittest.mock import patch

import numpy as np
import pytest

from spatial_epi.parallel.threads import fair_share
from spatial_epi.storage import load_arrays
from tests.clusters import jobs


def finish(job):
    out, errors = job.communicate(timeout=600)
    return job.returncode, out, errors


def interrupt(case, checkpoint):
    """Leave a checkpoint from before the third step, or from the end if there is none."""
    kind = type(jobs.cases()[case][1])
    step, calls = kind.step, iter(range(2))
    with patch.object(kind, "step", lambda *a: (next(calls), step(*a))[1]), suppress(StopIteration):
        jobs.draws(case, checkpoint)
    assert checkpoint.exists()


@pytest.mark.parametrize("ranks", [2, 3])
def test_every_sampler_gives_the_draws_of_one_rank_both_afresh_and_resumed(start, tmp_path, ranks):
    for case in jobs.cases():
        interrupt(case, tmp_path / "rank0" / f"{case}.npz")
    status, _, errors = finish(start(ranks, jobs.__file__, "samplers"))
    assert status == 0, errors
    assert errors.count("from the checkpoint") == len(jobs.cases())
    found = [np.load(tmp_path / f"rank{rank}" / "draws.npz") for rank in range(ranks)]
    for case in jobs.cases():
        expected = jobs.draws(case)
        assert len(np.unique(expected)) > 4
        for draws in found:
            np.testing.assert_array_equal(draws[case], expected, case)
            np.testing.assert_array_equal(draws[f"{case} resumed"], expected, case)


def test_work_is_shared_and_faults_reach_every_rank(start):
    status, out, errors = finish(start(3, jobs.__file__, "messages"))
    assert (status, out.count("passed")) == (0, 3), errors


def test_a_study_saves_at_sigterm_on_two_ranks_and_goes_on_with_three(start, tmp_path, left_alone, results):
    job = start(2, jobs.__file__, "study", "51")
    assert job.stdout.readline() == "stalled\n", job.stderr.read()
    job.send_signal(signal.SIGTERM)
    status, _, errors = finish(job)
    assert status == 143
    assert errors.count("Interrupted") == 1
    (checkpoint,) = (tmp_path / "rank0/run/checkpoints").iterdir()
    assert load_arrays(checkpoint)[0]["steps"] == 50

    status, out, errors = finish(start(3, jobs.__file__, "study"))
    assert status == 0, errors
    assert (errors.count("Taking 50 steps"), out.count("report.html")) == (1, 1)
    assert results(tmp_path / "rank0/run") == results(left_alone)
    assert not list(tmp_path.glob("rank[12]/*"))


@pytest.mark.parametrize(
    ("kind", "size", "failing", "expected"), [("bug", 2, "1", 1), ("input", 3, "12", 2), ("input", 3, "012", 2)]
)
def test_a_failure_ends_the_job_soon_with_one_message(start, kind, size, failing, expected):
    status, out, errors = finish(start(size, jobs.__file__, "failing", kind, failing))
    assert time.time() - float(out.split()[0]) < 10
    assert status == expected
    assert errors.count("the one message") == 1
    assert ("Traceback" in errors) == (kind == "bug")
    assert "Abort" not in errors


@pytest.mark.parametrize(("argument", "expected", "text"), [("--version", 0, "spatial-epi "), ("ran", 2, "usage:")])
def test_the_arguments_are_answered_once(start, argument, expected, text):
    status, out, errors = finish(start(2, "-m", "spatial_epi", argument))
    assert (status, (out + errors).count(text)) == (expected, 1)


@pytest.mark.parametrize(
    "told",
    [
        {"OMPI_COMM_WORLD_SIZE": "2", "OMPI_COMM_WORLD_RANK": "{}", "PMIX_RANK": "{}"},
        {"SLURM_STEP_NUM_TASKS": "2", "SLURM_PROCID": "{}"},
    ],
)
def test_a_launcher_of_another_mpi_is_explained_once_and_nothing_runs(tmp_path, told):
    def process(rank):
        environment = os.environ | {"UCX_TLS": "self"} | {name: value.format(rank) for name, value in told.items()}
        command = [sys.executable, "-m", "spatial_epi", "run", "demo"]
        return subprocess.run(command, env=environment, cwd=tmp_path, capture_output=True, text=True, timeout=120)

    first, second = process(0), process(1)
    assert (first.returncode, second.stderr) == (2, "")
    assert "2 processes were started by" in first.stderr
    assert "mpiexec" in first.stderr
    assert not list(tmp_path.iterdir())


def test_ranks_and_threads_together_fill_the_cores_and_no_more():
    machine, socket = set(range(64)), set(range(32))
    assert fair_share(machine, [machine]) == 64
    assert fair_share(machine, [machine] * 6) == 10
    assert fair_share(socket, [socket, socket, machine - socket]) == 16
    assert fair_share({3}, [{core} for core in range(4)]) == 1
    assert fair_share({0, 1}, [{0, 1}] * 3) == 1
    assert fair_share(machine, [machine] * 2, quota=8) == 4
