"""Reading a boundary file into regions."""

from __future__ import annotations

import math
from collections.abc import Mapping
from pathlib import Path

import numpy as np
import pandas as pd
import shapely

from spatial_epi.arrays import Array
from spatial_epi.errors import InputError, Note
from spatial_epi.geometry import attributes, points, projection
from spatial_epi.geometry.formats import read_features
from spatial_epi.geometry.regions import Regions, listed


def read_boundaries(
    path: Path | str,
    *,
    id: str | None = None,
    name: str | None = None,
    district: str | None = None,
    where: Mapping[str, object] | None = None,
    crs: str | int | None = None,
    km_per_unit: float | None = None,
    layer: str | None = None,
) -> Regions:
    """Read a shapefile, GeoJSON, TopoJSON or GeoPackage, plain or zipped. Regions keep the order of the file.

    Places that are points, there or in a table with longitudes and latitudes, each get the land nearest to them.
    `id`, `name` and `district` are columns; the first two are found if not given. Rows with the same id are one
    region. `where` keeps the rows that have a value, or one of a list, in each named column. `crs` overrides the
    file's coordinate system; `km_per_unit` reads the file as a flat drawing. `layer` picks one of several maps.
    """
    source, notes = str(path), list[Note]()
    frame = read_features(Path(path), layer, notes)
    shapes = frame.geometry.to_numpy()
    table = attributes.as_text(pd.DataFrame(frame.drop(columns=frame.geometry.name)))
    if not (table != "").to_numpy().any():
        table = pd.DataFrame({"id": [str(row + 1) for row in range(len(shapes))]})
        notes.append(Note("The map has no attributes, so its regions are numbered from 1 in a column 'id'."))
    if where:
        keep = attributes.matching_rows(table, where, source)
        notes.append(Note(f"Kept {keep.sum():,} of the map's {len(keep):,} rows, by {', '.join(where)}."))
        table, shapes = table[keep], shapes[keep]

    id = attributes.find_column(table, id, source) if id else _chosen_id(table, source, notes)
    name = attributes.find_column(table, name, source) if name else attributes.choose_name(table, id)
    if len(unlabelled := table.index[table[id] == ""]):
        raise InputError(
            f"{source}, row {unlabelled[0] + 1}: column {id!r} is empty ({len(unlabelled):,} such rows in all). "
            "Set `id` to another column, or leave the rows out with `where`."
        )
    if district:
        district = attributes.find_column(table, district, source)
        attributes.check_districts(table, district, id, source)

    shapes, km_crs = _in_km(shapes, frame.crs, crs, km_per_unit, source, notes)
    if points.are_points(shapes):
        shapes = points.cells(shapes, table[id], source, notes)
    shapes = _dissolved(shapes, table[id], source, notes)
    first = table.drop_duplicates(id)
    aliases = dict.fromkeys([*attributes.alias_columns(table, id), *([name] if name != id else [])])
    return Regions(
        ids=tuple(first[id]),
        names=tuple(label or code for label, code in zip(first[name], first[id], strict=True)),
        shapes=shapes,
        districts=tuple(first[district]) if district else None,
        aliases=tuple(tuple(first[column]) for column in aliases),
        crs=km_crs,
        notes=tuple(notes),
        columns={column: tuple(first[column]) for column in table if attributes.is_constant(table, column, id)},
    )


def _chosen_id(table: pd.DataFrame, source: str, notes: list[Note]) -> str:
    column = attributes.choose_id(table, source)
    notes.append(Note(f"Regions are identified by the map's column {column!r}; set `id` to use another."))
    return column


def _in_km(
    shapes: Array, declared: object, given: object, km_per_unit: float | None, source: str, notes: list[Note]
) -> tuple[Array, str | None]:
    coordinates = shapely.get_coordinates(shapes)
    if len(coordinates) == 0 or not np.isfinite(coordinates).all():
        raise InputError(f"{source}: its coordinates are missing or are not numbers. Export it again.")
    if km_per_unit is None:
        named = declared if given is None else given
        crs = projection.assumed_crs(shapes, source, notes) if named is None else projection.parse_crs(named, source)
        return projection.to_equal_area(shapes, crs, source, notes)
    if given is not None:
        raise InputError(f"{source}: `crs` is for a map of the Earth and `km_per_unit` for a drawing. Give only one.")
    if not 0 < km_per_unit < math.inf:
        raise InputError(f"{source}: `km_per_unit` is {km_per_unit}. Give a positive number.")
    notes.append(Note(f"The map was read as a flat drawing, at {km_per_unit:g} km to the unit."))
    return shapely.transform(shapes, lambda xy: xy * km_per_unit), None


def _dissolved(shapes: Array, ids: pd.Series, source: str, notes: list[Note]) -> Array:
    """One valid shape for each distinct id, in the order of first appearance."""
    region_of_row, labels = pd.factorize(ids)
    invalid = ~shapely.is_valid(shapes) & ~shapely.is_missing(shapes)
    if invalid.any():
        mended = list(ids[invalid].unique())
        notes.append(Note(f"Mended rings that were malformed or crossed themselves, in {listed(mended)}."))
    pieces = [polygonal(shape) for shape in shapes]
    rows = pd.Series(region_of_row).groupby(region_of_row).indices
    dissolved = np.empty(len(labels), dtype=object)
    for region, members in rows.items():
        dissolved[region] = shapely.union_all([pieces[row] for row in members])
    if bare := list(labels[~(shapely.area(dissolved) > 0)]):
        raise InputError(
            f"{source}: there is no polygon with any area for {listed(bare)}. "
            "Give a map of areas, or of points alone, or leave these rows out with `where`."
        )
    if unused := int(shapely.is_empty(pieces).sum()):
        notes.append(Note(f"{unused:,} of the map's rows hold no polygon; their regions have one in another row."))
    if len(labels) < len(shapes):
        notes.append(Note(f"Joined the map's {len(shapes):,} rows into {len(labels):,} regions by {ids.name!r}."))
    return dissolved


def polygonal(shape: shapely.Geometry | None) -> shapely.Geometry:
    """The area that a shape encloses, as a valid polygon or multipolygon, which is empty for a point or a line."""
    if isinstance(shape, shapely.GeometryCollection):
        return shapely.union_all([shapely.Polygon(), *map(polygonal, shape.geoms)])
    if not isinstance(shape, shapely.Polygon | shapely.MultiPolygon):
        return shapely.Polygon()
    return shape if shape.is_valid else shapely.make_valid(shape, method="structure", keep_collapsed=False)
