"""Tables against the regions of a map."""

import numpy as np
import pytest
from numpy import nan
from numpy.testing import assert_array_equal

from spatial_epi.data import Counts, align, read_counts, read_labels, read_values
from spatial_epi.errors import InputError


def counts(rows, kind="cumulative"):
    return Counts(tuple(rows), ["2020-03-01", "2020-03-02"], list(rows.values()), kind)


@pytest.mark.parametrize(
    ("written", "mapped"),
    [
        ("1001.0", "01001"),
        ("066", "66"),
        ("DeWitt", "De Witt"),
        ("DONA ANA", "Doña Ana"),
        ("St. Clair County", "Saint Clair"),
    ],
)
def test_spellings_match(written, mapped):
    assert align(counts({written: [1, 2], "Z": [3, 4]}), ["Z", mapped]).values.tolist() == [[3, 4], [1, 2]]


@pytest.mark.parametrize(("written", "mapped"), [("1-11", "11-1"), ("10", "100"), ("Kent", "Kant"), ("कल", "काल")])
def test_different_labels_do_not(written, mapped):
    assert np.isnan(align(counts({written: [1, 2], "Z": [3, 4]}), ["Z", mapped]).values[1]).all()


def test_a_city_is_not_its_county():
    aligned = align(counts({"Baltimore": [1, 2], "Baltimore City": [3, 4]}), ["Baltimore"])
    assert aligned.values.tolist() == [[1, 2]]


def test_aliases_and_the_tables_other_columns(saved):
    series = read_counts(saved("fips,county,2020-03-01\n7,Kent,1\n9,Lake,2\n"))
    assert align(series, ["x", "y"], [["9", "7"]]).values.tolist() == [[2], [1]]
    assert align(series, ["Lake", "Kent"]).values.tolist() == [[2], [1]]


def test_a_name_of_two_polygons_goes_to_neither():
    aligned = align(counts({"Lake": [1, 2], "Kent": [3, 4]}), ["1", "2", "3"], [["Lake", "Lake", "Kent"]])
    assert_array_equal(aligned.values, [[nan, nan], [nan, nan], [3, 4]])


@pytest.mark.parametrize(
    ("kind", "spread", "people"), [("cumulative", [[2, 3], [6, 9]], 4), ("new", [[2, 3], [6, 9]], 8)]
)
def test_rows_with_no_polygon(kind, spread, people):
    series = counts({"A": [1, 2], "B": [3, 6], "Prison": [4, 4]}, kind)
    assert [note.people for note in align(series, ["A", "B"]).notes] == [people]
    assert align(series, ["A", "B"], unmatched="spread").values == pytest.approx(np.array(spread))
    with pytest.raises(InputError, match="'Prison'"):
        align(series, ["A", "B"], unmatched="error")


def test_polygons_with_no_row_get_the_nearest_candidates():
    series, ids = counts({"Kent": [1, 2], "Muskegan": [3, 4]}), ["Kent", "Muskegon"]
    assert '{ "Muskegan" = "Muskegon" }' in align(series, ids).notes[-1].text
    assert align(series, ids, absent="zero").values.tolist() == [[1, 2], [0, 0]]
    assert align(series, ids, rename={"Muskegan": "Muskegon"}).values.tolist() == [[1, 2], [3, 4]]
    with pytest.raises(InputError, match='"Muskegan" = "Muskegon"'):
        align(series, ids, absent="error")
    with pytest.raises(InputError, match="none of its regions"):
        align(series, ["1", "2"])


def test_two_labels_of_one_region_must_agree():
    assert align(counts({"7": [1, nan], "07": [nan, 2]}), ["7"]).values.tolist() == [[1, 2]]
    with pytest.raises(InputError, match="different values"):
        align(counts({"7": [1, 2], "07": [1, 3]}), ["7"])


@pytest.mark.parametrize("header", ["name,population\n", "Ort,2019\n", "Residents in 2019\n\nOrt,Zahl\n", ""])
def test_populations(saved, header):
    path = saved(header + 'Kent,"1,200"\nLake,30\nTotal,"1,230"\n')
    everything = read_values(path)
    assert (everything.regions, everything.values.tolist()) == (("Kent", "Lake"), [1200, 30])
    assert read_values(path, ["LAKE", "KENT"]).values.tolist() == [30, 1200]
    with pytest.raises(InputError, match=r'no value for 1 region.*"Lake" = "Lakes"'):
        read_values(path, ["Lakes", "Kent"])


def test_labels(saved):
    path = saved("Districts\n\ncounty,district\nKent,West\nLake,West\nBay,East\n\nSource: the office\n")
    assert read_labels(path, ["Bay", "Kent"]).values == ("East", "West")
    assert read_labels(path).regions == ("Kent", "Lake", "Bay")
    with pytest.raises(InputError, match="'Kent' has 'West', 'East'"):
        read_labels(saved("county,district\nKent,West\nKent,East\n"), region="county")


def test_codes_that_match_under_other_names_are_warned_of(saved):
    counts = read_counts(saved("code,name,2020-03-01,2020-03-02\n1,Piemonte,1,2\n2,Liguria,3,4\n"))
    assert "'Piemonte' was put in 'Paris'" in align(counts, ["1", "2"], [["Paris", "Waco"]]).notes[-1].text
    assert align(counts, ["1", "2"], [["Piedmont", "Liguria"]]).notes == counts.notes


def test_only_a_table_much_wider_than_the_map_is_told_of_where():
    series = counts({"A": [1, 2], "B": [3, 6], "C": [4, 4]})
    assert "`where`" in align(series, ["A"]).notes[0].text
    assert "`where`" not in align(series, ["A", "B"]).notes[0].text
