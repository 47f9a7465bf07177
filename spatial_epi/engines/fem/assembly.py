"""A triangle mesh as DOLFINx sees it, and compiled forms."""

from __future__ import annotations

import os
import shutil
import sys
from contextlib import suppress
from functools import cache
from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from spatial_epi.arrays import Array
from spatial_epi.errors import InputError, get_extra
from spatial_epi.files import cache_folder, hold
from spatial_epi.parallel import mpi

if TYPE_CHECKING:
    from spatial_epi.geometry.mesh import Mesh

# Sums may be reordered, but NaN and infinity must survive. No flag names a processor, as machines share the cache.
_FLAGS = ("-O3", "-g0", "-fno-math-errno", "-fno-trapping-math", "-fno-signed-zeros", "-fassociative-math",
          "-freciprocal-math")  # fmt: skip


GET_FEM = (
    "Run scripts/setup, which takes it from conda-forge if it can. "
    f"Or, on Linux on x86-64 with Python 3.12 or newer: {get_extra('fem')}"
)


def has_dolfinx() -> bool:
    return find_spec("dolfinx") is not None


@cache
def start_petsc() -> None:
    """Start MPI, then PETSc without its signal handlers, which would report a closed pipe or a kill as a crash."""
    if not has_dolfinx():
        raise InputError(
            f"The fem engine needs DOLFINx, which is not installed; the compiled engine does not.\n{GET_FEM}"
        )
    if shutil.which("gcc") is None:  # conda-forge's DOLFINx brings one, which is on the PATH only after activation
        os.environ["PATH"] = os.pathsep.join([os.environ.get("PATH", ""), str(Path(sys.executable).parent)])
    mpi()
    import petsc4py

    petsc4py.init(["spatial-epi", "-no_signal_handler"])


def linear_space(mesh: Mesh, communicator: Any) -> tuple[Any, Array]:
    """The P1 function space on a mesh partitioned over the ranks, and the mesh's vertex at each local unknown."""
    start_petsc()
    import basix.ufl
    import dolfinx
    import ufl

    first = communicator.rank == 0
    cells = np.array(mesh.triangles if first else np.empty((0, 3)), dtype=np.int64, order="C")
    points = np.array(mesh.points if first else np.empty((0, 2)), dtype=np.float64, order="C")
    element = ufl.Mesh(basix.ufl.element("Lagrange", "triangle", 1, shape=(2,)))
    domain = dolfinx.mesh.create_mesh(communicator, cells=cells, x=points, e=element)
    space = dolfinx.fem.functionspace(domain, ("Lagrange", 1))
    return space, vertices_of(space)


def vertices_of(space: Any) -> Array:
    """The mesh's vertex at each node of a P1 space on this rank: first those that it owns, then its ghosts."""
    nodes, geometry = space.dofmap.index_map, space.mesh.geometry
    vertices = np.zeros(nodes.size_local + nodes.num_ghosts, dtype=np.int64)
    vertices[space.dofmap.list] = np.asarray(geometry.input_global_indices)[geometry.dofmaps[0]]
    return vertices


def compile_form(form: Any, communicator: Any) -> Any:
    """A UFL form, compiled once into a cache that many jobs can share. Every rank of the communicator must call."""
    import dolfinx

    folder = cache_folder("forms")
    communicator.barrier()  # or rank 0 might hold the lock while waiting for a rank that still needs it
    with (folder / "lock").open("w") as lock:
        if communicator.rank == 0:
            with suppress(OSError):  # some clusters' file systems have no locks; FFCx then waits by itself
                hold(lock, wait=True)
                # FFCx takes a source without its marker for another job's work, and waits even if that job was killed.
                for source in folder.glob("*.c"):
                    if not source.with_suffix(".c.cached").exists():
                        source.unlink()
        options = {"cache_dir": folder, "timeout": 300, "cffi_extra_compile_args": list(_FLAGS)}
        return dolfinx.fem.form(form, jit_options=options)
