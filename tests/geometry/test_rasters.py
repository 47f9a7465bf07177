"""Population rasters: made-up GeoTIFFs whose people are known to be in one place."""

import numpy as np
import pytest
import rasterio
import shapely
from pyproj import Transformer
from rasterio.transform import Affine

import spatial_epi as se
from spatial_epi.geometry import rasters

CITY = np.array([-25.0, 12.0])


def two_regions(longitude=10):
    crs = f"+proj=laea +lat_0=50 +lon_0={longitude} +datum=WGS84 +units=km +no_defs"
    return se.Regions(
        ("w", "e"), ("West", "East"), [shapely.box(-50, -30, 0, 30), shapely.box(0, -30, 50, 30)], crs=crs
    )


def write(path, cells, transform, crs, **more):
    cells = np.asarray(cells, "float32").reshape(-1, *np.shape(cells)[-2:])
    size = dict(zip(("count", "height", "width"), cells.shape, strict=True))
    with rasterio.open(path, "w", driver="GTiff", dtype="float32", transform=transform, crs=crs, **size, **more) as out:
        out.write(cells)
    return path


def with_city(path, regions, crs, cell):
    """A Gaussian city of 100,000 with an sd of 4 km, and 10 people a km² in the east. Empty land has no data."""
    to_raster = Transformer.from_crs(regions.crs, crs, always_xy=True)
    x, y = to_raster.transform([-70, -70, 70, 70], [-45, 45, -45, 45])
    transform = Affine(cell, 0, min(x), 0, -cell, max(y))
    rows, columns = np.indices((int(np.ptp(y) / cell), int(np.ptp(x) / cell))) + 0.5
    x, y = to_raster.transform(min(x) + cell * columns, max(y) - cell * rows, direction="INVERSE")
    (x_row, x_column), (y_row, y_column) = np.gradient(x), np.gradient(y)
    city = 1e5 / (32 * np.pi) * np.exp(-((x - CITY[0]) ** 2 + (y - CITY[1]) ** 2) / 32)
    cells = (city + 10 * (x > 0)) * np.abs(x_row * y_column - x_column * y_row)
    return write(path, np.where(cells > 1e-6, cells, -99999), transform, crs, nodata=-99999)


@pytest.fixture(autouse=True)
def few_samples(monkeypatch):
    monkeypatch.setattr(rasters, "SAMPLES", 20_000)
    monkeypatch.setattr(rasters, "_CELLS_AT_ONCE", 50_000)


@pytest.mark.parametrize(("crs", "cell"), [("EPSG:4326", 1 / 600), ("ESRI:54009", 1000), ("EPSG:3857", 3000)])
def test_people_are_put_where_they_live_and_totals_are_kept(tmp_path, crs, cell):
    regions, people = two_regions(), np.array([250_000.0, 7000])
    raster = se.read_raster(with_city(tmp_path / "people.tif", regions, crs, cell), regions)
    np.testing.assert_allclose(raster.totals, [100_000, 30_000], rtol=0.02)
    domain = se.MeshDomain(regions, people, vertices=500, raster=raster)
    density, mesh = domain.transfer.spread(people), domain.mesh
    np.testing.assert_allclose(domain.transfer.count(density), people, rtol=1e-12)
    assert density @ mesh.vertex_areas == pytest.approx(people.sum(), rel=1e-12)
    np.testing.assert_allclose(domain.centres, [CITY, [25, 0]], atol=0.4)

    west = domain.transfer.spread([1, 0]) * mesh.vertex_areas
    np.testing.assert_allclose(west @ mesh.points, CITY, atol=0.3)
    distance = np.linalg.norm(mesh.points - CITY, axis=1)
    assert west @ distance**2 == pytest.approx(2 * 4**2, rel=0.1)
    far = (mesh.points[:, 0] < -5) & (distance > 35)
    assert np.median(mesh.vertex_areas[far]) > 4 * np.median(mesh.vertex_areas[distance < 5])
    assert len(mesh.points) == pytest.approx(500, rel=0.1)
    assert [note.text for note in (*raster.notes, *domain.notes) if note.warning] == []


