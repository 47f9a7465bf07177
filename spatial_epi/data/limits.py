"""How large a table may be. Each limit is checked before the memory is spent."""

from __future__ import annotations

from spatial_epi.errors import InputError

FILE_BYTES = 2_000_000_000
UNPACKED_BYTES = 2_000_000_000
LINE_BYTES = 16_000_000
CELLS = 400_000_000
WORKBOOK_CELLS = 50_000_000
REGION_DATES = 200_000_000
MOSTLY_EMPTY = 20_000_000
"""Beyond so many regions times dates, a table must fill at least one in a thousand of them."""


def check(source: str, amount: int, limit: int, what: str) -> None:
    """Refuse an amount that is past its limit."""
    if amount > limit:
        raise InputError(
            f"{source}: has more than {limit:,} {what}, which is the limit. "
            "Keep only the rows and columns that the study needs."
        )
