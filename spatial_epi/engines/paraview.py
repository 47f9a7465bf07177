"""Fields over time as an XDMF time series, which ParaView opens."""

from __future__ import annotations

import io
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING
from xml.etree.ElementTree import Element, ElementTree, SubElement, indent

import numpy as np
from numpy.typing import ArrayLike

from spatial_epi.arrays import Array
from spatial_epi.errors import InputError
from spatial_epi.files import written_whole

if TYPE_CHECKING:
    from spatial_epi.geometry.mesh import Mesh

FORMAT_VERSION = 1
MARK = "format_version"
"""Both files hold this word."""


def write_fields(path: Path | str, mesh: Mesh, times: ArrayLike, fields: Mapping[str, ArrayLike]) -> None:
    """Write `fields`, each (times, vertices), to `path` (NAME.xdmf) and the NAME.h5 beside it that holds the numbers.

    `times` are in days. Either engine gives such fields when the simulation's `places` is the identity matrix.
    Under MPI, call this on one rank.
    """
    import h5py

    path, days = Path(path), np.atleast_1d(np.asarray(times, dtype=float))
    arrays = {name: np.asarray(field, dtype=float) for name, field in fields.items()}
    _check(path, len(mesh.points), days, arrays)
    numbers = path.with_suffix(".h5")

    root = Element("Xdmf", Version="3.0")
    domain = SubElement(root, "Domain")
    SubElement(domain, "Information", Name="format_version", Value=str(FORMAT_VERSION))
    series = SubElement(domain, "Grid", GridType="Collection", CollectionType="Temporal")
    with written_whole(path) as index, written_whole(numbers) as scratch:
        with h5py.File(memory := io.BytesIO(), "w") as store:  # HDF5 itself crashes on a full disk
            store.attrs.update(format_version=FORMAT_VERSION, crs=mesh.crs or "")

            def attach(parent: Element, key: str, array: Array) -> None:
                if key not in store:
                    store[key] = array
                layout = {"Dimensions": " ".join(map(str, array.shape)), "Precision": str(array.itemsize)}
                kind = "Float" if array.dtype.kind == "f" else "Int"
                SubElement(parent, "DataItem", layout, DataType=kind, Format="HDF").text = f"{numbers.name}:/{key}"

            for step, day in enumerate(days):
                grid = SubElement(series, "Grid", Name="mesh", GridType="Uniform")
                SubElement(grid, "Time", Value=repr(float(day)))
                cells = SubElement(grid, "Topology", TopologyType="Triangle", NumberOfElements=str(len(mesh.triangles)))
                attach(cells, "triangles", mesh.triangles)
                attach(SubElement(grid, "Geometry", GeometryType="XY"), "points", mesh.points)
                # Fields are stored by number, since a name may hold characters that mean something in an HDF5 path.
                for number, (name, array) in enumerate(arrays.items()):
                    attribute = SubElement(grid, "Attribute", Name=name, AttributeType="Scalar", Center="Node")
                    attach(attribute, f"fields/{number}/{step}", array[step])
        scratch.write_bytes(memory.getvalue())
        indent(root)
        ElementTree(root).write(index, encoding="utf-8", xml_declaration=True)
        path.unlink(missing_ok=True)  # an old index must never describe the new numbers


def _check(path: Path, vertices: int, days: Array, fields: Mapping[str, Array]) -> None:
    if path.suffix != ".xdmf" or ":" in path.name:
        raise InputError(f"{path}: fields for ParaView need a file name that ends in .xdmf and has no colon.")
    if days.ndim != 1 or not (len(days) and np.isfinite(days).all() and np.all(np.diff(days) > 0)):
        raise InputError(f"{path}: the times must be a list of one or more finite, increasing days.")
    for name, field in fields.items():
        if not (name and name.isprintable()):
            raise InputError(f"{path}: {name!r} cannot name a field. Use printable characters.")
        if field.shape != (len(days), vertices):
            raise InputError(
                f"{path}: the field {name!r} has shape {field.shape}; it needs {(len(days), vertices)}, times by "
                "vertices. Solve with the identity matrix as the places, and take one row of the batch."
            )
