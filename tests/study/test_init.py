"""`spatial-epi init` on a small made-up country, and on published files."""

import io
import json
import tomllib

import numpy as np
import pandas as pd
import pytest
from shapely import box

from spatial_epi.cli import main
from spatial_epi.study.drafting.draft import Draft

NAMES = ["Aston", "Brill", "Crewe", "Derby", "Epsom", "Frome", "Goole", "Hythe"]
DATES = (np.datetime64("2021-03-01") + np.arange(45)).astype(str).tolist()
NEW = np.random.default_rng(0).poisson(np.outer([20, 40, 10, 30], np.exp(0.02 * np.arange(45))))
WEEKS_AHEAD = 100 * np.exp(0.02 * (DATES.index("2021-04-10") + np.arange(1, 29))).reshape(4, 7).sum(axis=1)
SHORT = ("mesh.vertices=40", "forecast.draws=200", "calibration.draws=30", "calibration.max_draws=30")


def write_map(folder, count=4, **columns):
    columns = {"code": [f"0{n}1" for n in range(8)], "name": NAMES, "state": list("NNNNSSSS")} | columns
    features = [
        {
            "type": "Feature",
            "properties": {column: values[n] for column, values in columns.items()},
            "geometry": box(10.5 + n / 2, 45.5, 11 + n / 2, 46).__geo_interface__,
        }
        for n in range(count)
    ]
    (folder / "map.geojson").write_text(json.dumps({"type": "FeatureCollection", "features": features}))


