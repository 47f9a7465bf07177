import numpy as np
import pytest

from spatial_epi.data import Counts, moving_average
from spatial_epi.data.sharing import shared_out
from spatial_epi.errors import InputError
from spatial_epi.experiment.compartments import compartments, daily
from spatial_epi.models.sird import sird

DATES = np.arange(np.datetime64("2020-03-01"), np.datetime64("2020-05-01"))


def test_weekly_steps_become_an_even_rise():
    smooth = daily(moving_average(Counts(["a"], DATES, [70 * (np.arange(61) // 7)], "cumulative"), repeats=3), DATES)
    assert np.diff(smooth.values[0])[10:-10] == pytest.approx(10)


def test_gaps_are_bridged_and_noted_and_later_reports_are_not_used():
    counts = Counts(["a"], DATES[[2, 4, 6, 7]], [[10, 20, 30, 1000]], "cumulative")
    filled = daily(counts, DATES[:7])
    assert filled.values[0] == pytest.approx([0, 0, 10, 15, 20, 25, 30])
    assert "4 daily values are missing" in filled.notes[-1].text
    with pytest.raises(InputError, match="ends on 2020-03-08"):
        daily(counts, DATES)


def test_a_total_is_shared_by_each_dates_counts():
    cases = Counts(["a", "b"], DATES[:3], [[0, 30, np.nan], [0, 10, 30]], "cumulative")
    shared = shared_out(Counts(["state"], DATES[:3], [[0, 8, 12]], "cumulative"), cases)
    assert (shared.regions, shared.values.tolist()) == (("a", "b"), [[0, 6, 6], [0, 2, 6]])
    with pytest.raises(InputError, match="cannot be shared out on 2020-03-01"):
        shared_out(Counts(["state"], DATES[:1], [[1]], "cumulative"), cases)
    with pytest.raises(InputError, match="has 2 regions"):
        shared_out(cases, cases)


def test_the_last_compartment_holds_the_rest():
    series = {"cases": np.array([[10.0, 20]]), "r": np.array([[1.0, 5]]), "deaths": np.array([[0.0, 2]])}
    people = compartments(sird(), {"i": "cases - r - deaths", "d": "deaths"}, series, np.array([100.0]))
    assert {name: u[0].tolist() for name, u in people.items()} == {
        "s": [90, 80],
        "i": [9, 13],
        "r": [1, 5],
        "d": [0, 2],
    }
    with pytest.raises(InputError, match="in s, i, d"):
        compartments(sird(), {}, series, np.array([100.0]))
    with pytest.raises(InputError, match="Did you mean 'cases'"):
        compartments(sird(), {"i": "case"}, series, np.array([100.0]))
