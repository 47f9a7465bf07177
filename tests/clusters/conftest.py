import subprocess
import sys

import pytest

from spatial_epi.study.pipeline import run
from tests.clusters import jobs


@pytest.fixture
def start(mpiexec, tmp_path):
    """A function that starts Python on some ranks, in the test's folder. What is left at the end is stopped."""
    started = []

    def start(ranks, *arguments):
        command = [mpiexec, "-n", str(ranks), sys.executable, *arguments]
        pipes = {"stdin": subprocess.DEVNULL, "stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
        started.append(subprocess.Popen(command, cwd=tmp_path, text=True, **pipes))
        return started[-1]

    yield start
    for process in started:
        process.kill()


@pytest.fixture(scope="session")
def left_alone(tmp_path_factory):
    """The folder of the tiny study, run by one process without interruption."""
    folder = tmp_path_factory.mktemp("left-alone")
    run(jobs.TINY, folder)
    return folder


@pytest.fixture(scope="session")
def results():
    """A function from a run folder to its draws and its forecast, fit to be compared exactly."""
    import xarray

    def results(folder):
        with xarray.open_dataset(folder / "posterior.nc", group="posterior") as posterior:
            draws = {name: values.to_numpy().tolist() for name, values in posterior.items()}
        assert draws["beta"]
        return draws, (folder / "forecast.csv").read_text()

    return results
