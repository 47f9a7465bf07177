import numpy as np
import pytest

from spatial_epi.inference.likelihood import Stream
from spatial_epi.inference.noise import Poisson
from spatial_epi.methods.opal.selection import plausibilities, select
from spatial_epi.methods.opal.validation import relative_error

SIZES = {"big": 4, "small-poor": 2, "small-good": 2, "middle": 3}
EVIDENCE = {"big": -1.0, "small-poor": -30.0, "small-good": -20.0, "middle": -10.0}


@pytest.mark.parametrize(
    ("valid", "chosen", "tested"),
    [
        ({"small-good", "big"}, "small-good", ["small-good"]),
        ({"small-poor", "big"}, "big", ["small-good", "middle", "big"]),
        (set(), None, ["small-good", "middle", "big"]),
    ],
)
def test_selection_climbs_from_the_simplest_group(valid, chosen, tested):
    asked = []
    assert select(SIZES, EVIDENCE, lambda name: asked.append(name) or name in valid) == chosen
    assert asked == tested


def test_plausibility_follows_the_bayes_factor_at_any_scale():
    assert plausibilities({"a": -5000.0, "b": -5000.0 + np.log(3)}) == pytest.approx({"a": 0.25, "b": 0.75})


def test_relative_error_of_totals_and_of_new_counts():
    data, time = np.array([60.0, 40, 150, 50]), np.array([1.0, 1, 2, 2])
    predictions = np.array([[50.0, 50, 100, 40], [70, 50, 100, 40]])  # their mean sums to 110 and to 140
    assert relative_error(Stream("y", data, time, Poisson()), predictions) == pytest.approx(np.sqrt(0.05))
    assert relative_error(Stream("y", data, time, Poisson(), since=time - 1), predictions) == pytest.approx(50 / 300)
