"""The parts of every report that belong to no stage: the model, the mesh, and all that was done to the data."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial

from spatial_epi import __version__, geometry
from spatial_epi.models.declaration import Model
from spatial_epi.report.maps import mesh_map
from spatial_epi.report.page import Picture, Section, Table
from spatial_epi.study.context import Context, Finding


def overview(context: Context) -> Finding:
    """Of what the stages used: nothing is read or meshed for its sake."""
    mesh = vars(context.territory).get("mesh")

    def sections() -> Iterator[Section]:
        if context.fit:
            yield Section("The model", _equations(context.fit.experiment.model), rank=80)
        if mesh:
            regions = context.territory.regions
            shapes = regions.shapes if regions and regions.crs == mesh.crs else None
            caption = f"{len(mesh.triangles):,} triangles; the smallest angle is {mesh.min_angle:.0f}°."
            yield Section("The mesh", [Picture("mesh", mesh_map(mesh, shapes), caption)], rank=85)
        notes = [(note.text, note.people) for note in dict.fromkeys(context.notes)]
        files = [(name, digest[:16]) for name, digest in context.inputs.hashes.items()]
        blocks: list[str | Table] = [
            Table("What was done to the input", ("Step", "People"), notes) if notes else "The input was used as it is.",
            Table("Files", ("Name", "SHA-256, first digits"), files, folded=True),
            f"Made by spatial-epi {__version__} with the seed {context.study.seed}. resolved.toml has every setting.",
        ]
        yield Section("The data", blocks, rank=90)

    return Finding(sections=sections, files={"mesh.vtu": partial(geometry.write_mesh, mesh=mesh)} if mesh else {})


def _equations(model: Model) -> list[str | Table]:
    flows = [
        (flow.source or "outside", flow.target or "outside", flow.rate)
        for flow, rate in zip(model.flows, model.rates, strict=True)
        if rate != 0
    ]
    formulas = [
        *model.definitions.items(),
        *((f"diffusivity of {name}", formula) for name, formula in model.diffusivities.items()),
        *((f"{name} at the start", formula) for name, formula in model.start.items()),
        *((f"observed {name}", formula) for name, formula in model.observables.items()),
    ]
    return [
        f"The model {model.name!r} has the compartments {', '.join(model.compartments)}.",
        Table("Flows, in people per km² per day", ("From", "To", "Rate"), flows, folded=len(flows) > 10),
        Table("Formulas", ("Name", "Formula"), formulas, folded=True),
    ]
