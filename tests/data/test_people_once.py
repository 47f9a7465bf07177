"""Totals among their parts, places that change midway, and rows that are cases."""

import numpy as np
import pandas as pd
import pytest

from spatial_epi.data import align, read_counts, read_values

DATES = pd.date_range("2024-01-01", periods=30).astype(str)
NEW = np.random.default_rng(0).poisson([[20], [30], [12], [25], [40]], (5, 30))
A, B, C, D, E = NEW.cumsum(axis=1).astype(float)
BEFORE, AFTER = (np.where((np.arange(30) < 20) == first, 1, np.nan) for first in (True, False))


@pytest.fixture
def read(saved):
    return lambda table: read_counts(saved(pd.DataFrame(table, DATES).T.rename_axis("region").to_csv()))


def test_a_city_and_its_boroughs_count_once_at_the_level_of_the_map(read):
    counts = read({"Dale": D, "City": A + B + C, "North": A, "South": B, "West": C, "End": E})
    assert counts.people().sum() == NEW.sum()
    whole = align(counts, ["City", "Dale", "End"], unmatched="error")
    np.testing.assert_array_equal(whole.values, [A + B + C, D, E])
    parts = align(counts, ["North", "South", "West", "Dale", "End"], unmatched="error")
    np.testing.assert_array_equal(parts.values, [A, B, C, D, E])


def test_subtotals_within_a_total(read):
    counts = read(
        {"a": A, "b": B, "East": A + B, "c": C, "d": D, "e": E, "West": C + D + E, "Land": NEW.sum(0).cumsum()}
    )
    assert counts.regions == tuple("abcde")


def test_a_place_with_half_of_the_cases_is_no_total(read):
    for seed in range(20):
        rest = np.random.default_rng(seed).poisson(25, (4, 30)).cumsum(axis=1)
        capital = np.random.default_rng([seed, 1]).poisson(101, 30).cumsum()
        assert len(read({"Capital": capital, **dict(zip("abcd", rest, strict=True))}).regions) == 5


@pytest.mark.parametrize("mapped", ["Old", "New"])
def test_a_renamed_place_is_one_under_either_name(read, mapped):
    counts = read({"Old": A * BEFORE, "New": A * AFTER, "Other": B})
    assert counts.people().sum() == A[-1] + B[-1]
    np.testing.assert_array_equal(align(counts, [mapped, "Other"], unmatched="error").values, [A, B])


@pytest.mark.parametrize(
    ("table", "rename"),
    [
        ({"Ash": A + np.nan_to_num(B * AFTER), "Box": B * BEFORE}, {"Box": "Ash"}),
        ({"One": A * BEFORE, "Two": B * BEFORE, "Ash": (A + B) * AFTER}, {"One": "Ash", "Two": "Ash"}),
        ({"Ash": (A + B) * BEFORE, "One": A * AFTER, "Two": B * AFTER}, {"One": "Ash", "Two": "Ash"}),
    ],
    ids=["absorbed", "merged", "split"],
)
def test_merged_and_split_places_count_once(read, table, rename):
    counts = read({**table, "Other": C})
    assert counts.people().sum() == A[-1] + B[-1] + C[-1]
    (warning,) = (note.text for note in counts.notes if "`rename`" in note.text and note.warning)
    assert all(name in warning for name in table)
    np.testing.assert_array_equal(align(counts, ["Ash", "Other"], rename=rename).values, [A + B, C])


def test_a_place_that_merely_stops_hands_nothing_on(read):
    np.testing.assert_array_equal(read({"Ash": A, "Box": B * BEFORE, "Cob": C}).values, [A, B * BEFORE, C])


@pytest.mark.parametrize(
    "table",
    [
        "tract,population\n26001000100,10\n26001000200,10\n26003000100,7\n",
        "ADM3_EN,ADM3_PCODE,ADM2_PCODE,Total\nx,Q7,26001,10\ny,Q8,26001,10\nz,Q9,26003,7\n",
    ],
)
def test_populations_of_smaller_places_are_added(saved, table):
    assert read_values(saved(table), ["26001", "26003"]).values.tolist() == [20, 7]


def test_the_codes_of_another_state_do_not_match(saved):
    with pytest.raises(ValueError, match="none of its regions"):
        read_values(saved("fips,population\n48001,5\n48003,6\n48005,7\n"), ["26001", "26003", "26005"])


LINE_LIST = """id,age,outcome,onset,reported,county
1,40,recovered,2024-01-01,2024-01-03,Kent
2,71,died,2024-01-01,2024-01-03,kent
3,9,recovered,,2024-01-03,Lake
4,55,died,2024-01-02,2024-01-06,Lake
"""


def test_a_line_list_keeps_both_dates(saved):
    counts = read_counts(saved(LINE_LIST))
    assert counts.values.tolist() == [[2, 0, 0, 0], [1, 0, 0, 1]]
    assert ((counts.delays.report - counts.delays.onset).astype(int).tolist(), counts.delays.people.tolist()) == (
        [2, 4],
        [2, 1],
    )
    assert align(counts, ["Lake", "Kent"]).until("2024-01-05").delays.people.tolist() == [2]


def test_a_line_list_by_onset_or_of_one_outcome(saved):
    by_onset = read_counts(saved(LINE_LIST), date="onset")
    assert by_onset.values.tolist() == [[2, 0], [0, 1]]
    assert [note.people for note in by_onset.notes if note.warning] == [1]
    assert read_counts(saved(LINE_LIST), where={"outcome": "died"}).people().tolist() == [1, 1]


def test_alike_rows_of_one_case_each_are_all_counted(saved):
    table = "date,sex,county,cases\n" + "2024-01-01,f,Kent,1\n" * 3 + "2024-01-02,m,Kent,1\n"
    assert read_counts(saved(table)).values.tolist() == [[3, 1]]
