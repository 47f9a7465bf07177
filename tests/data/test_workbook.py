import datetime

import openpyxl
import pytest

from spatial_epi.data import read_counts
from spatial_epi.errors import InputError

FIRST, SECOND = datetime.datetime(2020, 3, 1), datetime.date(2020, 3, 2)


def workbook(path, change=None, **sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    if change:
        change(sheet)
    book.save(path / "book.xlsx")
    return path / "book.xlsx"


def test_cells_keep_their_types(tmp_path):
    counts = read_counts(workbook(tmp_path, data=[["fips", FIRST, SECOND], [1001, 1.234, "7"], ["01003", "#N/A", 2]]))
    assert counts.to_csv() == "region,date,value\n01003,2020-03-02,2\n1001,2020-03-01,1.234\n1001,2020-03-02,7\n"


def test_sheets(tmp_path):
    sheets = {name: [["county", FIRST], ["A", count]] for name, count in (("Cases", 9), ("Deaths", 1))}
    path = workbook(tmp_path, About=[["Read me"], ["Contact", "the office"]], **sheets)
    counts = read_counts(path)
    assert counts.values.tolist() == [[9]]
    assert any(note.warning and "'Deaths'" in note.text for note in counts.notes)
    assert read_counts(path, sheet="deaths").values.tolist() == read_counts(path, sheet=3).values.tolist() == [[1]]
    with pytest.raises(InputError, match="Did you mean 'Deaths'"):
        read_counts(path, sheet="Death")


def test_a_merged_label_belongs_to_each_row(tmp_path):
    rows = [["county", "date", "cases"], ["A", FIRST, 1], [None, SECOND, 2]]
    counts = read_counts(workbook(tmp_path, lambda sheet: sheet.merge_cells("A2:A3"), data=rows))
    assert (counts.regions, counts.values.tolist()) == (("A",), [[1, 2]])


def test_formulas_without_results_are_reported(tmp_path):
    counts = read_counts(workbook(tmp_path, data=[["county", FIRST, SECOND], ["A", 1, "=B2+1"]]))
    assert any(note.warning and "C2" in note.text for note in counts.notes)


def test_a_stray_cell_in_the_far_corner_is_refused_unloaded(tmp_path):
    path = workbook(tmp_path, lambda sheet: sheet.cell(1_000_000, 16_000, "x"), data=[["county", FIRST], ["A", 1]])
    with pytest.raises(InputError, match="last filled cell"):
        read_counts(path)


def test_a_cut_workbook(tmp_path):
    path = workbook(tmp_path, data=[["county", FIRST], ["A", 1]])
    path.write_bytes(path.read_bytes()[:900])
    with pytest.raises(InputError, match="damaged"):
        read_counts(path)
