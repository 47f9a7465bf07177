"""Calibration: the posterior of the parameters, given the first part of the data."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from spatial_epi.inference.runner import sample
from spatial_epi.inference.samplers.gaussian import LaplaceDraws
from spatial_epi.report.page import Picture, Section, Verdict
from spatial_epi.report.series import fan_chart
from spatial_epi.study.context import Context, Finding, Fit
from spatial_epi.study.draws import parameter_section, parameter_summary, sampler_blocks, save_posterior
from spatial_epi.study.locations import local_parameters, location_section, save_trajectories
from spatial_epi.study.observations import days_from
from spatial_epi.study.predictive import bands, trajectories
from spatial_epi.study.schema.model import Engine
from spatial_epi.study.territory import TOTAL

_DRAWS_SHOWN = 200
_NEW_TRAJECTORIES = (
    "This sampler keeps no trajectories. Bands, forecasts and scenarios draw new ones from day 0, which need not pass "
    'through the data. To go on from the fitted ones, set sampler = "two-level".'
)


def run(context: Context) -> Finding:
    keys, experiment = context.study.calibration, context.experiment
    assert keys is not None
    until = np.datetime64(keys.until) if keys.until else experiment.last_day()
    problem = experiment.problem(until)
    near = context.fit.posterior.flat if context.fit and context.fit.problem.size == problem.size else None
    if keys.warm_start:
        smooth = replace(experiment, engine=Engine()).problem(until)
        guess = partial(sample, smooth, LaplaceDraws(optimiser="l-bfgs-b"), seed=context.seed("start"), near=near)
        near = context.remember("start", lambda: {"points": guess().flat})["points"]
    context.fit = fit = Fit(experiment, problem, context.sample(problem, keys.make_sampler(), near=near), until)

    generator, levels = context.generator(), list(dict.fromkeys([TOTAL, *experiment.levels]))
    outputs, values, _ = trajectories(experiment, fit.posterior.subset(_DRAWS_SHOWN), until, levels, generator)
    fitted = [band for band in bands(experiment, outputs, values, levels, generator) if band.fitted]
    coverage = {
        band.name: band.coverage(days_from(context.study, band.dates) > 0)
        for band in fitted
        if band.level == experiment.likelihoods[band.name].level
    }

    def by_place(name: str) -> str:
        level = experiment.likelihoods[name].level
        return "" if level == TOTAL else f", which are those of each {level}"

    def sections() -> Iterator[Section]:
        charts = [
            Picture(
                f"calibration-{band.name}",
                fan_chart(band.fan(0, band.title.capitalize(), None)),
                f"The whole area. Of the counts fitted{by_place(band.name)}, {coverage[band.name]:.0%} lie inside "
                "their 95% intervals.",
            )
            for band in fitted
            if band.level == TOTAL
        ]
        yield Section("Calibration", [f"The model was fitted to the data up to {until}.", *charts], rank=40)
        if context.study.network:
            yield location_section(fit, fitted, context.truth)
        if context.fit is fit:
            yield parameter_section("calibration", fit, context.truth)
        yield Section("Sampling", sampler_blocks("calibration", fit.posterior), rank=70)

    files: dict[str, Callable[[Path], None]] = {
        "posterior.nc": partial(save_posterior, problem=problem, posterior=fit.posterior)
    }
    if fit.posterior.points.shape[2] > problem.size:
        kept = "calibration-trajectories.nc" if context.study.validation else "trajectories.nc"
        files[kept] = partial(save_trajectories, outputs=outputs, levels=levels, territory=context.territory)
    return Finding(
        {"until": until, **fit.posterior.figures, "coverage": coverage}
        | {"parameters": parameter_summary(problem, fit.posterior)}
        | ({"local_parameters": local_parameters(fit)} if context.study.network else {}),
        [_verdict(fit)],
        [_NEW_TRAJECTORIES] if problem.noisy and fit.posterior.points.shape[2] == problem.size else [],
        sections=sections,
        files=files,
    )


def _verdict(fit: Fit) -> Verdict:
    figures, method = fit.posterior.figures, fit.posterior.method
    if "converged" in figures and "max_rhat" in figures:
        detail = f"R-hat {figures['max_rhat']:.3f}; at least {figures['min_ess']:,.0f} effective draws."
        return Verdict(
            "calibration", "converged" if figures["converged"] else "not converged", detail, figures["converged"]
        )
    detail = f"{len(fit.posterior.flat):,} draws by the sampler {method!r}."
    return Verdict("calibration", "approximate" if figures.get("approximate") else "finished", detail)
