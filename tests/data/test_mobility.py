import numpy as np
import pytest

from spatial_epi.data.mobility import read_mobility
from spatial_epi.errors import InputError

IDS = ["01001", "01003", "01005"]


def read(tmp_path, text):
    (tmp_path / "mobility.csv").write_text(text)
    return read_mobility(tmp_path / "mobility.csv", IDS)


def test_rows_go_from_origin_to_destination_and_strays_are_noted(tmp_path):
    found = read(tmp_path, "ori,dest,amount\n1001,1003,40\n1005,1001,7\n1003,1003,900\n1001,36061,12\n")
    assert np.array_equal(found.movers.toarray(), [[0, 40, 0], [0, 0, 0], [7, 0, 0]])
    assert {note.people for note in found.notes} >= {12, 900}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("ori,dest,amount\n01001,01003,-4\n", "missing or negative"),
        ("ori,dest,amount\n01001,01003,4\n01001,01003,5\n", "a second time"),
        ("ori,dest,amount\n01001,01003,4\n01001,,5\n", "is empty"),
        ("a,b,c\n01001,01003,4\n", "needs the columns"),
    ],
)
def test_refusals(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, text)


def test_a_dated_table_has_movers_for_each_date(tmp_path):
    found = read(
        tmp_path, "day,ori,dest,amount\n2024-03-08,1001,1003,10\n2024-03-01,1001,1003,40\n2024-03-01,1005,1001,6\n"
    )
    assert {str(day): movers.toarray()[[0, 2], [1, 0]].tolist() for day, movers in found.by_date.items()} == {
        "2024-03-01": [40, 6],
        "2024-03-08": [10, 0],
    }
    assert found.movers[0, 1] == 25
    with pytest.raises(InputError, match=r"row 3.*a second time"):
        read(tmp_path, "date,ori,dest,amount\n2024-03-01,1001,1003,1\n2024-03-01,1001,1003,2\n")
    with pytest.raises(InputError, match="by week or month"):
        read(tmp_path, "date,ori,dest,amount\n2024-03,1001,1003,1\n2024-04,1001,1003,2\n")


def test_dates_that_are_not_used_are_named(tmp_path):
    found = read(tmp_path, "date,ori,dest,amount\n2024-03-01,1001,1003,1\n2024-06-01,1005,1003,2\n")
    assert found.movers.sum() == 3
    assert any("name that column as `date`" in note.text for note in found.notes if note.warning)
