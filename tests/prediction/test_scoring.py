import numpy as np
import pandas as pd
import pytest

from spatial_epi.arrays import DAY
from spatial_epi.data import Counts
from spatial_epi.errors import InputError
from spatial_epi.prediction.baseline import baseline, baseline_table
from spatial_epi.prediction.hubverse import HUB_QUANTILES, quantile_table, to_hubverse
from spatial_epi.prediction.reading import read_forecasts
from spatial_epi.prediction.scoring import mean_scores, score, weighted_interval_score

SATURDAY = np.datetime64("2021-01-02")


def test_the_wis_is_the_weighted_sum_of_interval_scores():
    quantiles = np.sort(np.random.default_rng(0).normal(size=(50, 23)))
    observed = np.linspace(-4, 4, 50)
    total = np.abs(observed - quantiles[:, 11]) / 2
    for k in range(11):
        alpha, low, high = 2 * HUB_QUANTILES[k], quantiles[:, k], quantiles[:, -1 - k]
        outside = np.maximum(low - observed, 0) + np.maximum(observed - high, 0)
        total += alpha / 2 * (high - low + 2 / alpha * outside)
    assert weighted_interval_score(quantiles, HUB_QUANTILES, observed) == pytest.approx(total / 11.5)


def test_the_baseline_of_changes_of_one_size_is_a_sum_of_uniforms():
    quantiles = baseline(np.array([[90.0, 100.0], [np.nan, 5.0], [13.0, 3.0]]), 2)
    levels = np.array(HUB_QUANTILES)
    assert quantiles[:, 0, 0] == pytest.approx(90 + 20 * levels, abs=0.02)
    triangular = 20 * np.sign(levels - 0.5) * (1 - np.sqrt(1 - np.abs(2 * levels - 1)))
    assert quantiles[:, 0, 1] == pytest.approx(100 + triangular, abs=0.6)
    assert np.isnan(quantiles[:, 1]).all()
    assert quantiles[:, 2, 0] == pytest.approx(np.maximum(20 * levels - 7, 0), abs=0.02)


@pytest.mark.parametrize(("name", "archived"), [("death", 33.82), ("case", 2245.82)])
def test_our_baseline_scores_within_two_percent_of_the_archived_one(data_dir, name, archived):
    truth = pd.read_csv(data_dir / f"hub/state_{name}_truth.csv").pivot(index="location", columns="week_end")["value"]
    tables = []
    for date, rows in pd.read_csv(data_dir / f"hub/state_{name}_truth_as_of.csv", index_col=0).groupby(
        "reference_date"
    ):
        known = Counts(rows.index, list(rows.columns[1:]), rows.iloc[:, 1:], "new")
        tables.append(baseline_table({name: known}, np.datetime64(date)))
    five = pd.concat(tables)[[0.025, 0.25, 0.5, 0.75, 0.975]]
    scores, _ = score(five, {name: Counts(truth.index, list(truth.columns), truth, "new")})
    assert scores["wis"].mean() == pytest.approx(archived, rel=0.02)


def flat(model, median, half_width, locations=("01001",)):
    quantiles = median + half_width * (2 * np.array(HUB_QUANTILES) - 1)
    return quantile_table(
        model, locations, SATURDAY, {"cases": np.tile(quantiles[:, None, None], (1, len(locations), 2))}
    )


def test_ratios_use_shared_rows_and_unobserved_weeks_are_noted():
    truth = Counts(("a", "b"), SATURDAY + DAY * np.arange(11), np.outer([10, 100], np.arange(11)), "cumulative")
    scores, notes = score(
        pd.concat([flat("ours", 74, 5, ("a",)), flat("baseline", 60, 0, ("a", "b"))]), {"cases": truth}
    )
    ours = mean_scores(scores).set_index("model").loc["ours"]
    assert (ours.forecasts, ours.absolute_error, ours.coverage_50, ours.coverage_95) == (1, 4, 0, 1)
    assert ours.absolute_error_ratio == pytest.approx(0.4)
    assert "3 forecasts" in notes[0].text


def test_the_hubverse_file_has_the_standard_columns_and_reads_back(tmp_path):
    ours = flat("team-model", 100, 50)
    to_hubverse(ours).to_csv(path := tmp_path / "2021-01-02-team-model.csv", index=False)
    lines = path.read_text().splitlines()
    assert lines[0] == "reference_date,target,horizon,location,target_end_date,output_type,output_type_id,value"
    assert lines[1] == "2021-01-02,wk inc case,1,01001,2021-01-09,quantile,0.01,51.0"
    assert len(lines) == 1 + 2 * 23
    read, _ = read_forecasts(path)
    assert read.index.tolist() == ours.index.tolist()
    assert read.to_numpy() == pytest.approx(ours.to_numpy())


def test_the_older_hub_format_is_read(tmp_path):
    (path := tmp_path / "old.csv").write_text(
        "forecast_date,target,target_end_date,location,type,quantile,value\n"
        "2021-01-04,2 wk ahead inc death,2021-01-16,06,point,NA,9\n"
        "2021-01-04,2 wk ahead inc death,2021-01-16,06,quantile,0.5,10\n"
        "2021-01-04,2 wk ahead cum death,2021-01-16,06,quantile,0.5,999\n"
    )
    forecasts, notes = read_forecasts(path)
    assert forecasts[0.5].to_dict() == {("old", "deaths", "06", pd.Timestamp("2021-01-02"), 2): 10}
    assert any("Left out 1" in note.text for note in notes)


@pytest.mark.parametrize(
    ("rows", "fault"),
    [
        ("0.25,9\na,2021-01-02,1,0.75,3", "fall as the level rises"),
        ("0.25,9\na,2021-01-02,1,0.25,3", "two values"),
        ("25,9", "between 0 and 1"),
    ],
)
def test_faulty_quantiles_are_refused(tmp_path, rows, fault):
    (path := tmp_path / "f.csv").write_text(
        f"location,reference_date,horizon,output_type_id,value\na,2021-01-02,1,{rows}\n"
    )
    with pytest.raises(InputError, match=fault):
        read_forecasts(path)
