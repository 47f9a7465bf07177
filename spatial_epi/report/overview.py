"""The parts of every report that belong to no method: the model, the mesh, and all that was done to the data."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from functools import partial

from spatial_epi import __version__, geometry
from spatial_epi.errors import Note
from spatial_epi.experiment.domain import Domain
from spatial_epi.models.declaration import Model
from spatial_epi.report.blocks import Block, Picture, Section, Table
from spatial_epi.report.chapter import Chapter
from spatial_epi.report.maps import mesh_map


def overview_chapter(
    model: Model | None,
    domain: Domain | None,
    notes: Sequence[Note],
    hashes: Mapping[str, str] | None = None,
    seed: int | None = None,
) -> Chapter:
    """Of what was used: nothing is meshed for its sake. A study gives its inputs' `hashes` and its `seed`."""
    mesh = vars(domain).get("mesh") if domain else None

    def sections() -> Iterator[Section]:
        if model:
            yield Section("The model", _equations(model), rank=80)
        if mesh and domain:
            regions = domain.boundaries
            shapes = regions.shapes if regions and regions.crs == mesh.crs else None
            caption = f"{len(mesh.triangles):,} triangles; the smallest angle is {mesh.min_angle:.0f}°."
            yield Section("The mesh", [Picture("mesh", mesh_map(mesh, shapes), caption)], rank=85)
        yield Section("The data", list(_provenance(notes, hashes, seed)), rank=90)

    return Chapter(sections=sections, files={"mesh.vtu": partial(geometry.write_mesh, mesh=mesh)} if mesh else {})


def _provenance(notes: Sequence[Note], hashes: Mapping[str, str] | None, seed: int | None) -> Iterator[Block]:
    steps = [(note.text, note.people) for note in notes]
    yield Table("What was done to the input", ("Step", "People"), steps) if steps else "The input was used as it is."
    if hashes:
        files = [(name, digest[:16]) for name, digest in hashes.items()]
        yield Table("Files", ("Name", "SHA-256, first digits"), files, folded=True)
    settings = "" if seed is None else f" with the seed {seed}. resolved.toml has every setting"
    yield f"Made by spatial-epi {__version__}{settings}."


def _equations(model: Model) -> list[Block]:
    flows = [
        (flow.source or "outside", flow.target or "outside", flow.rate)
        for flow, rate in zip(model.flows, model.rates, strict=True)
        if rate != 0
    ]
    formulas = [
        *model.definitions.items(),
        *((f"diffusivity of {name}", formula) for name, formula in model.diffusivities.items()),
        *([("strength of travel", model.travel_strength)] if model.travel_strength != "1" else []),
        *((f"{name} at the start", formula) for name, formula in model.start.items()),
        *((f"observed {name}", formula) for name, formula in model.observables.items()),
    ]
    return [
        f"The model {model.name!r} has the compartments {', '.join(model.compartments)}.",
        Table("Flows, in people per km² per day", ("From", "To", "Rate"), flows, folded=len(flows) > 10),
        Table("Formulas", ("Name", "Formula"), formulas, folded=True),
    ]
