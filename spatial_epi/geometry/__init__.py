"""From a boundary file to regions, from regions to a mesh, and people between the two.

Names are loaded on first use, so that `spatial_epi.geometry.mesh` can be imported with NumPy and SciPy alone.
"""

from __future__ import annotations

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from spatial_epi.geometry.boundaries import read_boundaries as read_boundaries
    from spatial_epi.geometry.densities import gaussian_density as gaussian_density
    from spatial_epi.geometry.densities import smoothed_density as smoothed_density
    from spatial_epi.geometry.mesh import Mesh as Mesh
    from spatial_epi.geometry.mesh_files import read_mesh as read_mesh
    from spatial_epi.geometry.mesh_files import write_mesh as write_mesh
    from spatial_epi.geometry.meshing import mesh_regions as mesh_regions
    from spatial_epi.geometry.overlap import Transfer as Transfer
    from spatial_epi.geometry.overlap import transfer as transfer
    from spatial_epi.geometry.rasters import PopulationRaster as PopulationRaster
    from spatial_epi.geometry.rasters import read_raster as read_raster
    from spatial_epi.geometry.regions import Regions as Regions

_MODULES = {
    "Mesh": "mesh",
    "PopulationRaster": "rasters",
    "Regions": "regions",
    "Transfer": "overlap",
    "gaussian_density": "densities",
    "mesh_regions": "meshing",
    "read_boundaries": "boundaries",
    "read_mesh": "mesh_files",
    "read_raster": "rasters",
    "smoothed_density": "densities",
    "transfer": "overlap",
    "write_mesh": "mesh_files",
}
__all__ = list(_MODULES)


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_MODULES[name]}"), name)
