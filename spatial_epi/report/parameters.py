"""A posterior's parameters: their summaries, their part of the report, and posterior.nc."""

from __future__ import annotations

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from spatial_epi import __version__
from spatial_epi.arrays import Array, Named
from spatial_epi.experiment.calibration import Fit
from spatial_epi.experiment.domain import Domain
from spatial_epi.inference.posterior import Posterior, convergence
from spatial_epi.inference.problem import Problem
from spatial_epi.models.variation import Variation
from spatial_epi.prediction.quantiles import CENTRAL_95, Quantiles, labelled
from spatial_epi.report.blocks import Block, Picture, Section, Table
from spatial_epi.report.charts import fan_chart
from spatial_epi.report.exports import write_posterior
from spatial_epi.report.maps import field_map, region_map
from spatial_epi.report.posteriors import eigenvalue_chart, prior_against_posterior, trace_chart

_PRIOR_DRAWS = 20_000
_FIELD_DRAWS = 400
_MOST_STORED = 20_000_000  # numbers in posterior.nc; longer chains of large fields are thinned to fit

_FIGURES = {
    "max_rhat": "largest R-hat",
    "min_ess": "least effective sample size",
    "log_ratio_sd": "sd of the log of posterior over approximation",
}


def parameter_summary(problem: Problem, posterior: Posterior) -> dict[str, dict[str, float]]:
    """Of each constant: its mean, standard deviation and quantiles, and for Markov chains R-hat and effective size."""
    summary = {}
    for name, draws in _constants(problem, posterior.points).items():
        summary[name] = {
            "mean": draws.mean(),
            "sd": draws.std(),
            **labelled(np.quantile(draws, CENTRAL_95), CENTRAL_95),
        }
        if "max_rhat" in posterior.figures:
            rhat, ess = convergence(draws[..., None])
            summary[name] |= {"rhat": rhat[0], "ess": ess[0]}
    return summary


