"""The run folder: who may write to it, and the record of what was run."""

from __future__ import annotations

import fcntl
import json
import platform
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from importlib import metadata
from pathlib import Path
from typing import Any

import tomli_w

from spatial_epi import __version__
from spatial_epi.errors import InputError
from spatial_epi.files import write_text
from spatial_epi.parallel import is_writer
from spatial_epi.study.inputs import Inputs

FORMAT_VERSION = 1
SUMMARY = "summary.json"
_RECORDED = (
    "numpy",
    "scipy",
    "sympy",
    "shapely",
    "geopandas",
    "gmsh",
    "fenics-dolfinx",
    "dolfinx-solver-real",
    "arviz",
)


@contextmanager
def locked(folder: Path) -> Iterator[None]:
    """Hold the folder against other runs. The system lets go of it if the process dies."""
    if not is_writer():
        yield
        return
    try:
        folder.mkdir(parents=True, exist_ok=True)
        lock = (folder / ".lock").open("a")
    except OSError as error:
        raise InputError(f"{folder}: cannot be written ({error.strerror}). Choose another with --out.") from None
    with lock:
        try:
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise InputError(f"{folder}: another run is writing here. Wait for it, or choose another --out.") from None
        yield


def read_summary(folder: Path | str) -> dict[str, Any]:
    """What a finished run found."""
    path = Path(folder) / SUMMARY
    try:
        summary = json.loads(path.read_text(encoding="utf-8"))
        version = int(summary["format_version"])
    except (OSError, ValueError, KeyError, TypeError):
        raise InputError(f"{path}: is missing, or is not the summary of a run. Choose another folder.") from None
    if version > FORMAT_VERSION:
        raise InputError(f"{path}: has format version {version}, from a later release. Upgrade spatial-epi.")
    return summary


def remove_results(folder: Path, summary: Mapping[str, Any]) -> None:
    """Delete the files that a finished run wrote, and no others."""
    for name in (*summary.get("files", ()), SUMMARY):
        if (folder / name).resolve().is_relative_to(folder.resolve()):
            (folder / name).unlink(missing_ok=True)


def write_resolved(path: Path, inputs: Inputs) -> None:
    """The study with every default filled in, and with the versions and the inputs' hashes under [provenance]."""
    versions = {"spatial-epi": __version__, "python": platform.python_version()}
    for package in _RECORDED:
        for found in metadata.distributions(name=package):
            versions[package] = found.version
    provenance = {"versions": versions, "sha256": inputs.hashes}
    write_text(path, tomli_w.dumps({**inputs.study.model_dump(exclude_none=True), "provenance": provenance}))
