"""PIT and coverage, and Rt from the next-generation matrix, against closed forms."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

import spatial_epi as se
from spatial_epi.models.infection import Infection

DAYS = np.datetime64("2024-01-06") + 7 * np.arange(9).astype("timedelta64[D]")


def checked(data, draws):
    places = [f"place {n}" for n in range(len(data))]
    observations = se.Observations(se.Domain(places), {"cases": se.Counts(places, DAYS, data, "new")})
    return se.check_prediction(se.weekly_prediction(observations, DAYS[4], {"cases": draws}))[0]


def test_the_pit_of_small_counts_is_uniform():
    random = np.random.default_rng(0)
    check = checked(random.poisson(0.7, (1000, 9)), random.poisson(0.7, (200, 4, 1000)))
    assert check.counts == 4000 and stats.kstest(check.pit.ravel(), "uniform").pvalue > 0.001


def test_intervals_half_as_wide_cover_as_they_must():
    random = np.random.default_rng(0)
    check = checked(random.normal(100, 2, (1000, 9)), random.normal(100, 1, (400, 4, 1000)))
    assert check.coverage(0.95) == pytest.approx(2 * stats.norm.cdf(1.96 / 2) - 1, abs=0.03)
    assert check.histogram[0] == pytest.approx(stats.norm.cdf(stats.norm.ppf(0.1) / 2), abs=0.03)


def reproduction(model, **values):
    return Infection(model).reproduction({name: np.array([value]) for name, value in (model.defaults | values).items()})


def test_rt_of_seird():
    rates = {"beta_e": 0.1, "beta_i": 0.5, "sigma": 0.3, "gamma_e": 0.1, "gamma_r": 0.2, "gamma_d": 0.05}
    found = reproduction(se.built_in_model("seird", transmission="frequency"), s=60, e=10, i=20, r=10, d=0, **rates)
    assert found == pytest.approx(0.6 * (0.1 / 0.4 + 0.3 / 0.4 * 0.5 / 0.25), rel=1e-5)


def test_rt_of_a_vector_borne_disease():
    flows = [
        se.Flow("s", "i", "a * s * v / (s + i + r)"),
        se.Flow("i", "r", "g * i"),
        se.Flow("m", "v", "b * m * i / (s + i + r)"),
        se.Flow("v", None, "death * v"),
    ]
    model = se.Model("malaria", ["s", "i", "r", "m", "v"], flows)
    assert Infection(model).by_source == {"s": ["i"], "m": ["v"]}
    found = reproduction(model, s=80, i=0, r=20, m=500, v=0, a=0.2, b=0.3, g=0.1, death=0.125)
    assert found == pytest.approx(np.sqrt(0.2 * 0.8 / 0.125 * 0.3 * 5 / 0.1), rel=1e-5)


def test_the_recovered_who_lose_their_immunity_are_not_infected():
    assert Infection(replace(se.built_in_model("sird"), defaults={})).infected == ["i"]
