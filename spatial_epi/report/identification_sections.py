"""Identified equations as sections of the report."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np

from spatial_epi.arrays import Array
from spatial_epi.experiment.compartments import changing_compartments
from spatial_epi.methods.identification.equations import Equations
from spatial_epi.methods.identification.fits import Ode, Pde
from spatial_epi.methods.identification.identification import Identification
from spatial_epi.methods.identification.variational import SparseFit
from spatial_epi.prediction.reproduction import REPRODUCTION, below_one
from spatial_epi.report.blocks import Block, Picture, Section, Table
from spatial_epi.report.identification_charts import MOST_PLACES_DRAWN, Curve, chart_grid, elimination_chart, map_grid
from spatial_epi.report.maps import field_map

_POWERS = ("", " t", " t²", " t³", " t⁴", " t⁵", " t⁶")
_KINDS = {"uniform": "Uniform", "varying": "Varying in space"}


def identification_sections(result: Identification) -> Iterator[Section]:
    (whole, *parts), dates = result.odes, result.counts.dates
    states = changing_compartments(result.counts.model)
    misfits = ", ".join(f"{error:.1%} for {name}" for name, error in whole.errors.items())
    caption = f"People. The root-mean-square error, as a share of the range, is {misfits}."
    blocks: list[Block] = [
        f"One well-mixed place, from {dates[0]} (t = 0) to {dates[-1]}; t is in days.",
        _terms(whole.found.equations, whole.refined.equations),
        *_eliminations("ode", whole.found),
        Picture("ode-fit", chart_grid({name: _fit(whole, name, dates) for name in states}), caption),
        Picture("ode-parameters", chart_grid(_parameters([whole], dates)), "The refined parameters."),
    ]
    yield Section("The identified ODE", blocks, rank=20)
    if parts:
        yield Section("An ODE for each place", _by_place(parts, states, dates), rank=21)
    if result.pde:
        yield Section("The identified PDE", list(_on_map(result.pde, states, dates)), rank=22)


def parameter_curves(ode: Ode) -> dict[str, Array]:
    curves = ode.refined.equations.at(ode.place.history.times)
    return curves if ode.reproduction is None else curves | {REPRODUCTION: ode.reproduction}


def _fit(ode: Ode, name: str, dates: Array) -> list[Curve]:
    data, fitted = ode.place.history.totals[name], ode.refined.solution.totals[name]
    return [Curve("Data", dates, data, data=True), Curve("Refined ODE", dates, fitted)]


def _parameters(odes: Sequence[Ode], dates: Array) -> dict[str, list[Curve]]:
    charts: dict[str, list[Curve]] = {}
    for ode in odes:
        for name, values in parameter_curves(ode).items():
            charts.setdefault(name, []).append(Curve(ode.place.name, dates, values, ratio=name == REPRODUCTION))
    return charts


def _left_out(found: SparseFit) -> Iterator[str]:
    for name, others in found.left_out.items():
        yield (
            f"The data cannot tell {name} from a change in {' and '.join(others)} over time, so the sparser model, "
            f"without {name}, was taken. That is no evidence that it is zero."
        )


def _eliminations(label: str, found: SparseFit) -> Iterator[Block]:
    yield from _left_out(found)
    for stage, path in found.eliminations.items():
        names = [term.parameter + _power(term.power) for term in path.candidates]
        caption = f"The elimination for the {stage}: {len(path.terms)} of {len(names)} terms stay."
        yield Picture(f"{label}-elimination-{stage}", elimination_chart(path, names), caption)
        chances = zip(names, path.inclusion.items(), strict=True)
        rows = [(name, "yes" if term in path.terms else "no", f"{chance:.0%}") for name, (term, chance) in chances]
        yield Table(f"The candidates for the {stage}", ("Term", "Stays", "Probability of inclusion"), rows, folded=True)
        if path.detectable:
            least = ", ".join(f"{name} of {value:.2g}" for name, value in path.detectable.items())
            yield f"The least constant that would have been found 9 times in 10: {least}."


def _by_place(odes: Sequence[Ode], states: Sequence[str], dates: Array) -> list[Block]:
    rows = []
    for ode in odes:
        spell = None if ode.reproduction is None else below_one(ode.reproduction, dates)
        misfits = [100 * ode.errors.get(name, np.nan) for name in states]
        equations, under_one = ode.refined.equations, " to ".join(map(str, spell or ()))
        rows.append((ode.place.name, len(equations.terms), ", ".join(equations.absent), *misfits, under_one))
    columns = ("Place", "Terms", "Absent", *(f"Error in {name}, %" for name in states), "Reproduction under 1")
    largest = sorted(odes, key=lambda ode: -ode.place.history.totals[states[0]].max())[:MOST_PLACES_DRAWN]
    drawn = [ode for ode in odes if ode in largest]
    which = "" if len(drawn) == len(odes) else f" These are the {len(drawn)} places with the most {states[0]}."
    fits = {f"{ode.place.name}: {name}": _fit(ode, name, dates) for ode in drawn for name in states}
    formulas = [(ode.place.name, *row) for ode in odes for row in _formulas(ode.refined.equations).items()]
    return [
        Table("Errors are root mean squares, as shares of the range", columns, rows, folded=len(rows) > 20),
        Table("The refined parameters", ("Place", "Parameter", "Polynomial"), formulas, folded=True),
        Picture("places-parameters", chart_grid(_parameters(drawn[:8], dates)), "The refined parameters." + which),
        Picture("places-fit", chart_grid(fits, columns=min(len(states), 4)), "People in each compartment." + which),
    ]


def _on_map(pde: Pde, states: Sequence[str], dates: Array) -> Iterator[Block]:
    mesh = pde.domain.mesh
    yield f"On {len(pde.domain.ids):,} regions and {len(mesh.points):,} vertices. Diffusivities are in km² per day."
    yield _terms(pde.found.equations, pde.refined["uniform"].equations)
    yield from _eliminations("pde", pde.found)
    rows = [(_KINDS[kind], *(100 * pde.errors(kind).get(name, np.nan) for name in states)) for kind in pde.refined]
    caption = "Root-mean-square error over regions and days, as a share of the regions' ranges"
    yield Table(caption, ("Parameters", *(f"Error in {name}, %" for name in states)), rows)

    sources = {"Data": pde.history} | {_KINDS[kind]: fit.solution for kind, fit in pde.refined.items()}
    totals = {
        name: [Curve(label, dates, history.totals[name], data=label == "Data") for label, history in sources.items()]
        for name in states
    }
    yield Picture("pde-fit", chart_grid(totals), "People in the whole area of the PDE.")
    peak = int(np.clip(pde.history.totals[states[0]].argmax(), len(dates) // 4, 3 * len(dates) // 4))
    days = [0, peak, len(dates) - 1]
    for name in states:
        fields = {label: history.densities[name][days] for label, history in sources.items()}
        figure = map_grid(mesh, fields, dates[days].astype(str).tolist(), f"{name} per km²")
        yield Picture(f"pde-maps-{name}", figure, f"The density of {name}: the blurred data, and the solutions.")
    for name, factor in pde.factors.items():
        figure = field_map(mesh, factor.mean(axis=0), f"The factor of {name}", "times the uniform value", 1.0)
        yield Picture(f"pde-factor-{name}", figure, "In the middle of the period.")


def _power(power: int) -> str:
    return _POWERS[power] if power < len(_POWERS) else f" t^{power}"


def _formulas(equations: Equations) -> dict[str, str]:
    formulas = {}
    for name in (*equations.coefficients, *equations.absent):
        own = sorted(term for term in equations.terms if term.parameter == name)
        text = " + ".join(f"{equations.in_days[term.name]:.3g}{_power(term.power)}" for term in own)
        formulas[name] = text.replace("+ -", "− ") or "0"
    return formulas


def _terms(found: Equations, refined: Equations) -> Table:
    after = _formulas(refined)
    rows = [(name, before, after[name]) for name, before in _formulas(found).items()]
    return Table("The terms that stay", ("Parameter", "By regression", "Refined"), rows)