def write_counts(folder, heading="date,county,cases,deaths", row="{date},{name},{total},{dead}"):
    lines = [
        row.format(date=date, name=NAMES[n], n=n, total=totals[day], dead=totals[day] // 50)
        for day, date in enumerate(DATES)
        for n, totals in enumerate(NEW.cumsum(axis=1))
    ]
    (folder / "counts.csv").write_text("\n".join([heading, *lines]))


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_map(tmp_path)
    write_counts(tmp_path)
    return tmp_path


def init(folder, *options, files=("map.geojson", "counts.csv")):
    assert main(["init", *map(str, files), "--out", str(folder / "study.toml"), "--overwrite", *options]) == 0
    return tomllib.loads((folder / "study.toml").read_text(encoding="utf-8"))


def run(folder, *settings):
    assert main(["run", str(folder / "study.toml"), "--out", str(folder / "run"), "--set", *settings]) == 0
    assert (folder / "run/report.html").exists()
    return json.loads((folder / "run/summary.json").read_text())


def test_a_models_study_runs_and_continues_the_trend(folder):
    write_map(folder, pop_2020=[200_000] * 4)
    study = init(folder, "--model", "sird")
    assert study["population"] == {"file": "map.geojson", "value": "pop_2020"}
    assert [study["data"][name]["value"] for name in ("cases", "deaths")] == ["cases", "deaths"]
    summary = run(folder, *SHORT, "reporting.cases.probability=1")  # at 20%, these counts would use up the susceptible
    last_week = 100 * np.exp(0.02 * np.arange(66, 73)).sum()
    assert summary["prediction"]["total"]["cases"]["q0.5"] == pytest.approx(last_week, rel=0.25)
    cases = summary["forecast"]["total"]["cases"]
    assert cases["q0.5"][0] == pytest.approx(WEEKS_AHEAD[0], rel=0.25)
    assert (cases["q0.025"] < WEEKS_AHEAD).all() and (cases["q0.975"] > WEEKS_AHEAD).all()


def test_a_models_study_holds_without_drift(folder):
    write_map(folder, pop_2020=[20_000_000] * 4)
    init(folder, "--model", "sird")
    summary = run(folder, *SHORT, "forecast.drift=false")
    assert summary["forecast"]["total"]["cases"]["q0.5"] == pytest.approx(WEEKS_AHEAD, rel=0.25)


def test_the_default_forecast_runs_and_continues_the_trend(folder):
    write_map(folder, population=[2_000_000] * 4)
    assert "model" not in init(folder)
    summary = run(folder, "mesh.vertices=40", "forecast.draws=100")["forecast"]
    last = DATES.index("2021-04-10") + 7 * 4
    assert summary["weeks"][-1] == "2021-05-08"
    cases = summary["total"]["cases"]
    assert cases["q0.025"][-1] < 100 * np.exp(0.02 * np.arange(last - 6, last + 1)).sum() < cases["q0.975"][-1]


@pytest.mark.parametrize("model", ["sir", "seir", "seird"])
def test_each_models_study_is_complete(folder, model, capsys):
    init(folder, "--model", model, files=["counts.csv"])
    assert main(["simulate", "study.toml", "--at", "0"]) == 0
    assert pd.read_csv(io.StringIO(capsys.readouterr().out))["cases"][0] == pytest.approx(0.2 * 2 * NEW[:, :3].sum())


def test_an_export_in_another_language_is_read_by_the_options_that_are_printed(folder, capsys):
    write_map(folder)
    shapes = json.loads((folder / "map.geojson").read_text())
    for n, feature in enumerate(shapes["features"]):
        feature["properties"] = {"KOD": f"CZ06{n}", "NAZEV": NAMES[n], "population": 200_000}
    (folder / "map.geojson").write_text(json.dumps(shapes))
    rows = [(2024, week, NAMES[n], NEW[n, week], 1) for week in range(1, 20) for n in range(4) if week != 17]
    with pd.ExcelWriter(folder / "counts.xlsx") as book:
        table = pd.DataFrame(rows, columns=["Rok", "Týden", "Okres", "Počet", "Z toho"])
        table.to_excel(book, sheet_name="Data", index=False)
        pd.DataFrame({"Poznámka": ["smyšlená"]}).to_excel(book, sheet_name="Poznámky", index=False)
    files, settings = ("map.geojson", "counts.xlsx"), []
    for key, value in (("date", "{ year = 'Rok', week = 'Týden' }"), ("value", "Počet")):
        assert main(["init", *files, "--set", "title=Okresy", *settings]) == 2
        message = capsys.readouterr().err
        assert f'--set "data.cases.{key}=..."' in message and value in message
        settings.append(f"data.cases.{key}={value}")
    study = init(folder, "--set", *settings, files=files)
    assert "no row for 1 week: '2024-04-28'" in capsys.readouterr().err
    assert (study["boundaries"]["id"], study["boundaries"]["name"]) == ("KOD", "NAZEV")
    assert (study["data"]["cases"]["sheet"], study["data"]["cases"]["gaps"]) == ("Data", "missing")
    assert not run(folder, "mesh.vertices=40", "forecast.draws=50", "forecast.ascertainment=0.123")["warnings"]
    assert "0.123" in (folder / "run/report.html").read_text().rpartition("What the forecast assumes")[2][:2000]


def test_populations_are_sought_and_a_stand_in_is_warned_of(folder, capsys):
    assert init(folder, "--model", "sir")["population"]["total"] > 10 * NEW.sum()
    assert "warning: No populations" in capsys.readouterr().err
    (folder / "census.csv").write_text("county,males,females\n" + "".join(f"{name},5000,6000\n" for name in NAMES))
    assert init(folder, "--model", "sir")["population"] == {"file": "census.csv", "value": ["males", "females"]}
    write_counts(folder, "date,county,cases,Population", "{date},{name},{total},90000")
    assert init(folder, "--model", "sir")["population"] == {"file": "counts.csv", "value": "Population"}


def test_the_map_is_cut_to_the_part_that_the_table_covers(folder):
    write_map(folder, count=8)
    assert init(folder, "--model", "sir")["boundaries"]["where"] == {"state": "N"}


def test_the_maps_rows_are_joined_into_the_tables_regions(folder):
    write_map(folder, count=8, name=list("abcdefgh"), shire=NAMES[:4] * 2)
    assert init(folder)["boundaries"]["id"] == "shire"


def test_files_that_agree_by_chance_are_refused(folder, capsys):
    write_map(folder, name=["Aston", "Xanten", "Ypres", "Zug"])
    assert main(["init", "map.geojson", "counts.csv"]) == 2
    assert "are not on the map" in capsys.readouterr().err


def test_the_column_of_regions_is_the_one_that_fits_the_map(folder):
    write_counts(folder, "date,province,town,cases_per_100k,cases", "{date},{name},Town {n},0.5,{total}")
    text = (folder / "counts.csv").read_text()
    (folder / "counts.csv").write_text(text + "".join(f"\n{date},Aston,Town 9,0.5,1" for date in DATES))
    cases = init(folder, "--model", "sir")["data"]["cases"]
    assert (cases["region"], cases["value"]) == ("province", "cases")


def test_settings_win_and_the_study_may_be_printed(folder, capsys):
    settings = ["calibration.until=2021-04-07", "parameters.beta=0.3"]
    assert main(["init", "map.geojson", "counts.csv", "--model", "sir", "--set", *settings]) == 0
    study = tomllib.loads(capsys.readouterr().out)
    assert (str(study["forecast"]["until"]), study["parameters"]["beta"]) == ("2021-04-07", 0.3)
    assert study["boundaries"]["file"] == str(folder.resolve() / "map.geojson")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--out", "counts.csv"], "exists already"),
        (["--model", "seirr"], "Did you mean 'seir'"),
        (["--value", "casez"], "Did you mean 'cases'"),
        (["--set", "data.cases.shet=1"], "Did you mean 'sheet'"),
        (["--set", "data.cases.kind=level"], "census"),
        (["--set", "data.cases="], "table of cases"),
        (["--set", "calibration=3"], "calibration must be a section"),
        (["--model", "sir", "--set", "calibration.until=soon"], "calibration.until cannot be"),
        (["--model", "sir", "--set", "calibration.until=2021-03-05"], "whole weeks"),
        (["--population", "nowhere.csv"], "does not exist"),
    ],
)
def test_refusals(folder, capsys, options, message):
    assert main(["init", "map.geojson", "counts.csv", *options]) == 2
    assert message in capsys.readouterr().err


@pytest.mark.parametrize("label", ['a"b\\', "x\n[model]\r", "\0\x7f\u2028", "Köln 😷", "", "a.b # c"])
def test_any_label_stays_text(label):
    draft = Draft({})
    draft.offer("boundaries.where", {label: [label, 1.5, True]}, label)
    draft.comments["boundaries"] = label
    assert tomllib.loads(draft.text()) == draft.content


@pytest.mark.parametrize(
    ("files", "comments"),
    [
        (
            ["italy/limits_IT_provinces.from_topo.geojson", "italy/dpc-covid19-ita-province.csv.gz"],
            ["2,071,744 people in 107 regions", "59,641,488 people"],
        ),
        (["counties/cb_2019_us_county_5m.shp", "michigan/us-counties.csv"], ["83 regions on", "9,986,857 people"]),
        (["texas/County.shp", "texas/infected_total_raw.xlsx"], ["254 regions on", "29,677,668 people"]),
    ],
)
def test_published_files(data_dir, tmp_path, files, comments):
    init(tmp_path, "--model", "seir", files=[data_dir / file for file in files])
    assert [comment for comment in comments if comment not in (tmp_path / "study.toml").read_text()] == []
