"""No command writes to an input, or replaces a file of the user's without --overwrite."""

import shutil
from pathlib import Path

import pytest

from spatial_epi.cli import main

FEW = ["--set", "forecast.draws=20"]
RUN = ["run", "forecast.toml", "--out", "out", *FEW]
BACKTEST = ["backtest", "forecast.toml", "--from", "2024-03-16", "--to", "2024-03-16", "--out", "out", *FEW]
MESH = ["mesh", "map.geojson", "--vertices", "60", "--out", "out/mesh.vtu"]
FIELDS = ["simulate", "own-model.toml", "--at", "1", "--fields", "out/fields.xdmf"]


def contents(folder):
    return {path: path.read_bytes() for path in Path(folder).rglob("*") if path.is_file() and path.name != ".lock"}


@pytest.mark.parametrize(
    ("command", "name"),
    [
        (RUN, "report.html"),
        (RUN, "figures/mesh.png"),
        (BACKTEST, "scores.csv"),
        (MESH, "mesh.vtu"),
        (FIELDS, "fields.h5"),
    ],
)
def test_a_file_of_the_users_is_replaced_only_when_that_is_asked_for(towns, capsys, command, name):
    mine = towns / "out" / name
    mine.parent.mkdir(parents=True)
    mine.write_text("mine")
    assert main(command) == 2
    assert f"{name}: is a file of your own" in capsys.readouterr().err
    assert contents("out") == {Path("out", name): b"mine"}
    assert main([*command, "--overwrite"]) == 0
    assert mine.read_bytes() != b"mine"
    assert main(command) == 0  # what the command wrote itself is not the user's


@pytest.mark.parametrize(("command", "name"), [(BACKTEST, "truth-cases.csv"), (RUN, "hubverse.csv")])
def test_an_input_is_never_written_to(towns, capsys, command, name):
    (towns / "out").mkdir()
    shutil.copy("cases.csv", f"out/{name}")
    before = contents("out")
    assert main([*command, f"data.cases.file=out/{name}", "--overwrite"]) == 2
    assert f"{name}: is an input" in capsys.readouterr().err
    assert contents("out") == before


def test_an_earlier_result_that_has_become_an_input_is_not_cleared_away(towns, capsys):
    assert main(BACKTEST) == 0
    truth = (towns / "out/truth-cases.csv").read_bytes()
    assert main([*RUN, "data.cases.file=out/truth-cases.csv", "data.cases.kind=cumulative", "--overwrite"]) == 2
    assert (towns / "out/truth-cases.csv").read_bytes() == truth
