"""Opening a boundary file: shapefile, GeoJSON, TopoJSON or GeoPackage, plain or zipped.

GDAL chooses its driver by content, and some drivers follow links to other files and hosts. So it is only handed a
local file whose first bytes are those of the format that its name promises.
"""

from __future__ import annotations

import json
import shutil
import tempfile
import warnings
import zipfile
import zlib
from pathlib import Path, PurePosixPath

import pyogrio
from geopandas import GeoDataFrame
from pyogrio.errors import DataLayerError, DataSourceError
from pyproj.exceptions import CRSError
from shapely.errors import GEOSException

from spatial_epi.errors import InputError, Note, suggest
from spatial_epi.geometry import limits
from spatial_epi.geometry.points import TABLE_SUFFIXES, read_points
from spatial_epi.geometry.regions import listed

JSON_SUFFIXES = (".geojson", ".topojson", ".json")
SIGNATURES = {".shp": b"\x00\x00\x27\x0a", ".gpkg": b"SQLite format 3\x00"}
SIDECARS = (".shx", ".dbf", ".prj", ".cpg")
MAP_SUFFIXES = (*SIGNATURES, *JSON_SUFFIXES)
SHAPE_TYPES = ("Polygon", "MultiPolygon", "LineString", "MultiLineString", "Point", "MultiPoint", "GeometryCollection")
COLLECTION = b'{"type": "FeatureCollection"'
SMALLER = "Cut it to the area of the study, or use a more generalised edition."


def read_features(path: Path, layer: str | None, notes: list[Note]) -> GeoDataFrame:
    """The rows of a boundary file as they stand."""
    if path.is_dir():
        maps = {file.name: file for file in sorted(path.iterdir()) if file.suffix.lower() in MAP_SUFFIXES}
        chosen, layer = _choose_file(list(maps), layer, str(path))
        path = maps[chosen]
    if path.suffix.lower() in SIDECARS:
        path = _sidecar(path, ".shp") or path.with_suffix(".shp")
    limits.check_file(path, limits.MAX_FILE_BYTES, SMALLER)
    if path.suffix.lower() in TABLE_SUFFIXES:
        return read_points(path, notes)
    try:
        if path.suffix.lower() != ".zip":
            return _read(path, layer, str(path), notes)
        with tempfile.TemporaryDirectory() as folder:
            member, layer = _unpack(path, layer, Path(folder))
            return _read(member, layer, str(path), notes)
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror or error}). Check its permissions.") from error


def _choose_file(names: list[str], layer: str | None, source: str) -> tuple[str, str | None]:
    """The one map in an archive or folder that is meant, and the layer that is still to be found within it."""
    if not names:
        raise InputError(f"{source}: holds no boundary file. It needs one that ends in {', '.join(MAP_SUFFIXES)}.")
    named = [name for name in names if layer in (name, PurePosixPath(name).name, PurePosixPath(name).stem)]
    if len(named) == 1:
        return named[0], None
    # A .json file beside a map of another kind is that map's metadata.
    maps = [name for name in names if not name.lower().endswith(".json")] or names
    if len(maps) > 1:
        raise InputError(f"{source}: holds several maps. Set `layer` to one of {listed(maps, 20)}.")
    return maps[0], layer


