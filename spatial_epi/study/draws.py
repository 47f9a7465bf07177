"""A fit's parameters: their summaries, their part of the report, and posterior.nc."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from pathlib import Path

import numpy as np

from spatial_epi import __version__
from spatial_epi.arrays import Array, Named
from spatial_epi.inference.posterior import Posterior, convergence
from spatial_epi.inference.problem import Problem
from spatial_epi.models.variation import Variation
from spatial_epi.report.exports import write_posterior
from spatial_epi.report.inversion import eigenvalue_chart
from spatial_epi.report.maps import Scale, field_map, region_map
from spatial_epi.report.page import Picture, Section, Table
from spatial_epi.report.posteriors import prior_against_posterior, trace_chart
from spatial_epi.report.series import LEVELS, Fan, central, fan_chart
from spatial_epi.study.context import Fit
from spatial_epi.study.observations import days_from, period_ends
from spatial_epi.study.territory import Territory

_PRIOR_DRAWS = 20_000
_FIELD_DRAWS = 400
_MOST_STORED = 20_000_000  # numbers in posterior.nc; longer chains of large fields are thinned to fit


def constants(problem: Problem, points: Array) -> dict[str, Array]:
    """The inferred parameters that are plain numbers, at points (..., size)."""
    prior = problem.prior
    return {
        name: each.distribution.value(points[..., prior.slices[name].start])
        for name, each in prior.priors.items()
        if each.shape == ()
    }


def parameter_summary(problem: Problem, posterior: Posterior) -> dict[str, dict[str, float]]:
    """Of each constant: its mean, standard deviation and quantiles, and for Markov chains R-hat and effective size."""
    summary = {}
    for name, draws in constants(problem, posterior.points).items():
        summary[name] = {"mean": draws.mean(), "sd": draws.std(), **central(np.quantile(draws, LEVELS))}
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


def constant_blocks(
    label: str, problem: Problem, posterior: Posterior, truth: Mapping[str, Array] | None = None
) -> list[Picture | Table]:
    """Priors against posteriors, and a table, of the constants. `label` names the figure."""
    if not (summary := parameter_summary(problem, posterior)):
        return []
    normal = np.random.default_rng(0).standard_normal(_PRIOR_DRAWS)
    prior = {name: problem.prior.priors[name].distribution.value(normal) for name in summary}
    true = {name: float(value) for name, value in (truth or {}).items() if name in summary}
    columns, rows = ["Parameter", "Prior median", "Median", "2.5%", "97.5%"], []
    for name, found in summary.items():
        row = [name, np.median(prior[name]), found["q0.5"], found["q0.025"], found["q0.975"]]
        row += [true.get(name)] if true else []
        rows.append(row + ([f"{found['rhat']:.3f}", found["ess"]] if "rhat" in found else []))
    columns += ["True value"] * bool(true) + ["R-hat", "Effective draws"] * ("max_rhat" in posterior.figures)
    figure = prior_against_posterior(prior, constants(problem, posterior.flat), true)
    caption = "What was believed of each parameter before the data (grey) and after (blue)."
    return [Picture(f"{label}-parameters", figure, caption), Table("Parameters", columns, rows)]


def parameter_section(label: str, fit: Fit, truth: Named) -> Section:
    """Constants, functions of time, and maps of fields."""
    blocks = constant_blocks(label, fit.problem, fit.posterior, truth)
    values = fit.problem.prior.values(fit.posterior.subset(_FIELD_DRAWS)[:, : fit.problem.size])
    for name, form in fit.experiment.parameters.variations.items():
        if name in values:
            blocks += _varying(name, form, values[name], truth.get(name), fit)
    return Section("Parameters", blocks, rank=60)


def sampler_blocks(label: str, posterior: Posterior) -> list[Picture | Table]:
    """The sampler's own figures, and its traces if it has chains."""
    rows = [
        (key.replace("_", " "), f"{posterior.figures[key]:.3f}" if key == "max_rhat" else value)
        for key, value in posterior.figures.items()
        if np.isscalar(value)
    ]
    table = Table(f"The sampler {posterior.method!r}: {label}", ("Figure", "Value"), rows)
    if {"eigenvalues", "rebuilt"} <= posterior.arrays.keys():
        figure = eigenvalue_chart(
            posterior.arrays["eigenvalues"], posterior.arrays["rebuilt"], posterior.figures["rank"]
        )
        caption = "Above 1, the data say more than the prior. Particles move in the directions left of the dotted line."
        return [table, Picture(f"{label}-eigenvalues", figure, caption)]
    if "max_rhat" not in posterior.figures or "log_likelihood" not in posterior.arrays:
        return [table]
    caption = "Four of the chains. Chains that have converged overlap, and have no trend."
    return [table, Picture(f"{label}-chains", trace_chart(posterior.arrays["log_likelihood"]), caption)]


def _varying(name: str, form: Variation, draws: Array, true: Array | None, fit: Fit) -> Iterator[Picture]:
    territory = fit.experiment.territory
    dates = period_ends(territory.study, 1, fit.until)
    days = days_from(territory.study, dates)
    if form.time:
        weights = territory.space.weights / territory.space.weights.sum()
        course = (draws @ weights if form.space else draws) @ form.time.matrix(days).T
        caption = f"{name} over time" + (", averaged over the map." if form.space else ".")
        yield Picture(
            f"{name}-in-time", fan_chart(Fan(name, dates, np.quantile(course, LEVELS, axis=0)), name), caption
        )
    if not form.space:
        return
    when = f" on {fit.until}" if form.time else ""
    fields = form.at(draws, days[-1])
    median = np.median(fields, axis=0)
    shown = {"median": median} | ({} if true is None else {"true value": form.at(true[None], days[-1])[0]})
    limits = (min(map(np.min, shown.values())), max(map(np.max, shown.values())))
    for what, field in shown.items():
        yield from _node_map(f"{name}: {what}{when}", field, name, territory, limits=limits)
    if fields.min() > 0:
        yield from _node_map(f"{name}: uncertainty{when}", np.log(fields).std(axis=0), "sd of its logarithm", territory)
    else:
        yield from _node_map(f"{name}: uncertainty{when}", fields.std(axis=0), "standard deviation", territory)


def _node_map(
    title: str,
    field: Array,
    unit: str,
    territory: Territory,
    scale: Scale = "linear",
    limits: tuple[float, float] | None = None,
) -> Iterator[Picture]:
    """A map of values at the nodes, if the nodes have a place on one."""
    name = title.replace(": ", "-").replace(" ", "-")
    if territory.space.mesh:
        yield Picture(name, field_map(territory.space.mesh, field, title, unit, scale, limits), f"{title}.")
    elif territory.regions and len(field) == len(territory.ids):
        yield Picture(name, region_map(territory.regions.shapes, field, title, unit, scale, limits), f"{title}.")
