"""Places that are given as points, and the cells that stand for them on a map."""

from __future__ import annotations

from pathlib import Path

import numpy as np
import pandas as pd
import shapely
from geopandas import GeoDataFrame
from scipy.spatial import KDTree

from spatial_epi.arrays import Array
from spatial_epi.data.labels import vocabulary, words
from spatial_epi.data.table import Table, load_table
from spatial_epi.errors import InputError, Note
from spatial_epi.geometry.regions import listed

TABLE_SUFFIXES = (".csv", ".tsv", ".txt", ".xlsx", ".xls", ".ods", ".parquet", ".gz")
_AXES = {
    "longitude": vocabulary("lon long lng longitude longitud longitudine intptlong x"),
    "latitude": vocabulary("lat latitude latitud latitudine intptlat y"),
}


def read_points(path: Path, notes: list[Note]) -> GeoDataFrame:
    """The rows of a table that has longitudes and latitudes. Their coordinate system is left to be found."""
    table = load_table(path, None, None, None)
    columns = [_axis(table, name) for name in _AXES]
    commas = any("," in text for column in columns for text in table.sample(column))
    coordinates = table.numbers(columns, "," if commas else ".")
    for row, axis in np.argwhere(np.isnan(coordinates))[:1]:
        raise InputError(f"{table.place(row, columns[axis])}: is empty. Give each place a point, or drop its row.")
    notes.extend(table.notes)
    others = {heading: table.texts[table.codes[:, c]] for c, heading in enumerate(table.headings) if c not in columns}
    return GeoDataFrame(pd.DataFrame(others, range(len(coordinates))), geometry=shapely.points(coordinates))


def _axis(table: Table, name: str) -> int:
    found = [column for column, heading in enumerate(table.headings) if _AXES[name].intersection(words(heading))]
    if len(found) != 1:
        raise InputError(
            f"{table.source}: is a table, so as a map it needs one column headed {name!r}, and has "
            f"{table.names(range(len(table.headings)))}. Give the map first: polygons, or places with coordinates."
        )
    return found[0]


def are_points(shapes: Array) -> bool:
    return bool((shapely.get_type_id(shapes) == shapely.GeometryType.POINT).all())


def cells(points: Array, ids: pd.Series, source: str, notes: list[Note]) -> Array:
    """For each point (in km) the land that is nearest to it, out to half the usual gap between points."""
    distinct, owner = np.unique(shapely.get_coordinates(points).round(6), axis=0, return_inverse=True)
    sharing = ids.groupby(owner.ravel()).unique()
    for labels in sharing[sharing.map(len) > 1][:1]:
        raise InputError(f"{source}: {listed(list(labels))} lie on one point. Move them apart, or give them one id.")
    if len(distinct) < 2:
        raise InputError(f"{source}: has only one point, which makes no map. Leave the map out.")
    margin = float(np.median(KDTree(distinct).query(distinct, k=2)[0][:, 1])) / 2
    every = shapely.multipoints(distinct)
    outline = shapely.convex_hull(every).buffer(margin, quad_segs=4)
    parts = shapely.get_parts(shapely.voronoi_polygons(every, extend_to=outline, ordered=True))
    text = f"The places are points, so each was given the land nearest to it, to {margin:.3g} km beyond the outermost."
    notes.append(Note(text))
    return shapely.intersection(parts, outline)[owner.ravel()]
