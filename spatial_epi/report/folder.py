"""A folder of results: who may write to it, and how its files are replaced, all or none."""

from __future__ import annotations

import json
import os
import shutil
from collections.abc import Collection, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

from spatial_epi.errors import InputError, StorageError
from spatial_epi.files import SCRATCH, hold
from spatial_epi.parallel import from_writer
from spatial_epi.progress import say
from spatial_epi.report.exports import write_json

FORMAT_VERSION = 1
SUMMARY = "summary.json"
_STAGING = f"{SCRATCH}results"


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
            hold(lock)
        except BlockingIOError:
            raise InputError(f"{folder}: another run is writing here. Wait for it, or choose another --out.") from None
        except OSError:
            say(f"warning: {folder} is on a file system without locks. Start no other run in it until this one ends.")
        _publish(folder)
        for scratch in (*folder.glob(f"{SCRATCH}*"), *folder.glob(f"checkpoints/**/{SCRATCH}*")):
            scratch.unlink()


@contextmanager
def staged(
    folder: Path, summary: dict[str, Any], inputs: Collection[Path] = (), *, overwrite: bool = False
) -> Iterator[Path]:
    """Yield a folder for results. Then the `summary` gets their list, and is written; only then are they moved in."""
    staging = folder / _STAGING
    with _writing_to(folder):
        staging.mkdir()
    try:
        yield staging
        summary["files"] = _files_in(staging)
        protect(folder, summary["files"], inputs, overwrite=overwrite)
        write_json(staging / SUMMARY, summary)
    finally:
        with _writing_to(folder):
            _publish(folder)


def protect(folder: Path, names: Collection[str], inputs: Collection[Path] = (), *, overwrite: bool = False) -> None:
    """Refuse to write these files if that would destroy one of the `inputs`, or without `overwrite` a user's file."""
    earlier = _earlier_files(folder)
    for path in (folder / name for name in sorted({*names, *earlier})):
        if path.resolve() in inputs:
            raise InputError(f"{path}: is an input, and a result has the same name. Rename it, or change --out.")
    for path in (folder / name for name in names if name not in earlier):
        if path.is_dir():
            raise InputError(f"{path}: is a folder, and a result has the same name. Rename it, or change --out.")
        if os.path.lexists(path) and not overwrite:
            raise InputError(
                f"{path}: is a file of your own, and a result has the same name. "
                "Move it, choose another --out, or replace it with --overwrite."
            )


def check_unused(folder: Path, *, overwrite: bool) -> None:
    """For results made in Python, which have no identity by which to know them again."""
    if (folder / SUMMARY).exists() and not overwrite:
        raise InputError(f"{folder}: holds results already. Choose another folder, or pass overwrite=True.")


def _earlier_files(folder: Path) -> set[str]:
    """The results that the folder holds."""
    if not (folder / SUMMARY).exists():
        return set()
    summary = read_summary(folder)
    if "files" in summary or "backtest" not in summary:
        return set(summary.get("files", ()))
    truths = (f"truth-{name}.csv" for name in {row["target"] for row in summary["backtest"]["scores"]})
    return {"spatial-epi.csv", "baseline.csv", "scores.csv", "resolved.toml", *truths}  # 0.1.0 did not list these


def _files_in(staging: Path) -> list[str]:
    return sorted(path.relative_to(staging).as_posix() for path in staging.rglob("*") if path.is_file())


def _publish(folder: Path) -> None:
    """Move staged results in if they are complete, and drop them if not. After a kill this can simply be done again."""
    staging = folder / _STAGING
    if (staging / SUMMARY).exists():
        for name in _earlier_files(folder) - set(read_summary(staging)["files"]):
            if (folder / name).resolve().is_relative_to(folder.resolve()):
                (folder / name).unlink(missing_ok=True)
        for name in sorted(_files_in(staging), key=lambda name: name == SUMMARY):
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
