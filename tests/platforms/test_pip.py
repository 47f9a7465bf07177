"""The core as pip alone installs it, here and for other systems. Run by scripts/test-install."""

import json
import re
import sys
import venv

import numpy as np
import pytest

import spatial_epi as se
from spatial_epi.engines.compiled import compiler, kernel
from spatial_epi.engines.compiled.source import model_source, transition_source
from spatial_epi.engines.forward import stacked_weights
from tests.engines.fem.varied import travelling, varied
from tests.platforms.commands import ROOT, attempt, succeed

PLATFORMS = {
    "aarch64-macos": ["macosx_14_0_arm64"],
    "x86_64-windows-gnu": ["win_amd64"],
    "x86_64-linux-gnu.2.28": ["manylinux2014_x86_64", *(f"manylinux_2_{minor}_x86_64" for minor in range(17, 29))],
}


@pytest.fixture(scope="module")
def clone(tmp_path_factory):
    """Of the last commit, without symbolic links, as Git makes it on Windows."""
    folder = tmp_path_factory.mktemp("clone")
    succeed("git", "clone", "--config", "core.symlinks=false", ROOT, folder)
    return folder


@pytest.fixture(scope="module")
def wheel(clone, tmp_path_factory):
    folder = tmp_path_factory.mktemp("wheel")
    succeed(sys.executable, "-m", "build", "--outdir", folder, clone)
    return next(folder.glob("*.whl"))


@pytest.mark.parametrize("source", ["wheel", "git"])
def test_a_fresh_environment_without_a_compiler_runs_the_demo(source, wheel, tmp_path):
    programs = tmp_path / "environment" / "bin"
    venv.create(programs.parent, with_pip=True, symlinks=True)
    succeed(programs / "pip", "install", wheel if source == "wheel" else f"git+file://{ROOT}", cwd=tmp_path)
    assert not re.search("dolfinx|fenics|mpi4py|mpich|petsc", succeed(programs / "pip", "freeze"))
    bare = {"cwd": tmp_path, "env": {"PATH": str(programs), "HOME": str(tmp_path)}}
    said = succeed(programs / "spatial-epi", "run", "demo", **bare)
    summary = json.loads((tmp_path / "runs/demo/summary.json").read_text())
    assert summary["failed_solves"] == 0 < summary["solves"]
    assert summary["max_rhat"] < 1.05
    assert "skipped the other engine" in said

    succeed(programs / "pip", "uninstall", "--yes", "ziglang")
    refused = attempt(programs / "spatial-epi", "simulate", "demo", "--param", "beta=0.2", **bare)
    assert refused.returncode == 2
    assert refused.stdout.split("error: ")[1].count("\n") == 2


@pytest.mark.parametrize("target", PLATFORMS)
def test_pip_resolves_the_core(target, wheel, tmp_path):
    platforms = [word for name in PLATFORMS[target] for word in ("--platform", name)]
    succeed(sys.executable, "-m", "pip", "download", "--only-binary=:all:", *platforms, "--dest", tmp_path, wheel)
    assert {"ziglang", "gmsh"} <= {path.name.split("-")[0] for path in tmp_path.iterdir()}


@pytest.mark.parametrize("target", PLATFORMS)
def test_the_kernels_cross_compile(target, tmp_path):
    simulation = travelling().forward.simulation
    for entry in ("solve", "push", "pull", "leap"):
        source = model_source(simulation) + (transition_source(simulation) if entry == "leap" else "")
        (tmp_path / "kernel.c").write_text(
            kernel.whole_source(source, entry, kernel.Lanes(1 if entry == "leap" else 2))
        )
        flags = ["-target", target, *compiler.FLAGS, "-Werror", "-shared"]
        succeed(*compiler.ZIG, *flags, "kernel.c", "-o", "kernel.so", "-lm", cwd=tmp_path)
        assert f"{entry}\0".encode() in (tmp_path / "kernel.so").read_bytes()


def in_c(value):
    if isinstance(value, tuple):
        return "{" + ", ".join(map(in_c, value)) + "}"
    if isinstance(value, np.ndarray):
        kind, numbers = "double" if value.dtype.kind == "f" else "int", value.ravel().tolist()
        return f"({kind}[]){{{', '.join(map(repr, [*numbers, 0]))}}}"
    return repr(value)


@pytest.mark.parametrize("name", ["seird", "travel"])
def test_a_kernel_for_arm_gives_the_same_numbers(name, tmp_path):
    """To the bit, but that the decay of travel calls the C library's exp."""
    problem = travelling() if name == "travel" else varied(name)[0]
    engine = se.CompiledEngine(problem.forward.simulation, 20)
    solved = engine.linearise(problem.values(np.random.default_rng(0).standard_normal((3, problem.size))))
    outputs = stacked_weights(solved.outputs, solved.outputs)
    gradient = np.hstack([each.reshape(3, -1) for each in solved.pull(solved.outputs).values()])
    fields = engine._fields(kernel.Lanes(2)) | {"checkpoint_every": 1}
    room = 4 * fields["intervals"] * engine.simulation.given.size
    main = f"""
#include <stdio.h>
static double outputs[{outputs.size}], gradient[{gradient.size}], checkpoints[{room}] __attribute__((aligned(64)));
static int steps[{solved.steps.size}], schemes[{solved.steps.size}];
int main(void) {{
    const Setup setup = {{{", ".join(f".{key} = {in_c(value)}" for key, value in fields.items())}}};
    const Batch batch = {{3, {in_c(solved._values)}, steps, schemes, checkpoints, outputs, gradient}};
    if (solve(&setup, &batch, 0, 2) || pull(&setup, &batch, 0, 2)) return 1;
    for (int k = 0; k < {outputs.size}; k++) printf("%a\\n", outputs[k]);
    for (int k = 0; k < {gradient.size}; k++) printf("%a\\n", gradient[k]);
}}
"""
    (tmp_path / "arm.c").write_text(
        kernel.whole_source(engine._source, "solve", kernel.Lanes(2)) + kernel._text("adjoint.c") + main
    )
    succeed(*compiler.ZIG, "-target", "aarch64-linux-musl", *compiler.FLAGS, "arm.c", "-o", "arm", cwd=tmp_path)
    found = [float.fromhex(line) for line in succeed("qemu-aarch64", tmp_path / "arm").split()]
    np.testing.assert_allclose(found, np.append(outputs, gradient), rtol=1e-11 if name == "travel" else 0)
