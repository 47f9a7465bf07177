"""The study `demo`, a little shortened, and all that its run folder holds."""

import json
import tomllib

import arviz
import geopandas
import meshio
import numpy as np
import pandas as pd
import pytest

from spatial_epi.study.inputs import open_study
from spatial_epi.study.pipeline import run
from tests.report.browser import chromium, opened, search, shown

SHORT = {"calibration.warmup": 120, "calibration.draws": 80, "prediction.draws": 200, "numerical_error.check": False}


def test_demo(tmp_path, subtests):
    """One run serves all the checks, each of which reports on its own."""
    summary = run("demo", tmp_path, overrides=SHORT | {"title": "<script>alert(1)</script> & $x$"})
    for check in (recovers_the_truth, forecasts_honestly, opens_in_other_programs, loads_in_a_browser):
        with subtests.test(check.__name__):
            check(tmp_path, summary)


def recovers_the_truth(folder, summary):
    assert summary == json.loads((folder / "summary.json").read_text())
    assert summary["verdicts"]["cases"] == summary["verdicts"]["deaths"] == "not invalid"
    assert (summary["failed_solves"], summary["max_rhat"] <= 1.01) == (0, True)
    assert "simulated" in summary["warnings"][0]
    for name, true in open_study("demo").study.simulated.parameters.items():
        found = summary["validation"]["parameters"][name]
        assert abs(found["mean"] - true) < 3.5 * found["sd"] < 0.4 * true


def forecasts_honestly(folder, _):
    table = pd.read_csv(folder / "forecast.csv", dtype={"region": str})
    assert table.groupby("level").region.nunique().to_dict() == {"district": 12, "region": 254, "total": 1}
    later = table.query("observable == 'cases' and level == 'region' and date > '2020-07-27' and `q0.5` > 50")
    for share, low, high in ((0.5, "q0.25", "q0.75"), (0.95, "q0.025", "q0.975")):
        inside = later.data.between(later[low], later[high])
        assert abs(inside.mean() - share) < 4 * np.sqrt(share * (1 - share) / len(later))


def opens_in_other_programs(folder, summary):
    draws = arviz.from_netcdf(folder / "posterior.nc")
    assert float(arviz.rhat(draws)["beta"]) == pytest.approx(summary["validation"]["parameters"]["beta"]["rhat"], 1e-3)
    counties = geopandas.read_file(folder / "maps.gpkg", layer="regions").to_crs(4326).set_index("name")
    assert counties["cases_q0.5"].idxmax() == "Harris"
    assert counties.geometry["Harris"].centroid.coords[0] == pytest.approx((-95.4, 29.85), abs=0.1)
    with meshio.xdmf.TimeSeriesReader(folder / "fields.xdmf") as fields:
        fields.read_points_cells()
        assert set(fields.read_data(fields.num_steps - 1)[1]) == set("seird")
    resolved = tomllib.loads((folder / "resolved.toml").read_text())
    assert resolved["provenance"]["sha256"] == open_study("demo").hashes
    assert open_study(folder / "resolved.toml").study.parameters == open_study("demo").study.parameters


def loads_in_a_browser(folder, _):
    last = pd.read_csv(folder / "forecast.csv").query("observable == 'cases'").groupby("name").last()
    with chromium() as browser, opened(browser, folder / "report.html") as page:
        assert page.title() == "<script>alert(1)</script> & $x$"
        assert page.locator("img").count() == len(list(folder.glob("figures/*.png"))) > 10
        search(page, "Harris")
        assert shown(page, "count") == last.loc["Harris", ["q0.5", "q0.025", "q0.975"]].map(round).tolist()
        # The planted rates give 0.17 / (0.12 + 0.002), while nearly all are susceptible.
        assert shown(page, "rt")[0] == pytest.approx(1.39, abs=0.1)
        # The page's policy refuses anything from outside, and the test hears of it.
        assert page.faults == []
        with page.expect_console_message():
            page.evaluate("new Image().src = 'other.png'")
        page.wait_for_timeout(100)
        page.faults.clear()
