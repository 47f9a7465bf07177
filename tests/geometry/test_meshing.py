"""The promises of a mesh, on awkward maps: good angles, the map's area, and everybody on it."""

import numpy as np
import pytest
import shapely
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from shapely import Point, box

from spatial_epi.errors import InputError
from spatial_epi.geometry import limits, mesh_regions
from spatial_epi.geometry.mesh import edge_table


def masses_and_lakes(mesh):
    """Euler's formula: vertices - edges + triangles is the number of pieces less the number of holes."""
    edges = edge_table(mesh.triangles)[0]
    links = sparse.coo_array((np.ones(len(edges)), tuple(edges.T)), shape=(len(mesh.points),) * 2)
    masses = connected_components(links, directed=False)[0]
    return masses, masses - (len(mesh.points) - len(edges) + len(mesh.triangles))


def jittered(seed, count, jitter_km):
    """Voronoi regions of a country 100 km wide, each with its own copy of every border shaken on its own."""
    generator = np.random.default_rng(seed)
    country = Point(0, 0).buffer(50) | box(0, -20, 80, 10)
    seeds = shapely.multipoints(generator.uniform(-35, 35, (count, 2)))
    cells = shapely.intersection(shapely.get_parts(shapely.voronoi_polygons(seeds, extend_to=country)), country)
    rings = [np.array(max(shapely.get_parts(c), key=shapely.area).segmentize(1).exterior.coords)[:-1] for c in cells]
    shaken = [shapely.Polygon(ring + generator.uniform(-jitter_km, jitter_km, ring.shape)) for ring in rings]
    return shapely.make_valid(shaken, method="structure", keep_collapsed=False)


ISLAND = Point(50, 50).buffer(10)
GRID = [box(x, y, x + 25, y + 25) for x in range(0, 100, 25) for y in range(0, 100, 25)]
MAPS = {  # shapes, land masses, lakes
    "lake": ([box(0, 0, 100, 100) - ISLAND], 1, 1),
    "lake between regions": ([box(0, 0, 50, 100) - ISLAND, box(50, 0, 100, 100) - ISLAND], 1, 1),
    "island in a lake": ([box(0, 0, 100, 100) - ISLAND.buffer(15), ISLAND], 2, 1),
    "enclave": ([box(0, 0, 100, 100) - ISLAND, ISLAND], 1, 0),
    "tiny enclave": ([box(0, 0, 100, 100) - box(9, 9, 9.001, 9.001), box(9, 9, 9.001, 9.001)], 1, 0),
    "two land masses": ([box(0, 0, 60, 100), box(100, 0, 140, 60)], 2, 0),
    "islet off the coast": ([box(0, 0, 100, 100), Point(102, 50).buffer(0.05)], 1, 0),
    "islet far out": ([box(0, 0, 100, 100), Point(900, 50).buffer(0.05)], 2, 0),
    "overlaps": (shapely.buffer(GRID, 1, join_style="mitre"), 1, 0),
    "gaps": (shapely.buffer(GRID, -0.03), 1, 0),
    "sharp wedge": ([box(0, 0, 100, 100), shapely.Polygon([(100, 49), (130, 50), (100, 51)])], 1, 0),
    "a town": ([box(0, 0, 0.1, 0.1), box(0.1, 0, 0.2, 0.1)], 1, 0),
    "far from the origin": ([box(1e6, 1e6, 1e6 + 10, 1e6 + 10)], 1, 0),
}


@pytest.mark.parametrize("name", MAPS)
def test_awkward_maps(drawn, check_promises, name):
    shapes, masses, lakes = MAPS[name]
    regions = drawn(*shapes)
    mesh = mesh_regions(regions, vertices=500)
    check_promises(regions, mesh, shapely.union_all(shapes).area)
    assert masses_and_lakes(mesh) == (masses, lakes)
    assert len(mesh.points) == pytest.approx(500, rel=0.1)


