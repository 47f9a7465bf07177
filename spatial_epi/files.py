"""Writing files so that a reader finds them whole or not at all."""

from __future__ import annotations

import errno
import os
import sys
import tempfile
import time
import uuid
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import IO

from spatial_epi.errors import StorageError

SCRATCH = ".partial-"
"""How the name of anything half written begins."""

_LOCK_SECONDS = 300.0


@contextmanager
def written_whole(path: Path | str) -> Iterator[Path]:
    """Yield a scratch path with the same suffix; it takes the place of `path` only if the block succeeds."""
    path = Path(path)
    scratch = path.with_name(f"{SCRATCH}{uuid.uuid4().hex[:8]}-{path.name}")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        yield scratch
        with scratch.open("r+b") as stream:  # Windows flushes only what is open for writing
            os.fsync(stream.fileno())
        scratch.replace(path)
    except Exception as error:
        # GDAL reports a full disk in exceptions of its own, and the system says more plainly what is wrong.
        if (cause := _lack_of_room(scratch) or error) is error and not isinstance(error, OSError):
            raise
        reason = getattr(cause, "strerror", None) or cause
        raise StorageError(
            f"{path}: cannot be written ({reason}). Free some space or choose another folder."
        ) from error
    finally:
        with suppress(OSError):
            scratch.unlink()


def _lack_of_room(scratch: Path) -> OSError | None:
    try:
        with scratch.open("ab") as stream:
            stream.write(bytes(2**20))
            os.fsync(stream.fileno())
    except OSError as error:
        return error if error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG) else None
    return None


def write_text(path: Path | str, text: str) -> None:
    """Write UTF-8 text, whole or not at all."""
    with written_whole(path) as scratch:
        scratch.write_text(text, encoding="utf-8")


def check_replaceable(path: Path, mark: str, *, overwrite: bool) -> None:
    """Refuse a file that is there and lacks the `mark` which this package puts in those of its kind."""
    try:
        foreign = path.is_file() and not overwrite and mark.encode() not in path.read_bytes()
    except OSError:
        foreign = True
    if foreign:
        raise StorageError(f"{path}: is a file of your own. Choose another name, or replace it with --overwrite.")


def cache_folder(name: str) -> Path:
    """A folder for what can be made again: under SPATIAL_EPI_CACHE, the user's cache, or else the temporary folder."""
    for root, shared in _cache_roots():
        with suppress(OSError):
            root.mkdir(mode=0o700, parents=True, exist_ok=True)
            # Code is loaded from here, so a folder in a shared temporary place must be our own.
            if not shared or root.lstat().st_uid == _user():
                (root / name).mkdir(exist_ok=True)
                if os.access(root / name, os.W_OK):
                    return root / name
    where = os.environ.get("SPATIAL_EPI_CACHE") or "in the home folder or the temporary one"
    raise StorageError(f"The cache {where} cannot be written. Set SPATIAL_EPI_CACHE to a folder that can.")


def _cache_roots() -> Iterator[tuple[Path, bool]]:
    if asked := os.environ.get("SPATIAL_EPI_CACHE"):
        yield Path(asked).absolute(), False
        return
    usual = Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache"), "spatial-epi")  # noqa: PTH111
    if usual.is_absolute():  # a user who is unknown to the system has no home
        yield usual, False
    try:
        temporary = tempfile.gettempdir()  # as a last resort, the working folder
    except OSError:
        return
    yield Path(temporary, f"spatial-epi-{_user()}"), True


def _user() -> int:
    """Windows gives each user a temporary folder of their own, and 0 as the owner of every file."""
    return os.getuid() if hasattr(os, "getuid") else 0


def hold(stream: IO[str], *, wait: bool = False) -> None:
    """Lock an open file until it is closed, or its process dies. `BlockingIOError` says that another holds it."""
    if sys.platform == "win32":
        import msvcrt

        try:
            msvcrt.locking(stream.fileno(), msvcrt.LK_LOCK if wait else msvcrt.LK_NBLCK, 1)
        except PermissionError as error:
            raise BlockingIOError from error
    else:
        import fcntl

        fcntl.flock(stream, fcntl.LOCK_EX | (0 if wait else fcntl.LOCK_NB))


@contextmanager
def one_at_a_time(key: str) -> Iterator[None]:
    """Keep other jobs from filling the same entry of the cache, and yield once they have done so.

    This only saves work, so it gives way where there are no locks, and to a holder that seems to be suspended.
    """
    with ExitStack() as stack:
        with suppress(OSError):
            lock = stack.enter_context((cache_folder("locks") / key).open("a"))
            deadline = time.monotonic() + _LOCK_SECONDS
            while time.monotonic() < deadline:
                with suppress(BlockingIOError):
                    hold(lock)
                    break
                time.sleep(0.05)
        yield
