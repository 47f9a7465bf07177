"""The run folder: who may write to it, and the record of what was run."""

from __future__ import annotations

import fcntl
import json
import platform
import shutil
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from importlib import metadata
from pathlib import Path
from typing import Any

import tomli_w

from spatial_epi import __version__
from spatial_epi.errors import InputError, StorageError
from spatial_epi.files import SCRATCH, write_text
from spatial_epi.parallel import from_writer
from spatial_epi.progress import say
from spatial_epi.study.inputs import Inputs

FORMAT_VERSION = 1
SUMMARY = "summary.json"
_STAGING = f"{SCRATCH}results"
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
)


@contextmanager
def locked(folder: Path) -> Iterator[None]:
    """Hold the folder against other runs, and clear up after one that was killed. Every rank must make this call.

    The system lets go of the lock if the process dies.
    """
    with ExitStack() as stack:
        from_writer(lambda: _take(folder, stack))
        yield


def _take(folder: Path, stack: ExitStack) -> None:
    with _writing_to(folder):
        folder.mkdir(parents=True, exist_ok=True)
        lock = stack.enter_context((folder / ".lock").open("a"))
        try:
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise InputError(f"{folder}: another run is writing here. Wait for it, or choose another --out.") from None
        except OSError:
            say(f"warning: {folder} is on a file system without locks. Start no other run in it until this one ends.")
        _publish(folder)
        for scratch in (*folder.glob(f"{SCRATCH}*"), *folder.glob(f"checkpoints/**/{SCRATCH}*")):
            scratch.unlink()


@contextmanager
def staged(folder: Path) -> Iterator[Path]:
    """Yield a folder for a run's results, with the summary written last. Only then do they replace the earlier ones."""
    with _writing_to(folder):
        (folder / _STAGING).mkdir()
    try:
        yield folder / _STAGING
    finally:
        with _writing_to(folder):
            _publish(folder)


def files_in(staging: Path) -> list[str]:
    return sorted(path.relative_to(staging).as_posix() for path in staging.rglob("*") if path.is_file())


def _publish(folder: Path) -> None:
    """Move staged results in if they are complete, and drop them if not. After a kill this can simply be done again."""
    staging = folder / _STAGING
    if (staging / SUMMARY).exists():
        earlier = read_summary(folder).get("files", ()) if (folder / SUMMARY).exists() else ()
        for name in set(earlier) - set(read_summary(staging)["files"]):
            if (folder / name).resolve().is_relative_to(folder.resolve()):
                (folder / name).unlink(missing_ok=True)
        for name in sorted(files_in(staging), key=lambda name: name == SUMMARY):
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            (staging / name).replace(folder / name)
    if staging.exists():
        shutil.rmtree(staging)


@contextmanager
def _writing_to(folder: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise StorageError(
            f"{error.filename2 or error.filename or folder}: cannot be written ({error.strerror}). "
            "Mend that, or choose another folder with --out."
        ) from None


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


def write_resolved(path: Path, inputs: Inputs) -> None:
    """The study with every default filled in, and with the versions and the inputs' hashes under [provenance]."""
    versions = {"spatial-epi": __version__, "python": platform.python_version()}
    for package in _RECORDED:
        for found in metadata.distributions(name=package):
            versions[package] = found.version
    provenance = {"versions": versions, "sha256": inputs.hashes}
    write_text(path, tomli_w.dumps({**inputs.study.model_dump(exclude_none=True), "provenance": provenance}))
