"""Layouts and spellings of tables of counts. Each case is one table of known counts, written another way."""

import bz2
import csv
import datetime
import gzip
import io
import lzma
import zipfile
from unittest import mock

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from spatial_epi.data import limits, read_counts, read_table, splitting
from spatial_epi.errors import InputError

LONG = "date,region,cases\n2020-03-12,Doña Ana,5\n2020-03-12,NA,1200\n2020-03-13,Doña Ana,7\n2020-03-13,NA,1350\n"
WIDE = "county,2020-03-12,2020-03-13\nDoña Ana,5,7\nNA,1200,1350\n"
ACROSS = "date,Doña Ana,NA\n2020-03-12,5,1200\n2020-03-13,7,1350\n"
EXPECTED = "region,date,value\nDoña Ana,2020-03-12,5\nDoña Ana,2020-03-13,7\nNA,2020-03-12,1200\nNA,2020-03-13,1350\n"


def lines(change):
    return lambda text: "".join(change(line) + "\n" for line in text.splitlines())


def zipped(text):
    stream = io.BytesIO()
    with zipfile.ZipFile(stream, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("table.csv", text)
    return stream.getvalue()


def semicolons(text):
    return text.replace(",", ";")


SAVINGS = {
    "plain": str,
    **{name: lambda text, name=name: text.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be")},
    **{name: lambda text, name=name: text.encode(name) for name in ("utf-32", "cp1252", "cp850", "mac_roman")},
    **{packer.__name__: lambda text, packer=packer: packer.compress(text.encode()) for packer in (gzip, bz2, lzma)},
    "zip": zipped,
    **{repr(end): lambda text, end=end: text.replace("\n", end) for end in ("\r\n", "\r", "\r\r\n", "\n\n", ",,\n")},
    **{repr(mark): lambda text, mark=mark: text.replace(",", mark) for mark in (";", "\t", "|", " , ")},
    "quoted": lines(lambda line: '"' + line.replace(",", '","') + '"'),
    "each line in quotes": lines(lambda line: f'"{line}"'),
    "empty first column": lines(lambda line: "," + line),
    "columns reversed": lines(lambda line: ",".join(reversed(line.split(",")))),
    "rows reversed": lambda text: "\n".join(text.splitlines()[:1] + text.splitlines()[:0:-1]),
    "row numbers": lambda text: "".join(f"{n - 1 if n else ''},{line}\n" for n, line in enumerate(text.splitlines())),
    "declared separator": lambda text: "sep=;\n" + semicolons(text),
    "title": lambda text: "Weekly report\n\n" + text,
    "title with commas": lambda text: "Confirmed cases, by place, spring 2020\n" + text,
    "title with commas over semicolons": lambda text: (
        "Confirmed cases, by place, 2020\nProvisional, too\n" + semicolons(text)
    ),
    "details above": lambda text: "Source:,Health office\nUpdated:,2020-03-14\nRows:,4\n\n" + text,
    "footnotes": lambda text: text + "\nSource: Health office, 2020\n* provisional\nEnd\n",
    "details below": lambda text: text + "\nUpdated:,2020-03-14\n",
    "units": lambda text: text.replace("\n", "\n,(a),(people)\n", 1),
    "saved twice over": lambda text: text + text,
    "thousands commas": lambda text: text.replace("1200", '"1,200"').replace("1350", '"1,350"'),
    "thousands points": lambda text: semicolons(text).replace("1200", "1.200").replace("1350", "1.350"),
    "thousands spaces": lambda text: text.replace("1200", "1\u202f200").replace("1350", "1'350"),
    "decimal commas": lambda text: semicolons(text).replace("1200", "1.200,00").replace("1350", "1350,0"),
    "exponent and footnote mark": lambda text: text.replace("1200", "1.2E+03").replace("1350", "1350*"),
    "decomposed accents": lambda text: text.replace("ñ", "n\u0303"),
}


@pytest.mark.parametrize("table", [LONG, WIDE, ACROSS], ids=["long", "wide", "across"])
@pytest.mark.parametrize("saving", SAVINGS)
def test_every_saving_of_every_layout_reads_the_same(saved, table, saving):
    assert read_counts(saved(SAVINGS[saving](table))).to_csv() == EXPECTED


DATE_FORMS = [
    *(
        "%m/%d/%y",
        "%d/%m/%Y",
        "%d.%m.%Y",
        "%d-%m-%y",
        "%Y/%m/%d",
        "%Y%m%d",
        "%y/%m/%d",
        "%d-%b-%y",
        "%d%b%Y",
        "%d %B %Y",
    ),
    *('"%b %d, %Y"', '"%A, %B %d, %Y"', "%Y-%m-%dT23:30:00-05:00", "%Y-%m-%d 00:00:00.000", "%m/%d/%Y 12:00:00 AM"),
    *("%Y/%m/%d 00:00:00+00", "%Y年%m月%d日", "%d marzo %Y", "%d. März %Y", "%d de marzo de %Y"),
]


@pytest.mark.parametrize("table", [LONG, WIDE, ACROSS], ids=["long", "wide", "across"])
@pytest.mark.parametrize("form", [*DATE_FORMS, "serial"])
def test_date_spellings(saved, table, form):
    for day, serial in ((12, "43902"), (13, "43903")):
        date = datetime.date(2020, 3, day)
        table = table.replace(str(date), serial if form == "serial" else date.strftime(form))
    assert read_counts(saved(table)).to_csv() == EXPECTED


def test_ambiguous_dates_ask_for_their_order(saved):
    path = saved("date,cases\n01/02/2020,1\n02/02/2020,2\n")
    with pytest.raises(InputError, match=r"row 2.*01/02/2020.*date_order"):
        read_counts(path)
    assert str(read_counts(path, date_order="dmy").dates[0]) == "2020-02-01"
    assert str(read_counts(path, date_order="mdy").dates[0]) == "2020-01-02"


@pytest.mark.parametrize("header", ["Cases 12/30,Cases 1/2", "Cases 1/2,Cases 12/30"])
def test_dates_without_a_year_cross_new_year(saved, header):
    path = saved(f"county,{header}\nA,1,2\n")
    with pytest.raises(InputError, match="no year"):
        read_counts(path)
    assert read_counts(path, year=2020).dates.astype(str).tolist() == ["2020-12-30", "2021-01-02"]


def test_iso_weeks_end_on_sunday(saved):
    counts = read_counts(saved("week,cases\n2020-W53,4\n2021-W01,2\n"))
    assert counts.dates.astype(str).tolist() == ["2021-01-03", "2021-01-10"]


@pytest.mark.parametrize("mark", [", ", " ", "\t"])
def test_no_header(saved, mark):
    counts = read_counts(saved(f"2020-03-11{mark}4\n2020-03-12{mark}2\n"))
    assert (counts.regions, counts.values.tolist()) == (("total",), [[4, 2]])


@pytest.mark.parametrize(
    "header", ["date,26001,26003", ",26001,26003", "date,Region 1,Region 2", "date,Kent County,Bay City"]
)
def test_regions_across_with_numbers_or_kinds_in_their_names(saved, header):
    counts = read_counts(saved(f"{header}\n2020-03-11,1,2\n2020-03-12,3,4\n"))
    assert (list(counts.regions), counts.values.tolist()) == (header.split(",")[1:], [[1, 3], [2, 4]])


def test_measures_across_are_chosen_by_value(saved):
    path = saved("county,cases_2020-03-11,deaths_2020-03-11,cases_2020-03-12,deaths_2020-03-12\nA,10,1,20,2\n")
    assert read_counts(path, value="deaths").values.tolist() == [[1, 2]]
    with pytest.raises(InputError, match="'cases', 'deaths'"):
        read_counts(path)


def test_columns_are_added_and_rows_chosen(saved):
    path = saved("date,state,type,a,b\n2020-03-11,X,all,1,2\n2020-03-11,X,some,1,1\n2020-03-12,X,all,3,\n")
    counts = read_counts(path, value=["a", "B"], where={"Type": "ALL"})
    np.testing.assert_array_equal(counts.values, [[3, np.nan]])


def test_missing_is_not_zero(saved):
    counts = read_counts(saved("county,2020-03-11,2020-03-12,2020-03-13,2020-03-14\nA,,n/a,<5,0\nB,1,2,3,4\nC,,,,\n"))
    np.testing.assert_array_equal(counts.values, [[np.nan] * 3 + [0], [1, 2, 3, 4], [np.nan] * 4])


def test_namesakes_stay_apart_and_parts_are_added(saved):
    path = saved("state,county,2020-03-11,2020-03-12\nTexas,Midland,1,2\nOhio,Midland,10,20\nOhio,Lake,100,200\n")
    counties = read_counts(path, region="county")
    assert dict(zip(counties.regions, counties.values[:, 0], strict=True)) == {
        "Midland, Texas": 1,
        "Midland, Ohio": 10,
        "Lake": 100,
    }
    assert read_counts(path, region="state").values.tolist() == [[1, 2], [110, 220]]
    assert read_counts(path).regions == counties.regions


def test_respelled_labels_are_one_region(saved):
    counts = read_counts(saved("date,fips,cases\n2020-03-11,01001,1\n2020-03-12,1001.0,2\n"))
    assert (counts.regions, counts.values.tolist()) == (("01001",), [[1, 2]])


@pytest.mark.parametrize(("option", "expected"), [("sum", 12), ("first", 4), ("last", 3), ("max", 5)])
def test_duplicates(saved, option, expected):
    path = saved("date,county,lab,cases\n2020-03-11,A,f,4\n2020-03-11,A,m,5\n2020-03-11,A,u,3\n")
    assert read_counts(path, duplicates=option).values.tolist() == [[expected]]
    with pytest.raises(InputError, match=r"row 2 and row 3.*'A' on 2020-03-11.*'lab'"):
        read_counts(path)


@pytest.mark.parametrize("label", ["Total", "Grand total", "Gesamt", "Ruritania", ""])
def test_total_rows_by_name_or_by_sum(saved, label):
    path = saved(f"county,2020-03-11,2020-03-12\n{label},10,26\nA,1,5\nB,2,6\nC,3,7\nD,4,8\n")
    counts = read_counts(path)
    assert counts.regions == ("A", "B", "C", "D")
    assert [note.people for note in counts.notes if "total of other" in note.text] == [26]
    assert len(read_counts(path, totals="keep").regions) == 5


def test_a_short_row_is_reported(saved):
    counts = read_counts(saved(WIDE.replace("5,7", "57")))
    assert any(note.warning and "fewer cells" in note.text and "row 2" in note.text for note in counts.notes)


def test_remarks_are_no_regions(saved):
    counts = read_counts(saved("date,cases,remark\n2020-03-01,1,late\n2020-03-01,1,\n2020-03-02,2,checked\n"))
    assert (counts.regions, counts.values.tolist()) == (("total",), [[1, 2]])


def test_a_chance_sum_is_no_total(saved):
    assert len(read_counts(saved("fips,2020-03-11\n100,5\n101,5\n200,1\n")).regions) == 3
    assert len(read_counts(saved("county,2020-03-11,2020-03-12\nA,1,2\nB,2,4\nC,3,6\n")).regions) == 3


@pytest.mark.parametrize(
    ("heading", "values", "kind"),
    [
        ("cases", [1, 2, 4, 8, 9, 8, 12, 15, 20], "cumulative"),
        ("cases", [5, 2, 7, 3, 9, 1], "new"),
        ("newCases", [1, 2, 3], "new"),
        ("New York", [1, 2, 3], "cumulative"),
        ("hospitalizedCurrently", [1, 2, 3], "level"),
    ],
)
def test_kind_is_inferred_and_said(saved, heading, values, kind):
    counts = read_counts(saved(f"date,{heading}\n" + "".join(f"2020-03-1{day},{v}\n" for day, v in enumerate(values))))
    assert counts.kind == kind
    assert any("`kind`" in note.text for note in counts.notes)


@pytest.mark.parametrize(
    ("names", "encoding"),
    [
        (["Москва", "Тверская область", "Республика Татарстан"], "cp1251"),
        (["北海道", "青森県", "さいたま市", "つくば市"], "cp932"),
        (["Łódź", "Śląskie", "Małopolskie"], "cp1250"),
        (["Forlì", "Québec", "São Tomé", "Köln"], "cp1252"),
    ],
)
def test_legacy_code_pages_are_guessed_aloud(saved, names, encoding):
    path = saved(("name,2020-03-11\n" + "".join(f"{name},1\n" for name in names)).encode(encoding))
    counts = read_counts(path)
    assert list(counts.regions) == names
    assert any(note.warning and "encoding" in note.text for note in counts.notes)
    assert not any("encoding" in note.text for note in read_counts(path, encoding=encoding).notes)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "is empty"),
        ("date,region,cases\n", "no rows of data"),
        (LONG.replace("1200", "1,200"), "row 3: has more cells"),
        (LONG.replace("1200", "many"), "row 3, column 'cases': 'many' is not a number"),
        (LONG.replace("1350", "see the note on page 4"), "row 5.*not a number"),
        (WIDE.replace("1200,1350", "lots,more"), "row 3.*not a number"),
        (LONG.replace("1200", "1e99"), "too large"),
        (LONG.replace("1200", "1.234").replace("1350", "2.345"), "decimals or thousands"),
        (LONG.replace("2020-03-13,NA", "2020-02-30,NA"), "row 5.*not a day of the calendar"),
        (LONG.replace("2020-03-13,NA", ",NA"), "row 5.*date is missing"),
        (LONG.replace("2020-03-13,NA", "yesterday,NA"), "row 5.*not a date"),
        (LONG.replace(",NA,1200", ',"NA,1200'), "never closed"),
        ("county,2020-03-11,2020-03-1x,2020-03-13\nA,1,2,3\n", "'2020-03-1x' is not a date"),
        ("date,cases,deaths\n2020-03-11,1,0\n", "'cases', 'deaths'. Name one"),
        ("date,unit,n\n2020-03-11,1,5\n2020-03-11,2,6\n", "'unit', 'n'. Name one"),
        ("onset,reported,cases\n2020-03-11,2020-03-12,1\n", "'onset', 'reported'. Name one"),
        ("<!DOCTYPE html><p>Not found", "not a table"),
        (gzip.compress(LONG.encode(), mtime=0)[:-12], "damaged"),
        (bytes(range(256)) * 4, "neither text nor"),
        (LONG.encode() + "2020-03-14,Köln,1\n".encode("cp1252"), "line 6: is not UTF-8"),
    ],
)
def test_refusals_name_the_file_and_the_cause(saved, content, message):
    with pytest.raises(InputError, match=r"table\.csv.*" + message):
        read_counts(saved(content))


