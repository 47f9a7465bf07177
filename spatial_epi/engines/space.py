"""Where a model lives: weighted nodes with a sparse coupling."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from spatial_epi.arrays import Array
from spatial_epi.errors import InputError
from spatial_epi.geometry.mesh import Mesh, edge_table, edge_weights

_RIGHT_ANGLES = 1e-14  # whose cotangents round to so much


@dataclass(frozen=True, eq=False)
class Space:
    """A mesh, a network of regions, or one point. People at a node are its weight (km²) times the density there.

    `coupling` (nodes, nodes) is symmetric with an empty diagonal: minus the off-diagonal of the stiffness matrix.
    `mixing` (nodes, nodes) has rows that sum to one: the share of their time that each node's people spend at each.
    """

    weights: Array
    coupling: sparse.csr_matrix | None = None
    mixing: sparse.csr_matrix | None = None
    mesh: Mesh | None = None

    def __post_init__(self) -> None:
        if self.weights.ndim != 1 or not np.all(np.isfinite(self.weights) & (self.weights > 0)):
            raise InputError("Every node of a space needs a positive, finite weight.")
        for matrix in (self.coupling, self.mixing):
            if matrix is not None and matrix.shape != (self.size, self.size):
                raise InputError(f"A space of {self.size} nodes cannot be coupled by a matrix of shape {matrix.shape}.")

    @property
    def size(self) -> int:
        return len(self.weights)

    @classmethod
    def point(cls, area: float = 1.0) -> Space:
        """One well-mixed place, for an ODE. With the default area, densities are plain numbers of people."""
        return cls(np.array([float(area)]))

    @classmethod
    def on_mesh(cls, mesh: Mesh) -> Space:
        """P1 elements with lumped mass. An edge's coupling is half the sum of the cotangents that face it."""
        ends, weights = edge_table(mesh.triangles)[0], edge_weights(mesh.points, mesh.triangles)
        real = np.abs(weights) > _RIGHT_ANGLES
        one_way = sparse.csr_matrix((weights[real], tuple(ends[real].T)), shape=(len(mesh.points),) * 2)
        return cls(mesh.vertex_areas, coupling=sparse.csr_matrix(one_way + one_way.T), mesh=mesh)

    def coupling_through(self, density: Array) -> sparse.csr_matrix:
        """The coupling by which a share of a `density` (nodes,) diffuses: each edge's, times a harmonic mean."""
        assert self.coupling is not None
        edges = self.coupling.tocoo()
        near, far = density[edges.row], density[edges.col]
        harmonic = np.divide(2 * near * far, near + far, out=np.zeros(edges.nnz), where=near + far > 0)
        return sparse.csr_matrix((edges.data * harmonic, (edges.row, edges.col)), edges.shape)

    def stiffness(self) -> sparse.csr_matrix:
        """(nodes, nodes): the weak form of minus the Laplacian, with no flux through the boundary."""
        if self.coupling is None:
            return sparse.csr_matrix((self.size, self.size))
        return sparse.csr_matrix(sparse.diags(np.asarray(self.coupling.sum(axis=1)).ravel()) - self.coupling)
