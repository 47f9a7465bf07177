"""Writing files so that a reader finds them whole or not at all."""

from __future__ import annotations

import os
import tempfile
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from spatial_epi.errors import InputError


@contextmanager
def written_whole(path: Path | str) -> Iterator[Path]:
    """Yield a scratch path with the same suffix; it takes the place of `path` only if the block succeeds."""
    path = Path(path)
    scratch = path.with_name(f".partial-{uuid.uuid4().hex[:8]}-{path.name}")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        yield scratch
        with scratch.open("rb") as stream:
            os.fsync(stream.fileno())
        scratch.replace(path)
    except OSError as error:
        raise InputError(
            f"{path}: cannot be written ({error.strerror or error}). Free some space or choose another folder."
        ) from error
    finally:
        if scratch.exists():
            scratch.unlink()


def write_text(path: Path | str, text: str) -> None:
    """Write UTF-8 text, whole or not at all."""
    with written_whole(path) as scratch:
        scratch.write_text(text, encoding="utf-8")


def cache_folder(name: str) -> Path:
    """A folder for what can be made again: under SPATIAL_EPI_CACHE, the user's cache, or else the temporary folder."""
    asked = os.environ.get("SPATIAL_EPI_CACHE")
    usual = Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache"), "spatial-epi")  # noqa: PTH111
    spare = Path(tempfile.gettempdir(), f"spatial-epi-{os.getuid()}")
    for root in [Path(asked)] if asked else [usual, spare]:
        with suppress(OSError):
            root.mkdir(mode=0o700, parents=True, exist_ok=True)
            # Code is loaded from here, so a folder in the shared temporary place must be our own.
            if root is not spare or root.lstat().st_uid == os.getuid():
                (root / name).mkdir(exist_ok=True)
                if os.access(root / name, os.W_OK):
                    return root / name
    raise InputError(f"The cache {root} cannot be written. Set SPATIAL_EPI_CACHE to a folder that can.")
