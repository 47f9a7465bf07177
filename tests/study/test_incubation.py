import numpy as np
import pandas as pd
import pytest
import xarray

from spatial_epi.errors import InputError
from spatial_epi.study.pipeline import run

QUICK = {"incubation.sampler": "smc", "incubation.particles": 256, "incubation.chains": 32}
STUDY = '[data.cases]\nfile = "cases.csv"\n[incubation]\nwaves = 1\nuntil = 2021-02-09\n'


@pytest.fixture
def study(tmp_path):
    """Two counties with a wave each, and one with no cases, for 50 days."""
    days, generator = np.arange(50), np.random.default_rng(0)
    wave = (days + 3) ** 3 * np.exp(-(days + 3) / 8)
    counties = {"Ash": 0.2 * wave, "=Elm <b>/": 0.1 * wave, "Oak": 0 * wave}
    dates = pd.date_range("2021-01-01", periods=50)
    parts = [pd.DataFrame({"county": c, "date": dates, "new_cases": generator.poisson(m)}) for c, m in counties.items()]
    pd.concat(parts).to_csv(tmp_path / "cases.csv", index=False)
    (tmp_path / "study.toml").write_text(STUDY)
    return tmp_path / "study.toml"


def test_many_series_and_one_that_cannot_be_fitted(study, tmp_path):
    summary = run(study, tmp_path / "out", overrides=QUICK | {"incubation.series": "each"})
    assert set(summary["incubation"]["series"]) == {"Ash", "=Elm <b>/"}
    assert any(text.startswith("Left out: Oak") for text in summary["warnings"])
    assert summary["incubation"]["series"]["Ash"]["later"]["inside_95"] >= 8
    table = pd.read_csv(tmp_path / "out/forecast.csv")
    given = pd.read_csv(tmp_path / "cases.csv").query("county == 'Ash'")
    ash = table.query("region == 'Ash' and observable == 'cases'").dropna()
    assert (ash.date.tolist(), ash.data.tolist()) == (given.date.tolist(), given.new_cases.tolist())
    assert not table.region.str.startswith("=").any()
    assert "<b>/" not in (tmp_path / "out/report.html").read_text()
    with xarray.open_datatree(tmp_path / "out/posterior.nc") as tree:
        assert float(tree["posterior"]["Ash.total"].median()) == pytest.approx(0.2 * 6 * 8**4, rel=0.1)


def test_a_forecast_from_an_earlier_date_sees_nothing_later(study, tmp_path):
    """Neither through smoothing nor through the repair of a later fall."""
    both = {"incubation.series": {"Both": ["ash", "=Elm <b>/"]}, "data.cases.average_days": 3}
    settings = QUICK | both | {"incubation.parameters.start": {"prior": "normal", "mean": -8, "sd": 4}}
    alone = run(study, tmp_path / "alone", overrides=settings | {"incubation.until": "2021-01-25"})
    table = pd.read_csv(tmp_path / "cases.csv")
    table.loc[(table.date > "2021-01-25") & (table.date < "2021-02-01"), "new_cases"] = -20
    table.loc[table.date >= "2021-02-01", "new_cases"] *= 5
    table.to_csv(tmp_path / "cases.csv", index=False)
    settings |= {"incubation.earlier": ["2021-01-25"], "data.cases.kind": "new"}
    sequence = run(study, tmp_path / "sequence", overrides=settings)
    first, second = alone["incubation"]["series"]["Both"], sequence["incubation"]["series"]["Both"]["earlier"][0]
    assert (first["models"], first["last_day"]) == (second["models"], second["last_day"])
    assert first["parameters"]["start"]["q0.5"] < 0
    assert any("smoothed" in text for text in alone["warnings"])
    assert not any("later reports" in text for text in alone["warnings"])
    assert set(pd.read_csv(tmp_path / "sequence/earlier-forecasts.csv").until) == {"2021-01-25"}


