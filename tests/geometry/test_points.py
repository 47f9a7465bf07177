import json

import numpy as np
import pytest
import shapely

from spatial_epi.errors import InputError
from spatial_epi.geometry import read_boundaries

TOWNS = {"Ash": (0, 0), "Box": (10, 0), "Cob": (20, 0), "Dun": (10, 10)}


def test_each_point_gets_the_land_nearest_to_it(tmp_path):
    (path := tmp_path / "towns.csv").write_text("town,x,y\n" + "".join(f"{n},{x},{y}\n" for n, (x, y) in TOWNS.items()))
    regions = read_boundaries(path, km_per_unit=1)
    towns, probes = np.array(list(TOWNS.values())), np.random.default_rng(0).uniform([5, -4], [15, 8], (200, 2))
    nearest = np.linalg.norm(probes[:, None] - towns, axis=2).argmin(axis=1)
    assert regions.ids == tuple(TOWNS)
    assert shapely.contains_xy(regions.shapes[nearest], *probes.T).all()
    assert regions.areas.sum() == pytest.approx(shapely.union_all(regions.shapes).area)


def test_a_map_of_points_and_a_table_of_them_agree(tmp_path):
    places = {name: [10 + x / 100, 48 + y / 100] for name, (x, y) in TOWNS.items()}
    features = [
        {"type": "Feature", "id": n, "geometry": {"type": "Point", "coordinates": p}} for n, p in places.items()
    ]
    (tmp_path / "map.geojson").write_text(json.dumps({"type": "FeatureCollection", "features": features}))
    rows = "".join(f"{name};{lat};{lon}\n".replace(".", ",") for name, (lon, lat) in places.items())
    (tmp_path / "map.csv").write_text("name;Latitude;Longitude\n" + 2 * rows)
    mapped, listed = (read_boundaries(tmp_path / name) for name in ("map.geojson", "map.csv"))
    assert mapped.ids == listed.ids == tuple(TOWNS)
    np.testing.assert_allclose(mapped.areas, listed.areas, rtol=1e-6)


@pytest.mark.parametrize(
    ("rows", "cause"),
    [
        ("A,10,48\nB,10,48\nC,11,48\n", "'A', 'B' lie on one point"),
        ("A,10,48\n", "only one point"),
        ("A,10,48\nB,11,\n", "row 3.*is empty"),
    ],
)
def test_points_that_make_no_map(tmp_path, rows, cause):
    (path := tmp_path / "towns.csv").write_text("town,lon,lat\n" + rows)
    with pytest.raises(InputError, match=cause):
        read_boundaries(path, crs="EPSG:4326")
