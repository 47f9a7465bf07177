"""The cache of kernels."""

import os
import subprocess
import sys

import cffi
import pytest

from spatial_epi.engines.compiled.compiler import load_library
from spatial_epi.errors import InputError

SOURCE = "int answer(void) { return 42; }"
JOB = """
import sys
from spatial_epi.engines.compiled.engine import CompiledEngine
from spatial_epi.engines.simulation import Simulation
from spatial_epi.engines.space import Space
from spatial_epi.models.declaration import Flow, Model

engine = CompiledEngine(Simulation(Model("inflow", ["u"], [Flow(None, "u", "k")]), Space.point(), {}, [2.0]))
print("ready", flush=True)
sys.stdin.read()
print(engine({"k": 3})["u"].item())
"""


@pytest.fixture
def kernels(tmp_path, monkeypatch):
    monkeypatch.setenv("SPATIAL_EPI_CACHE", str(tmp_path / "a cache"))
    return tmp_path / "a cache" / "kernels"


def answer(source=SOURCE):
    ffi = cffi.FFI()
    ffi.cdef("int answer(void);")
    return load_library(ffi, source).answer()


def test_the_first_solves_of_a_process_may_be_on_several_threads():
    together = """
from concurrent.futures import ThreadPoolExecutor
from threading import Barrier

def solve(k):
    barrier.wait()
    return engine({"k": k})["u"].item()

sys.setswitchinterval(1e-5)
barrier = Barrier(4)
print(*ThreadPoolExecutor(4).map(solve, range(4)))
"""
    done = subprocess.run([sys.executable, "-c", JOB.partition("print(")[0] + together], capture_output=True, text=True)
    assert list(map(float, done.stdout.split())) == pytest.approx([0, 2, 4, 6]), done.stderr


def test_a_kernel_is_compiled_once_for_each_source(kernels, monkeypatch):
    assert (answer(), answer(SOURCE.replace("42", "7"))) == (42, 7)
    monkeypatch.setenv("CC", "no-such-compiler")
    assert answer() == 42
    with pytest.raises(InputError, match=r"'no-such-compiler' cannot be run.*\n.*set CC"):
        answer(SOURCE.replace("42", "8"))


def test_a_compiler_that_dies_halfway_leaves_nothing_behind(kernels, tmp_path, monkeypatch):
    answer(SOURCE.replace("42", "7"))
    before = set(kernels.iterdir())
    dying = tmp_path / "dying.sh"
    dying.write_text('while [ "$1" != -o ]; do shift; done; echo half > "$2"; echo "out of memory" >&2; exit 1')
    with monkeypatch.context() as patch:
        patch.setenv("CC", f"sh '{dying}'")
        with pytest.raises(InputError, match="out of memory"):
            answer()
    assert set(kernels.iterdir()) == before
    assert answer() == 42


def test_a_damaged_kernel_is_compiled_again(kernels, tmp_path, monkeypatch):
    answer()
    (library,) = kernels.iterdir()
    damaged = tmp_path / "other" / "kernels" / library.name
    damaged.parent.mkdir(parents=True)
    damaged.touch()
    monkeypatch.setenv("SPATIAL_EPI_CACHE", str(tmp_path / "other"))
    assert answer() == 42


def test_four_processes_at_once_on_an_empty_cache(kernels):
    gate, release = os.pipe()
    jobs = [
        subprocess.Popen([sys.executable, "-c", JOB], stdin=gate, stdout=subprocess.PIPE, text=True) for _ in range(4)
    ]
    try:
        assert [job.stdout.readline() for job in jobs] == ["ready\n"] * 4
    finally:
        os.close(gate)
        os.close(release)
    assert [float(job.communicate(timeout=300)[0]) for job in jobs] == pytest.approx([6] * 4)
    assert [path.suffix for path in kernels.iterdir()] == [".so"]
