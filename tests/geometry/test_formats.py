"""One map of two regions, saved in every format. Areas are checked against geodesic areas on the ellipsoid."""

import json
import zipfile

import geopandas
import pytest
import shapely
from pyproj import Geod

from spatial_epi.errors import InputError
from spatial_epi.geometry import limits, read_boundaries

SHAPES = [shapely.box(7.25, 50.5, 8.25, 51.5), shapely.box(8.25, 50.5, 8.75, 51.5)]
CODES, NAMES = ("05315", "NA"), ("Köln", "Gießen")
AREAS = [Geod(ellps="WGS84").geometry_area_perimeter(shape.segmentize(0.01))[0] / 1e6 for shape in SHAPES]


@pytest.fixture
def frame():
    return geopandas.GeoDataFrame({"code": CODES, "name": NAMES}, geometry=shapely.segmentize(SHAPES, 0.05), crs=4326)


@pytest.fixture
def shapefile(frame, tmp_path):
    frame.to_file(tmp_path / "map.shp")
    return tmp_path / "map.shp"


def check(path, **options):
    regions = read_boundaries(path, **options)
    assert (regions.ids, regions.names) == (CODES, NAMES)
    assert regions.areas == pytest.approx(AREAS, rel=1e-5)
    return regions


def zipped(folder, members):
    with zipfile.ZipFile(folder / "download.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return folder / "download.zip"


def parts(shapefile, stem="map"):
    return {stem + file.suffix: file.read_bytes() for file in shapefile.parent.glob("map.*")}


@pytest.mark.parametrize("name", ["map.shp", "map.geojson", "map.gpkg"])
@pytest.mark.parametrize("crs", [4326, 4258, 3857, 25832, 3035, "+proj=utm +zone=32 +datum=WGS84 +units=us-ft"])
def test_any_format_in_any_system(frame, tmp_path, name, crs):
    frame.to_crs(crs).to_file(tmp_path / name)
    # GeoJSON can only name a system that has a code.
    check(tmp_path / name, crs=crs if name == "map.geojson" and isinstance(crs, str) else None)


def test_quantised_topojson(tmp_path):
    arcs = [[[4, 0], [0, 4]], [[4, 4], [-4, 0], [0, -4], [4, 0]], [[4, 0], [2, 0], [0, 4], [-2, 0]]]
    geometries = [
        {"type": "Polygon", "arcs": [ring], "properties": {"code": code, "name": name}}
        for ring, code, name in zip(([0, 1], [2, -1]), CODES, NAMES, strict=True)
    ]
    topology = {
        "arcs": arcs,
        "objects": {"districts": {"type": "GeometryCollection", "geometries": geometries}},
        "transform": {"scale": [0.25, 0.25], "translate": [7.25, 50.5]},
        "type": "Topology",
    }
    (tmp_path / "map.json").write_text(json.dumps(topology))
    check(tmp_path / "map.json")
    for kind, message in ((None, "no polygon with any area for 'NA'"), ("polygon", "shape 2")):
        geometries[1]["type"] = kind
        (tmp_path / "map.json").write_text(json.dumps(topology))
        with pytest.raises(InputError, match=message):
            read_boundaries(tmp_path / "map.json")


def test_a_misspelled_feature_is_not_lost(geojson):
    path = geojson(SHAPES, code=CODES, NAME=NAMES)
    path.write_text(path.read_text("utf-8").replace('"Feature"', '"feature "', 1), "utf-8")
    check(path)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_geojson_as_windows_saves_it(geojson, encoding):
    path = geojson(SHAPES, code=CODES, NAME=NAMES)
    path.write_bytes(path.read_text("utf-8").encode(encoding))
    check(path)


def test_geojson_with_ids_on_its_features_and_heights(tmp_path):
    features = [
        {"type": "Feature", "id": code, "properties": {"name": name}, "geometry": shape.__geo_interface__}
        for code, name, shape in zip(CODES, NAMES, shapely.force_3d(SHAPES, 120), strict=True)
    ]
    (tmp_path / "map.json").write_text(json.dumps({"features": features, "type": "FeatureCollection"}))
    check(tmp_path / "map.json", id="id")


def test_geojson_with_numbers_as_the_ids_of_its_features(tmp_path):
    features = [
        {"type": "Feature", "id": code, "properties": {"name": name}, "geometry": shape.__geo_interface__}
        for code, name, shape in zip((5315, 6531), NAMES, SHAPES, strict=True)
    ]
    (tmp_path / "map.json").write_text(json.dumps({"type": "FeatureCollection", "features": features}))
    assert read_boundaries(tmp_path / "map.json", id="id").ids == ("5315", "6531")


def test_labels_that_look_like_dates_and_lists_stay_labels(geojson):
    path = geojson(SHAPES, code=["2001-01-01", "2001/01/02"], tags=[["a", "b"], ["c"]], more=[{"a": 1}, None])
    assert read_boundaries(path).ids == ("2001-01-01", "2001/01/02")


@pytest.mark.parametrize("encoding", ["utf-8", "cp1252"])
@pytest.mark.parametrize("declared", [True, False])
def test_a_shapefiles_code_page(frame, tmp_path, encoding, declared):
    frame.to_file(tmp_path / "map.shp", encoding=encoding)
    if not declared:
        (tmp_path / "map.cpg").unlink()
    check(tmp_path / "map.shp")


def test_a_shapefile_by_its_folder_its_table_or_in_capitals(shapefile):
    check(shapefile.parent)
    check(shapefile.with_suffix(".dbf"))
    for file in list(shapefile.parent.iterdir()):
        file.rename(file.with_name(file.name.upper()))
    check(shapefile.with_name("MAP.SHP"))


@pytest.mark.parametrize("stem", ["map", "gadm/level 2/map.v4", "../../map"])
def test_a_zipped_shapefile(shapefile, tmp_path, stem):
    extras = {"__MACOSX/._map.shp": b"\0", "metadata.json": b"{}", "licence.txt": b""}
    check(zipped(tmp_path, parts(shapefile, stem) | extras))


def test_one_of_several_maps_in_an_archive(shapefile, tmp_path):
    path = zipped(tmp_path, parts(shapefile, "level_1") | parts(shapefile, "level_2"))
    with pytest.raises(InputError, match=r"several maps.*'level_1\.shp', 'level_2\.shp'"):
        read_boundaries(path)
    check(path, layer="level_2")


def test_layers_of_a_geopackage(frame, tmp_path):
    path = tmp_path / "map.gpkg"
    frame.set_geometry(frame.representative_point()).to_file(path, layer="towns")
    frame.to_file(path, layer="districts")
    check(path)
    frame[:1].to_file(path, layer="state")
    with pytest.raises(InputError, match="'districts', 'state'"):
        read_boundaries(path)
    with pytest.raises(InputError, match="Did you mean 'districts'"):
        read_boundaries(path, layer="district")
    check(path, layer="districts")


@pytest.mark.parametrize("suffix", [".shx", ".dbf"])
def test_a_missing_part_of_a_shapefile_is_named(shapefile, suffix):
    shapefile.with_suffix(suffix).unlink()
    with pytest.raises(InputError, match=rf"its \{suffix} file is missing"):
        read_boundaries(shapefile)


@pytest.mark.parametrize("suffix", [".shp", ".shx", ".dbf", ".gpkg", ".geojson", ".zip"])
def test_a_download_that_was_cut_short(frame, shapefile, tmp_path, suffix):
    if suffix == ".zip":
        path = zipped(tmp_path, parts(shapefile))
    else:
        path = shapefile.with_suffix(suffix)
        if not path.exists():
            frame.to_file(path)
    path.write_bytes(path.read_bytes()[: int(0.7 * path.stat().st_size)])
    with pytest.raises(InputError, match=r"[Dd]ownload it again"):
        read_boundaries(path)


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("map.shp", "<html>Not found</html>", "not that of a .shp"),
        ("map.gpkg", "<html>Not found</html>", "not that of a .gpkg"),
        ("map.geojson", "", "is empty"),
        ("map.geojson", '{"type": "FeatureCollection",\n "features": [,]}', "line 2, column 15"),
        ("map.geojson", '{"type": "FeatureCollection", "features": []}', "holds no shapes"),
        ("map.json", '{"rows": []}', "neither GeoJSON nor TopoJSON"),
        ("map.json", "[" * 100_000, "not JSON that describes a map"),
        ("map.kml", "<kml/>", "not a kind of boundary file"),
        ("map.csv", "id,cases\nA,2\n", "needs one column headed 'longitude'"),
    ],
    ids=lambda value: value[:20],
)
def test_what_is_no_map(tmp_path, name, content, message):
    (tmp_path / name).write_text(content)
    with pytest.raises(InputError, match=f"{name}.*{message}"):
        read_boundaries(tmp_path / name)


def test_no_file(tmp_path):
    with pytest.raises(InputError, match="no such file"):
        read_boundaries(tmp_path / "map.shp")
    with pytest.raises(InputError, match="holds no boundary file"):
        read_boundaries(tmp_path)


@pytest.mark.parametrize("limit", ["MAX_FILE_BYTES", "MAX_UNPACKED_BYTES", "MAX_JSON_BYTES"])
def test_limits(geojson, tmp_path, monkeypatch, limit):
    path = zipped(tmp_path, {"map.geojson": geojson(SHAPES, code=CODES).read_bytes()})
    monkeypatch.setattr(limits, limit, 100)
    with pytest.raises(InputError, match=r"download\.zip.*over the limit"):
        read_boundaries(path)
