from dataclasses import replace

import numpy as np
import pytest
from scipy.special import logit

from spatial_epi.engines.compiled.engine import CompiledEngine
from spatial_epi.engines.simulation import Simulation
from spatial_epi.engines.space import Space
from spatial_epi.errors import InputError
from spatial_epi.methods.inversion.misfit import Series, log_misfit, with_remainders
from spatial_epi.methods.inversion.penalty import Discretisation, Penalty, Unknown
from spatial_epi.methods.inversion.search import PenalisedProblem, Search
from spatial_epi.models.ltc import ltc
from spatial_epi.models.variation import PiecewiseLinear, Variation

MODEL, DAYS = ltc(), np.arange(57.0)
START = {"s_care": 7e3, "s_community": 993e3, "e_care": 1, "e_community": 100}
SIMULATION = Simulation(MODEL, Space.point(), START, DAYS)
UNKNOWNS = {
    "alpha_community": Unknown(0.0, "ratio", (0, 0.9), (0, 0.1), anchored=False, rising=True),
    "tau_community": Unknown(0.1, "ratio"),
    "beta_care": Unknown(0.3),
    "contact_community_community": Unknown(2.0),
}


def outputs(**values):
    forms = {name: Variation(PiecewiseLinear(DAYS.tolist())) for name in values if np.ndim(values[name])}
    found = CompiledEngine(replace(SIMULATION, variations=forms))(MODEL.defaults | values)
    return {name: output.ravel() for name, output in found.items()}


def reported(truth, care_every=1):
    """Deaths in care are known from day 35."""
    series = {
        "cases": Series(DAYS, truth["cases"], threshold=100),
        "hospital": Series(DAYS, truth["hospital"], cumulative=False, threshold=10),
        "deaths": Series(DAYS, truth["deaths"], threshold=10),
        "deaths_care": Series(DAYS[35::care_every], truth["deaths_care"][35::care_every]),
    }
    return with_remainders(MODEL, series)


@pytest.fixture(scope="module")
def truth():
    return outputs(alpha_community=np.interp(DAYS, [14, 35], [0, 0.7]), beta_care=0.36)


def test_the_cost_is_the_papers_misfit_and_penalty(truth):
    alpha, tau = np.random.default_rng(0).uniform([[0.2], [0.08]], [[0.3], [0.12]], (2, len(DAYS)))
    values = {"alpha_community": alpha, "tau_community": tau, "beta_care": 0.33, "contact_community_community": 1.8}
    model = outputs(**values)

    def squares(name, days, daily=0.1):
        ours, theirs = model[name][days], truth[name][days]
        return (np.log(ours / theirs) ** 2).sum() + (
            daily and daily * (np.log(np.diff(ours) / np.diff(theirs)) ** 2).sum()
        )

    misfit = squares("hospital", truth["hospital"] > 10, 0) + squares("cases", truth["cases"] > 100)
    misfit += squares("deaths", (truth["deaths"] > 10) & (DAYS < 35))
    misfit += squares("deaths_care", DAYS >= 35) + squares("deaths_community", DAYS >= 35)
    # The paper leaves out the new deaths of the day on which the parts begin; we take them from the total.
    misfit += 0.1 * np.log(np.diff(model["deaths"])[34] / np.diff(truth["deaths"])[34]) ** 2
    penalty = (np.diff(alpha) ** 2).sum() + (np.minimum(np.diff(alpha), 0) ** 2).sum() + (np.diff(tau) ** 2).sum()
    penalty += (((tau - 0.1) / 10) ** 2).sum() + (0.03 / (5 * 0.3)) ** 2 + (0.2 / (5 * 2)) ** 2

    inversion = PenalisedProblem(SIMULATION, log_misfit(MODEL, reported(truth))[0], UNKNOWNS)
    layout = Discretisation(UNKNOWNS, DAYS, Penalty())
    cost, vector = inversion.cost(layout), layout.flat(values)
    assert cost(vector)[0] == pytest.approx(misfit + 100 * penalty, rel=1e-5)

    direction = 1e-6 * np.random.default_rng(1).standard_normal(len(vector))
    difference = (cost(vector + direction)[0] - cost(vector - direction)[0]) / 2
    assert cost(vector)[1] @ direction == pytest.approx(difference, rel=1e-5)


def test_weekly_parts_weigh_a_week_and_leave_the_total_its_other_days(truth):
    streams = {(s.observable, s.since is not None): s for s in log_misfit(MODEL, reported(truth, 7))[0]}
    assert streams["deaths_community", False].time.tolist() == [35, 42, 49, 56]
    np.testing.assert_allclose(streams["deaths_community", False].data, truth["deaths_community"][35::7])
    assert streams["deaths_care", True].noise.sd == pytest.approx(1 / np.sqrt(0.7))
    assert {34, 36, 55} <= set(streams["deaths", False].time)
    assert not {35, 42} & set(streams["deaths", False].time)


def test_counts_with_no_logarithm_are_noted():
    streams, notes = log_misfit(MODEL, {"cases": Series(np.arange(1.0, 6), np.array([0, 4, 4, 9, 8.0]))})
    assert [stream.data.tolist() for stream in streams] == [[4, 4, 9, 8], [5]]
    assert notes[0].text.startswith("2 of the reports of new cases")
    with pytest.raises(InputError, match="Lower the threshold"):
        log_misfit(MODEL, {"cases": Series(DAYS, DAYS, threshold=100)})


def test_the_search_recovers_a_lockdown_within_its_bounds(truth):
    unknowns = {name: UNKNOWNS[name] for name in ("alpha_community", "beta_care")}
    inversion = PenalisedProblem(SIMULATION, log_misfit(MODEL, reported(truth, 7))[0], unknowns, penalty=Penalty(0.01))
    weekly, daily = inversion.solve()
    assert (len(weekly.knots), len(daily.knots), daily.converged) == (9, 57, True)
    assert daily.values["beta_care"] == pytest.approx(0.36, rel=0.01)
    np.testing.assert_allclose(daily.values["alpha_community"], np.interp(DAYS, [14, 35], [0, 0.7]), atol=0.03)
    assert daily.values["alpha_community"].min() >= 0
    assert not inversion.solve([7], max_iterations=3)[0].converged


def test_the_priors_are_those_of_the_paper(truth):
    best = {"alpha_community": np.linspace(0.1, 0.8, 57), "tau_community": np.full(57, 0.1)}
    best |= {"beta_care": np.array(0.3), "contact_community_community": np.array(1.0)}
    inversion = PenalisedProblem(SIMULATION, log_misfit(MODEL, reported(truth))[0], UNKNOWNS)
    prior = inversion.around(Search(DAYS, best, 0, 0, 0, True)).prior
    values = prior.values(np.eye(prior.size))
    roots = (logit(values["alpha_community"]) - logit(best["alpha_community"])) / 2
    differences = np.diff(np.eye(57), axis=0)
    precision = 1000 * differences.T @ differences + np.eye(57)
    np.testing.assert_allclose(roots.T @ roots @ precision, np.eye(57), atol=1e-8)
    assert np.log(values["beta_care"] / 0.3).max() == pytest.approx(-0.1 * np.log(0.3))
    assert np.log(values["contact_community_community"]).max() == pytest.approx(0.05)  # the floor


@pytest.mark.parametrize(
    "arguments",
    [(0.0,), (0.0, "ratio"), (0.5, "ratio", (0, 2)), (1.0, "rate", (2, 3)), (1.0, "constant", None, (0.5, 2))],
)
def test_impossible_bounds_are_refused(arguments):
    with pytest.raises(InputError, match="bounds"):
        Unknown(*arguments)