def _unpack(path: Path, layer: str | None, folder: Path) -> tuple[Path, str | None]:
    try:
        with zipfile.ZipFile(path) as archive:
            members = {
                member.filename: member
                for member in archive.infolist()
                if not PurePosixPath(member.filename).name.startswith(".")  # macOS adds a hidden twin of each file
            }
            names = [name for name in members if name.lower().endswith(MAP_SUFFIXES)]
            chosen, layer = _choose_file(names, layer, str(path))
            stem, suffix = chosen.rsplit(".", 1)
            wanted = {chosen.lower(), *(stem.lower() + sidecar for sidecar in SIDECARS)}
            needed = [member for name, member in members.items() if name.lower() in wanted]
            size = sum(member.file_size for member in needed)  # zipfile never yields more than is declared here
            if size > limits.MAX_UNPACKED_BYTES:
                raise InputError(
                    f"{path}: unpacks to {size / 1e6:,.0f} MB, over the limit of "
                    f"{limits.MAX_UNPACKED_BYTES / 1e6:,.0f} MB. {SMALLER}"
                )
            for member in needed:
                target = folder / f"map{PurePosixPath(member.filename).suffix.lower()}"
                with archive.open(member) as packed, target.open("wb") as unpacked:
                    shutil.copyfileobj(packed, unpacked)
    except (zipfile.BadZipFile, zlib.error, EOFError, RuntimeError) as error:
        raise InputError(f"{path}: cannot be unpacked ({error}). Download it again, or unzip it first.") from error
    return folder / f"map.{suffix.lower()}", layer


def _sidecar(path: Path, suffix: str) -> Path | None:
    return next((file for file in map(path.with_suffix, (suffix, suffix.upper())) if file.is_file()), None)


def _read(path: Path, layer: str | None, source: str, notes: list[Note]) -> GeoDataFrame:
    suffix = path.suffix.lower()
    if suffix not in MAP_SUFFIXES:
        raise InputError(
            f"{source}: is not a kind of boundary file that can be read. "
            "Give a shapefile (.shp or .zip), GeoJSON, TopoJSON, GeoPackage (.gpkg), or a table of points."
        )
    data = _json_bytes(path, source) if suffix in JSON_SUFFIXES else _checked_binary(path, source)
    try:
        with warnings.catch_warnings(record=True) as remarks:
            warnings.simplefilter("always", RuntimeWarning)
            frame = pyogrio.read_dataframe(
                data,
                layer=_choose_layer(data, layer, source),
                encoding=_undeclared_encoding(path) if suffix == ".shp" else None,
                force_2d=True,
                on_invalid="fix",
                **({"DATE_AS_STRING": "YES"} if isinstance(data, bytes) and data.startswith(COLLECTION) else {}),
            )
    except (DataSourceError, DataLayerError, GEOSException, CRSError, UnicodeError) as error:
        raise InputError(f"{source}: is damaged or incomplete ({error}). Export or download it again.") from error
    said = dict.fromkeys(str(remark.message) for remark in remarks if remark.category is RuntimeWarning)
    notes += [Note(f"GDAL, on reading {Path(source).name}: {text}") for text in list(said)[:3]]
    if not isinstance(frame, GeoDataFrame) or frame.empty:
        raise InputError(f"{source}: holds no shapes. Give a file with a polygon for each region.")
    return frame


def _checked_binary(path: Path, source: str) -> Path:
    suffix = path.suffix.lower()
    with path.open("rb") as stream:
        header = stream.read(28)
    if not header.startswith(SIGNATURES[suffix]):
        raise InputError(f"{source}: its content is not that of a {suffix} file. Export or download it again.")
    # GDAL reads the lost end of a shapefile as rows with no shape. The header has the length, in two-byte words.
    if suffix == ".shp" and path.stat().st_size < 2 * int.from_bytes(header[24:], "big"):
        raise InputError(f"{source}: is cut short. Export or download it again.")
    for needed in (".shx", ".dbf") if suffix == ".shp" else ():
        sidecar = _sidecar(path, needed)
        if sidecar is None:
            raise InputError(f"{source}: its {needed} file is missing. Keep the .shp, .shx, .dbf and .prj together.")
        limits.check_file(sidecar, limits.MAX_FILE_BYTES, SMALLER, f"{source} (its {needed} file)")
    return path.absolute()


def _undeclared_encoding(path: Path) -> str | None:
    """UTF-8 if a shapefile names no code page and its records are valid as such; otherwise GDAL is left to choose."""
    table = _sidecar(path, ".dbf")
    if table is None or _sidecar(path, ".cpg"):
        return None
    content = table.read_bytes()
    try:
        content[int.from_bytes(content[8:10], "little") :].decode("utf-8")
    except UnicodeDecodeError:
        return None
    return "UTF-8"


