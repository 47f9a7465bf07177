"""Districts, nowcasts, arrival, scenarios and backtests in the page, on a map whose names are meant to break it."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import shapely

import spatial_epi as se
from spatial_epi.errors import Note
from spatial_epi.report.explorer import packing
from tests.report.browser import chosen, opened, search, shown

NAMES = (
    "東京",
    "</script><script>alert(1)</script>",
    '=1+1,"x"',
    "São Tomé",
    "القاهرة",
    "<img src=x onerror=alert(2)>",
)
IDS = tuple("abcdef")
WEEKS = np.arange("2024-01-06", "2024-04-21", 7, dtype="datetime64[D]")
MEDIAN_FIRST = ["q0.5", "q0.025", "q0.975"]


@pytest.fixture(scope="module")
def observations():
    left, bottom = 30.0 * (np.arange(6) % 3), 30.0 * (np.arange(6) // 3)
    regions = se.Regions(IDS, NAMES, shapely.box(left, bottom, left + 30, bottom + 30), ("South",) * 3 + ("North",) * 3)
    means = np.outer([60, 30, 20, 10, 5, 0.02], 1.15 ** np.arange(len(WEEKS)))
    cases = se.Counts(IDS, WEEKS, np.random.default_rng(0).poisson(means).astype(float), "new")
    return se.Observations(se.Domain(regions, np.full(6, 500_000)), {"cases": cases})


def test_names_stay_text_and_districts_add_up(browser, observations, tmp_path):
    prediction = se.DefaultForecast(draws=40)(observations)
    arrival = se.arrival_risk(observations, method=se.InvasionForecast(draws=100, travel=False))
    path = se.write_report(tmp_path, prediction, arrival, title=NAMES[1])
    last = pd.read_csv(tmp_path / "forecast.csv").groupby("region").last()
    with opened(browser, path) as page:
        assert page.title() == NAMES[1]
        for label, name in zip(IDS, NAMES, strict=True):
            search(page, "sao tome" if label == "d" else name)
            assert (chosen(page), shown(page, "count")) == (name, last.loc[label, MEDIAN_FIRST].map(round).tolist())
        risk = pd.read_csv(tmp_path / "arrival.csv").set_index("region").loc["f", "chance_4"]
        page.press("#date", "End")
        assert (page.input_value("#measure"), shown(page, "arrival")) == ("arrival", [pytest.approx(risk, abs=0.0051)])
        with page.expect_download() as caught:
            page.click("#download-table")
        assert set(pd.read_csv(caught.value.path())["name"]) == {*NAMES, f"'{NAMES[2]}"} - {NAMES[2]}

        page.select_option("#level", "district")
        page.click("#shapes path[data-id='North']")
        assert shown(page, "count") == last.loc["North", MEDIAN_FIRST].map(round).tolist()
        assert page.locator("#shapes path[data-id]").count() == 2
        page.wait_for_function("() => [...document.images].every(image => image.naturalWidth)")  # each SVG is sound
    assert ">東京</text>" in (tmp_path / "figures/region-cases.svg").read_text()


def test_a_nowcast_stands_in_for_the_incomplete_reports(browser, tmp_path):
    keys = {"data.cases.report_delay": 4, "forecast.until": None, "forecast.draws": 20}
    se.run(Path(__file__).parents[1] / "studies/towns/forecast.toml", tmp_path, overrides=keys)
    latest = pd.read_csv(tmp_path / "nowcast.csv").groupby("region").last().loc["Alder"]
    with opened(browser, tmp_path / "report.html", f"#place=Alder&date={latest['date']}") as page:
        assert shown(page, "count") == latest[MEDIAN_FIRST].map(round).tolist()
        assert latest["q0.5"] > latest["data"]
        assert "nowcast" in page.text_content("#charts .key")


def test_scenarios_stand_side_by_side(browser, observations, tmp_path):
    flows = [se.Flow("s", "i", "beta * s * i / (s + i + r)", tally="cases"), se.Flow("i", "r", "i / 5")]
    model = se.Model("sir", ["s", "i", "r"], flows, observables={"cases": "cases"})
    parameters = {"beta": se.LogNormal(0.25, 0.05)}
    experiment = se.Experiment(model, observations, "2023-12-30", initial={"i": 100}, parameters=parameters)
    closure = se.Intervention(start="2024-02-01", effect=0.5, regions=["North"])
    scenarios = se.project_scenarios(experiment, {"closed": se.Plan({"closure": closure})}, "2024-04-01", draws=20)
    path = se.write_report(tmp_path, scenarios)
    rows = pd.read_csv(tmp_path / "scenarios.csv").set_index(["scenario", "region"])
    with opened(browser, path) as page:
        assert page.locator("#charts .scenario > small").all_text_contents() == ["unchanged", "closed"]
        for label in ("a", "d"):
            page.click(f"#shapes path[data-id='{label}']")
            assert shown(page, "averted-1")[0] == pytest.approx(rows.loc[("closed", label), "averted_q0.5"], abs=0.5)
        assert shown(page, "averted-1")[0] > 100
        for scenario in ("unchanged", "closed"):
            assert f"{scenario}: {rows.loc[(scenario, 'd'), 'total_q0.5']:,.0f} " in page.text_content("#charts")


def test_a_backtest_shows_its_skill_by_place_and_its_past_forecasts(browser, observations, tmp_path):
    def steady_growth(known, date, seed):
        means = known.by_region("cases").values[:, -1] * 1.15 ** np.arange(1, 3)[:, None]
        return se.weekly_prediction(known, date, {"cases": np.random.default_rng(seed).poisson(means, (200, 2, 6))})

    scores = se.backtest(observations, tmp_path, method=steady_growth)
    wis = scores["wis"].groupby(["model", "location"]).sum()
    ratio = wis["spatial-epi"].sum() / wis["baseline"].sum()
    with opened(browser, tmp_path / "report.html") as page:
        assert f"{1 - ratio:.0%} better for cases" in page.text_content("header")
        assert (chosen(page), page.is_visible("#timeline")) == (NAMES[0], False)
        assert shown(page, "skill")[0] == pytest.approx(wis["spatial-epi", "a"] / wis["baseline", "a"], abs=0.0051)
        held = scores.sort_index().loc["spatial-epi", "cases", "a"]["coverage_95"].mean()
        assert shown(page, "coverage")[0] == pytest.approx(held, abs=0.0051)
        with page.expect_download() as caught:
            page.click("#download-place")
        downloaded = pd.read_csv(caught.value.path())
    drawn = downloaded.query("source == 'forecast'").set_index(["quantity", "date"])["q0.5"]
    made = pd.read_csv(tmp_path / "spatial-epi.csv").query("location == 'a' and output_type_id == 0.5")
    assert drawn.to_dict() == made.set_index(["reference_date", "target_end_date"])["value"].to_dict()
    figures = {path.stem.removeprefix("backtest-cases-") for path in tmp_path.glob("figures/*.svg")}
    assert figures == {"by-horizon", "by-date", "coverage", "map", "forecasts"}
    with pytest.raises(se.InputError, match="holds results already"):
        se.backtest(observations, tmp_path, method=steady_growth)


def test_a_long_series_is_thinned_and_the_page_says_so(browser, observations, tmp_path, monkeypatch):
    monkeypatch.setattr(packing, "MOST_NUMBERS", 1000)
    draws = np.broadcast_to(np.arange(1.0, 61)[:, None], (3, 60, 6))
    path = se.write_report(tmp_path, se.weekly_prediction(observations, WEEKS[-1], {"cases": draws}))
    with opened(browser, path) as page:
        assert page.is_visible("#thinned")
        assert shown(page, "count")[0] == 60
        page.press("#date", "ArrowLeft")
        weeks_ahead = (pd.Timestamp(page.text_content("#date-shown")) - pd.Timestamp(WEEKS[-1])).days / 7
        assert shown(page, "count")[0] == weeks_ahead < 59


@pytest.mark.parametrize(
    ("factor", "until", "belief"),
    [(1, WEEKS[-3], "It passed its checks"), (3, WEEKS[-3], "It failed 1 check"), (3, WEEKS[-1], "Not tested")],
)
def test_whether_to_believe_it_follows_the_later_counts(observations, factor, until, belief):
    means = factor * observations.by_region("cases").values[:, -2:].T
    draws = np.random.default_rng(0).poisson(means, (200, 2, 6))
    assert belief in se.weekly_prediction(observations, until, {"cases": draws})._repr_html_()


@pytest.mark.parametrize(("course", "peak"), [((300, 400, 200), "400 in the week"), ((200, 300, 400), None)])
def test_a_peak_before_the_last_week_is_named(course, peak):
    level = se.Counts(["a"], WEEKS, np.full((1, len(WEEKS)), 250.0), "new")
    observations = se.Observations(se.Domain(["a"], [1e6]), {"cases": level})
    draws = np.broadcast_to(np.array(course)[:, None], (3, 3, 1))
    page = se.weekly_prediction(observations, WEEKS[-1], {"cases": draws})._repr_html_()
    assert (f"peaks at {peak}" in page) if peak else ("peaks at" not in page)


def test_a_warning_that_recurs_in_a_backtest_is_given_once(observations):
    def wary(known, date, seed):
        prediction = se.weekly_prediction(known, date, {"cases": np.ones((3, 1, 6))})
        return replace(prediction, notes=(Note("Beware.", warning=True),))

    scores = se.backtest(observations, method=wary, first=WEEKS[-4], last=WEEKS[-2])
    assert scores.attrs["warnings"] == [f"{WEEKS[-4]} and 2 later dates: Beware."]


def test_a_result_shows_itself_in_a_notebook(browser, observations, tmp_path):
    prediction = se.BaselineForecast()(observations, WEEKS[-1], 0)
    (tmp_path / "notebook.html").write_text(f'<!DOCTYPE html><meta charset="utf-8">{prediction._repr_html_()}')
    with opened(browser, tmp_path / "notebook.html") as page:
        frame = page.frame_locator("iframe")
        frame.locator("#places a", has_text="São Tomé").click()
        frame.locator("#place-name", has_text="São Tomé").wait_for()
        median = prediction.quantiles("cases", "region").median[-1, 3]
        assert frame.locator("[data-measure=count] b").text_content() == f"{round(median):,}"


def test_a_map_is_shown_only_if_it_has_something_to_show(browser, observations, tmp_path):
    """A fit to the whole area's counts has no figure for any region. A mesh with no regions still has its field."""
    flows = [se.Flow("s", "i", "beta * s * i / (s + i)", tally="cases"), se.Flow("i", "s", "i / 5")]
    model = se.Model("sis", ["s", "i"], flows, diffusivities={"i": "1"}, observables={"cases": "cases"})
    total = se.Counts(["total"], WEEKS, observations.raw("cases").values.sum(axis=0, keepdims=True), "new")
    bare = se.MeshDomain(None, 3e6, own_mesh=se.mesh_regions(observations.domain.boundaries, vertices=60))
    settings = {"initial": {"i": 80}, "parameters": {"beta": se.LogNormal(0.22, 0.05)}}
    settings["likelihoods"] = {"cases": se.ObservationModel(level="total")}
    on_map, on_mesh = (
        se.calibrate(se.Experiment(model, each, "2023-12-30", **settings), sampler=se.built_in_sampler("laplace"))
        for each in (observations, se.Observations(bare, {"cases": total}))
    )
    with opened(browser, se.write_report(tmp_path / "map", on_map)) as page:
        assert (page.is_visible("#map"), page.is_visible("#charts svg")) == (False, True)
    with opened(browser, se.write_report(tmp_path / "mesh", se.predict(on_mesh, "2024-05-04", draws=8))) as page:
        assert page.is_visible("#field")
    assert "Parameters" in on_map._repr_html_()