def test_two_stages_that_write_one_name_keep_both_files(study, tmp_path):
    run(study, tmp_path / "out", overrides=QUICK | {"forecast.draws": 20})
    weekly, daily = (pd.read_csv(tmp_path / "out" / name) for name in ("forecast.csv", "incubation-forecast.csv"))
    assert (set(weekly.days), set(daily.days)) == ({7}, {1})
    assert list(daily.columns) == list(weekly.columns)


def test_a_hindcast_that_has_lost_the_data_is_warned_of(study, tmp_path):
    narrow = {"incubation.parameters": {"start": -8, "scale": 2, "shape": 4, "dispersion": 50}}  # over by day 20
    summary = run(study, tmp_path / "out", overrides=QUICK | narrow)
    assert any("holds only 0 of 10 later reports" in text for text in summary["warnings"])
    assert any(
        "reports lie above the hindcast, so the forecast is likely too low" in text for text in summary["warnings"]
    )


def test_regions_with_codes_go_by_their_names_and_weekly_reports_are_warned_of(study, tmp_path):
    table = pd.read_csv(tmp_path / "cases.csv")
    table["fips"] = table.county.map({"Ash": "01001", "=Elm <b>/": "01003", "Oak": "01005"})
    table["total_cases"] = table.groupby("county").new_cases.cumsum()
    weekly = table[table.date.isin(table.date[:50:7])]
    weekly.drop(columns="new_cases").to_csv(tmp_path / "cases.csv", index=False)
    summary = run(
        study, tmp_path / "out", overrides=QUICK | {"incubation.series": 1001, "incubation.until": "2021-03-01"}
    )
    assert summary["incubation"]["series"]["Ash"]["fitted"]["reports"] == 7
    assert any("cover 7 days" in text for text in summary["warnings"])


@pytest.mark.parametrize(
    ("key", "value", "message"),
    [
        ("series", ["Ashe"], "Did you mean 'Ash'"),
        ("series", ["Oak"], "0 cases"),
        ("series", {}, "names nothing"),
        ("data", "deaths", "no table"),
        ("since", "2021-02-06", "at least 7 reports"),
        ("earlier", ["2021-03-01"], "must come before"),
        ("until", "2020-01-01", "begins on"),
        ("waves", 0, "waves"),
        ("parameters.total_2", 5, "no model here has 'total_2'"),
        ("parameters.total", "2 * scale", "one number or a plain prior"),
        ("period.log_mean", 5.1, "natural logarithm"),
    ],
)
def test_mistakes_are_named(study, tmp_path, key, value, message):
    with pytest.raises(InputError, match=message):
        run(study, tmp_path / "out", overrides={f"incubation.{key}": value})


def test_new_mexico(data_dir, tmp_path):
    short = {"warmup": 50, "draws": 40, "max_draws": 40, "thin": 1, "noise": ["additive", "negative-binomial"]}
    summary = run("new-mexico", tmp_path, data_dir=data_dir, overrides={f"incubation.{k}": v for k, v in short.items()})
    found = summary["incubation"]["series"]["New Mexico"]
    assert (found["fitted"]["reports"], found["later"]["reports"]) == (64, 10)
    assert found["models"][0]["noise"] == "negative-binomial"
    assert found["later"]["inside_95"] >= 9
    assert summary["max_rhat"] > 1.01
    assert summary["warnings"][0].startswith("New Mexico, to 2020-05-13: The chains have not converged")
    last = pd.read_csv(tmp_path / "forecast.csv").query("date == '2020-05-13'").set_index("observable")
    widths = last["q0.975"] - last["q0.025"]
    assert widths["cases"] > 2 * widths["expected_cases"]


def test_countries(data_dir, tmp_path):
    short = QUICK | {"incubation.earlier": [], "incubation.noise": "negative-binomial"}
    summary = run("countries", tmp_path, data_dir=data_dir, overrides=short)
    series = summary["incubation"]["series"]
    assert list(series) == ["US", "Germany", "Italy", "Spain"]
    assert series["Italy"]["parameters"]["total"]["q0.5"] == pytest.approx(240_000, rel=0.1)  # the total by July
    assert any("10,034" in note["text"] for note in summary["notes"])
    assert series["Spain"]["fitted"]["reports"] == 70  # of 74, less the fall and the three days lowered to it
