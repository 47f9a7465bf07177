"""Numerical error: how far the fitted counts move on a finer mesh and with the other engine, against their noise."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from spatial_epi.arrays import Array, Named
from spatial_epi.engines.fem.engine import ConvergenceError
from spatial_epi.inference.likelihood import Stream
from spatial_epi.report.page import Section, Table, Verdict
from spatial_epi.study.context import Context, Finding, Fit
from spatial_epi.study.experiment import Experiment
from spatial_epi.study.predictive import typical_draw
from spatial_epi.study.schema.model import Engine

LIMIT = 0.5
"""Of the noise's standard deviation."""

_DRAWS = 32
_NOISE_DRAWS = 200
_FEM_STEPS = (3, 6)  # a day
_WAYS = {  # how the model is solved again, and the remedy if that matters
    "mesh": ("on a finer mesh", "Raise mesh.vertices or mesh.grading."),
    "engine": ("with the other engine", "Raise engine.steps_per_day or mesh.vertices."),
}


def run(context: Context) -> Finding:
    fit = context.latest_fit()
    streams = dict(zip(fit.experiment.likelihoods, fit.problem.streams, strict=True))
    points = fit.posterior.subset(_DRAWS)
    point = points[typical_draw(next(iter(fit.problem.outputs(points).values()))[:, -1].sum(axis=1))]
    batch = fit.problem.values(point[None])
    solved = context.remember("", lambda: _solve_again(fit, {n: v[0] for n, v in batch.items()}, context.generator()))

    found: dict[str, dict[str, Any]] = {}
    ends = np.cumsum([len(stream.data) for stream in streams.values()])
    for (name, stream), end in zip(streams.items(), ends, strict=True):
        part = {way: predictions[end - len(stream.data) : end] for way, predictions in solved.items()}
        own = part.pop("own")
        noise = stream.noise.sample(np.tile(own, (_NOISE_DRAWS, 1)), batch, context.generator(name)).std(axis=0)
        found[name] = {way: _difference(stream, own, other, noise) for way, other in part.items()}
    warnings = list(_warnings(found))
    worst = np.nanmax([way["noise"] for ways in found.values() for way in ways.values()], initial=0)
    detail = f"Solving again moves the counts by up to {worst:.2f} times their noise."
    verdict = Verdict("numerical error", "large" if warnings else "small", detail, not warnings)
    return Finding(found, [verdict], warnings, lambda: _sections(found))


def _solve_again(fit: Fit, values: Named, generator: np.random.Generator) -> dict[str, Array]:
    """The streams' predictions, end to end: as fitted, on the refined mesh, and by the other engine."""
    experiment, streams, times = fit.experiment, fit.problem.streams, fit.problem.forward.times
    observables = list(dict.fromkeys(stream.observable for stream in streams))

    def predict(attempt: Experiment, values: Named) -> Array:
        try:
            outputs = attempt.solve(attempt.simulation(times, attempt.levels, observables), values, generator)
        except ConvergenceError:
            return np.full(sum(len(stream.data) for stream in streams), np.nan)  # which is reported
        batch = {name: output[None] for name, output in outputs.items()}
        return np.concatenate([stream.predict(batch, times)[0] for stream in streams])

    territory, prolongation = experiment.territory.refined()
    finer = replace(experiment, observations=replace(experiment.observations, territory=territory))
    fields = [name for name, form in experiment.parameters.variations.items() if form.space]
    on_finer = {**values, **{name: (prolongation @ values[name].T).T for name in fields}}
    if experiment.engine.name == "fem":
        other = predict(replace(experiment, engine=Engine(name="compiled")), values)
    else:
        # Lumped, and with backward Euler's error extrapolated away, or the check would measure fem's own error.
        engines = (Engine(name="fem", lumped=True, steps_per_day=steps) for steps in _FEM_STEPS)
        long_steps, short_steps = (predict(replace(experiment, engine=engine), values) for engine in engines)
        other = 2 * short_steps - long_steps
    return {"own": predict(experiment, values), "mesh": predict(finer, on_finer), "engine": other}


def _difference(stream: Stream, own: Array, other: Array, noise: Array) -> dict[str, float]:
    """On the worst day, the root mean square over places in units of the noise; and the last day's relative change."""
    _, day = np.unique(stream.time, return_inverse=True)
    squares = ((other - own) / np.maximum(noise, 1)) ** 2  # no count is finer than one person
    last = day == day.max()
    return {
        "noise": float(np.sqrt((np.bincount(day, squares) / np.bincount(day)).max())),
        "relative": float((other - own)[last].sum() / max(own[last].sum(), 1)),
    }


def _warnings(found: Mapping[str, Mapping[str, Any]]) -> Iterator[str]:
    for way, (how, remedy) in _WAYS.items():
        shares = {name: ways[way]["noise"] for name, ways in found.items()}
        if np.isnan(list(shares.values())).any():
            yield f"The check of numerical error failed to solve {how}, so that part of the error is unknown."
        elif large := [f"{name} by {share:.2f}" for name, share in shares.items() if share > LIMIT]:
            yield (
                f"Solving {how} moves {' and '.join(large)} times the noise, so the parameters make up for "
                f"numerical error. {remedy}"
            )


def _sections(found: Mapping[str, Mapping[str, Any]]) -> Iterator[Section]:
    rows = [
        (name, how, f"{ways[way]['relative']:+.2%}", ways[way]["noise"])
        for name, ways in found.items()
        for way, (how, _) in _WAYS.items()
    ]
    columns = ("Counts", "Solved again", "Change on the last day", "Largest change, in units of the noise")
    text = f"A typical draw was solved again over the days fitted. A change above {LIMIT} of the noise gives a warning."
    yield Section("Numerical error", [text, Table("Changes", columns, rows)], rank=75)
