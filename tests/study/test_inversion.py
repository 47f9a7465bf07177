import numpy as np
import pandas as pd
import pytest
import xarray
from scipy.integrate import solve_ivp

from spatial_epi.errors import InputError
from spatial_epi.inference.workspace import Workspace
from spatial_epi.study.context import Context
from spatial_epi.study.inputs import open_study
from spatial_epi.study.pipeline import run
from spatial_epi.study.stages.discovery import inversion

STUDY = """
start = 2021-01-01
population.total = 1e6
data.cases = { file = "cases.csv", kind = "new" }
model = { name = "sir", transmission = "frequency" }
initial.fields = { i = 200 }
parameters = { beta = 0.2, gamma_r = 0.1 }

[inversion]
until = 2021-02-10
forecast_days = 10
knot_days = [5]
sd = 0.02
particles = 60
iterations = 30
unknowns.beta = { form = "rate" }
"""


def transmission(day):
    return np.interp(day, [10, 25], [0.3, 0.15])


@pytest.fixture
def study(tmp_path):
    def change(day, state):
        infected = transmission(day) * state[0] * state[1] / 1e6
        return -infected, infected - 0.1 * state[1]

    cases = 1e6 - solve_ivp(change, (0, 50), (1e6 - 200, 200), t_eval=np.arange(51), rtol=1e-9).y[0]
    table = pd.DataFrame({"date": pd.date_range("2021-01-01", periods=51), "cases": np.diff(cases, prepend=0).round()})
    table.to_csv(tmp_path / "cases.csv", index=False)
    (tmp_path / "study.toml").write_text(STUDY)
    return tmp_path / "study.toml"


@pytest.mark.parametrize(("name", "unknowns"), [("ltc-nj", 1520), ("ltc-tx", 1488)])
def test_the_built_in_studies(data_dir, tmp_path, name, unknowns):
    shorter = {"inversion.particles": 32, "inversion.iterations": 5, "inversion.search_iterations": 200}
    summary = run(name, tmp_path, data_dir=data_dir, overrides=shorter)
    found = summary["inversion"]
    assert (found["unknowns"], summary["failed_solves"]) == (unknowns, 0)
    assert max(found["log_error"][series] for series in ("hospital", "cases", "deaths")) <= 0.05
    table = pd.read_csv(tmp_path / "inversion.csv")
    care = table.query("quantity == 'deaths_care' and kind == 'total'")
    assert (care.date.iloc[0], care.held_out.sum()) == ("2020-05-21", 4)
    assert table.query("quantity == 'hospital'").date.iloc[-1] == "2020-09-28"
    with xarray.open_dataset(tmp_path / "posterior.nc", group="posterior") as draws:
        assert draws["alpha_care"].shape == (1, 32, (unknowns - 16) // 8)
    pictures = {f"figures/inversion-{part}.png" for part in ("fit", "forecast", "in-time", "parameters", "eigenvalues")}
    assert pictures <= set(summary["files"])


def test_a_rate_is_recovered_and_held_out_data_do_not_reach_the_fit(study, tmp_path):
    smoothed = {"data.cases.average_days": 3, "inversion.penalty.weight": 1}
    first = run(study, tmp_path / "first", overrides=smoothed)["inversion"]
    beta = pd.read_csv(tmp_path / "first" / "inversion.csv").query("quantity == 'beta'")
    np.testing.assert_allclose(beta.optimum[1:-1], transmission(np.arange(5, 40, 5)), rtol=0.1)

    table = pd.read_csv(tmp_path / "cases.csv")
    table.loc[41:, "cases"] *= 5
    table.to_csv(tmp_path / "cases.csv", index=False)
    second = run(study, tmp_path / "second", overrides=smoothed)
    assert second["inversion"]["search"] == first["search"]
    assert second["inversion"]["coverage"]["later"] == 0
    assert any("held-out" in warning for warning in second["warnings"])


def test_a_calibration_starts_from_the_inversions_priors(study, tmp_path):
    later = {"calibration": {"sampler": "psvgd", "particles": 60, "iterations": 40}, "prediction.until": "2021-03-01"}
    summary = run(study, tmp_path / "out", overrides=later)
    assert summary["calibration"]["coverage"]["cases"] > 0.9
    assert "dispersion_cases" in summary["calibration"]["parameters"]


def test_doubtful_tables_are_warned_of(study, tmp_path):
    pd.read_csv(tmp_path / "cases.csv")[5:].to_csv(tmp_path / "cases.csv", index=False)
    doubtful = {"data.activ.file": "cases.csv", "inversion.iterations": 1, "inversion.forecast_days": 0}
    warnings = " ".join(run(study, tmp_path / "out", overrides=doubtful)["warnings"])
    assert "takes the count up to 2021-01-05 as 0" in warnings
    assert "[data.activ] has no effect: nothing uses a table of that name. Did you mean 'active'?" in warnings


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        ({"inversion.unknowns.betta": {}}, "inversion.unknowns.betta: .*Did you mean 'beta'"),
        ({"inversion.unknowns.beta.bounds": [0.5, 1]}, "inversion.unknowns.beta: a rate needs bounds"),
        ({"parameters": {"gamma_r": 0.1}}, "give it a `reference`"),
        ({"parameters.beta": "2 * gamma_r"}, "plain number"),
        ({"inversion.start_above.case": 5}, "Did you mean 'cases'"),
        ({"inversion.start_above.cases": 1e9}, "Lower the threshold"),
        ({"inversion.until": "2020-06-01"}, "no data between"),
        ({"engine.name": "fem"}, "gradients|mesh"),
    ],
)
def test_mistakes_are_named(study, tmp_path, overrides, message):
    with pytest.raises(InputError, match=message):
        run(study, tmp_path / "out", overrides=overrides)


