"""What a count after a gap covers, from the file to the periods that are fitted and scored."""

import numpy as np
import pytest

import spatial_epi as se
from spatial_epi.arrays import DAY
from spatial_epi.data import moving_average
from spatial_epi.data.columns import as_proportions
from spatial_epi.data.weeks import by_period
from spatial_epi.errors import InputError
from spatial_epi.experiment.calendar import Calendar

NAN = np.nan
SATURDAY = np.datetime64("2024-01-06")


@pytest.fixture
def read(saved):
    """Counts by region, a `step` of days apart. None has no row."""

    def counts(step=7, kind="new", gaps=None, **regions):
        rows = [
            f"{SATURDAY + step * at * DAY},{name},{value}"
            for name, values in regions.items()
            for at, value in enumerate(values)
            if value is not None
        ]
        return se.read_counts(saved("\n".join(["date,region,cases", *rows])), kind=kind, gaps=gaps)

    return counts


def lengths(counts):
    return (counts.increments().last - counts.increments().first).astype(int).tolist()


def periods(counts):
    return by_period(counts, counts.dates[-1])[1]


@pytest.mark.parametrize("gap", [None, "n/a"])
def test_a_week_after_a_gap_is_one_week(read, gap):
    counts = read(Kent=[100, 104, gap, 98, 101, 97])
    assert lengths(counts) == [7] * 5
    np.testing.assert_array_equal(periods(counts), [[100, 104, NAN, 98, 101, 97]])
    assert any("only its own week" in note.text and "`gaps`" in note.text for note in counts.notes)
    assert any(note.omits and "2024-01-20" in note.text for note in counts.notes) == (gap is None)


def test_a_month_after_a_gap_is_one_month(saved):
    counts = se.read_counts(saved("month,cases\n2024-01,50\n2024-02,52\n2024-04,51\n2024-05,49\n"), kind="new")
    assert lengths(counts) == [31, 29, 30, 31]
    np.testing.assert_array_equal(periods(counts), [[50, 52, NAN, 51, 49]])


@pytest.mark.parametrize(
    ("step", "values", "why"),
    [
        (7, [100, 104, None, 203, 101, 97], "larger than those around"),
        (7, [2, 1, None, 1, 3, 2], "small counts"),
        (7, [0, 7, "<5", 6, 9, 0], "small counts"),
        (1, [100, 104, None, 98, 101, 97], "weekend"),
    ],
)
def test_a_gap_is_covered_where_the_table_suggests_it_unless_the_user_knows_better(read, step, values, why):
    counts = read(step, Kent=values)
    assert lengths(counts) == [step, step, 2 * step, step, step]
    assert any(why in note.text for note in counts.notes)
    assert lengths(read(step, gaps="missing", Kent=values)) == [step] * 5


def test_a_table_that_shows_its_small_counts_has_left_none_out(read):
    assert lengths(read(Kent=[2, 1, None, 1, 0, 2])) == [7] * 5
    assert lengths(read(gaps="covered", Kent=[2, 1, None, 1, 0, 2])) == [7, 7, 14, 7, 7]


def test_fortnights_are_no_gaps(read):
    counts = read(14, Kent=[100, 104, 98, 101])
    assert lengths(counts) == [14] * 4
    assert not any("gap" in note.text for note in counts.notes)


def test_running_totals_have_no_such_choice(read):
    with pytest.raises(InputError, match="`gaps` is for new counts"):
        read(kind="cumulative", gaps="missing", Kent=[1, 2, None, 4])


def test_a_week_with_a_missing_day_is_unknown(read):
    days = [5] + [10] * 7 + [10, 10, None, 10, 10, 10, 10] + [20] * 7
    np.testing.assert_array_equal(periods(read(1, gaps="missing", Kent=days))[0, 1:], [70, NAN, 140])


def test_a_sum_that_is_withheld_does_not_pass_to_the_next_week(read):
    total = read(Kent=[100, 100, None, 100], Bay=[50, 50, 50, 50]).grouped({"both": ["Kent", "Bay"]})
    np.testing.assert_array_equal(total.values, [[150, 150, NAN, 150]])
    assert lengths(total) == [7] * 3


def test_smoothing_and_mending_keep_a_level_series_level(read):
    counts = read(Kent=[100, 100, 100, None, 100, 100, 100])
    np.testing.assert_allclose(moving_average(counts, days=21).values, counts.values)
    corrected = se.repair(read(Kent=[100, None, 100, 100, -20, 220, 100]))
    np.testing.assert_array_equal(corrected.values, [[100, NAN, 100, 100, 100, 100, 100]])


def test_a_weekly_proportion_covers_no_gap(read):
    shares = as_proportions(read(kind="level", Kent=[0.02, 0.03, None, 0.04, 0.05]))
    np.testing.assert_allclose(periods(shares), [[0.02, 0.03, NAN, 0.04, 0.05]])


def observed(counts):
    return se.Observations(se.Domain(counts.regions, [1e8]), {"cases": counts})


@pytest.mark.parametrize(("period", "data"), [(None, [1, 2, 4, 0, 6]), ("week", [1, 2, 4, 0, 6]), (14, [3, 6])])
def test_a_likelihood_leaves_the_gap_out(read, period, data):
    counts, model = read(Kent=[1, 2, None, 4, 0, 6]), se.ObservationModel(period=period).named("cases")
    stream = model.stream(observed(counts), Calendar(SATURDAY - 7 * DAY), counts.dates[-1])
    assert stream.data.tolist() == data
    assert set(stream.time - stream.since) == {14 if period == 14 else 7}


@pytest.mark.parametrize(("step", "missing"), [(7, 1), (7, 2), (1, 5)])
def test_a_level_series_is_forecast_level_after_a_gap(read, step, missing):
    values = np.random.default_rng(0).poisson(100 * step, 140 // step).tolist()
    values[-1 - missing : -1] = [None] * missing
    counts = read(step, gaps="missing", Kent=values)
    forecast = se.DefaultForecast(draws=200)(observed(counts))
    assert np.median(forecast["cases"].values[:, :, 0], axis=0) == pytest.approx([700] * 4, rel=0.15)
