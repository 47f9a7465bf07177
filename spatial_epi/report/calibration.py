"""A fit's chapter: whether it converged, how it follows the data, and its parameters."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import xarray as xr

from spatial_epi.arrays import Named
from spatial_epi.errors import InputError
from spatial_epi.experiment.calibration import Fit
from spatial_epi.experiment.domain import TOTAL
from spatial_epi.experiment.network_domain import NetworkDomain
from spatial_epi.inference.workspace import Seed, Workspace
from spatial_epi.prediction.checks import PredictiveCheck, check_prediction
from spatial_epi.prediction.prediction import Prediction
from spatial_epi.prediction.predictive import predict_prior, predictive_check
from spatial_epi.prediction.quantiles import Quantiles
from spatial_epi.prediction.trajectories import Trajectories
from spatial_epi.report.blocks import Picture, Section, Verdict
from spatial_epi.report.chapter import Chapter, Files
from spatial_epi.report.charts import fan_chart
from spatial_epi.report.checks import check_blocks, check_summary
from spatial_epi.report.exports import FORMAT_VERSION, write_netcdf
from spatial_epi.report.locations import local_parameters, location_section
from spatial_epi.report.parameters import parameter_section, parameter_summary, sampler_blocks, save_posterior
from spatial_epi.report.prediction_sections import count_coverage
from spatial_epi.report.prediction_topics import prediction_topics
from spatial_epi.report.style import log_scale, sentence

_DRAWS_SHOWN = 200
_PRIOR_DRAWS = 100
_PRIOR_CONFLICT = "Most of the {} lie beyond all that the priors were seen to allow. Check the priors and the start."
_NEW_TRAJECTORIES = (
    "This sampler keeps no trajectories. Bands, forecasts and scenarios draw new ones from day 0, which need not pass "
    'through the data. To go on from the fitted ones, set sampler = "two-level".'
)


def calibration_chapter(fit: Fit, truth: Named, *, updated: bool = False, seed: Seed = 0) -> Chapter:
    """`truth` holds the parameters of simulated data. If the fit was `updated` later, that shows the parameters."""
    experiment, generator = fit.experiment, Workspace.of(seed, "calibration").generator()
    prediction, trajectories = predictive_check(fit, fit.until, _DRAWS_SHOWN, generator)
    fitted = [fan for fan in prediction.fans if fan.fitted_level]
    first = experiment.calendar.first
    coverage = {fan.name: count_coverage(fan.after(first)) for fan in fitted if fan.level == fan.fitted_level}
    prior, warnings = _prior_prediction(fit, seed)
    checks = {
        "prior": check_prediction(prior, first) if prior else [],
        "posterior": check_prediction(prediction, first),
    }
    warnings += [_PRIOR_CONFLICT.format(each.name) for each in checks["prior"] if _conflicts(each)]
    on_network = isinstance(experiment.domain, NetworkDomain) or bool(experiment.travel and not experiment.domain.mesh)

    def sections() -> Iterator[Section]:
        charts = [_chart(fan, coverage[fan.name]) for fan in fitted if fan.level == TOTAL]
        yield Section("Calibration", [f"The model was fitted to the data up to {fit.until}.", *charts], rank=40)
        yield Section("Predictive checks", [*check_blocks("calibration", checks), *_prior_charts(prior)], rank=45)
        if on_network:
            yield location_section(fit, fitted, truth)
        if not updated:
            yield parameter_section("calibration", fit, truth)
        yield Section("Sampling", sampler_blocks("calibration", fit.posterior), rank=70)

    summary = {"until": fit.until, **fit.posterior.figures, "coverage": coverage}
    summary["parameters"] = parameter_summary(fit.problem, fit.posterior)
    if on_network:
        summary["local_parameters"] = local_parameters(fit)
    files: Files = {"posterior.nc": partial(save_posterior, problem=fit.problem, posterior=fit.posterior)}
    summary["checks"] = {source: check_summary(found) for source, found in checks.items()}
    warnings = [*fit.posterior.warnings, *warnings]
    if fit.keeps_trajectories:
        name = "calibration-trajectories.nc" if updated else "trajectories.nc"
        files[name] = partial(_save_trajectories, trajectories=trajectories)
    elif fit.problem.noisy:
        warnings.append(_NEW_TRAJECTORIES)
    topics = partial(prediction_topics, prediction, joins=True)
    return Chapter(summary, [_verdict(fit)], warnings, sections, files, topics=topics)


def posterior_chapter(fit: Fit) -> Chapter:
    """Of its parameters and its sampler alone, which need no solve."""

    def sections() -> Iterator[Section]:
        yield replace(parameter_section("calibration", fit, {}), rank=10)
        yield Section("Sampling", sampler_blocks("calibration", fit.posterior), rank=70)

    return Chapter({}, [_verdict(fit)], fit.posterior.warnings, sections)


def _prior_prediction(fit: Fit, seed: Seed) -> tuple[Prediction | None, list[str]]:
    try:
        return predict_prior(fit.experiment, fit.until, draws=_PRIOR_DRAWS, seed=Workspace.of(seed, "calibration")), []
    except InputError as error:
        return None, [f"There is no prior predictive check. {error}"]


def _prior_charts(prior: Prediction | None) -> Iterator[Picture]:
    for fan in prior.fans if prior else ():
        if fan.fitted_level and fan.level == TOTAL:
            figure = fan_chart(fan, title=f"{sentence(fan.title)}, from the prior")
            if np.nanmin([fan.values.min(), *fan.observed.ravel()]) > 0:
                log_scale(figure.axes[0])
            yield Picture(f"prior-{fan.name}", figure, "What the priors alone allow, for the whole area.")


def _conflicts(check: PredictiveCheck) -> bool:
    """Whether most of the whole area's counts lie beyond all the draws."""
    return check.level == TOTAL and bool(check.coverage(1 - 2 / (_PRIOR_DRAWS + 1)) < 0.5)


def _chart(fan: Quantiles, coverage: float) -> Picture:
    by_place = "" if fan.fitted_level == TOTAL else f", which are those of each {fan.fitted_level}"
    caption = f"The whole area. Of the counts fitted{by_place}, {coverage:.0%} lie inside their 95% intervals."
    return Picture(f"calibration-{fan.name}", fan_chart(fan), caption)


def _verdict(fit: Fit) -> Verdict:
    figures = fit.posterior.figures
    if "converged" in figures and "max_rhat" in figures:
        outcome = "converged" if figures["converged"] else "not converged"
        detail = f"R-hat {figures['max_rhat']:.3f}; at least {figures['min_ess']:,.0f} effective draws."
        return Verdict("calibration", outcome, detail, figures["converged"])
    detail = f"{len(fit.posterior.flat):,} draws by the sampler {fit.posterior.method!r}."
    return Verdict("calibration", "approximate" if figures.get("approximate") else "finished", detail)


def _save_trajectories(path: Path, trajectories: Trajectories) -> None:
    """Each observable by draw, date and place, without the likelihood's noise."""
    places = [trajectories.experiment.domain.places(level) for level in trajectories.levels]
    outputs = {name: output.astype(np.float32) for name, output in trajectories.outputs.items()}
    coordinates = {
        "date": trajectories.dates,
        "region": [label for each in places for label in each.ids],
        "level": ("region", [each.level for each in places for _ in each.ids]),
    }
    variables = {name: (("draw", "date", "region"), output) for name, output in outputs.items()}
    write_netcdf(path, xr.Dataset(variables, coordinates, {"format_version": FORMAT_VERSION}))
