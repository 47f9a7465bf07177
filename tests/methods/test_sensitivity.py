import numpy as np
import pytest

from spatial_epi.errors import InputError
from spatial_epi.methods.sensitivity.indices import morris, negligible, sobol

RANGES = {"a": (0, 2), "b": (-1, 4), "c": (0, 1), "idle": (0, 1)}


def test_morris_gives_slope_times_range_and_sees_curvature():
    effects = morris(lambda v: {"y": 3 * v["a"] - 2 * v["b"] + v["c"] ** 2}, RANGES, 1000)["y"]
    np.testing.assert_allclose(effects.size[[0, 1, 3]], [6, 10, 0], atol=1e-9)
    np.testing.assert_allclose(effects.other[[0, 1, 3]], 0, atol=1e-9)
    # On four levels, c² has the slopes 2/3 and 4/3, equally often.
    assert abs(effects.size[2] - 1) < 2 * effects.margin[2]
    assert effects.other[2] == pytest.approx(1 / 3, rel=0.05)
    assert negligible({"y": effects}, 0.05).tolist() == [False, False, False, True]


def test_a_parameter_that_moves_any_observable_is_kept():
    effects = morris(lambda v: {"y": v["a"], "z": v["b"]}, RANGES, 100)
    assert negligible(effects, 0.05).tolist() == [False, False, True, True]


def test_sobol_indices_of_the_ishigami_function():
    def ishigami(v):
        return {"y": np.sin(v["x"]) + 7 * np.sin(v["y"]) ** 2 + 0.1 * v["z"] ** 4 * np.sin(v["x"]), "flat": 0 * v["x"]}

    found = sobol(ishigami, dict.fromkeys("xyz", (-np.pi, np.pi)), 25_000)
    np.testing.assert_allclose(found["y"].size, [0.5576, 0.4424, 0.2437], atol=0.02)
    np.testing.assert_allclose(found["y"].other, [0.3139, 0.4424, 0], atol=0.02)
    assert not found["flat"].size.any()


@pytest.mark.parametrize("method", [morris, sobol])
def test_failed_solves_and_too_few_samples_are_refused(method):
    with pytest.raises(InputError, match=r"solves failed, the first at a = "):
        method(lambda v: {"y": np.where(v["a"] > 1, np.nan, 1.0)}, RANGES, 200)
    with pytest.raises(InputError, match="at least"):
        method(lambda v: {"y": v["a"]}, RANGES, 5)