def test_an_even_raster_changes_nothing_and_may_give_the_populations(tmp_path):
    regions = two_regions()
    raster = se.read_raster(
        write(tmp_path / "even.tif", np.full((8, 12), 500), Affine(10, 0, -60, 0, -10, 40), regions.crs), regions
    )
    mesh = se.mesh_regions(regions, vertices=200)
    plain, placed = (se.transfer(regions, mesh, [3, 1], raster=each).spreading.toarray() for each in (None, raster))
    np.testing.assert_allclose(placed, plain, atol=1e-6 * plain.max())
    np.testing.assert_allclose(se.Domain(regions, raster=raster).people, [15_000, 15_000])
    np.testing.assert_allclose(se.Domain(regions, 800, raster=raster).people, [400, 400])
    assert se.MeshDomain(regions, raster=raster, vertices=50).part(np.array([1])).centres[0] == pytest.approx([25, 0])


def test_a_map_across_the_antimeridian_is_read_from_both_ends_of_a_world_raster(tmp_path):
    cells, regions = np.zeros((20, 3600)), two_regions(180)
    cells[10, [2, -3]] = 700, 300
    path = write(tmp_path / "world.tif", cells, Affine(0.1, 0, -180, 0, -0.1, 51), "EPSG:4326")
    np.testing.assert_allclose(se.read_raster(path, regions).totals, [300, 700])


def test_a_tiny_map_within_one_cell_gets_its_share(tmp_path):
    crs = two_regions().crs
    village = se.Regions(("v",), ("Village",), [shapely.box(1, 1, 1.4, 1.5)], crs=crs)
    raster = se.read_raster(write(tmp_path / "coarse.tif", [[5000.0]], Affine(10, 0, 0, 0, -10, 10), crs), village)
    assert raster.totals == pytest.approx(5000 * 0.2 / 100, rel=0.08)
    assert len(raster.people) < 2000


def test_a_region_that_the_raster_misses_keeps_its_people_with_a_warning(tmp_path):
    regions = two_regions()
    path = write(tmp_path / "corner.tif", np.ones((20, 20)), Affine(1, 0, -50, 0, -1, 30), regions.crs)
    raster = se.read_raster(path, regions)
    assert [note.text[:38] for note in raster.notes if note.warning] == [
        "The raster has nobody in 'East'. Any p",
        "The raster covers only part of 'West';",
    ]
    domain = se.MeshDomain(regions, [10, 6000], vertices=200, raster=raster)
    east = domain.transfer.spread([0, 6000])[domain.mesh.points[:, 0] > 15]
    np.testing.assert_allclose(east, 2, rtol=0.02)


@pytest.mark.parametrize(
    ("cells", "west", "placed", "message"),
    [
        (np.full((9, 9), -200), 0, True, "cell of -200 people"),
        (np.full((9, 9), 3e38), 0, True, r"cell of 3e\+38 people"),
        (np.ones((2, 9, 9)), 0, True, "2 bands"),
        (np.ones((9, 9)), 900, True, "nobody on the map"),
        (np.zeros((9, 9)), 0, True, "nobody on the map"),
        (np.ones((9, 9)), 0, False, "where on the Earth"),
    ],
)
def test_mistakes_are_named(tmp_path, cells, west, placed, message):
    regions = two_regions()
    path = write(tmp_path / "bad.tif", cells, Affine(2, 0, west, 0, -2, 5), regions.crs if placed else None)
    with pytest.raises(se.InputError, match=f"bad.tif.*{message}"):
        se.read_raster(path, regions)


def test_nothing_but_a_whole_geotiff_is_read(tmp_path):
    regions = two_regions()
    whole = write(tmp_path / "whole.tif", np.ones((90, 90)), Affine(1, 0, -50, 0, -1, 30), regions.crs).read_bytes()
    for content in (whole[: len(whole) // 2], b'<VRTDataset rasterXSize="1" rasterYSize="1"></VRTDataset>'):
        (tmp_path / "bad.tif").write_bytes(content)
        with pytest.raises(se.InputError, match="cannot be read as a GeoTIFF"):
            se.read_raster(tmp_path / "bad.tif", regions)
