"""Published boundary files, untouched, against their publishers' figures and geodesic areas."""

from pathlib import Path

import geopandas
import numpy as np
import pytest
import shapely
from pyproj import Geod

from spatial_epi.data import read_values
from spatial_epi.geometry import mesh_regions, read_boundaries, read_mesh

ROOT = Path(__file__).resolve().parents[2]
MAPS = {
    "texas/County.shp": 254,
    "michigan/cb_2019_us_county_5m.shp": 83,
    "michigan/cb_2019_us_state_5m.shp": 1,
    "counties/cb_2019_us_county_5m.shp": 391,
    "italy/limits_IT_provinces.topo.json": 107,
    "italy/limits_IT_provinces.from_topo.geojson": 107,
}


@pytest.mark.parametrize("name", MAPS)
def test_every_map_meshes_with_default_settings(data_dir, check_promises, name):
    regions = read_boundaries(data_dir / name)
    rows = shapely.orient_polygons(geopandas.read_file(data_dir / name).geometry.to_numpy())
    geodesic = sum(Geod(ellps="WGS84").geometry_area_perimeter(shape)[0] for shape in rows) / 1e6
    assert (len(regions), regions.areas.sum()) == (MAPS[name], pytest.approx(geodesic, rel=2e-4))
    mesh = mesh_regions(regions)
    check_promises(regions, mesh)
    assert len(mesh.points) == pytest.approx(3000, rel=0.05)


def test_texas_graded_along_its_borders(data_dir, check_promises):
    regions = read_boundaries(data_dir / "texas/County.shp", district="DIST_NM")
    assert (len(set(regions.districts)), regions.areas.sum()) == (25, pytest.approx(671_493, rel=1e-4))
    people = read_values(data_dir / "texas/deceased_raw.xlsx", regions.ids, regions.aliases).values
    check_promises(regions, mesh_regions(regions, population=people, follow_borders=True))


def test_topojson_gives_the_shapes_of_its_decoded_copy(data_dir):
    one, other = (read_boundaries(data_dir / name) for name in MAPS if name.startswith("italy"))
    assert (one.ids, one.names[one.ids.index("063")]) == (other.ids, "Napoli")
    assert shapely.hausdorff_distance(one.shapes, other.shapes).max() < 1e-3


def test_the_reference_mesh(data_dir):
    mesh, fields = read_mesh(data_dir / "texas/reference/start.vtu")
    assert (len(mesh.points), len(mesh.triangles), len(fields)) == (2969, 5683, 4)


def test_the_built_in_mesh_fits_the_built_in_map(check_promises):
    regions = read_boundaries(ROOT / "shapefiles/texas_counties.zip")
    mesh, _ = read_mesh(ROOT / "meshes/texas.vtu")
    check_promises(regions, mesh)
    assert (mesh.crs, np.round(len(mesh.points), -2)) == (regions.crs, 1500)