@settings(max_examples=15)
@given(st.integers(0, 10**6), st.integers(2, 60), st.sampled_from([1e-6, 0.01, 0.1, 0.3]), st.booleans(), st.booleans())
def test_neighbours_jittered_apart_make_one_mesh(drawn, check_promises, seed, count, jitter_km, graded, follow):
    regions = drawn(*jittered(seed, count, jitter_km))
    population = np.random.default_rng(seed).lognormal(10, 2, count) if graded else None
    mesh = mesh_regions(regions, vertices=500, population=population, follow_borders=follow)
    check_promises(regions, mesh)
    assert masses_and_lakes(mesh) == (1, 0)


def test_thousands_of_slivers_at_default_settings(drawn, check_promises):
    regions = drawn(*jittered(1, 400, 0.05))
    assert shapely.get_num_interior_rings(shapely.get_parts(shapely.union_all(regions.shapes))).sum() > 1000
    mesh = mesh_regions(regions)
    check_promises(regions, mesh)
    assert masses_and_lakes(mesh) == (1, 0)


def test_an_archipelago_of_specks(drawn, check_promises):
    centres = np.random.default_rng(0).uniform(0, 1000, (30, 2))
    regions = drawn(*shapely.buffer(shapely.points(centres), np.geomspace(0.01, 5, 30)))
    mesh = mesh_regions(regions, vertices=500)
    # The triangle of a speck has an ordinary size, since a small one would set the time step. It adds to the area.
    alone = (np.bincount(mesh.triangles.ravel())[mesh.triangles] == 1).all(axis=1)
    check_promises(regions, mesh, regions.areas.sum() + mesh.triangle_areas[alone].sum())
    assert masses_and_lakes(mesh) == (30, 0)


def test_edges_follow_borders_on_request(drawn, check_promises):
    west = shapely.Polygon([(0, 0), (37, 0), (61, 43), (44, 100), (0, 100)])
    regions = drawn(west, box(0, 0, 100, 100) - west)

    def astride(mesh):
        cells = shapely.polygons(mesh.points[mesh.triangles])
        return np.min([shapely.area(shapely.intersection(cells, shape)) for shape in regions.shapes], axis=0).sum()

    followed = mesh_regions(regions, size_km=6, follow_borders=True)
    check_promises(regions, followed)
    assert astride(followed) < 0.05 * astride(mesh_regions(regions, size_km=6))


def test_cells_have_the_size_asked_for_and_are_finer_in_the_city(drawn):
    regions = drawn(box(0, 0, 30, 100), box(30, 0, 200, 100))
    mesh = mesh_regions(regions, size_km=9, population=[1e6, 1e3], grading=3)
    ends = mesh.points[edge_table(mesh.triangles)[0]]
    lengths, x = np.linalg.norm(ends[:, 0] - ends[:, 1], axis=1), ends[:, 0, 0]
    assert [np.median(lengths[x < 30]), np.median(lengths[x > 100])] == pytest.approx([3, 9], rel=0.1)


def test_the_same_map_gives_the_same_mesh(drawn):
    first, second = (mesh_regions(drawn(*jittered(0, 5, 0.1)), vertices=200) for _ in range(2))
    assert (first.points.tolist(), first.triangles.tolist()) == (second.points.tolist(), second.triangles.tolist())


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"vertices": limits.MAX_VERTICES + 1}, "the limit of 2,000,000"),
        ({"vertices": 0}, "between 10 and"),
        ({"size_km": 1e-3}, "limit of 2,000,000.*2 km gives about 3,000"),
        ({"size_km": 500}, "larger than the whole map"),
        ({"size_km": float("nan")}, "positive length"),
        ({"size_km": 5, "vertices": 100}, "only one"),
        ({"grading": 0.5}, "from 1"),
        ({"population": [1, 2]}, "one number for each"),
        ({"population": [-1]}, "none negative"),
    ],
)
def test_refusals(drawn, options, message):
    with pytest.raises(InputError, match=message):
        mesh_regions(drawn(box(0, 0, 100, 100)), **options)


def test_a_region_as_thin_as_a_line_is_refused_unmeshed(drawn):
    with pytest.raises(InputError, match="borders alone"):
        mesh_regions(drawn(box(0, 0, 1000, 1e-9)))
