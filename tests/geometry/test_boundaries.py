"""From a map's rows to regions: labels, filters, coordinate systems and faulty shapes."""

import geopandas
import numpy as np
import pytest
import shapely
from pyproj import Geod
from shapely import box

from spatial_epi.errors import InputError
from spatial_epi.geometry import read_boundaries

STRIP = [box(10.5 + step, 45.5, 11.5 + step, 46.5) for step in range(4)]
GLOBE = Geod(ellps="WGS84")


def geodesic_area(shape):
    return abs(GLOBE.geometry_area_perimeter(shape.segmentize(0.01))[0]) / 1e6


def said(regions):
    return " ".join(note.text for note in regions.notes)


@pytest.mark.parametrize(
    ("columns", "ids", "names"),
    [
        ({"STATEFP": ["01"] * 4, "NAME": list("AABC"), "GEOID": ["01", "02", "03", "04"]}, "01 02 03 04", "A A B C"),
        ({"OBJECTID": [1, 2, 3, 4], "CNTY_NM": list("AABC")}, "A B C", "A B C"),
        ({"id": [0, 1, 2, 3], "name": list("AABC")}, "A B C", None),
        ({"fips": [1001.0, 1003.0, 1005.0, 1007.0], "Shape_Area": [1, 2, 3, 4]}, "1001 1003 1005 1007", None),
        ({"gemeente": list("ABCD"), "pop": [5, 6, 7, 8]}, "A B C D", None),
        ({}, "1 2 3 4", None),
    ],
)
def test_ids_and_names_are_found(geojson, columns, ids, names):
    regions = read_boundaries(geojson(STRIP, **columns))
    assert (" ".join(regions.ids), " ".join(regions.names)) == (ids, names or ids)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "no column plainly identifies.*first.*second"),
        ({"id": "frist"}, "no column 'frist'. Did you mean 'first'"),
        ({"id": "holed"}, "row 3: column 'holed' is empty"),
        ({"id": "first", "district": "holed"}, "no district, or several, to 'c'"),
        ({"id": "first", "where": {"first": "z"}}, "no row has first = 'z'"),
        ({"id": "first", "where": {"first": "a", "second": "f"}}, "no row meets all"),
        ({"id": "first", "crs": "EPSG:0"}, "not a known coordinate system"),
        ({"id": "first", "crs": 32632}, "do not fit the system"),
        ({"id": "first", "crs": 4326, "km_per_unit": 1}, "Give only one"),
        ({"id": "first", "km_per_unit": -1}, "positive"),
    ],
)
def test_refusals_name_the_file_and_the_cause(geojson, options, message):
    path = geojson(STRIP, first=list("abcd"), second=list("efgh"), holed=["x", "x", None, "y"])
    with pytest.raises(InputError, match=rf"map\.geojson.*{message}"):
        read_boundaries(path, **options)


def test_rows_are_filtered_and_joined(geojson):
    path = geojson(STRIP, code=list("abac"), state=["06", "06", "06", "48"], zone=list("NSNS"))
    regions = read_boundaries(path, where={"STATE": 6}, district="zone")
    assert (regions.ids, regions.districts) == (("a", "b"), ("N", "S"))
    assert regions.areas == pytest.approx(np.array([2, 1]) * geodesic_area(STRIP[0]), rel=1e-5)
    assert "Joined the map's 3 rows into 2 regions" in said(regions)
    assert read_boundaries(path, id="code", where={"code": ["c", "b"]}).ids == ("b", "c")


def test_selecting_keeps_labels_and_shapes_together(geojson):
    regions = read_boundaries(geojson(STRIP, code=list("abcd"), short=list("wxyz")))
    chosen = regions.select(["d", "a"])
    assert (chosen.ids, chosen.aliases) == (("d", "a"), (("z", "w"),))
    assert chosen.to_frame().to_crs(4326).total_bounds == pytest.approx([10.5, 45.5, 14.5, 46.5])
    with pytest.raises(InputError, match="no region 'e'"):
        regions.select(["e"])


@pytest.mark.filterwarnings("ignore:'crs' was not provided")
@pytest.mark.parametrize("shape", [box(500_000.5, 5e6, 510_000, 5.01e6), box(0, 0, 1.5, 1.5), box(10, 10, 30, 40)])
def test_no_system_and_not_plainly_degrees(tmp_path, shape):
    geopandas.GeoDataFrame({"id": ["a"]}, geometry=[shape]).to_file(tmp_path / "map.shp")
    with pytest.raises(InputError, match=r"names no coordinate system.*`crs`.*`km_per_unit`"):
        read_boundaries(tmp_path / "map.shp")
    drawing = read_boundaries(tmp_path / "map.shp", km_per_unit=2)
    assert (drawing.crs, drawing.areas[0]) == (None, pytest.approx(4 * shape.area))


