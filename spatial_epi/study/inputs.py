"""Finding a study's files, fetching those that it may download, and hashing them."""

from __future__ import annotations

import hashlib
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

from spatial_epi.errors import InputError
from spatial_epi.files import cache_folder, one_at_a_time
from spatial_epi.progress import say
from spatial_epi.study.loading import find_study, load_study
from spatial_epi.study.schema.inputs import Download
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
        folders = [self.folder] if self.data_dir is None else [self.data_dir, self.folder]
        for folder in folders:
            for spelling in (name, name.replace("\\", "/")):
                if (path := folder / Path(spelling).expanduser()).is_file():
                    return path
        if name in self.study.downloads:
            return self._fetch(name)
        places = " or in ".join(str(folder) for folder in folders)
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
                        hashes[name.removesuffix(path.suffix) + suffix] = _sha256(part)
        return hashes

    def _fetch(self, name: str) -> Path:
        """Files that share a stem, such as the parts of a shapefile, are fetched into one folder."""
        stem = Path(name).with_suffix("")
        parts = {key: entry for key, entry in self.study.downloads.items() if Path(key).with_suffix("") == stem}
        folder = cache_folder("downloads") / parts[name].sha256.lower()[:16]
        with one_at_a_time(folder.name):
            for key, entry in parts.items():
                _download(entry, folder / Path(key).name)
        return folder / Path(name).name


def open_study(
    study: Path | str, data_dir: Path | str | None = None, overrides: Mapping[str, Any] | None = None
) -> Inputs:
    """A study file or a built-in study, checked, with the way to its files."""
    path = find_study(study)
    return Inputs(load_study(path, overrides), path.parent, None if data_dir is None else Path(data_dir))


def _download(entry: Download, path: Path) -> None:
    if path.is_file() and _sha256(path) == entry.sha256.lower():
        return
    import pooch

    say(f"Downloading {entry.url}")
    pooch.get_logger().setLevel("WARNING")
    try:
        pooch.retrieve(entry.url, f"sha256:{entry.sha256}", fname=path.name, path=path.parent)
    except ValueError:
        raise InputError(f"{entry.url}: does not have the hash that the study pins, so it was not used.") from None
    except OSError as error:
        response = getattr(error, "response", None)
        if response is not None:
            answer = f"{response.status_code} {response.reason}".strip()
            busy = response.status_code in (408, 429) or response.status_code >= 500
            remedy = "Try again later" if busy else "Correct the address in [downloads]"
            raise InputError(
                f"{entry.url}: could not be downloaded: the server answered {answer}. "
                f"{remedy}, or give a folder that holds the data with --data-dir."
            ) from None
        raise InputError(
            f"{entry.url}: could not be downloaded ({type(error).__name__}). "
            "Check the network, or give a folder that holds the data with --data-dir."
        ) from None


def _sha256(path: Path) -> str:
    try:
        with path.open("rb") as stream:
            return hashlib.file_digest(stream, "sha256").hexdigest()
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror}).") from None


def _file_names(content: Any) -> Iterator[str]:
    for key, value in content.items() if isinstance(content, dict) else enumerate(content):
        if isinstance(value, dict | list) and key not in ("where", "rename", "petsc_options", "targets"):
            yield from _file_names(value)
        elif isinstance(value, str) and (key in ("file", "tasks") or str(key).endswith("_file")):
            yield value
