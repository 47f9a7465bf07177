"""Tables that resemble another kind, and must not be taken for it."""

import numpy as np
import pandas as pd
import pytest

from spatial_epi.data import align, read_counts, read_values
from spatial_epi.errors import InputError

DAYS = ["2021-03-01", "2021-03-02", "2021-03-03"]


def table(header, rows):
    return "\n".join([header, *(",".join(map(str, row)) for row in rows)]) + "\n"


@pytest.mark.parametrize("extra", ["Total March 2021", "Total week 9 2021", "Population Jul 2020"])
def test_a_month_in_a_heading_dates_no_count_among_days(saved, extra):
    counts = read_counts(saved(table(f"county,{','.join(DAYS)},{extra}", [["Kent", 4, 2, 5, 11], ["Bay", 1, 6, 2, 9]])))
    assert counts.values.tolist() == [[4, 2, 5], [1, 6, 2]]


@pytest.mark.parametrize("heading", ["case", "Case Number", "people", "NumberCasesPerWeek", "dengue"])
def test_counts_are_no_line_list(saved, heading):
    rows = [[day, county] for day in DAYS for county in ("Kent", "Bay")]
    numbered = [[100 + k, *row, count] for k, (row, count) in enumerate(zip(rows, [9, 4, 2, 17, 30, 1], strict=True))]
    counts = read_counts(saved(table(f"record_id,date,county,{heading}", numbered)))
    assert counts.values.tolist() == [[9, 2, 30], [4, 17, 1]]


@pytest.mark.parametrize(
    ("number", "extra"),
    [("case_id", "ct_value"), ("case_id", "hospitalized"), ("Epid number", "weight"), ("No.", "age"), ("S/N", "age")],
)
def test_a_line_lists_other_numbers_are_not_added(saved, number, extra):
    rows = [[k + 1, DAYS[k % 3], "Kent", 20 + k % 4] for k in range(30)]
    assert read_counts(saved(table(f"{number},date,county,{extra}", rows))).values.tolist() == [[10, 10, 10]]


@pytest.mark.parametrize(
    "dates", [("date_of_birth", "date_of_death"), ("date_vaccinated", "date_onset"), ("discharge", "date_admission")]
)
def test_a_line_list_is_counted_by_the_date_nearest_its_report(saved, dates):
    rows = [["2020-01-01", day, "f"] for day in DAYS]
    assert read_counts(saved(table(f"{','.join(dates)},sex", rows))).dates.astype(str).tolist() == DAYS


@pytest.mark.parametrize("groups", [("White", "All other races"), ("Persons 0-17", "Persons 18+")])
def test_a_group_is_not_everyone_for_one_word(saved, groups):
    rows = [[DAYS[0], group, count] for group, count in zip(groups, (5, 3), strict=True)]
    assert read_counts(saved(table("date,race,cases", rows))).values.tolist() == [[8]]


def test_two_breakdowns_count_once(saved):
    rows = [[DAYS[0], *row] for row in (("m", "", 10), ("f", "", 20), ("", "0-17", 7), ("", "18+", 23))]
    assert read_counts(saved(table("date,sex,age,cases", rows))).values.tolist() == [[30]]


@pytest.mark.parametrize(
    ("column", "groups"), [("age", ("<1", "<5")), ("age", ("≥65", "≥85")), ("outcome", ("cases", "deaths"))]
)
def test_groups_that_share_people_are_not_added(saved, column, groups):
    rows = [[DAYS[0], group, count] for group, count in zip(groups, (5, 3), strict=True)]
    with pytest.raises(InputError, match="`where`"):
        read_counts(saved(table(f"date,{column},value", rows)))


def test_a_capital_with_half_of_a_wave_is_no_total(saved):
    wave = 4000 * np.exp(-(((np.arange(30) - 15) / 6) ** 2))
    new = np.random.default_rng(0).poisson(np.outer([0.52, 0.2, 0.15, 0.13], wave))
    wide = pd.DataFrame(new, list("LCPU"), pd.date_range(DAYS[0], periods=30).astype(str)).rename_axis("region")
    assert read_counts(saved(wide.to_csv())).people().sum() == new.sum()


def test_a_code_that_heads_its_parts_is_not_added_to_them(saved):
    rows = [[26000, 30], [26001, 10], [26003, 20], [27000, 12], [27001, 5], [27003, 7]]
    assert read_values(saved(table("fips,population", rows)), ["26", "27"]).values.tolist() == [30, 12]


def test_a_part_that_is_always_hidden_does_not_blank_its_whole(saved):
    rows = [[26001, 7, 9], [26003, "<5", "<5"], [27001, 8, 6]]
    counts = read_counts(saved(table(f"fips,{DAYS[0]},{DAYS[1]}", rows)))
    assert align(counts, ["26", "27"]).values.tolist() == [[7, 9], [8, 6]]


@pytest.mark.parametrize(
    ("text", "last"),
    [
        ("YearWeekISO,cases\n2021-01,5\n2021-02,3\n", "2021-01-17"),
        ("Week of report,cases\n2021-01,5\n2021-02,3\n", "2021-01-17"),
        ("county,2021-11,2021-12,2021-13\nKent,5,3,4\n", "2021-04-04"),
        ("county,Year,Jan,Feb,Mar,Total\nKent,2022,5,3,4,12\nBay,2022,1,0,2,3\n", "2022-03-31"),
        ("Cases in 2022\n\ncounty,Week 1,Week 2,Week 3\nKent,5,3,4\nBay,1,0,2\n", "2022-01-23"),
        ("period_start,new cases\n2021-03-01,5\n2021-03-15,3\n2021-03-29,4\n", "2021-04-11"),
        ("date_first_reported,new cases\n2021-03-06,5\n2021-03-13,3\n", "2021-03-13"),
        ("month,cases\nJan-23,5\nFeb-23,3\nMar-23,4\nMay-23,1\n", "2023-05-31"),
        ("season,week,cases\n2022-23,29,5\n2022-23,28,3\n2022-23,27,4\n", "2022-07-24"),
    ],
)
def test_the_last_period_ends_when_it_should(saved, text, last):
    assert str(read_counts(saved(text)).dates[-1]) == last


def test_parquet_with_months_and_lists(tmp_path):
    months = pd.period_range("2023-01", periods=3, freq="M")
    pd.DataFrame({"month": months, "tags": [["a"]] * 3, "cases": [5, None, 4]}).to_parquet(tmp_path / "t.parquet")
    counts = read_counts(tmp_path / "t.parquet")
    np.testing.assert_array_equal(counts.values, [[5, np.nan, 4]])
    assert counts.period.name == "month"


def test_a_damaged_parquet_file_is_named(saved):
    with pytest.raises(InputError, match="cannot be read as a Parquet table"):
        read_counts(saved(b"PAR1\0\0\0 cut short"))
