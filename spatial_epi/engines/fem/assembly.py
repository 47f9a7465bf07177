"""A triangle mesh as DOLFINx sees it, and the two operators that the compiled engine needs from it."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
from scipy import sparse

from spatial_epi.arrays import Array
from spatial_epi.parallel import mpi

if TYPE_CHECKING:
    from spatial_epi.geometry.mesh import Mesh


def linear_space(mesh: Mesh, communicator: Any) -> tuple[Any, Array]:
    """The P1 function space on a mesh partitioned over the ranks, and the mesh's vertex at each local unknown."""
    import basix.ufl
    import dolfinx
    import ufl

    first = communicator.rank == 0
    cells = np.asarray(mesh.triangles if first else np.empty((0, 3)), dtype=np.int64)
    points = np.asarray(mesh.points if first else np.empty((0, 2)), dtype=np.float64)
    element = ufl.Mesh(basix.ufl.element("Lagrange", "triangle", 1, shape=(2,)))
    domain = dolfinx.mesh.create_mesh(communicator, cells=cells, x=points, e=element)
    space = dolfinx.fem.functionspace(domain, ("Lagrange", 1))
    unknowns = space.dofmap.index_map
    vertices = np.zeros(unknowns.size_local + unknowns.num_ghosts, dtype=np.int64)
    vertices[space.dofmap.list] = np.asarray(domain.geometry.input_global_indices)[domain.geometry.dofmaps[0]]
    return space, vertices


def mass_and_stiffness(mesh: Mesh) -> tuple[Array, sparse.csr_matrix]:
    """The lumped mass (vertices,) and the stiffness matrix (vertices, vertices), in the mesh's own order."""
    space, vertices = linear_space(mesh, mpi().COMM_SELF)
    import dolfinx
    import ufl

    u, v = ufl.TrialFunction(space), ufl.TestFunction(space)
    mass = dolfinx.fem.assemble_vector(dolfinx.fem.form(v * ufl.dx)).array
    stiffness = dolfinx.fem.assemble_matrix(dolfinx.fem.form(ufl.inner(ufl.grad(u), ufl.grad(v)) * ufl.dx))
    unknown_of = np.argsort(vertices)
    return mass[unknown_of], sparse.csr_matrix(stiffness.to_scipy())[unknown_of][:, unknown_of]