def save_posterior(path: Path, problem: Problem, posterior: Posterior) -> None:
    chains, size = len(posterior.points), problem.size
    every = slice(None, None, -(-posterior.points.size // _MOST_STORED))
    values = problem.prior.values(posterior.points[:, every, :size].reshape(-1, size))
    draws = {name: array.reshape(chains, -1, *array.shape[1:]) for name, array in values.items()}
    statistics = {
        name: array[:, every] for name, array in posterior.arrays.items() if array.shape == posterior.points.shape[:2]
    }
    if posterior.points.shape[2] > size:
        statistics["seed"] = posterior.points[:, every, size:].astype(np.int64)
    write_posterior(path, draws, statistics, attributes_of(posterior))


def attributes_of(posterior: Posterior) -> dict[str, str]:
    """What a file of draws says of where they came from, under ArviZ's names."""
    return {"inference_library": "spatial-epi", "inference_library_version": __version__, "sampler": posterior.method}


def constant_blocks(label: str, problem: Problem, posterior: Posterior, truth: Named | None = None) -> list[Block]:
    """Priors against posteriors, and a table, of the constants. `label` names the figure."""
    summary = parameter_summary(problem, posterior)
    if not summary:
        return []
    normal = np.random.default_rng(0).standard_normal(_PRIOR_DRAWS)
    prior = {name: problem.prior.priors[name].distribution.value(normal) for name in summary}
    true = {name: float(value) for name, value in (truth or {}).items() if name in summary}
    columns: dict[str, list[object]] = {
        "Parameter": list(summary),
        "Prior median": [np.median(draws) for draws in prior.values()],
    }
    for heading, key in (("Median", "q0.5"), ("2.5%", "q0.025"), ("97.5%", "q0.975")):
        columns[heading] = [found[key] for found in summary.values()]
    if true:
        columns["True value"] = [true.get(name) for name in summary]
    if "max_rhat" in posterior.figures:
        columns["R-hat"] = [f"{found['rhat']:.3f}" for found in summary.values()]
        columns["Effective draws"] = [found["ess"] for found in summary.values()]
    figure = prior_against_posterior(prior, _constants(problem, posterior.flat), true)
    caption = "What was believed of each parameter before the data (grey) and after (blue)."
    table = Table("Parameters", list(columns), list(zip(*columns.values(), strict=True)))
    return [Picture(f"{label}-parameters", figure, caption), table]


def parameter_section(label: str, fit: Fit, truth: Named) -> Section:
    """Constants, functions of time, and maps of fields."""
    blocks, values = constant_blocks(label, fit.problem, fit.posterior, truth), fit.values(_FIELD_DRAWS)
    for name, form in fit.experiment.variations.items():
        if name in values and form.time:
            blocks.append(_in_time(name, form, values[name], fit))
        if name in values and form.space:
            blocks += _in_space(name, form, values[name], truth.get(name), fit)
    return Section("Parameters", blocks, rank=60)


def sampler_blocks(label: str, posterior: Posterior) -> list[Block]:
    """The sampler's own figures, and its traces if it has chains."""
    figures, arrays = posterior.figures, posterior.arrays
    rows = [
        (_FIGURES.get(key, key.replace("_", " ")), f"{figures[key]:.3f}" if key == "max_rhat" else value)
        for key, value in figures.items()
        if np.isscalar(value)
    ]
    table = Table(f"The sampler {posterior.method!r}: {label}", ("Figure", "Value"), rows)
    if {"eigenvalues", "rebuilt"} <= arrays.keys():
        figure = eigenvalue_chart(arrays["eigenvalues"], arrays["rebuilt"], figures["rank"])
        caption = "Above 1, the data say more than the prior. Particles move in the directions left of the dotted line."
        return [table, Picture(f"{label}-eigenvalues", figure, caption)]
    if "max_rhat" not in figures or "log_likelihood" not in arrays:
        return [table]
    caption = "Four of the chains. Chains that have converged overlap, and have no trend."
    return [table, Picture(f"{label}-chains", trace_chart(arrays["log_likelihood"]), caption)]


def _constants(problem: Problem, points: Array) -> dict[str, Array]:
    """The inferred parameters that are plain numbers, at points (..., size)."""
    prior = problem.prior
    return {
        name: each.distribution.value(points[..., prior.slices[name].start])
        for name, each in prior.priors.items()
        if each.shape == ()
    }


def _in_time(name: str, form: Variation, draws: Array, fit: Fit) -> Picture:
    assert form.time is not None
    calendar, weights = fit.experiment.calendar, fit.experiment.domain.space.weights
    dates = calendar.period_ends(1, fit.until)
    coefficients = draws @ weights / weights.sum() if form.space else draws
    fan = Quantiles.of(name, dates, coefficients @ form.time.matrix(calendar.days(dates)).T)
    caption = f"{name} over time" + (", averaged over the map." if form.space else ".")
    return Picture(f"{name}-in-time", fan_chart(fan, title=name, unit=name), caption)


def _in_space(name: str, form: Variation, draws: Array, true: Array | None, fit: Fit) -> Iterator[Picture]:
    domain, day = fit.experiment.domain, fit.experiment.calendar.day(fit.until)
    when, fields = f" on {fit.until}" if form.time else "", form.at(draws, day)
    shown = {"median": np.median(fields, axis=0)}
    if true is not None:
        shown["true value"] = form.at(true[None], day)[0]
    limits = (min(map(np.min, shown.values())), max(map(np.max, shown.values())))
    for what, field in shown.items():
        yield from _node_map(f"{name}: {what}{when}", field, name, domain, limits)
    if fields.min() > 0:
        yield from _node_map(f"{name}: uncertainty{when}", np.log(fields).std(axis=0), "sd of its logarithm", domain)
    else:
        yield from _node_map(f"{name}: uncertainty{when}", fields.std(axis=0), "standard deviation", domain)


def _node_map(
    title: str, field: Array, unit: str, domain: Domain, limits: tuple[float, float] | None = None
) -> Iterator[Picture]:
    """A map of values at the nodes, if the nodes have a place on one."""
    name = title.replace(": ", "-").replace(" ", "-")
    if domain.mesh:
        yield Picture(name, field_map(domain.mesh, field, title, unit, limits=limits), f"{title}.")
    elif domain.boundaries:
        yield Picture(name, region_map(domain.boundaries.shapes, field, title, unit, limits=limits), f"{title}.")
