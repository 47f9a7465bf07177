"""Fetching a study's inputs from their public sources into the cache, and refusing any that is not as it was pinned."""

from __future__ import annotations

import csv
import hashlib
import io
import tempfile
import zipfile
from collections.abc import Mapping
from pathlib import Path, PurePosixPath
from urllib.parse import urlsplit

from spatial_epi.data.table import load_table
from spatial_epi.errors import InputError
from spatial_epi.files import cache_folder, one_at_a_time, written_whole
from spatial_epi.geometry import limits
from spatial_epi.progress import say
from spatial_epi.study.schema.inputs import Download

_OWN_COPY = "give a folder that holds the data with --data-dir"


def fetch(name: str, downloads: Mapping[str, Download]) -> Path:
    """Files that share a stem, such as the parts of a shapefile, are fetched into one folder."""
    wanted, stem = downloads[name], Path(name).with_suffix("")
    if wanted.url is None or wanted.sha256 is None:
        raise InputError(f"{name}: cannot be downloaded. {wanted.note}\nOr else {_OWN_COPY}.")
    folder = cache_folder("downloads") / wanted.sha256.lower()[:16]
    parts = {folder / Path(key).name: entry for key, entry in downloads.items() if Path(key).with_suffix("") == stem}
    with one_at_a_time(folder.name), tempfile.TemporaryDirectory(dir=cache_folder("scratch")) as received:
        for path, entry in parts.items():
            if entry.url and entry.sha256 and not (path.is_file() and sha256_of(path) == entry.sha256.lower()):
                content = taken_from(_received(entry.url, Path(received)), entry)
                if hashlib.sha256(content).hexdigest() != entry.sha256.lower():
                    raise InputError(f"{entry.url}: does not have the hash that the study pins, so it was not used.")
                with written_whole(path) as scratch:
                    scratch.write_bytes(content)
    return folder / Path(name).name


def taken_from(source: Path, entry: Download) -> bytes:
    """What an entry keeps of the file at its address: a member, or some rows and columns as plain CSV, or all."""
    if entry.member:
        try:
            with zipfile.ZipFile(source) as archive, archive.open(entry.member) as member:
                return member.read(limits.MAX_FILE_BYTES)
        except (zipfile.BadZipFile, KeyError):
            raise InputError(f"{entry.url}: is no zip archive with the member {entry.member!r}.") from None
    if not (entry.where or entry.columns):
        return source.read_bytes()
    table = load_table(source, entry.where, None, None)
    columns = table.columns(entry.columns) if entry.columns else list(range(len(table.headings)))
    rows = [[table.headings[column] for column in columns], *table.texts[table.codes[:, columns]].tolist()]
    csv.writer(text := io.StringIO(), lineterminator="\n").writerows(rows)
    return text.getvalue().encode()


def sha256_of(path: Path) -> str:
    try:
        with path.open("rb") as stream:
            return hashlib.file_digest(stream, "sha256").hexdigest()
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror}).") from None


def _received(url: str, folder: Path) -> Path:
    """Each address is asked for once, however many members are taken from it."""
    import pooch

    path = folder / (hashlib.sha256(url.encode()).hexdigest()[:16] + PurePosixPath(urlsplit(url).path).suffix[:8])
    if path.exists():
        return path
    say(f"Downloading {url}")
    pooch.get_logger().setLevel("WARNING")
    try:
        return Path(pooch.retrieve(url, None, fname=path.name, path=folder))
    except OSError as error:
        response = getattr(error, "response", None)
        if response is None:
            cause, remedy = f" ({type(error).__name__})", "Check the network"
        else:
            busy = response.status_code in (408, 429) or response.status_code >= 500
            cause = f": the server answered {response.status_code} {response.reason}".rstrip()
            remedy = "Try again later" if busy else "Correct the address in [downloads]"
        raise InputError(f"{url}: could not be downloaded{cause}. {remedy}, or {_OWN_COPY}.") from None
