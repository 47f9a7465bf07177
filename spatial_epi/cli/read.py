"""`spatial-epi read`: a table as it is understood."""

from __future__ import annotations

import sys
from argparse import Namespace
from collections.abc import Sequence

from spatial_epi.data import read_counts
from spatial_epi.errors import InputError
from spatial_epi.progress import say_notes

_OPTIONS = (
    *("region", "date", "value", "kind", "sheet", "encoding", "decimal", "duplicates", "totals"),
    *("date_order", "year", "calendar", "dated_by", "line_list", "suppressed", "hidden", "gaps"),
)


def main(arguments: Namespace) -> None:
    options = {name: getattr(arguments, name) for name in _OPTIONS}
    counts = read_counts(arguments.table, where=filters(arguments.where), **options)
    say_notes(counts.notes)
    sys.stdout.write(counts.to_csv())


def filters(settings: Sequence[str]) -> dict[str, list[str]] | None:
    """The values to keep in each column, from COLUMN=VALUE settings."""
    where: dict[str, list[str]] = {}
    for setting in settings:
        column, equals, value = setting.partition("=")
        if not equals:
            raise InputError(f"--where {setting!r} is not COLUMN=VALUE, as in state=Texas.")
        where.setdefault(column, []).append(value)
    return where or None
