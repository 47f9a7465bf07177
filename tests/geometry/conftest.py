import json

import numpy as np
import pytest
import shapely

from spatial_epi.geometry import Regions, transfer


@pytest.fixture
def geojson(tmp_path):
    """Write shapes, with a list of values for each column, and give the path."""

    def save(shapes, **columns):
        features = [
            {
                "type": "Feature",
                "properties": {column: values[row] for column, values in columns.items()},
                "geometry": shape if shape is None or isinstance(shape, dict) else shape.__geo_interface__,
            }
            for row, shape in enumerate(shapes)
        ]
        path = tmp_path / "map.geojson"
        path.write_text(json.dumps({"type": "FeatureCollection", "features": features}, ensure_ascii=False), "utf-8")
        return path

    return save


@pytest.fixture(scope="session")
def drawn():
    """Regions named 0, 1, ... from shapes in km."""

    def make(*shapes):
        labels = tuple(map(str, range(len(shapes))))
        return Regions(labels, labels, shapes)

    return make


@pytest.fixture(scope="session")
def check_promises():
    """Assert what every mesh promises, with angles from the law of cosines. Gives the transfer."""

    def check(regions, mesh, area=None):
        corners = mesh.points[mesh.triangles]
        facing = np.linalg.norm(corners[:, [1, 2, 0]] - corners[:, [2, 0, 1]], axis=2)
        left, right = facing[:, [1, 2, 0]], facing[:, [2, 0, 1]]
        angles = np.degrees(np.arccos((left**2 + right**2 - facing**2) / (2 * left * right)))
        assert angles.min() >= 20 - 1e-6

        edges = np.sort(mesh.triangles[:, [[1, 2], [2, 0], [0, 1]]], axis=2).reshape(-1, 2)
        _, edge, uses = np.unique(edges, axis=0, return_inverse=True, return_counts=True)
        assert uses.max() <= 2
        assert np.bincount(edge.ravel(), 1 / np.tan(np.radians(angles.ravel()))).min() > -1e-8
        assert np.unique(mesh.triangles).tolist() == list(range(len(mesh.points)))
        assert shapely.union_all(shapely.polygons(corners)).area == pytest.approx(mesh.area, rel=1e-9)
        assert mesh.area == pytest.approx(area or regions.areas.sum(), rel=0.01)

        people = np.geomspace(10, 1e6, len(regions))
        moved = transfer(regions, mesh, people)
        density = moved.spread(people)
        assert density.min() >= 0
        assert density @ mesh.vertex_areas == pytest.approx(people.sum(), rel=1e-12)
        np.testing.assert_allclose(moved.count(density), people, rtol=1e-10)
        return moved

    return check