def _json_bytes(path: Path, source: str) -> bytes:
    """The document as plain JSON, whatever its encoding, and with no link for GDAL to follow."""
    limits.check_file(path, limits.MAX_JSON_BYTES, SMALLER, source)
    content = path.read_bytes()
    try:
        text = content.decode(json.detect_encoding(content))
    except UnicodeDecodeError:
        text = content.decode("cp1252", errors="replace")
    try:
        document = json.loads(text, object_hook=_without_linked_crs)
    except json.JSONDecodeError as error:
        raise InputError(
            f"{source}, line {error.lineno}, column {error.colno}: is not valid JSON ({error.msg}). "
            "Export or download it again."
        ) from error
    except (RecursionError, ValueError) as error:
        raise InputError(f"{source}: is not JSON that describes a map ({error}). Export it again.") from error
    kinds = ("FeatureCollection", "Feature", "Topology", "Polygon", "MultiPolygon", "GeometryCollection")
    if not isinstance(document, dict) or document.get("type") not in kinds:
        raise InputError(f"{source}: is JSON, but neither GeoJSON nor TopoJSON polygons. Export it as one of those.")
    features = document.get("features")
    for number, feature in enumerate(features if isinstance(features, list) else (), start=1):
        if not isinstance(feature, dict) or "geometry" not in feature:
            raise InputError(f'{source}, feature {number}: has no "geometry". Export the map again as GeoJSON.')
        feature["type"] = "Feature"  # GDAL would silently pass over one that is spelled otherwise
        # It would also take a number here for its own row number, and leave it out of the attributes.
        if "id" in feature and isinstance(own := feature.get("properties") or {}, dict):
            feature["properties"] = {"id": feature.pop("id")} | own
    layers = document.get("objects")
    for layer in layers.values() if isinstance(layers, dict) else ():
        shapes = layer.get("geometries") if isinstance(layer, dict) else None
        for number, shape in enumerate(shapes if isinstance(shapes, list) else (), start=1):
            if not isinstance(shape, dict) or shape.get("type") not in (None, *SHAPE_TYPES):
                raise InputError(f'{source}, shape {number}: its "type" is not one of TopoJSON. Export the map again.')
            if shape.get("type") is None:  # what simplifying leaves of a tiny region; GDAL would drop its row
                shape.update(type="Polygon", arcs=[])
    return json.dumps({"type": document["type"]} | document).encode()


def _without_linked_crs(members: dict[str, object]) -> dict[str, object]:
    return {
        key: value
        for key, value in members.items()
        if key.lower() != "crs" or not isinstance(value, dict) or "://" not in str(value) or _is_ogc_name(value)
    }


def _is_ogc_name(crs: dict[str, object]) -> bool:
    """Whether this is one of the OGC's names for a CRS, which look like addresses but are resolved locally."""
    properties = crs.get("properties")
    return (
        crs.keys() == {"type", "properties"}
        and crs["type"] == "name"
        and isinstance(properties, dict)
        and str(properties.get("name")).startswith("http://www.opengis.net/def/crs/")
    )


def _choose_layer(data: Path | bytes, layer: str | None, source: str) -> str | None:
    layers = {str(name): kind for name, kind in pyogrio.list_layers(data)}
    if len(layers) <= 1 and layer is None:
        return None
    if layer is not None:
        if layer not in layers:
            raise InputError(f"{source}: has no layer {layer!r}. {suggest(layer, layers)}")
        return layer
    areal = [name for name, kind in layers.items() if kind and "Point" not in kind and "Line" not in kind]
    if len(areal) != 1:
        raise InputError(f"{source}: has several layers. Set `layer` to one of {listed(areal or list(layers), 20)}.")
    return areal[0]
