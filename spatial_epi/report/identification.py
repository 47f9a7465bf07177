"""An identification's chapter: its summary, its verdicts and warnings, and its files."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from spatial_epi.engines.paraview import write_fields
from spatial_epi.experiment.compartments import changing_compartments
from spatial_epi.methods.identification.fits import range_errors
from spatial_epi.methods.identification.identification import Identification
from spatial_epi.methods.identification.refinement import Refinement
from spatial_epi.methods.identification.variational import SparseFit
from spatial_epi.prediction.reproduction import below_one
from spatial_epi.report.blocks import Verdict
from spatial_epi.report.chapter import Chapter, Files
from spatial_epi.report.exports import write_csv
from spatial_epi.report.identification_sections import identification_sections, parameter_curves

_CLOSE = 0.05  # of a compartment's range
_AT_ODDS = 0.2


def identification_chapter(result: Identification) -> Chapter:
    files: Files = {"identification.csv": partial(_save, result=result)}
    if pde := result.pde:
        sources = {"data": pde.history} | {kind: fit.solution for kind, fit in pde.refined.items()}
        fields = {f"{name} {kind}": each.densities[name] for kind, each in sources.items() for name in pde.people}
        times = result.counts.times
        files["identification.xdmf"] = partial(write_fields, mesh=pde.domain.mesh, times=times, fields=fields)
    warnings = [*_search_warnings(result), *_contradictions(result)]
    return Chapter(_summary(result), list(_verdicts(result)), warnings, partial(identification_sections, result), files)


def _summary(result: Identification) -> dict[str, Any]:
    dates, odes = result.counts.dates, []
    for ode in result.odes:
        odes.append({"level": ode.place.level, "region": ode.place.id, "errors": ode.errors, **_figures(ode.refined)})
        odes[-1] |= _evidence(ode.found)
        if ode.reproduction is not None:
            odes[-1]["below_one"] = below_one(ode.reproduction, dates)
    summary = {"until": dates[-1], "ode": odes}
    if pde := result.pde:
        summary["pde"] = {kind: {"errors": pde.errors(kind), **_figures(fit)} for kind, fit in pde.refined.items()}
        summary["pde"]["uniform"] |= _evidence(pde.found)
    return summary


def _evidence(found: SparseFit) -> dict[str, Any]:
    stages = found.eliminations.values()
    return {
        "inclusion": {term.name: round(chance, 4) for stage in stages for term, chance in stage.inclusion.items()},
        "detectable": {name: value for stage in stages for name, value in stage.detectable.items()},
        "left_out": list(found.left_out),
    }


def _figures(refined: Refinement) -> dict[str, Any]:
    figures = {key: getattr(refined, key) for key in ("first_misfit", "misfit", "iterations", "converged")}
    return {"terms": refined.equations.in_days, "absent": refined.equations.absent, **figures}


def _verdicts(result: Identification) -> Iterator[Verdict]:
    ode, pde = result.odes[0], result.pde
    equations, worst = ode.refined.equations, max(ode.errors.values())
    absent = f" Absent: {', '.join(equations.absent)}." if equations.absent else ""
    detail = f"{len(equations.terms)} terms; the largest error is {worst:.1%} of a compartment's range.{absent}"
    close = worst <= _CLOSE
    yield Verdict("identified ODE", "follows the data" if close else "misses the data", detail, close)
    if ode.reproduction is not None:
        spell = below_one(ode.reproduction, result.counts.dates)
        yield Verdict("reproduction number", f"under 1 from {spell[0]} to {spell[1]}" if spell else "never under 1")
    if pde and "diffusion" in pde.found.eliminations:
        stage = pde.found.eliminations["diffusion"]
        moving = ", ".join(dict.fromkeys(term.parameter for term in stage.terms))
        least = " or ".join(f"{name} of {value:.2g}" for name, value in stage.detectable.items())
        yield Verdict("diffusion", moving or "none found", f"The data could have shown {least}." if least else "")
    if pde and "varying" in pde.refined:
        before, after = (max(pde.errors(kind).values(), default=0.0) for kind in pde.refined)
        detail = f"The largest error by region goes from {before:.1%} to {after:.1%} of the range."
        yield Verdict("parameters that vary in space", "fit better" if after < before else "fit no better", detail)


def _search_warnings(result: Identification) -> Iterator[str]:
    for name, why in result.left_out.items():
        yield f"{name} has no ODE. {why}"
    fits = {f"the ODE ({ode.place.name})": ode.refined for ode in result.odes}
    if result.pde:
        fits |= {f"the {kind} PDE": fit for kind, fit in result.pde.refined.items()}
    stopped = [name for name, fit in fits.items() if not fit.converged]
    if stopped:
        yield f"Refinement did not converge for {', '.join(stopped)}. Try more `search_iterations`."
    failed = [f"{fit.failed_solves:,} for {name}" for name, fit in fits.items() if fit.failed_solves]
    if failed:
        yield f"Refinement had to back away from solves that failed: {', '.join(failed)}. A lower `degree` may help."
    empty = [name for name, fit in fits.items() if not fit.equations.terms]
    if empty:
        yield f"No term stays in {', '.join(empty)}. The data are too few or too noisy for this model."


def _contradictions(result: Identification) -> Iterator[str]:
    """The compartments can all be followed while a tally, which the misfit does not see, contradicts a table."""
    ode, tables = result.odes[0], result.counts.tables
    model, solution = ode.refined.equations.model, ode.refined.solution.totals
    names = [name for name in tables if name in model.observables]
    fitted = dict(zip(names, model.weights_of(names) @ [solution[state] for state in model.states], strict=True))
    data = {name: tables[name].sum(axis=0) for name in names}
    changes = ({name: values - values[0] for name, values in each.items()} for each in (fitted, data))
    worst = max(ode.errors.get(name, 0.0) for name in changing_compartments(model))
    for name, error in range_errors(*changes).items():
        if error > max(_AT_ODDS, 2 * worst):
            yield (
                f"The identified ODE follows the compartments but gives {fitted[name][-1]:,.0f} {name}, against "
                f"{data[name][-1]:,.0f} in the table. Flows that cancel may be mimicking a simpler model; "
                "fix one of their parameters at 0 before you forecast."
            )


def _save(path: Path, result: Identification) -> None:
    """Compartments and parameters by method, place and date."""
    rows: list[tuple[object, ...]] = []
    for ode in result.odes:
        data, where = ode.place.history.totals, ("ode", ode.place.level, ode.place.id)
        rows += [(*where, name, ode.refined.solution.totals[name], values) for name, values in data.items()]
        rows += [(*where, name, values, np.nan) for name, values in parameter_curves(ode).items()]
    if pde := result.pde:
        for kind in pde.refined:
            for name, values in pde.counted(kind).items():
                columns = zip(pde.domain.ids, values.T, pde.people[name].T, strict=True)
                rows += [(f"pde {kind}", "region", label, name, fitted, data) for label, fitted, data in columns]
    headings = ("method", "level", "region", "quantity", "value", "data")
    frames = [pd.DataFrame({"date": result.counts.dates, **dict(zip(headings, row, strict=True))}) for row in rows]
    write_csv(path, pd.concat(frames))
