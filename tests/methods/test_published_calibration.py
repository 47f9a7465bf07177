"""The calibration of Jha, Cao and Oden (2020), with the equations and sampling times of the code that they ran.

They say that two of their nine parameters were fixed, and their stored draws agree with all nine free. docs/texas.md
has the figures of both.
"""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import spatial_epi as se
from spatial_epi.study.context import Context
from spatial_epi.study.inputs import open_study

PRIORS = {  # the mode, and the standard deviation of the logarithm
    "A": (400, 0.4),
    "beta": (3.3e-4, 0.5),
    "nu_s": (4.35e-6, 0.5),
    "gamma_r": (1 / 24, 0.25),
    "gamma_d": (1 / 160, 0.25),
    "sigma": (1 / 7, 0.25),
    "R": (4.64, 0.25),
    "gamma_e": (1 / 6, 0.25),
    "nu_i": (1e-8, 1),
}


def distances(data_dir, sampler, fixed=()):
    """Our log means less theirs, in their standard deviations; and the posterior."""
    study = Path(__file__).parents[1] / "studies" / "texas-paper.toml"
    experiment = Context(open_study(study, data_dir, {"mesh.file": "texas/reference/start.vtu"})).experiment
    flows = [flow for flow in experiment.model.flows if (flow.source, flow.target) != ("e", "i")]
    flows += [se.Flow("e", None, "sigma * e"), se.Flow(None, "i", "sigma * i")]
    times, streams = np.arange(20) + 0.1, []
    simulation = replace(experiment, model=replace(experiment.model, flows=flows)).simulation(times)
    for name, table, noise in (("cases", "infected_total", 0.08), ("deaths", "deceased", 0.04)):
        totals = se.read_counts(data_dir / "texas" / f"{table}_raw.xlsx").until("2020-06-21").values.sum(axis=0)
        streams.append(se.Stream(name, totals[-20:], times, se.Gaussian(relative=noise)))
    priors = {name: se.LogNormal.from_mode(*prior) for name, prior in PRIORS.items() if name not in fixed}
    problem = se.Problem(se.CompiledEngine(simulation), priors, streams, {name: PRIORS[name][0] for name in fixed})

    posterior = se.sample(problem, sampler, near=se.sample(problem, se.built_in_sampler("laplace")).flat)
    ours = pd.Series({name: np.log(draws).mean() for name, draws in problem.values(posterior.flat).items()})
    theirs = pd.read_csv(data_dir / "texas" / "reference" / "published_posterior.csv", index_col="parameter")
    return (ours[theirs.index] - theirs.calibration_log_mean) / theirs.calibration_log_sd, posterior


@pytest.mark.parametrize("fixed", [(), ("gamma_e", "nu_i")], ids=["nine", "seven"])
def test_converged_log_means_are_the_published_ones(data_dir, fixed):
    found, posterior = distances(data_dir, se.built_in_sampler("adaptive"), fixed)
    assert posterior.figures["max_rhat"] <= 1.01
    assert posterior.figures["min_ess"] >= 400
    if fixed:  # the one disagreement, which neither their solver nor their sampler explains
        assert found.pop("R") == pytest.approx(-1.06, abs=4 / np.sqrt(400))
    assert (found.abs() < 1).all(), found


if __name__ == "__main__":  # the figures of docs/texas.md: give the data's folder
    import sys

    for fixed in ((), ("gamma_e", "nu_i")):
        found, posterior = distances(Path(sys.argv[1]), se.built_in_sampler("adaptive", target_ess=1500), fixed)
        print(f"fixed: {fixed}", found.round(2).to_dict(), posterior.figures)
