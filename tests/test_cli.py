import io
import json
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest

from spatial_epi.cli import main
from spatial_epi.cli.parser import _COMMANDS, build_parser

ROOT = Path(__file__).parents[1]
LUMPED = {1: (101_648, 2_167), 2: (92_471, 2_131), 3: (215_236, 6_321)}  # from an independent implementation


def simulate(capsys, data_dir, case, *more):
    rows = pd.read_csv(data_dir / "texas" / "reference" / "forward.csv").query(f"case == {case}")
    values = rows.drop(columns=["case", "variant", "time", "cases", "deaths"]).iloc[0]
    study = [str(ROOT / "tests/studies/texas-paper.toml"), "--set", f"mesh.file={data_dir}/texas/reference/start.vtu"]
    assert main(["simulate", *study, "--param", *(f"{name}={value}" for name, value in values.items()), *more]) == 0
    output = capsys.readouterr()
    assert "Allee factor" in output.err
    return pd.read_csv(io.StringIO(output.out)), rows


@pytest.mark.parametrize("case", LUMPED)
def test_simulate_gives_the_lumped_reference(capsys, data_dir, case):
    table, _ = simulate(capsys, data_dir, case, "--at", "19.1")
    assert list(table) == ["time", "cases", "deaths"]
    assert table.iloc[0].tolist() == pytest.approx([19.1, *LUMPED[case]], rel=1e-3)


def test_simulate_with_fem_gives_the_authors_rows(capsys, data_dir):
    table, rows = simulate(capsys, data_dir, 1, "--engine", "fem", "--at", "0.1", "1.1")
    assert table.to_numpy() == pytest.approx(rows[list(table)].to_numpy()[:2], rel=2e-3)


def test_mesh_prints_its_measures(capsys, tmp_path):
    arguments = [str(ROOT / "shapefiles/texas_counties.zip"), "--size-km", "60", "--json"]
    assert main(["mesh", *arguments, "--out", str(tmp_path / "texas.vtu")]) == 0
    found = json.loads(capsys.readouterr().out)
    assert list(found) == ["regions", "vertices", "area_km2", "min_angle"]
    assert found["regions"] == 254
    assert (tmp_path / "texas.vtu").exists()


def test_read_prints_the_table_as_understood(capsys, tmp_path):
    (tmp_path / "wide.csv").write_text("county;13.03.2020;14.03.2020\nKent;1;3\nBay;;2\n")
    assert main(["read", str(tmp_path / "wide.csv")]) == 0
    assert capsys.readouterr().out == "region,date,value\nBay,2020-03-14,2\nKent,2020-03-13,1\nKent,2020-03-14,3\n"


def test_a_mistake_gets_status_2_and_no_traceback():
    done = subprocess.run([sys.executable, "-m", "spatial_epi", "run", "texs"], capture_output=True, text=True)
    assert (done.returncode, done.stdout) == (2, "")
    assert "Did you mean 'texas'" in done.stderr
    assert "Traceback" not in done.stderr


def test_a_full_disk_under_standard_output_is_explained():
    with Path("/dev/full").open("w") as full:
        command = [sys.executable, "-m", "spatial_epi", "examples", "demo"]
        done = subprocess.run(command, stdout=full, stderr=subprocess.PIPE, text=True)
    assert (done.returncode, len(done.stderr.splitlines())) == (2, 1)
    assert "standard output cannot be written (No space left on device)" in done.stderr


def test_a_lack_of_memory_is_explained(capsys, tmp_path):
    settings = ["calibration.sampler=laplace", f"calibration.particles={10**15}", "mesh.vertices=40"]
    assert (
        main(["run", str(ROOT / "tests/studies/towns/own-model.toml"), "--out", str(tmp_path), "--set", *settings]) == 2
    )
    assert "not enough memory" in capsys.readouterr().err


def test_a_table_in_which_every_date_and_region_differs_is_refused_before_it_fills_the_memory(capsys, tmp_path):
    rows = {"region": [f"r{k}" for k in range(14_000)], "date": pd.date_range("1980-01-01", periods=14_000), "cases": 1}
    pd.DataFrame(rows).to_csv(tmp_path / "table.csv", index=False)
    assert main(["read", str(tmp_path / "table.csv")]) == 2
    assert "14,000 regions and 14,000 dates, but only 14,000 numbers" in capsys.readouterr().err


def test_help_loads_no_scientific_package():
    code = "import sys, spatial_epi.cli as c; c.build_parser().format_help(); print('numpy' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout == "False\n"


@pytest.mark.parametrize("command", _COMMANDS)
def test_each_command_has_an_example_that_parses(capsys, command):
    with pytest.raises(SystemExit):
        main([command, "--help"])
    example = capsys.readouterr().out.split("example:\n")[1].split(" > ")[0].split()
    assert build_parser().parse_args(example[1:]).command == command