def test_a_wrong_name_gets_a_suggestion(saved):
    with pytest.raises(InputError, match="Did you mean 'cases'"):
        read_counts(saved(LONG), value="casse")
    with pytest.raises(InputError, match="Did you mean 'Doña Ana'"):
        read_counts(saved(LONG), where={"region": "Dona Anna"})


@pytest.mark.parametrize(
    ("limit", "content"),
    [
        ("FILE_BYTES", LONG),
        ("UNPACKED_BYTES", gzip.compress(LONG.encode(), mtime=0)),
        ("UNPACKED_BYTES", zipped(LONG)),
        ("LINE_BYTES", LONG),
        ("CELLS", LONG),
        ("REGION_DATES", LONG),
    ],
    ids=["file", "gzip", "zip", "line", "cells", "counts"],
)
def test_limits(saved, monkeypatch, limit, content):
    monkeypatch.setattr(limits, limit, 3)
    with pytest.raises(InputError, match="more than 3 "):
        read_counts(saved(content))


@settings(max_examples=100)
@given(st.lists(st.lists(st.text('aaaaaaaab1é," ', max_size=20), min_size=1, max_size=4), min_size=1, max_size=8))
def test_the_quick_splitter_returns_what_the_csv_module_wrote(rows):
    stream = io.StringIO()
    csv.writer(stream).writerows(rows)
    with mock.patch.object(splitting, "BLOCK_BYTES", 40):
        blocks = list(splitting.split_blocks(stream.getvalue().encode(), ",", "table"))
    found = [[cells[code] for code in row] for codes, cells, _ in blocks for row in codes]
    assert found == [row + [""] * (len(padded) - len(row)) for row, padded in zip(rows, found, strict=True)]


