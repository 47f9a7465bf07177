"""The identification's summary, table and report."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from spatial_epi.arrays import Array
from spatial_epi.methods.identification import Identification, Refinement
from spatial_epi.report.exports import write_csv
from spatial_epi.report.identification import Curve, chart_grid, elimination_chart, map_grid
from spatial_epi.report.maps import field_map
from spatial_epi.report.page import Picture, Section, Table
from spatial_epi.study.identification.census import below_one, shown
from spatial_epi.study.identification.fits import Ode, Pde

REPRODUCTION = "reproduction number"
MOST_PLACES_DRAWN = 12
_POWERS = dict(enumerate(["", " t", " t²", " t³", " t⁴", " t⁵", " t⁶"]))
_KINDS = {"uniform": "Uniform", "varying": "Varying in space"}


@dataclass(frozen=True, eq=False)
class Results:
    """The whole area's ODE comes first."""

    dates: Array
    odes: Sequence[Ode]
    pde: Pde | None
    threshold: float

    @property
    def summary(self) -> dict[str, Any]:
        odes = [
            {"level": ode.place.level, "region": ode.place.id, "errors": ode.errors, **_figures(ode.refined)}
            | ({} if ode.reproduction is None else {"below_one": below_one(ode.reproduction, self.dates)})
            for ode in self.odes
        ]
        summary = {"until": self.dates[-1], "ode": odes}
        if pde := self.pde:
            summary["pde"] = {kind: {"errors": pde.errors(kind), **_figures(fit)} for kind, fit in pde.refined.items()}
        return summary

    def save(self, path: Path) -> None:
        """Compartments and parameters by method, place and date."""
        rows: list[tuple[object, ...]] = []
        for ode in self.odes:
            data, where = ode.place.history.totals, ("ode", ode.place.level, ode.place.id)
            rows += [(*where, name, ode.refined.solution.totals[name], values) for name, values in data.items()]
            rows += [(*where, name, values, np.nan) for name, values in self._curves(ode).items()]
        for kind in self.pde.refined if self.pde else ():
            assert self.pde is not None
            for name, values in self.pde.counted(kind).items():
                columns = zip(self.pde.territory.ids, values.T, self.pde.people[name].T, strict=True)
                rows += [(f"pde {kind}", "region", label, name, fitted, data) for label, fitted, data in columns]
        headings = ("method", "level", "region", "quantity", "value", "data")
        frames = [pd.DataFrame({"date": self.dates, **dict(zip(headings, row, strict=True))}) for row in rows]
        write_csv(path, pd.concat(frames))

    def sections(self) -> Iterator[Section]:
        whole, *parts = self.odes
        states = shown(whole.found.equations.model)
        misfits = ", ".join(f"{whole.errors[name]:.1%} for {name}" for name in whole.errors)
        blocks: list[str | Table | Picture] = [
            f"One well-mixed place, from {self.dates[0]} (t = 0) to {self.dates[-1]}; t is in days.",
            _terms(whole.found, whole.refined),
            *self._eliminations("ode", whole.found),
            Picture(
                "ode-fit",
                chart_grid({name: self._fit(whole, name) for name in states}),
                f"People. The root-mean-square error, as a share of the range, is {misfits}.",
            ),
            Picture("ode-parameters", chart_grid(self._parameters([whole])), "The refined parameters."),
        ]
        yield Section("The identified ODE", blocks, rank=20)
        if parts:
            yield Section("An ODE for each place", self._by_place(parts, states), rank=21)
        if self.pde:
            yield Section("The identified PDE", list(self._on_map(self.pde, states)), rank=22)

    def _curves(self, ode: Ode) -> dict[str, Array]:
        curves = ode.refined.equations.at(ode.place.history.times)
        return curves if ode.reproduction is None else curves | {REPRODUCTION: ode.reproduction}

    def _fit(self, ode: Ode, name: str) -> list[Curve]:
        data, fitted = ode.place.history.totals[name], ode.refined.solution.totals[name]
        return [Curve("Data", self.dates, data, data=True), Curve("Refined ODE", self.dates, fitted)]

    def _parameters(self, odes: Sequence[Ode]) -> dict[str, list[Curve]]:
        curves = [(ode.place.name, self._curves(ode)) for ode in odes]
        return {
            name: [Curve(label, self.dates, own[name], ratio=name == REPRODUCTION) for label, own in curves]
            for name in curves[0][1]
        }

    def _eliminations(self, label: str, found: Identification) -> Iterator[Picture]:
        for stage, path in found.eliminations.items():
            names = [term.parameter + _POWERS[term.power] for term in path.candidates]
            caption = f"The elimination for the {stage}: {len(path.terms)} of {len(names)} terms stay."
            yield Picture(f"{label}-elimination-{stage}", elimination_chart(path, names, self.threshold), caption)

    def _by_place(self, odes: Sequence[Ode], states: Sequence[str]) -> list[str | Table | Picture]:
        rows: list[tuple[object, ...]] = []
        for ode in odes:
            spell = None if ode.reproduction is None else below_one(ode.reproduction, self.dates)
            misfits = [100 * ode.errors.get(name, np.nan) for name in states]
            equations, dates = ode.refined.equations, " to ".join(map(str, spell or ()))
            rows.append((ode.place.name, len(equations.terms), ", ".join(equations.absent), *misfits, dates))
        columns = ("Place", "Terms", "Absent", *(f"Error in {name}, %" for name in states), "Reproduction under 1")
        drawn = sorted(odes, key=lambda ode: -ode.place.history.totals[states[0]].max())[:MOST_PLACES_DRAWN]
        drawn = [ode for ode in odes if ode in drawn]
        which = "" if len(drawn) == len(odes) else f" These are the {len(drawn)} places with the most {states[0]}."
        fits = {f"{ode.place.name}: {name}": self._fit(ode, name) for ode in drawn for name in states}
        formulas = [(ode.place.name, *row) for ode in odes for row in _formulas(ode.refined)]
        return [
            Table("Errors are root mean squares, as shares of the range", columns, rows, folded=len(rows) > 20),
            Table("The refined parameters", ("Place", "Parameter", "Polynomial"), formulas, folded=True),
            Picture("places-parameters", chart_grid(self._parameters(drawn[:8])), "The refined parameters." + which),
            Picture("places-fit", chart_grid(fits, columns=min(len(states), 4)), "People." + which),
        ]

    def _on_map(self, pde: Pde, states: Sequence[str]) -> Iterator[str | Table | Picture]:
        regions, mesh = pde.territory.regions, pde.territory.mesh
        assert regions is not None and mesh is not None
        yield f"On {len(regions):,} regions and {len(mesh.points):,} vertices. Diffusivities are in km² per day."
        yield _terms(pde.found, pde.refined["uniform"])
        yield from self._eliminations("pde", pde.found)
        rows = [(_KINDS[kind], *(100 * pde.errors(kind).get(name, np.nan) for name in states)) for kind in pde.refined]
        caption = "Root-mean-square error over regions and days, as a share of the regions' ranges"
        yield Table(caption, ("Parameters", *(f"Error in {name}, %" for name in states)), rows)
        totals = {
            name: [Curve("Data", self.dates, pde.history.totals[name], data=True)]
            + [Curve(_KINDS[kind], self.dates, fit.solution.totals[name]) for kind, fit in pde.refined.items()]
            for name in states
        }
        yield Picture("pde-fit", chart_grid(totals), "People in the whole area of the PDE.")
        peak = int(np.clip(pde.history.totals[states[0]].argmax(), len(self.dates) // 4, 3 * len(self.dates) // 4))
        days = [0, peak, len(self.dates) - 1]
        sources = {"Data": pde.history} | {_KINDS[kind]: fit.solution for kind, fit in pde.refined.items()}
        for name in states:
            fields = {label: history.densities[name][days] for label, history in sources.items()}
            figure = map_grid(mesh, fields, self.dates[days].astype(str).tolist(), f"{name} per km²")
            yield Picture(f"pde-maps-{name}", figure, f"The density of {name}: the blurred data, and the solutions.")
        for name, factor in pde.refined["varying"].factors.items() if "varying" in pde.refined else ():
            figure = field_map(mesh, factor.mean(axis=0), f"The factor of {name}", "times the uniform value", 1.0)
            yield Picture(f"pde-factor-{name}", figure, "In the middle of the period.")


def _figures(refined: Refinement) -> dict[str, Any]:
    figures = {key: getattr(refined, key) for key in ("first_misfit", "misfit", "iterations", "converged")}
    return {"terms": refined.equations.in_days, "absent": refined.equations.absent, **figures}


def _formulas(result: Identification | Refinement) -> list[tuple[str, str]]:
    equations, rows = result.equations, []
    for name in (*equations.coefficients, *equations.absent):
        own = sorted(term for term in equations.terms if term.parameter == name)
        text = " + ".join(f"{equations.in_days[term.name]:.3g}{_POWERS[term.power]}" for term in own)
        rows.append((name, text.replace("+ -", "− ") or "0"))
    return rows


def _terms(found: Identification, refined: Refinement) -> Table:
    rows = [(*before, after) for before, (_, after) in zip(_formulas(found), _formulas(refined), strict=True)]
    return Table("The terms that stay", ("Parameter", "By regression", "Refined"), rows)
