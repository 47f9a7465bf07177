"""Each remedy that a message offers is followed, and gives the right answer."""

import re
import tomllib

import numpy as np
import pytest

from spatial_epi.data import align, read_counts, read_values
from spatial_epi.errors import InputError

TUESDAYS = ["2024-01-02", "2024-01-09", "2024-01-16", "2024-01-23"]


def rows(header, *columns):
    return "\n".join([header, *(",".join(map(str, row)) for row in zip(*columns, strict=True))]) + "\n"


def said(read):
    try:
        return " ".join(note.text for note in read().notes)
    except InputError as error:
        return str(error)


def offered(message, key):
    """The value that a message gives for a key, as it would be pasted into a study."""
    value = re.search(rf"`{key}` to ('\w+'|\[.*?\]|\{{.*?\}}|true)", message)[1]
    return {key: tomllib.loads(f"value = {value}")["value"]}


@pytest.mark.parametrize(
    ("table", "key", "values", "last"),
    [
        (rows("date,new cases", TUESDAYS, [5, 3, 6, 2]), "dated_by", [5, 3, 6, 2], "2024-01-29"),
        (rows("date,new cases", ["2024-01-01", "2024-02-01"], [5, 3]), "dated_by", [5, 3], "2024-02-01"),
        (rows("date,new cases", TUESDAYS, [5, -99, 6, 2]), "suppressed", [5, -99, 6, 2], "2024-01-23"),
        (rows("date,new cases", TUESDAYS, [-1, -1, 6, -1]), "suppressed", [np.nan, np.nan, 6, np.nan], "2024-01-23"),
        (rows("date,new cases", TUESDAYS, [7, "<5", "1-9", 12]), "hidden", [7, 2, 5, 12], "2024-01-23"),
        (rows("date,new cases", TUESDAYS, [6, -99, "*", 12]), "hidden", [6, 3, 3, 12], "2024-01-23"),
        (rows("date,clinic,cases", TUESDAYS[:1] * 2, "aa", [5, 3]), "duplicates", [8], "2024-01-02"),
        (rows("date,comment", TUESDAYS, "abcd"), "line_list", [1, 1, 1, 1], "2024-01-23"),
    ],
)
def test_a_setting_that_is_offered(saved, table, key, values, last):
    path = saved(table)
    counts = read_counts(path, **offered(said(lambda: read_counts(path)), key))
    np.testing.assert_array_equal(counts.values, [values])
    assert str(counts.dates[-1]) == last


@pytest.mark.parametrize(
    ("table", "option", "last"),
    [
        (rows("year,week,cases", [2024] * 2, [1, 2], [5, 3]), {"calendar": "mmwr"}, "2024-01-13"),
        (rows("period,cases", [202401, 202402], [5, 3]), {"calendar": "iso"}, "2024-01-14"),
        (rows("day,cases", [0, 1, 2], [5, 3, 4]), {"year": 2024}, "2024-01-02"),
        (rows("week,cases", [51, 52, 1], [5, 3, 4]), {"year": 2023}, "2024-01-07"),
        (rows("month,cases", [12, 13, 14], [5, 3, 4]), {"year": 2023}, "2024-02-29"),
    ],
)
def test_a_calendar_that_was_assumed_is_named(saved, table, option, last):
    path = saved(table)
    assert f"`{next(iter(option))}`" in said(lambda: read_counts(path))
    assert str(read_counts(path).dates[-1]) != last == str(read_counts(path, **option).dates[-1])


def test_likely_pairs_can_be_pasted(saved):
    written, mapped = (
        ["Kent", "Muskegan", 'St "Jo"sef', "Great Lakeside"],
        ["Kent", "Muskegon", "St Joseph", "Lakeside"],
    )
    path = saved(rows("county,2024-01-06", ['"' + name.replace('"', '""') + '"' for name in written], [1, 2, 3, 9]))
    rename = offered(said(lambda: align(read_counts(path), mapped)), "rename")
    assert align(read_counts(path), mapped, **rename).values.ravel().tolist() == [1, 2, 3, 9]
    people = saved(path.read_text().replace("2024-01-06", "population"), "people.csv")
    rename = offered(said(lambda: read_values(people, mapped)), "rename")
    assert read_values(people, mapped, **rename).values.tolist() == [1, 2, 3, 9]


def test_rows_that_match_one_region_are_added_once_renamed(saved):
    counts = read_counts(saved("code,2024-01-06\nKent,4\nK1,3\n"))
    assert "to add them up, `rename`" in said(lambda: align(counts, ["K1"], [["Kent"]]))
    assert align(counts, ["K1"], [["Kent"]], rename={"Kent": "K1"}).values.tolist() == [[7]]


def test_overlapping_ages_are_not_added_until_some_are_chosen(saved):
    path = saved(rows("date,age,cases", TUESDAYS[:1] * 4, ["0-59", "60+", "0-19", "20-59"], [7, 2, 3, 4]))
    assert re.search("overlap in 'age'.*`where`", said(lambda: read_counts(path, duplicates="sum")))
    assert read_counts(path, where={"age": ["0-59", "60+"]}).values.tolist() == [[9]]


def test_a_place_that_looks_like_a_total_can_be_kept(saved):
    path = saved("county,2020-03-11,2020-03-12\nBig,10,26\nA,1,5\nB,2,6\nC,3,7\nD,4,8\n")
    assert read_counts(path, **offered(said(lambda: read_counts(path)), "totals")).people().sum() == 52


@pytest.mark.parametrize("heading", ["rate", "cases_per_100k", "percent positive", "% ILI", "Inzidenz"])
def test_a_rate_does_not_pass_for_a_count(saved, heading):
    path = saved(rows(f"date,{heading}", TUESDAYS, [5, 3, 6, 2]))
    assert "has only rates or shares" in said(lambda: read_counts(path))
    assert any(note.warning and "rate" in note.text for note in read_counts(path, value=heading).notes)
    path = saved(rows(f"date,{heading},admitted", TUESDAYS, [5, 3, 6, 2], [50, 30, 60, 20]))
    assert read_counts(path).values.tolist() == [[50, 30, 60, 20]]
