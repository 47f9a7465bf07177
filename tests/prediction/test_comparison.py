"""`spatial-epi score` on what hubs hold."""

import io

import numpy as np
import pandas as pd
import pytest
import scoringrules

from spatial_epi.cli import main
from spatial_epi.prediction.hubverse import HUB_QUANTILES
from spatial_epi.prediction.scoring import weighted_interval_score

WEEKS = pd.date_range("2024-01-06", periods=12, freq="7D")


def test_the_wis_is_that_of_scoringrules():
    generator, levels = np.random.default_rng(0), np.array(HUB_QUANTILES)
    quantiles, observed = np.sort(generator.gamma(2, 50, (200, 23))), generator.gamma(2, 60, 200)
    theirs = scoringrules.quantile_score(observed[:, None], quantiles, levels)
    assert weighted_interval_score(quantiles, levels, observed) == pytest.approx(2 * theirs.mean(axis=1))
    intervals = scoringrules.interval_score(observed, quantiles[:, :11], quantiles[:, :11:-1], 2 * levels[:11])
    theirs = (np.abs(observed - quantiles[:, 11]) / 2 + intervals @ levels[:11]) / 11.5
    assert weighted_interval_score(quantiles, levels, observed) == pytest.approx(theirs)


def rows(median, horizons=(0, 1), places=("01", "02"), step=7, **columns):
    made = pd.Timestamp("2024-03-02")
    return pd.DataFrame(
        {
            "reference_date": made.date(),
            "target": "wk inc x",
            "horizon": horizon,
            "location": place,
            "target_end_date": (made + pd.Timedelta(days=step * horizon)).date(),
            "output_type": "quantile",
            "output_type_id": str(level),
            "value": median + 20 * (level - 0.5),
        }
        | columns
        for horizon in horizons
        for place in places
        for level in (0.25, 0.5, 0.75)
    )


@pytest.fixture
def scored(tmp_path, monkeypatch, capsys):
    """The truth is 100 in the week to 2 March, and 10 more each week."""
    monkeypatch.chdir(tmp_path)
    truth = pd.DataFrame({"date": WEEKS, "value": 20 + 10 * np.arange(12)})
    pd.concat(truth.assign(location=place) for place in ("01", "02")).to_csv("truth.csv", index=False)

    def score(*arguments, truth="truth.csv"):
        assert main(["score", *arguments, "--truth", truth, "--kind", "new"]) == 0
        out, said = capsys.readouterr()
        return pd.read_csv(io.StringIO(out)).set_index("model"), said

    return score


def test_a_hubs_folder_is_read_whole_and_every_file_is_accounted_for(scored, tmp_path):
    folder = tmp_path / "hub/model-output"
    for model in ("a-v1.2", "b-x", "c-x"):
        (folder / model).mkdir(parents=True)
    peak = rows(900, (0,), target="peak inc x").assign(horizon=None, target_end_date=None)
    pd.concat([rows(100), peak]).to_csv(folder / "a-v1.2/2024-03-02-a-v1.2.csv", index=False, na_rep="NA")
    pd.concat([rows(120, places=["01"]), peak]).to_parquet(folder / "b-x/2024-03-02-b-x.gz.parquet")
    rows(0.3, output_type="pmf").to_csv(folder / "c-x/2024-03-02-c-x.csv", index=False)
    rows(5, target="wk inc y").to_csv(folder / "c-x/2024-03-09-c-x.csv", index=False)
    (folder / "c-x/2024-03-16-c-x.rds").write_text("?")
    table, said = scored("hub", "--target", "wk inc x")
    assert table["forecasts"].to_dict() == {"a-v1.2": 2, "b-x": 2, "baseline": 2}
    assert table["absolute_error"].tolist() == [5, 15, 15]  # the baseline has not seen the week of horizon 0
    for part in ("2024-03-02-c-x.csv", "2024-03-09-c-x.csv", "c-x.rds", "'peak inc x'", "2 of 'a-v1.2'"):
        assert part in said
    assert scored("hub", "--target", "wk inc x", "--all-rows")[0].loc["a-v1.2", "forecasts"] == 4


def test_origin_dates_count_from_the_nearest_weeks_end(scored):
    made = rows(110, (1, 2)).drop(columns=["reference_date", "target_end_date"]).assign(origin_date="2024-03-03")
    made.to_csv("m.csv", index=False)
    table, said = scored("m.csv", "--by", "horizon")
    assert table.loc["m", "absolute_error"].tolist() == [0, 10] and "nearest week's end" in said


def test_daily_horizons_are_days(scored):
    rows(30, (1, 2, 7), step=1, target="inc x").to_csv("m.csv", index=False)
    days = pd.DataFrame({"date": pd.date_range("2024-02-01", "2024-03-31"), "value": np.arange(60)})
    pd.concat(days.assign(location=place) for place in ("01", "02")).to_csv("days.csv", index=False)
    table, _ = scored("m.csv", "--by", "horizon", "reference_date", truth="days.csv")
    assert set(table["reference_date"]) == {"2024-03-02"}
    assert table["absolute_error"].tolist() == table["horizon"].tolist() == [1, 2, 7, 1, 2, 7]
    table, said = scored("m.csv", "--by", "horizon")
    assert table[["horizon", "absolute_error"]].values.tolist() == [[7, 10], [7, 80]] and "horizons are days" in said


def test_models_with_no_row_in_common_are_scored_apart(scored):
    rows(100, places=["01"]).to_csv("a.csv", index=False)
    rows(100, places=["02"]).to_csv("b.csv", index=False)
    table, said = scored("a.csv", "b.csv")
    assert table["forecasts"].tolist() == [2, 2, 4] and "only ratios compare" in said


def test_one_age_group_and_one_target_are_chosen_before_the_file_is_checked(scored, capsys):
    crossed = rows(100, target="wk inc y").assign(value=lambda each: -each["value"], age_group="all")
    pd.concat([rows(100, age_group="all"), rows(3, age_group="0-4"), crossed]).to_csv("m.csv", index=False)
    assert main(["score", "m.csv", "--truth", "truth.csv", "--target", "wk inc x"]) == 2
    assert "--only age_group=all" in capsys.readouterr().err
    assert scored("m.csv", "--target", "wk inc x", "--only", "age_group=all")[0].loc["m", "absolute_error"] == 5


def test_a_national_forecast_is_scored_on_the_tables_own_total(scored):
    truth = pd.read_csv("truth.csv", dtype={"location": str})
    parts = [truth, truth.query("location == '01'").assign(location="04", value=7)]
    whole = pd.concat(parts).groupby("date", as_index=False)["value"].sum().assign(location="US")
    pd.concat([*parts, whole]).to_csv("truth.csv", index=False)
    rows(207, (0,), ["US"]).to_csv("m.csv", index=False)
    assert scored("m.csv")[0].loc["m", "absolute_error"] == 0
