"""Dates in parts, headers on two rows and pivot tables. Weeks are checked against the published calendars."""

import pytest

from spatial_epi.data import read_counts
from spatial_epi.errors import InputError


@pytest.mark.parametrize(
    ("heading", "cells", "dates"),
    [
        ("Year,Month,Day", ["2020,12,31", "2021.0,1,2"], ["2020-12-31", "2021-01-02"]),
        ("day,month,year", ["1,3,2020", "2,3,2020"], ["2020-03-01", "2020-03-02"]),
        ("year,week", ["2020,53", "2021,1"], ["2021-01-03", "2021-01-10"]),
        ("year_week", ["2020-01", "2020-10"], ["2020-01-05", "2020-03-08"]),
        ("epiweek", ["202053", "202101"], ["2021-01-02", "2021-01-09"]),
        ("MMWR Year,MMWR Week", ["2014,53", "2015,1"], ["2015-01-03", "2015-01-10"]),
        ("start_date,end_date", ["2020-03-01,2020-03-07", "2020-03-08,2020-03-14"], ["2020-03-07", "2020-03-14"]),
        ("date", ["1583020800000", "1583107200"], ["2020-03-01", "2020-03-02"]),
    ],
)
def test_dates_in_other_forms(saved, heading, cells, dates):
    counts = read_counts(saved(f"county,{heading},cases\nKent,{cells[0]},5\nKent,{cells[1]},8\n"))
    assert (counts.regions, counts.dates.astype(str).tolist(), counts.values.tolist()) == (("Kent",), dates, [[5, 8]])


@pytest.mark.parametrize(("year", "week"), [("Rok", "Týden"), ("Jaar", "Week"), ("年", "週")])
def test_parts_under_unknown_headings_are_asked_for_and_then_read(saved, year, week):
    path = saved(f"{year};{week};cases\n2023;51;5\n2023;52;8\n2024;1;70\n2024;51;60\n")
    with pytest.raises(InputError, match=f"set `date` to {{ year = '{year}', week = '{week}' }}"):
        read_counts(path)
    counts = read_counts(path, date={"year": year, "week": week}, kind="cumulative")
    assert counts.dates.astype(str).tolist() == ["2023-12-24", "2023-12-31", "2024-01-07", "2024-12-22"]
    assert counts.values.tolist() == [[5, 8, 70, 60]]


@pytest.mark.parametrize(
    ("parts", "message"),
    [({"year": "Rok", "quarter": "Týden"}, "Give one of these"), ({"year": "Rok", "week": "Rok"}, "hold no year and")],
)
def test_parts_that_make_no_date(saved, parts, message):
    with pytest.raises(InputError, match=message):
        read_counts(saved("Rok;Týden;cases\n2023;51;5\n2023;52;8\n"), date=parts)


def test_a_week_that_the_year_does_not_have(saved):
    with pytest.raises(InputError, match=r"row 3.*2021 has no week 53"):
        read_counts(saved("year,week,cases\n2021,52,1\n2021,53,2\n"))


@pytest.mark.parametrize(
    "text",
    [
        "County,Cases,Cases,Deaths,Deaths\n,2020-03-13,2020-03-14,2020-03-13,2020-03-14\nA,10,20,0,1\nB,30,40,2,3\n",
        ",Cases,,Deaths,\nCounty,2020-03-13,2020-03-14,2020-03-13,2020-03-14\nA,10,20,0,1\nB,30,40,2,3\n",
        ",2020-03-13,,2020-03-14,\nCounty,cases,deaths,cases,deaths\nA,10,0,20,1\nB,30,2,40,3\n",
        "county,date,cases,deaths\nA,2020-03-13,10,0\n,2020-03-14,20,1\nB,2020-03-13,30,2\n,2020-03-14,40,3\n",
        "date,county,cases,deaths\n2020-03-13,A,10,0\n,B,30,2\n2020-03-14,A,20,1\n,B,40,3\n",
    ],
)
def test_pivot_tables(saved, text):
    counts = read_counts(saved(text), value="deaths")
    assert (counts.regions, counts.values.tolist()) == (("A", "B"), [[0, 1], [2, 3]])


def test_one_forgotten_date_is_not_filled_in(saved):
    with pytest.raises(InputError, match=r"row 4.*date is missing"):
        read_counts(saved("date,county,cases\n2020-03-13,A,1\n2020-03-13,B,3\n,A,2\n2020-03-14,B,4\n"))
