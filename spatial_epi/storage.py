"""Arrays with a JSON header in one versioned .npz file. Nothing is pickled."""

from __future__ import annotations

import io
import json
import zipfile
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import IO, Any, TypeVar

import numpy as np

from spatial_epi.arrays import Array, Named
from spatial_epi.errors import StorageError
from spatial_epi.files import written_whole
from spatial_epi.parallel import bytes_from_writer, from_writer, offer_tasks

Task = TypeVar("Task")

FORMAT_VERSION = 1


def save_arrays(path: Path, header: Mapping[str, Any], arrays: Named) -> None:
    with written_whole(path) as scratch, scratch.open("wb") as stream:
        write_arrays(stream, header, arrays)


def write_arrays(stream: IO[bytes], header: Mapping[str, Any], arrays: Named) -> None:
    text = json.dumps({"format_version": FORMAT_VERSION, "header": header, "names": list(arrays)})
    np.savez(stream, np.frombuffer(text.encode(), np.uint8), *arrays.values())


def encode_arrays(header: Mapping[str, Any], arrays: Named) -> bytes:
    """As a file would hold them."""
    stream = io.BytesIO()
    write_arrays(stream, header, arrays)
    return stream.getvalue()


def offer_for_arrays(work: Callable[[Task], Named], tasks: Sequence[Task]) -> list[dict[str, Array]]:
    """`offer_tasks`, for work whose results are arrays."""
    results = offer_tasks(lambda task: encode_arrays({}, work(task)), tasks)
    return [decode_arrays(Path("a task's result"), content)[1] for content in results]


def load_arrays(path: Path) -> tuple[dict[str, Any], dict[str, Array]]:
    return decode_arrays(path, _read(path))


def load_shared(path: Path) -> tuple[dict[str, Any], dict[str, Array]] | None:
    """What the writer finds at `path`, if anything, on every rank: the others may see another disk, or an older one."""
    return decode_arrays(path, bytes_from_writer(lambda: _read(path))) if from_writer(path.exists) else None


def _read(path: Path) -> bytes:
    try:
        return path.read_bytes()
    except OSError as error:
        raise StorageError(f"{path}: cannot be read ({error.strerror}).") from error


def decode_arrays(path: Path, content: bytes) -> tuple[dict[str, Any], dict[str, Array]]:
    """The `content` of the file at `path`."""
    try:
        with np.lib.npyio.NpzFile(io.BytesIO(content), allow_pickle=False) as archive:
            outer = json.loads(archive["arr_0"].tobytes())
            if outer["format_version"] <= FORMAT_VERSION:
                return outer["header"], {name: archive[f"arr_{k + 1}"] for k, name in enumerate(outer["names"])}
    except (OSError, EOFError, KeyError, ValueError, NotImplementedError, zipfile.BadZipFile) as error:
        raise StorageError(
            f"{path}: is damaged or cut short ({error}). Delete this one file to redo the work that it held."
        ) from error
    raise StorageError(
        f"{path}: has format version {outer['format_version']}, from a later release. Upgrade spatial-epi."
    )
