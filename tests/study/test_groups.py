import numpy as np
import pytest
from scipy.integrate import solve_ivp

from spatial_epi.errors import InputError
from spatial_epi.study.context import Context
from spatial_epi.study.inputs import open_study

STUDY = """
[population]
total = 100_000

[model]
name = "sir"
transmission = "frequency"

[model.groups]
shares = { young = 0.6, old = 0.3, very_old = 0.1 }
contacts = [[8, 2, 0.2], [4, 3, 0.5], [1.2, 1.5, 1]]
separate = ["gamma_r"]

[initial]
fields = { i = 100, i_very_old = 500 }

[parameters]
beta = 0.04
gamma_r_young = 0.25
gamma_r_old = 0.2
gamma_r_very_old = "gamma_r_old / 2"
"""


def experiment(tmp_path, overrides=None):
    (tmp_path / "ages.toml").write_text(STUDY)
    return Context(open_study(tmp_path / "ages.toml", None, overrides)).experiment


def test_age_bands_from_a_study_file(tmp_path):
    people, first = np.array([60e3, 30e3, 10e3]), np.array([60, 30, 500])
    contacts, recovery = np.array([[8, 2, 0.2], [4, 3, 0.5], [1.2, 1.5, 1]]), np.array([0.25, 0.2, 0.1])

    def change(_, state):
        infected = 0.04 * state[:3] * (contacts @ (state[3:] / people))
        return np.r_[-infected, infected - recovery * state[3:]]

    cases = people - solve_ivp(change, (0, 40), np.r_[people - first, first], rtol=1e-9).y[:3, -1]
    ages = experiment(tmp_path)
    found = ages.solve(ages.simulation([40]), ages.medians(), np.random.default_rng(0))
    np.testing.assert_allclose([found[f"cases_{age}"].item() for age in ("young", "old", "very_old")], cases, rtol=1e-4)
    assert found["cases"].item() == pytest.approx(cases.sum(), rel=1e-4)


def test_seeded_people_come_from_their_own_group(tmp_path):
    seeding = {"target": "i_old", "day": 1, "amount": 50}
    ages = experiment(tmp_path, {"seeding.first": seeding, "initial.fields": {}, "parameters.beta": 0})
    simulation = ages.simulation([5], observables=["s_young", "s_old"])
    found = ages.solve(simulation, ages.medians(), np.random.default_rng(0))
    assert (found["s_young"].item(), found["s_old"].item()) == pytest.approx((60_000, 29_950))


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        ({"model.groups.shares.old": 0.5}, "model.groups: .* add up to 1"),
        ({"model.groups.separate": []}, "parameters.gamma_r_young: the model has no such parameter"),
        ({"model": {"name": "ltc", "groups": {"shares": {"a": 1}}}}, "has groups already"),
    ],
)
def test_mistakes_are_named(tmp_path, overrides, message):
    with pytest.raises(InputError, match=message):
        experiment(tmp_path, overrides)
