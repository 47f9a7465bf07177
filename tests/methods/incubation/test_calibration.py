"""The whole model against simulation and against direct integration."""

import numpy as np
from scipy import stats

from spatial_epi.engines.convolution import Convolution
from spatial_epi.inference.distributions import LogNormal, Normal
from spatial_epi.inference.samplers.dram import DRAM
from spatial_epi.inference.samplers.smc import SMC
from spatial_epi.methods.incubation.fit import fit_waves
from spatial_epi.methods.incubation.model import WaveModel
from spatial_epi.methods.incubation.prediction import predict_waves
from spatial_epi.methods.incubation.series import CaseSeries
from spatial_epi.models.incubation import Incubation

PRIORS = {
    "start": Normal(-8, 3),
    "total": LogNormal(3000, 0.7),
    "shape": LogNormal(3, 0.3),
    "scale": LogNormal(7, 0.3),
    "dispersion": LogNormal(15, 0.7),
}


def test_simulation_based_calibration_gives_uniform_ranks():
    """Talts et al. (2018). The rank of the log likelihood also fails a sampler that ignores the data."""
    model, generator = WaveModel(parameters=PRIORS), np.random.default_rng(0)
    template = model.problem(CaseSeries.daily(np.ones(25), "2020-03-01"))
    shares = []
    for repeat in range(100):
        truth = generator.standard_normal((1, template.size))
        expected = np.diff(template.outputs(truth)["cases"][..., 0], axis=1)
        (cases,) = template.streams[0].noise.sample(expected, template.values(truth), generator)
        series = CaseSeries.daily(cases, "2020-03-01")
        fit = fit_waves(series, model, smc=SMC(particles=384, chains=64), seed=repeat)
        points = np.vstack([truth, fit.posterior.subset(63)])
        quantities = np.column_stack([points, fit.problem.log_likelihood(points)])
        shares.append(((quantities[1:] < quantities[0]).sum(axis=0) + generator.random()) / 64)
    for column in np.transpose(shares):
        assert stats.kstest(column, "uniform").pvalue > 0.002
        assert stats.kstest(np.abs(2 * column - 1), "uniform").pvalue > 0.002  # too narrow or too wide


def test_a_pseudo_marginal_chain_and_its_bands_match_direct_integration():
    """Only the start is unknown, so the posterior is a sum over a grid of starts and incubation periods."""
    known = {"total": 2000.0, "shape": 3.0, "scale": 3.0, "dispersion": 30.0}
    cases = np.diff(Convolution(24)({**known, "start": -2.0})["cases"][0, :, 0]).round()
    series, starts = CaseSeries.daily(cases, "2020-03-01"), np.linspace(-5, 1, 61)
    parameters = {**known, "start": Normal(0, 3)}
    midpoints = (np.arange(12) + 0.5) / 12
    weights, fifth_days = [], []
    for log_mean in 1.504 + 0.251 * midpoints:
        for log_sd in 0.271 + 0.271 * midpoints:
            period = Incubation(log_mean=log_mean, log_sd=log_sd)
            problem = WaveModel(incubation=period, parameters=parameters).problem(series)
            weights.append(np.exp(problem.log_likelihood(starts[:, None] / 3)) * stats.norm.pdf(starts, 0, 3))
            fifth_days.append(np.diff(problem.outputs(starts[:, None] / 3)["cases"][:, 4:6, 0])[:, 0])
    weights = np.array(weights) / np.sum(weights)

    model = WaveModel(incubation=Incubation(uncertainty="uniform"), parameters=parameters)
    fit = fit_waves(series, model).refined(DRAM(chains=32, warmup=100, draws=400, max_draws=400, thin=1))
    prediction = predict_waves(fit, 0, draws=640)
    fifth_day = prediction.expected[:, prediction.dates == np.datetime64("2020-03-05")].reshape(32, -1)
    for draws, exact in ((fit.draws["start"], starts), (fifth_day, np.array(fifth_days))):
        mean = (weights * exact).sum()
        for found, truth in ((draws, mean), ((draws - mean) ** 2, (weights * (exact - mean) ** 2).sum())):
            assert abs(found.mean() - truth) < 4 * found.mean(axis=1).std(ddof=1) / np.sqrt(32)
