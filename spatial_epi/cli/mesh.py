"""`spatial-epi mesh`."""

from __future__ import annotations

import json
from argparse import Namespace

from spatial_epi import geometry
from spatial_epi.cli.read import filters
from spatial_epi.files import check_replaceable
from spatial_epi.geometry.mesh_files import VERSION_KEY
from spatial_epi.progress import say_notes


def main(arguments: Namespace) -> None:
    check_replaceable(arguments.out, VERSION_KEY, overwrite=arguments.overwrite)
    regions = geometry.read_boundaries(
        arguments.boundaries,
        id=arguments.id,
        where=filters(arguments.where),
        crs=arguments.crs,
        km_per_unit=arguments.km_per_unit,
        layer=arguments.layer,
    )
    mesh = geometry.mesh_regions(
        regions, size_km=arguments.size_km, vertices=arguments.vertices, follow_borders=arguments.follow_borders
    )
    geometry.write_mesh(arguments.out, mesh)
    say_notes((*regions.notes, *mesh.notes))
    count, vertices = len(regions.ids), len(mesh.points)
    if arguments.json:
        print(json.dumps({"regions": count, "vertices": vertices, "area_km2": mesh.area, "min_angle": mesh.min_angle}))
    else:
        print(f"{count:,} regions, {vertices:,} vertices, {mesh.area:,.0f} km², smallest angle {mesh.min_angle:.1f}°")
