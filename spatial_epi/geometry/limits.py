"""Sizes past which an input is refused before memory is spent on it. All are well above real use."""

from __future__ import annotations

from pathlib import Path

from spatial_epi.errors import InputError

MAX_FILE_BYTES = 1_000_000_000
MAX_JSON_BYTES = 300_000_000  # parsed JSON takes about ten times the size of its text
MAX_UNPACKED_BYTES = 2_000_000_000
MAX_VERTICES = 2_000_000
MIN_VERTICES = 10
MAX_GRADING = 20.0


def check_file(path: Path, limit: int, remedy: str, source: str | None = None) -> None:
    """Refuse what is not an ordinary file of between one and `limit` bytes. `source` is what the user calls it."""
    source = source or str(path)
    if not path.is_file():
        raise InputError(f"{source}: there is no such file. Check the path.")
    size = path.stat().st_size
    if size == 0:
        raise InputError(f"{source}: the file is empty. Save or download it again.")
    if size > limit:
        raise InputError(f"{source}: its {size / 1e6:,.0f} MB are over the limit of {limit / 1e6:,.0f} MB. {remedy}")
