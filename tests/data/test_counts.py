"""The meaning of counts: gaps, sums, repairs, filters and exports. Expected values are closed forms or sums."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy import nan
from numpy.testing import assert_allclose, assert_array_equal

from spatial_epi.data import Counts, difference_filter, moving_average, repair, safe_file_name, spreadsheet_safe
from spatial_epi.errors import InputError

START = np.datetime64("2020-03-01")


def counts(*rows, kind="cumulative", step=1):
    return Counts(tuple("ABCD"[: len(rows)]), START + step * np.arange(len(rows[0])), np.array(rows, float), kind)


def intervals(series):
    region, first, last, new = series.increments()
    return list(zip(region, (first - START).astype(int), (last - START).astype(int), new, strict=True))


def test_a_count_after_a_gap_covers_the_gap():
    assert intervals(counts([1, nan, 6, 7], [nan, nan, 2, 5])) == [(0, 0, 2, 5), (0, 2, 3, 1), (1, 2, 3, 3)]
    weekly = counts([1, nan, 6], kind="new", step=7)
    assert intervals(weekly) == [(0, -7, 0, 1), (0, 0, 14, 6)]
    assert_array_equal(weekly.cumulative().values, [[1, nan, 7]])


def test_a_census_has_no_increments():
    with pytest.raises(InputError, match="census"):
        counts([1, 2], kind="level").increments()


def test_until():
    assert counts([1, 2, 3]).until("2020-03-02").values.tolist() == [[1, 2]]
    with pytest.raises(InputError, match="begins on 2020-03-01"):
        counts([1, 2, 3]).until("2020-02-01")


def test_sums_carry_a_small_silent_member_but_not_a_large_one():
    series = counts([100, 110, 120, nan, 140], [nan, 2, nan, 3, 4])
    assert_array_equal(series.grouped({"both": "AB"}).values, [[100, 112, 122, nan, 144]])
    assert_array_equal(series.grouped({"both": "AB"}, silent_share=0).values, [[100, 112, nan, nan, 144]])
    assert_array_equal(counts([5, nan, 7], [5, 1, 2], kind="new").grouped({"both": "AB"}).values, [[10, nan, 10]])


@pytest.mark.parametrize(
    ("written", "option", "mended"),
    [
        ([10, 20, 30, 18, 19, 21, 22, 23], "lower", [10, 18, 18, 18, 19, 21, 22, 23]),
        ([10, 20, 0, 25], "lower", [10, 20, nan, 25]),
        ([10, 20, 21, 0], "lower", [10, 20, 21, nan]),
        ([10, 20, 0, 0, 0, 0, 0, 25], "lower", [10, 20, nan, nan, nan, nan, nan, 25]),
        ([10, 11, 900, 13], "lower", [10, 11, 13, 13]),
        ([10, 20, nan, 18, 25], "hold", [10, 20, nan, 20, 25]),
        ([10, 20, 18], "keep", [10, 20, 18]),
    ],
)
def test_falls(written, option, mended):
    assert_array_equal(repair(counts(written), falls=option).values, [mended])


def test_falls_are_reported_with_their_people():
    repaired = repair(counts([5, 4, -3, 1], kind="new"))
    assert repaired.values.tolist() == [[5, 1, 0, 1]]
    assert [note.people for note in repaired.notes] == [3]
    with pytest.raises(InputError, match="'A' on 2020-03-02, by 1"):
        repair(counts([5, 4]), falls="error")


@given(
    st.lists(st.integers(0, 1000) | st.just(nan), min_size=1, max_size=40),
    st.sampled_from(["keep", "spread", "remove"]),
)
def test_repaired_totals_never_fall(values, backlogs):
    mended = repair(counts(values), backlogs=backlogs).values[0]
    assert (np.diff(mended[~np.isnan(mended)], prepend=0) >= 0).all()


def test_backlogs():
    new = np.full(60, 10.0)
    new[40] += 2800
    series = counts(new, kind="new")
    assert [note.people for note in repair(series).notes] == [2800]
    assert_array_equal(repair(series).values, [new])
    assert_array_equal(repair(series, backlogs="remove").values, [[10] * 60])
    assert_allclose(repair(series, backlogs="spread").values, [[10] * 13 + [110] * 28 + [10] * 19], atol=1)


@pytest.mark.parametrize("new", [[700, 0, 0, 0, 0, 0, 0] * 8, 1.25 ** np.arange(40), [5] * 20 + [500] * 20])
def test_weekly_updates_growth_and_waves_are_no_backlogs(new):
    assert not repair(counts(new, kind="new")).notes


def test_a_moving_average_removes_the_weekly_cycle_and_repeats_as_a_triangle():
    assert_allclose(moving_average(counts([70, 0, 0, 0, 0, 0, 0] * 4, kind="new")).values[0, 3:-3], 10)
    pulse = counts([0, 0, 0, 9, 0, 0, 0], kind="new")
    assert_allclose(moving_average(pulse, days=3, repeats=2).values, [[0, 1, 2, 3, 2, 1, 0]], atol=1e-12)
    assert_allclose(moving_average(pulse, days=2).values, [[0, 0, 2.25, 4.5, 2.25, 0, 0]], atol=1e-12)


@pytest.mark.parametrize("order", [2, 4, 8, 12])
@pytest.mark.parametrize("period", [2, 3, 7])
def test_a_difference_filter_has_its_transfer_function(order, period):
    wave = np.cos(2 * np.pi * np.arange(50) / period)
    filtered = difference_filter(counts(5 + wave, kind="new"), order=order).values[0]
    assert_allclose(filtered[6:-6], 5 + (1 - np.sin(np.pi / period) ** order) * wave[6:-6], atol=1e-10)


@pytest.mark.parametrize("smooth", [moving_average, lambda series: difference_filter(series, order=4)])
def test_filters_keep_totals_and_gaps(smooth):
    assert_allclose(smooth(counts([3, 4, nan, 30, 31, 50])).values[0, [0, 2, 5]], [3, nan, 50])
    assert_allclose(np.nansum(smooth(counts([3, nan, 30, 1, 9], kind="new", step=7)).values), 43)
    assert_allclose(smooth(counts([4, 4, nan, 4, 4], kind="level")).values, [[4, 4, nan, 4, 4]])


def test_bad_filter_settings():
    with pytest.raises(InputError, match="order"):
        difference_filter(counts([1, 2]), order=3)
    with pytest.raises(InputError, match="days"):
        moving_average(counts([1, 2]), days=0)


def test_labels_stay_text_in_a_spreadsheet():
    assert [spreadsheet_safe(text) for text in ("=1+1", " @A1", "-x", "-5", "Kent")] == [
        "'=1+1",
        "' @A1",
        "'-x",
        "-5",
        "Kent",
    ]
    series = Counts(('=A("b",1)',), [START], [[2.5]], "new")
    assert series.to_csv() == 'region,date,value\n"\'=A(""b"",1)",2020-03-01,2.5\n'


def test_file_names_are_harmless_and_distinct():
    texts = ["../up", "a/b", "a\\b", "a_b", "", ".", "CON", "-rf", "é" * 300, "Köln"]
    names = [safe_file_name(text) for text in texts]
    assert len(set(names)) == len(texts)
    assert all(name[0].isalnum() and not set(name) & set("/\\.") and len(name.encode()) < 120 for name in names)
    assert names[-1] == "Köln"
    assert "CON" not in names