@pytest.mark.parametrize("block", [8, 1000])
def test_a_line_break_in_a_cell(saved, monkeypatch, block):
    monkeypatch.setattr(splitting, "BLOCK_BYTES", block)
    assert read_counts(saved(LONG.replace("Doña Ana", '"Doña\nAna"'))).to_csv() == EXPECTED


@given(
    st.lists(st.lists(st.integers(0, 10**7), min_size=3, max_size=3), min_size=1, max_size=4),
    st.sampled_from(",;\t"),
    st.sampled_from(["{}", "{:,}", "{:.1f}"]),
)
def test_any_counts_survive_the_csv_module(tmp_path_factory, values, delimiter, form):
    path = tmp_path_factory.mktemp("table") / "table.csv"
    names = ['O"Neil', "Kent, East", "a;b", "None"]
    with path.open("w", newline="") as stream:
        rows = [[name, *map(form.format, row)] for name, row in zip(names, values, strict=False)]
        csv.writer(stream, delimiter=delimiter).writerows([["name", "2020-03-11", "2020-03-12", "2020-03-14"], *rows])
    counts = read_counts(path, decimal=".")
    assert (list(counts.regions), counts.values.tolist()) == (names[: len(values)], values)


def test_read_table_gives_text_and_row_numbers(saved):
    frame = read_table(saved("Commuters\nfrom,to,people\n01,NA, 5\n02,01,\n"))
    assert frame.to_dict("index") == {
        3: {"from": "01", "to": "NA", "people": "5"},
        4: {"from": "02", "to": "01", "people": ""},
    }
