"""Compiled forms, with the vector or the matrix into which each is assembled."""

from __future__ import annotations

from typing import Any

import dolfinx
import dolfinx.fem.petsc
from petsc4py import PETSc

from spatial_epi.arrays import Array
from spatial_epi.engines.fem.assembly import compile_form


def nodal(function: Any) -> Array:
    """A function's own entries, as (nodes, components)."""
    return function.x.array.reshape(-1, function.function_space.dofmap.index_map_bs)


class Residual:
    """A linear form, compiled. A call gives its entries (owned nodes, components), which the next call overwrites."""

    def __init__(self, form: Any, space: Any) -> None:
        self._form = compile_form(form, space.mesh.comm)
        self._entries = dolfinx.fem.Function(space).x
        self._owned = self._entries.array.reshape(-1, space.dofmap.index_map_bs)[: space.dofmap.index_map.size_local]

    def __call__(self) -> Array:
        self._entries.array[:] = 0
        dolfinx.fem.assemble_vector(self._entries.array, self._form)
        self._entries.scatter_reverse(dolfinx.la.InsertMode.add)
        return self._owned


class Jacobian:
    """A bilinear form's `matrix`. PETSc factors it again only after it has been assembled again."""

    def __init__(self, form: Any, space: Any, matrix_type: str) -> None:
        self._form = compile_form(form, space.mesh.comm)
        self.matrix = dolfinx.fem.petsc.create_matrix(self._form, kind=matrix_type)
        self.transposed = False

    def assemble(self, *, transposed: bool = False) -> None:
        # PETSc's own transposed solves take twice as long. Read by columns, each cell's matrix is its transpose.
        self.transposed = transposed
        self.matrix.setOption(PETSc.Mat.Option.ROW_ORIENTED, not transposed)
        self.matrix.zeroEntries()
        dolfinx.fem.petsc.assemble_matrix(self.matrix, self._form)
        self.matrix.assemble()