@pytest.mark.filterwarnings("ignore:'crs' was not provided")
def test_no_system_but_plainly_degrees(tmp_path):
    geopandas.GeoDataFrame({"id": ["a"]}, geometry=STRIP[:1]).to_file(tmp_path / "map.shp")
    regions = read_boundaries(tmp_path / "map.shp")
    assert regions.areas[0] == pytest.approx(geodesic_area(STRIP[0]), rel=1e-5)
    assert "read as longitude and latitude" in said(regions)


def test_metres_in_geojson_ask_for_their_system(geojson):
    path = geojson([box(500_000, 5e6, 510_000, 5.01e6)], id=["a"])
    with pytest.raises(InputError, match="Set `crs`"):
        read_boundaries(path)
    assert read_boundaries(path, crs="EPSG:32632").areas[0] == pytest.approx(100 / 0.9996**2, rel=1e-5)


@pytest.mark.parametrize(
    "shape",
    [
        shapely.MultiPolygon([box(179, -17, 180, -16), box(-180, -17, -179, -16)]),
        box(179, -17, 181, -16),
        shapely.Polygon([(179, -17), (-179, -17), (-179, -16), (179, -16)]),
    ],
    ids=["cut", "past 180", "leaping"],
)
def test_the_antimeridian(geojson, shape):
    region = read_boundaries(geojson([shape], id=["Fiji"])).shapes[0]
    assert region.area == pytest.approx(geodesic_area(box(0, -17, 2, -16)), rel=1e-5)
    assert region.geom_type == "Polygon"


def test_a_map_of_the_world_keeps_its_areas_and_warns_of_its_distances(geojson):
    shapes = [box(west, south, west + 40, south + 30) for west, south in ((-170, 30), (-70, -50), (10, 0), (120, -40))]
    regions = read_boundaries(geojson(shapes, id=list("abcd")))
    assert regions.areas == pytest.approx([geodesic_area(shape) for shape in shapes], rel=1e-4)
    assert any(note.warning and "distances" in note.text for note in regions.notes)


SQUARE = [[0, 0], [4, 0], [4, 4], [0, 4], [0, 0]]
FAULTS = {
    "bow tie": ([[[0, 0], [4, 4], [4, 0], [0, 4], [0, 0]]], 8),
    "not closed": ([SQUARE[:-1]], 16),
    "clockwise": ([SQUARE[::-1]], 16),
    "repeated points": ([[point for point in SQUARE for _ in range(2)]], 16),
    "spike": ([[[0, 0], [4, 0], [9, 0], [4, 0], [4, 4], [0, 4], [0, 0]]], 16),
    "hole on the shore": ([SQUARE, [[0, 0], [1, 0], [1, 1], [0, 1], [0, 0]]], 15),
    "island given as a hole": ([SQUARE, [[5, 5], [6, 5], [6, 6], [5, 6], [5, 5]]], 17),
    "hole of two points": ([SQUARE, [[1, 1], [2, 2], [1, 1]]], 16),
}


@pytest.mark.parametrize("fault", FAULTS)
def test_faulty_rings(geojson, fault):
    rings, area = FAULTS[fault]
    region = read_boundaries(geojson([{"type": "Polygon", "coordinates": rings}], id=["a"]), km_per_unit=1).shapes[0]
    assert (region.is_valid, region.area) == (True, pytest.approx(area))


def test_overlapping_parts_count_once_and_lines_are_passed_over(geojson):
    shapes = [
        shapely.MultiPolygon([box(0, 0, 2, 1), box(1, 0, 3, 1)]),
        shapely.GeometryCollection([box(0, 1, 1, 2), shapely.LineString([(0, 0), (9, 9)])]),
        None,
    ]
    regions = read_boundaries(geojson(shapes, id=list("abb")), km_per_unit=1)
    assert regions.areas.tolist() == [3, 1]
    assert "Mended rings" in said(regions)


@pytest.mark.parametrize("shape", [None, shapely.Point(11, 46), shapely.Polygon([(11, 46), (12, 46), (11, 46)])])
def test_a_region_with_no_area_is_refused_by_name(geojson, shape):
    with pytest.raises(InputError, match="no polygon with any area for 'lost'"):
        read_boundaries(geojson([STRIP[0], shape], id=["kept", "lost"]))


def test_names_label_regions_even_where_two_are_shared(geojson):
    regions = read_boundaries(geojson(STRIP, GEOID=list("1234"), NAME=list("AABC")))
    assert ("A", "A", "B", "C") in regions.aliases


def test_numbers_from_the_maps_columns(geojson):
    columns = {"men": [5, 6, 7, 8], "women": [1.5, 2, 3, 4], "dotted": ["1.200"] * 4}
    regions = read_boundaries(geojson(STRIP, name=list("ABCD"), **columns))
    assert regions.select("DA").numbers(["men", "women"]).tolist() == [12, 6.5]
    for column, message in (("dotted", "'1.200' for 'A'"), ("man", "Did you mean 'men'")):
        with pytest.raises(InputError, match=message):
            regions.numbers(column)
