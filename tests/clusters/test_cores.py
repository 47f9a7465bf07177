"""Work that is shared among one process's cores, by threads and by copies of the process."""

import subprocess
import sys
import textwrap

import pytest

from spatial_epi.parallel import on_threads, thread_count
from spatial_epi.study.pipeline import run

TASKS = """
import os, sys, time
from spatial_epi.errors import InputError
from spatial_epi.parallel import is_writer, share_tasks, thread_count
from spatial_epi.parallel.forks import allow_forks
allow_forks()
"""
FORECAST = """
population.total = 1e6
data.cases = { file = "cases.csv", kind = "new" }
forecast.draws = 100
"""


@pytest.fixture(autouse=True)
def three_threads(monkeypatch):
    monkeypatch.setenv("SPATIAL_EPI_THREADS", "3")


def printed(script):
    done = subprocess.run([sys.executable, "-c", TASKS + textwrap.dedent(script)], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout.split()


def test_threads_give_results_in_order_and_do_not_share_again():
    assert on_threads(lambda item: (item, thread_count()), range(20)) == [(item, 1) for item in range(20)]
    assert thread_count() == 3
    with pytest.raises(ZeroDivisionError):
        on_threads(lambda item: 1 / (item - 11), range(20))


@pytest.mark.skipif(sys.platform != "linux", reason="only there are copies made")
def test_copies_share_the_tasks_and_only_the_original_writes():
    script = """
    def work(task):
        time.sleep(0.1)
        return f"{task},{os.getpid()},{is_writer()},{thread_count()}".encode()
    print(os.getpid(), *(each.decode() for each in share_tasks(work, range(9))))
    """
    original, *results = printed(script)
    tasks, processes, writers, threads = zip(*(each.split(",") for each in results), strict=True)
    assert tasks == tuple("012345678") and set(threads) == {"1"}
    assert processes[0] == original and len(set(processes)) == 3
    assert [each == "True" for each in writers] == [each == original for each in processes]


def test_a_copy_that_dies_loses_no_task_and_an_error_is_raised_as_itself():
    script = """
    def work(task):
        time.sleep(0.02)
        if not is_writer():
            os._exit(1)
        if task == 5:
            raise InputError("five")
        return bytes([task])
    try:
        for result in share_tasks(work, range(7)):
            print(result[0])
    except InputError as error:
        print(error)
    """
    *results, error = printed(script)
    assert error == "five" and results == list("01234")[: len(results)]
    assert printed(script.replace("task == 5", "False")) == list("0123456")


def test_a_forecast_is_the_same_from_copies_from_ranks_and_from_one_process(start, tmp_path):
    rows = [f"2021-{1 + day // 28:02}-{1 + day % 28:02},{100 + 3 * day + 17 * day % 23}" for day in range(28, 56)]
    (tmp_path / "cases.csv").write_text("\n".join(["date,cases", *rows]))
    (tmp_path / "study.toml").write_text(FORECAST)
    run(tmp_path / "study.toml", tmp_path / "alone")
    command = ["-m", "spatial_epi", "run", "study.toml", "--out"]
    subprocess.run([sys.executable, *command, "copies"], cwd=tmp_path, check=True, capture_output=True)
    job = start(2, *command, "ranks")
    assert (job.communicate(timeout=300), job.returncode)[1] == 0
    for name in ("forecast.csv", "hubverse.csv", "report.html"):
        assert len({(tmp_path / way / name).read_bytes() for way in ("alone", "copies", "ranks")}) == 1, name


@pytest.mark.skipif(sys.platform != "linux", reason="only there are copies made")
def test_copies_are_made_beside_arviz_and_not_once_jax_is_at_work():
    """ArviZ imports JAX where that is installed, but does not start it."""
    script = """
    import numpy
    from spatial_epi.inference.posterior import convergence
    from spatial_epi.methods.neural.learning import load_networks
    def processes():
        return len(set(share_tasks(lambda _: time.sleep(0.1) or str(os.getpid()).encode(), range(6))))
    convergence(numpy.random.default_rng(0).normal(size=(4, 20, 1)))
    print(processes())
    load_networks()
    print(processes())
    """
    assert printed(script) == ["3", "1"]