def test_the_keys_of_the_penalty_and_of_the_priors(study):
    """The penalty and the priors are worked out by hand, at the optimum that was found."""
    keys = {"new_weight": 0, "particles": 8, "iterations": 1, "unknowns.gamma_r": {"reference": 0.12}}
    keys |= {"penalty": {"weight": 3, "varying_scale": 2, "constant_scale": 7}}
    keys |= {"spread": {"smoothness": 1e-9, "shrinkage": 80, "relative_sd": 0.01, "least_sd": 0.04}}
    context = Context(open_study(study, overrides={f"inversion.{key}": value for key, value in keys.items()}))
    search = inversion(context, Workspace(0, "inversion")).summary["search"]
    assert [stream.since for stream in context.fit.problem.streams] == [None]
    beta, gamma = (context.experiment.medians()[name] for name in ("beta", "gamma_r"))
    squares = (
        np.sum(np.diff(beta / 0.2) ** 2) / 5 + 5 * np.sum((beta / 0.2 - 1) ** 2) / 2**2 + ((gamma / 0.12 - 1) / 7) ** 2
    )
    assert search["penalty"] == pytest.approx(3 * squares)
    priors = context.experiment.priors
    assert priors["gamma_r"].distribution.sd == 0.04
    log_sd = priors["beta"].distribution.sd * np.linalg.norm(priors["beta"].correlate(np.eye(9))[:, 4])
    assert log_sd == pytest.approx(2 / np.sqrt(80 * 5), rel=0.35)


def test_a_search_whose_first_step_cannot_be_solved_backs_away_and_says_so(study, tmp_path):
    """The first step goes to the upper bound, where the root is of a negative number."""
    flows = [{"source": "r", "target": "s", "rate": "1e-12 * r * sqrt(0.29 - beta)"}]
    keys = {"model.flows": flows, "inversion.unknowns.beta": {"bounds": [0.01, 2], "anchored": False}}
    summary = run(
        study, tmp_path / "run", overrides=keys | {"inversion.until": "2021-01-09", "inversion.iterations": 1}
    )
    assert 0.28 < summary["inversion"]["parameters"]["beta"]["optimum"] < 0.29  # the truth, 0.3, lies beyond
    assert summary["verdicts"]["inversion"] == "not converged"
    assert any("solves failed in the search" in text for text in summary["warnings"])
