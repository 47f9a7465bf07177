"""Identification: which terms the equations need, their refined values, and the model that later stages use."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from pathlib import Path

from spatial_epi.engines.paraview import write_fields
from spatial_epi.errors import InputError
from spatial_epi.report.page import Verdict
from spatial_epi.study.context import Context, Finding
from spatial_epi.study.identification.census import Census, below_one, errors, open_model, shown
from spatial_epi.study.identification.fits import Ode, Pde
from spatial_epi.study.identification.handover import experiment_of, identified_study, save_study
from spatial_epi.study.identification.results import Results
from spatial_epi.study.stages import stages_of

_CLOSE = 0.05  # of a compartment's range
_AT_ODDS = 0.2


def run(context: Context) -> Finding:
    study, keys = context.study, context.study.identification
    assert keys is not None
    model = open_model(study, "identification")
    census = Census.of(context.observations, model, keys)
    whole, *parts = census.places(keys.levels)
    odes, warnings = [Ode.of(model, whole, keys)], []
    for place in parts:
        try:
            odes.append(Ode.of(model, place, keys))
        except InputError as error:
            warnings.append(f"{place.name} has no ODE. {error}")
    pde = Pde.of(model, census, keys) if keys.pde and study.on_mesh and census.level == "region" else None

    first, refined = (pde.found, pde.refined["uniform"]) if pde else (odes[0].found, odes[0].refined)
    identified = identified_study(study, model.parameters, first.equations, refined.equations, keys.prior_sd)
    if set(stages_of(study)) - {"identification", "neural"}:
        context.experiment = experiment_of(identified, context.observations, census, pde, keys)
    if study.validation and study.calibration and census.dates[-1].item() > study.calibration.until:
        warnings.append("The identification saw the validation's data, so that test is too easy. Set its `until`.")

    results = Results(census.dates, odes, pde, keys.threshold)
    files: dict[str, Callable[[Path], None]] = {
        "identification.csv": results.save,
        "identified.toml": partial(save_study, study=identified),
    }
    if pde and (mesh := pde.territory.mesh):
        sources = {"data": pde.history} | {kind: fit.solution for kind, fit in pde.refined.items()}
        fields = {f"{name} {kind}": each.densities[name] for kind, each in sources.items() for name in pde.people}
        files["identification.xdmf"] = partial(write_fields, mesh=mesh, times=census.times, fields=fields)
    warnings += _warnings(odes, pde, census)
    return Finding(results.summary, list(_verdicts(results)), warnings, results.sections, files)


def _verdicts(results: Results) -> Iterator[Verdict]:
    ode, pde = results.odes[0], results.pde
    equations, worst = ode.refined.equations, max(ode.errors.values())
    absent = f" Absent: {', '.join(equations.absent)}." if equations.absent else ""
    detail = f"{len(equations.terms)} terms; the largest error is {worst:.1%} of a compartment's range.{absent}"
    yield Verdict(
        "identified ODE", "follows the data" if worst <= _CLOSE else "misses the data", detail, worst <= _CLOSE
    )
    if ode.reproduction is not None:
        spell = below_one(ode.reproduction, results.dates)
        yield Verdict("reproduction number", f"under 1 from {spell[0]} to {spell[1]}" if spell else "never under 1")
    if pde and (candidates := pde.found.eliminations.get("diffusion")):
        moving = ", ".join(dict.fromkeys(term.parameter for term in candidates.terms))
        yield Verdict("diffusion", moving or "none found", "The diffusivities that pass the F-test.")
    if pde and "varying" in pde.refined:
        before, after = (max(pde.errors(kind).values(), default=0.0) for kind in pde.refined)
        detail = f"The largest error by region goes from {before:.1%} to {after:.1%} of the range."
        yield Verdict("parameters that vary in space", "fit better" if after < before else "fit no better", detail)


def _warnings(odes: Sequence[Ode], pde: Pde | None, census: Census) -> Iterator[str]:
    fits = {f"the ODE ({ode.place.name})": ode.refined for ode in odes}
    fits |= {f"the {kind} PDE": fit for kind, fit in pde.refined.items()} if pde else {}
    if stopped := [name for name, fit in fits.items() if not fit.converged]:
        yield f"Refinement did not converge for {', '.join(stopped)}. Try more `search_iterations`."
    if empty := [name for name, fit in fits.items() if not fit.equations.terms]:
        yield f"No term stays in {', '.join(empty)}. The data are too few or too noisy for this model."
    # The compartments can all be followed while a tally, which the misfit does not see, contradicts a table.
    model, solution = odes[0].refined.equations.model, odes[0].refined.solution.totals
    names = [name for name in census.tables if name in model.observables]
    fitted = dict(zip(names, model.weights_of(names) @ [solution[state] for state in model.states], strict=True))
    data = {name: census.tables[name].sum(axis=0) for name in names}
    changes = ({name: values - values[0] for name, values in each.items()} for each in (fitted, data))
    worst = max(odes[0].errors.get(name, 0.0) for name in shown(model))
    for name, error in errors(*changes).items():
        if error > max(_AT_ODDS, 2 * worst):
            yield (
                f"The identified ODE follows the compartments but gives {fitted[name][-1]:,.0f} {name}, against "
                f"{data[name][-1]:,.0f} in the table. Flows that cancel may be mimicking a simpler model; "
                "fix one of their parameters at 0 before you forecast."
            )
