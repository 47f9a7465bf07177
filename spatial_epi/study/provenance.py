"""The record of what was run."""

from __future__ import annotations

import platform
from importlib import metadata
from pathlib import Path

import tomli_w

from spatial_epi import __version__
from spatial_epi.files import write_text
from spatial_epi.study.inputs import Inputs

RESOLVED = "resolved.toml"
_RECORDED = (
    "numpy",
    "scipy",
    "sympy",
    "shapely",
    "geopandas",
    "gmsh",
    "fenics-dolfinx",
    "dolfinx-solver-real",
    "arviz-stats",
    "lightgbm",
    "holidays",
)


def write_resolved(path: Path, inputs: Inputs) -> None:
    """The study with every default filled in, and with the versions and the inputs' hashes under [provenance]."""
    versions = {"spatial-epi": __version__, "python": platform.python_version()}
    for package in _RECORDED:
        for found in metadata.distributions(name=package):
            versions[package] = found.version
    provenance = {"versions": versions, "sha256": inputs.hashes}
    write_text(path, tomli_w.dumps({**inputs.study.model_dump(exclude_none=True), "provenance": provenance}))
