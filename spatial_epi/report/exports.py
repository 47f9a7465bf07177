"""Results as files for other programs: CSV, JSON, GeoPackage and ArviZ's netCDF."""

from __future__ import annotations

import io
import json
import math
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from spatial_epi.arrays import Named
from spatial_epi.data.exports import spreadsheet_safe
from spatial_epi.files import write_text, written_whole

if TYPE_CHECKING:
    from geopandas import GeoDataFrame
    from pandas import DataFrame

FORMAT_VERSION = 1


def write_csv(path: Path, table: DataFrame, digits: int = 7) -> None:
    """A table whose text stays text in a spreadsheet."""
    texts = table.select_dtypes(exclude=["number", "datetime", "bool"])
    safe = {name: texts[name].map({x: spreadsheet_safe(str(x)) for x in texts[name].unique()}) for name in texts}
    with written_whole(path) as scratch:
        table.assign(**safe).to_csv(scratch, index=False, float_format=f"%.{digits}g", lineterminator="\n")


def write_json(path: Path, content: Mapping[str, Any]) -> None:
    """Strict JSON: a number that is not finite becomes null."""
    write_text(path, json.dumps(plain(content), indent=2, ensure_ascii=False, allow_nan=False) + "\n")


def plain(value: Any) -> Any:
    """A value in JSON's own types."""
    if isinstance(value, Mapping):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, np.ndarray | np.generic):
        return plain(value.tolist())
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    return value if value is None or isinstance(value, int | str) else str(value)


def write_geopackage(path: Path, layers: Mapping[str, GeoDataFrame]) -> None:
    about = {"format_version": str(FORMAT_VERSION)}
    with written_whole(path) as scratch:
        for name, frame in layers.items():
            placed = frame if frame.crs else frame.set_crs('LOCAL_CS["drawing",UNIT["kilometre",1000]]')
            placed.to_file(scratch, layer=name, driver="GPKG", metadata=about)


def write_netcdf(path: Path, content: Any) -> None:
    """An xarray dataset or tree, by way of memory, because HDF5 crashes the process when a disk is full."""
    content.to_netcdf(memory := io.BytesIO(), engine="h5netcdf")
    with written_whole(path) as scratch:
        scratch.write_bytes(memory.getvalue())


def write_posterior(path: Path, draws: Named, statistics: Named, attributes: Mapping[str, str]) -> None:
    """Draws (chains, draws, ...) and the sampler's statistics (chains, draws), as ArviZ's groups."""
    import xarray

    def group(arrays: Named) -> xarray.Dataset:
        variables = {
            name: (("chain", "draw", *(f"{name}_dim_{axis}" for axis in range(array.ndim - 2))), array)
            for name, array in arrays.items()
        }
        dataset = xarray.Dataset(variables, attrs={"format_version": FORMAT_VERSION, **attributes})
        return dataset.assign_coords({name: np.arange(size) for name, size in dataset.sizes.items()})

    groups = {"posterior": group(draws), **({"sample_stats": group(statistics)} if statistics else {})}
    write_netcdf(path, xarray.DataTree.from_dict(groups))
