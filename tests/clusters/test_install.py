"""The wheel, the recipes for containers, and the launchers."""

import configparser
import json
import os
import re
import shutil
import subprocess
import sys
import sysconfig
import venv
import zipfile
from pathlib import Path

import pytest

import spatial_epi as se

ROOT = Path(__file__).resolve().parents[2]
SHORT = ["validation=", "prediction=", "numerical_error.check=false", "calibration.until=2020-06-15"]
SHORT += ["calibration.warmup=4", "calibration.draws=8", "calibration.max_draws=8", "calibration.chains=4"]


def succeed(*command, **options):
    done = subprocess.run(command, capture_output=True, text=True, timeout=900, **options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def test_the_wheel_runs_the_demo_in_a_new_environment(tmp_path):
    """The source is what the Docker image is given, and the wheel is built from its source distribution."""
    source, environment, elsewhere = (tmp_path / name for name in ("source", "environment", "else where"))
    for name in re.findall(r"^!(.+)", (ROOT / ".dockerignore").read_text(), re.MULTILINE):
        (source / name).parent.mkdir(parents=True, exist_ok=True)
        if (ROOT / name).is_dir():
            shutil.copytree(ROOT / name, source / name, symlinks=True, ignore=shutil.ignore_patterns("__pycache__"))
        else:
            shutil.copy(ROOT / name, source / name)
    succeed(sys.executable, "-m", "build", "--no-isolation", "--outdir", tmp_path, source)
    (wheel,) = tmp_path.glob("*.whl")
    with zipfile.ZipFile(wheel) as archive:
        files = {str(path.relative_to(source)) for path in (source / "spatial_epi").rglob("*") if path.is_file()}
        assert files <= set(archive.namelist())
    shutil.rmtree(source)

    venv.create(environment, symlinks=True)
    python = environment / "bin/python"
    succeed(sys.executable, "-m", "pip", "--python", python, "install", "--no-deps", "--no-index", wheel)
    # The dependencies are borrowed. A path added in this way does not bring the checkout with it.
    (next(environment.glob("lib/*/site-packages")) / "borrowed.pth").write_text(sysconfig.get_path("purelib"))
    for library in Path(sys.prefix, "lib").glob("libgmsh*"):  # its wheel puts that beside python3.N
        (environment / "lib" / library.name).symlink_to(library)
    elsewhere.mkdir()
    options = {"cwd": elsewhere, "env": {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}}
    assert str(environment) in succeed(python, "-c", "import spatial_epi; print(spatial_epi.__file__)", **options)
    succeed(environment / "bin/spatial-epi", "run", "demo", "--set", *SHORT, **options)
    summary = json.loads((elsewhere / "runs/demo/summary.json").read_text())
    assert summary["failed_solves"] == 0 < summary["solves"]
    assert "data:image/svg+xml" in (elsewhere / "runs/demo/report.html").read_text()


def test_the_core_needs_no_dolfinx_mpi_or_system_compiler():
    """The numbers are those of the system's compiler, and what needs more says how to get it."""
    script = """
import os, sys
sys.modules.update(dict.fromkeys(["dolfinx", "ufl", "petsc4py", "mpi4py"]))
from spatial_epi.cli import main
from spatial_epi.engines.compiled import compiler
for engine in ("compiled", "fem"):
    print("status", main(["simulate", "demo", "--at", "9", "--engine", engine]), flush=True)
assert (compiler._compiler() == compiler.ZIG) == (os.environ["PATH"] == "")
"""
    said = [
        subprocess.run(
            [sys.executable, "-c", script], env=os.environ | path, capture_output=True, text=True, check=True
        )
        for path in ({}, {"PATH": ""})
    ]
    assert said[0].stdout == said[1].stdout
    assert re.fullmatch(r"time,.*\n9,.*\nstatus 0\nstatus 2\n", said[1].stdout)
    assert "needs DOLFINx" in said[1].stderr and "'.[fem]'" in said[1].stderr


def test_a_release_has_one_version():
    assert f"version: {se.__version__}\n" in (ROOT / "CITATION.cff").read_text()
    assert re.search(r"^## (\S+)", (ROOT / "CHANGELOG.md").read_text(), re.MULTILINE)[1] == se.__version__


def test_the_conda_environment_has_every_dependency():
    (setup := configparser.ConfigParser()).read(ROOT / "setup.cfg")
    needed = {name.lower() for name in re.findall(r"^[\w-]+", setup["options"]["install_requires"], re.MULTILINE)}
    listed = set(re.findall(r"^ +- ([\w-]+)", (ROOT / "docker/environment.yml").read_text(), re.MULTILINE))
    renamed = {"ziglang": "c-compiler", "gmsh": "python-gmsh", "matplotlib": "matplotlib-base"}
    assert {renamed.get(name, name) for name in needed} <= listed


@pytest.mark.parametrize(
    ("command", "told"),
    [(["scripts/mpirun", "2"], {}), (["scripts/slurm.sbatch"], {"SLURM_NTASKS": "2", "SLURM_CPUS_PER_TASK": "1"})],
)
def test_a_launcher_starts_a_job(tmp_path, command, told):
    environment = os.environ | told | {"SPATIAL_EPI": str(Path(sys.executable).with_name("spatial-epi"))}
    assert (
        succeed(ROOT / command[0], *command[1:], "--version", env=environment, cwd=tmp_path).count("spatial-epi") == 1
    )
