"""The calibration of Jha, Cao and Oden (2020), with the equations and sampling times of the code that they ran."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from spatial_epi.data import read_counts
from spatial_epi.inference.distributions import LogNormal
from spatial_epi.inference.likelihood import Stream
from spatial_epi.inference.noise import Gaussian
from spatial_epi.inference.problem import Problem
from spatial_epi.inference.runner import sample
from spatial_epi.inference.samplers.adaptive import Adaptive
from spatial_epi.models.declaration import Flow
from spatial_epi.study.context import Context
from spatial_epi.study.inputs import open_study

MODES = {"A": 400, "beta": 3.3e-4, "nu_s": 4.35e-6, "gamma_r": 1 / 24, "gamma_d": 1 / 160, "sigma": 1 / 7, "R": 4.64}
SDS = {"A": 0.4, "beta": 0.5, "nu_s": 0.5}


def test_log_means_lie_within_one_published_standard_deviation(data_dir):
    study = Path(__file__).parents[1] / "studies" / "texas-paper.toml"
    experiment = Context(open_study(study, data_dir, {"mesh.file": "texas/reference/start.vtu"})).experiment
    kept = [flow for flow in experiment.model.flows if (flow.source, flow.target) != ("e", "i")]
    published = replace(experiment.model, flows=[*kept, Flow("e", None, "sigma * e"), Flow(None, "i", "sigma * i")])
    experiment, times = replace(experiment, model=published), np.arange(20) + 0.1
    streams = []
    for name, table, noise in (("cases", "infected_total", 0.08), ("deaths", "deceased", 0.04)):
        totals = read_counts(data_dir / "texas" / f"{table}_raw.xlsx").until("2020-06-21").values.sum(axis=0)
        streams.append(Stream(name, totals[-20:], times, Gaussian(relative=noise)))
    priors = {name: LogNormal.from_mode(mode, SDS.get(name, 0.25)) for name, mode in MODES.items()}
    forward = experiment.forward(experiment.simulation(times))
    problem = Problem(forward, priors, streams, {"gamma_e": 1 / 6, "nu_i": 1e-8})

    posterior = sample(problem, Adaptive(warmup=200, draws=150, max_draws=150))
    assert posterior.figures["min_ess"] > 100
    ours = pd.Series({name: np.log(draws).mean() for name, draws in problem.prior.values(posterior.flat).items()})
    theirs = pd.read_csv(data_dir / "texas" / "reference" / "published_posterior.csv", index_col="parameter")
    distance = (ours - theirs.calibration_log_mean) / theirs.calibration_log_sd
    print(pd.DataFrame({"ours": ours, "distance": distance}), posterior.figures)
    assert (distance.abs() < 1).all()
