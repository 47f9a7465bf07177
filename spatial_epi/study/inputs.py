"""Finding a study's files, fetching those that it may download, and hashing them."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from itertools import product
from pathlib import Path
from typing import Any

from spatial_epi.errors import InputError, Note
from spatial_epi.study.downloads import fetch, sha256_of
from spatial_epi.study.loading import find_study, load_study
from spatial_epi.study.schema.study import Study

_COMPANIONS = {".shp": (".shx", ".dbf", ".prj", ".cpg"), ".xdmf": (".h5",)}


@dataclass(frozen=True, eq=False)
class Inputs:
    """A file is sought under `data_dir`, then in the study's own `folder`, then among the study's downloads."""

    study: Study
    folder: Path
    data_dir: Path | None = None

    def __post_init__(self) -> None:
        if self.data_dir is not None and not self.data_dir.is_dir():
            raise InputError(f"{self.data_dir}: is no folder. Give --data-dir the folder that holds the data.")

    def path(self, name: str) -> Path:
        if path := self._local(name):
            return path
        if name in self.study.downloads:
            return fetch(name, self.study.downloads)
        places = " or in ".join(str(folder) for folder in self._folders)
        raise InputError(f"{name}: was not found in {places}. Correct the name, or give its folder with --data-dir.")

    def paths(self) -> set[Path]:
        """Where the files that the study names really are."""
        return {self.path(name).resolve() for name in _file_names(self.study.model_dump())}

    @cached_property
    def hashes(self) -> dict[str, str]:
        """The SHA-256 of every file that the study names, and of those that belong with it."""
        hashes = {}
        for name in sorted(set(_file_names(self.study.model_dump()))):
            path = self.path(name)
            for suffix in (path.suffix, *_COMPANIONS.get(path.suffix.lower(), ())):
                for part in (path.with_suffix(suffix), path.with_suffix(suffix.upper())):
                    if part.is_file():
                        hashes[name.removesuffix(path.suffix) + suffix] = sha256_of(part)
        return hashes

    @property
    def notes(self) -> list[Note]:
        """Where a download that was used is not the file that the study was written for."""
        noted = {name: entry.note for name, entry in self.study.downloads.items() if entry.note}
        used = [name for name in noted if name in self.hashes and self._local(name) is None]
        return [Note(f"{name}: {noted[name]}", warning=True) for name in used]

    def _local(self, name: str) -> Path | None:
        spellings = (Path(spelling).expanduser() for spelling in (name, name.replace("\\", "/")))
        return next(
            (folder / each for folder, each in product(self._folders, spellings) if (folder / each).is_file()), None
        )

    @property
    def _folders(self) -> list[Path]:
        return [self.folder] if self.data_dir is None else [self.data_dir, self.folder]


def open_study(
    study: Path | str, data_dir: Path | str | None = None, overrides: Mapping[str, Any] | None = None
) -> Inputs:
    """A study file or a built-in study, checked, with the way to its files."""
    path = find_study(study)
    return Inputs(load_study(path, overrides), path.parent, None if data_dir is None else Path(data_dir))


def _file_names(content: Any) -> Iterator[str]:
    for key, value in content.items() if isinstance(content, dict) else enumerate(content):
        if isinstance(value, dict | list) and key not in ("where", "rename", "petsc_options", "targets", "districts"):
            yield from _file_names(value)
        elif isinstance(value, str) and (key in ("file", "tasks") or str(key).endswith("_file")):
            yield value
