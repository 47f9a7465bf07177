"""People between regions and vertices, against integrals in closed form."""

import math

import numpy as np
import pytest
import shapely
from numpy.testing import assert_allclose
from scipy.special import ndtr
from shapely import box

from spatial_epi.errors import InputError
from spatial_epi.geometry import Mesh, gaussian_density, smoothed_density, transfer


@pytest.fixture(scope="module")
def square():
    """100 km square, 33 by 33 vertices."""
    mesh = Mesh(np.array([[0, 0], [100, 0], [100, 100], [0, 100]]), np.array([[0, 1, 2], [0, 2, 3]]))
    for _ in range(5):
        mesh, _ = mesh.refined()
    return mesh


@pytest.mark.parametrize("segment_km", [100, 0.05], ids=["plain", "thousands of points"])
def test_counting_integrates_a_linear_density_exactly(drawn, square, segment_km):
    disc = shapely.Point(41, 57).buffer(23)
    regions = drawn(*shapely.segmentize([disc, box(0, 0, 100, 100) - disc], segment_km))
    slope = np.array([0.3, 0.1])
    inside = disc.area * (2 + slope @ (41, 57))
    counted = transfer(regions, square).count(2 + square.points @ slope)
    assert_allclose(counted, [inside, 1e4 * (2 + slope @ (50, 50)) - inside], rtol=1e-12)


def test_a_uniform_population_spreads_uniformly(drawn, square):
    regions = drawn(box(0, 0, 31, 100), box(31, 0, 100, 100))
    assert_allclose(transfer(regions, square).spread([[3100, 6900], [6200, 13800]]).T, [[1, 2]] * len(square.points))


@pytest.mark.parametrize("population", [None, [1e6, 10, 0]])
def test_nobody_is_made_or_lost(drawn, square, population):
    regions = drawn(box(0, 0, 60, 90), box(50, -20, 100, 100), box(3, 3, 3.01, 3.01))
    moved = transfer(regions, square, population)
    density = np.random.default_rng(0).random(len(square.points))
    assert moved.count(density).sum() == pytest.approx(density @ square.vertex_areas, rel=1e-12)
    assert_allclose(moved.spread(np.eye(3)) @ square.vertex_areas, 1, rtol=1e-12)
    assert any(note.warning and "in no region" in note.text for note in moved.notes)


def test_a_region_off_the_mesh_goes_to_the_nearest_vertex(drawn, square):
    moved = transfer(drawn(box(0, 0, 100, 100), box(101, 101, 102, 102)), square, [1000, 7])
    assert square.points[moved.spread([0, 7]) > 0].tolist() == [[100, 100]]
    assert [note.people for note in moved.notes] == [7]


def test_refusals(drawn, square):
    with pytest.raises(InputError, match="far off the mesh"):
        transfer(drawn(box(1000, 0, 1100, 100)), square)
    with pytest.raises(InputError, match="region number 1 is missing"):
        transfer(drawn(box(0, 0, 100, 100)), square).spread([np.nan])


def test_a_gaussian_has_the_variance_of_its_regions_area(drawn, square):
    regions = drawn(box(35, 35, 65, 65), box(1, 1, 1.001, 1.001))
    variance = 900 / (4 * math.pi)
    expected = 500 * np.exp(-((square.points - 50) ** 2).sum(axis=1) / (2 * variance)) / (2 * math.pi * variance)
    density = gaussian_density(regions, square, [[500, 0], [0, 3]])
    assert_allclose(density[0], expected, rtol=1e-6)
    assert density[1] @ square.vertex_areas == pytest.approx(3, rel=1e-12)


def test_smoothing_blurs_a_step_into_the_normal_distribution_function(drawn, square):
    density = smoothed_density(drawn(box(0, 0, 50, 100), box(50, 0, 100, 100)), square, [0, 5000], 8)
    deviation = math.hypot(8, 100 / 32 / math.sqrt(6))  # the hat functions blur too
    inland = np.abs(square.points[:, 1] - 50) < 20
    assert_allclose(density[inland], ndtr((square.points[inland, 0] - 50) / deviation), atol=1e-3)
    assert density @ square.vertex_areas == pytest.approx(5000, rel=1e-12)


def test_refinement_interpolates_a_linear_field_exactly(square):
    fine, prolongation = square.refined()
    assert_allclose(prolongation @ (square.points @ (2, -1)), fine.points @ (2, -1))
    assert (len(fine.points), fine.area, fine.min_angle) == pytest.approx((65**2, 1e4, 45))
