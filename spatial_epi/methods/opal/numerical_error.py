"""Numerical error: how far the fitted counts move on a finer mesh and with the other engine, against their noise."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from spatial_epi.arrays import Array, Named
from spatial_epi.engines.compiled.engine import CompiledEngine
from spatial_epi.engines.fem.assembly import has_dolfinx
from spatial_epi.engines.fem.engine import ConvergenceError, FemEngine
from spatial_epi.errors import InputError
from spatial_epi.experiment.calibration import Fit
from spatial_epi.experiment.engine import Engine
from spatial_epi.experiment.experiment import Experiment
from spatial_epi.experiment.mesh_domain import MeshDomain
from spatial_epi.inference.likelihood import Stream
from spatial_epi.inference.workspace import Seed, Workspace
from spatial_epi.notebook import ShownAsReport
from spatial_epi.prediction.trajectories import typical_draw

_DRAWS = 32
_NOISE_DRAWS = 200
_FEM_STEPS, _MOST_COMPILED_STEPS = (3, 6), 500  # a day
_MOMENT = 0.01  # days


class Difference(NamedTuple):
    """The root mean square over places on the worst day, in units of the `noise`; and the last day's `relative` one."""

    noise: float
    relative: float


@dataclass(frozen=True)
class NumericalError(ShownAsReport):
    """By likelihood: the difference that a finer "mesh" makes, and the other "engine". NaN if that solve failed.

    Where fem's diffusion is too stiff for the other engine, its own shorter "steps" take that one's place.
    Without DOLFINx there is only the finer mesh.
    """

    differences: dict[str, dict[str, Difference]]


def check_numerics(fit: Fit, *, seed: Seed = 0) -> NumericalError:
    """Solve a typical draw of a fit on a mesh again, over the days that were fitted."""
    if not isinstance(fit.experiment.domain, MeshDomain):
        raise InputError("The check of numerical error refines a mesh, and this fit has none.")
    workspace, problem = Workspace.of(seed, "numerical_error"), fit.problem
    points = fit.posterior.subset(_DRAWS)
    totals = next(iter(problem.outputs(points).values()))[:, -1].sum(axis=1)
    batch = problem.values(points[typical_draw(totals)][None])
    values = {name: value[0] for name, value in batch.items()}
    solved = workspace.remember("", lambda: _solve_again(fit, values, workspace.generator()))

    differences, first = {}, 0
    for name, stream in zip(fit.experiment.observation_models, problem.streams, strict=True):
        part = {way: predictions[first : first + len(stream.data)] for way, predictions in solved.items()}
        own = part.pop("own")
        noise = stream.noise.sample(np.tile(own, (_NOISE_DRAWS, 1)), batch, workspace.generator(name)).std(axis=0)
        differences[name] = {way: _difference(stream, own, other, noise) for way, other in part.items()}
        first += len(stream.data)
    return NumericalError(differences)


def _solve_again(fit: Fit, values: Named, generator: np.random.Generator) -> dict[str, Array]:
    """The streams' predictions, end to end: as fitted, on the refined mesh, and by another engine or step."""
    experiment, streams, times = fit.experiment, fit.problem.streams, fit.problem.forward.times
    observables = list(dict.fromkeys(stream.observable for stream in streams))

    def predict(attempt: Experiment, values: Named) -> Array:
        try:
            outputs = attempt.solve(attempt.simulation(times, attempt.levels, observables), values, generator)
        except ConvergenceError:
            return np.full(sum(len(stream.data) for stream in streams), np.nan)  # which is reported
        batch = {name: output[None] for name, output in outputs.items()}
        row = {name: value[None] for name, value in values.items()}
        return np.concatenate([stream.predict(batch, times, row)[0] for stream in streams])

    def by_engine(engine: Engine) -> Array:
        return predict(replace(experiment, engine=engine), values)

    way, engine = "engine", experiment.engine
    if engine.name == "fem" and _is_stiff(experiment, values):
        shorter = replace(engine, steps_per_day=4 * (engine.steps_per_day or FemEngine.steps_per_day))
        way, other = "steps", by_engine(shorter)
    elif engine.name == "fem":
        other = by_engine(Engine("compiled"))
    elif not has_dolfinx():
        other = np.empty(0)
    else:
        # Lumped, and with backward Euler's error extrapolated away, or the check would measure fem's own error.
        long_steps, short_steps = (by_engine(Engine("fem", steps, {"lumped": True})) for steps in _FEM_STEPS)
        other = 2 * short_steps - long_steps

    assert isinstance(experiment.domain, MeshDomain)
    domain, prolongation = experiment.domain.refined()
    finer = replace(experiment, observations=replace(experiment.observations, domain=domain, notes=[]))
    fields = {name: (prolongation @ values[name].T).T for name, form in experiment.variations.items() if form.space}
    solved = {"own": predict(experiment, values), "mesh": predict(finer, {**values, **fields})}
    return solved | ({way: other} if len(other) else {})


def _is_stiff(experiment: Experiment, values: Named) -> bool:
    """Whether the compiled engine would take far longer than fem did, to judge by a first moment."""
    steps = CompiledEngine(experiment.simulation([_MOMENT])).linearise(values).steps.sum()
    return not 0 < steps <= _MOMENT * _MOST_COMPILED_STEPS


def _difference(stream: Stream, own: Array, other: Array, noise: Array) -> Difference:
    _, day = np.unique(stream.time, return_inverse=True)
    squares = ((other - own) / np.maximum(noise, 1)) ** 2  # no count is finer than one person
    worst = np.sqrt((np.bincount(day, squares) / np.bincount(day)).max())
    last = day == day.max()
    return Difference(float(worst), float((other - own)[last].sum() / max(own[last].sum(), 1)))
