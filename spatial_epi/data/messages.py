"""Phrases that the notes and errors about tables share."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import Any, SupportsInt

from spatial_epi.errors import InputError, suggest


def quoted(text: object) -> str:
    """A user's text in quotes, cut to a readable length."""
    text = str(text)
    return repr(text if len(text) <= 60 else text[:57] + "...")


def listed(texts: Iterable[Any], most: int = 6) -> str:
    """The first few texts in quotes, and how many more there are."""
    every = list(texts)
    return ", ".join(map(quoted, every[:most])) + (f" and {len(every) - most:,} more" if len(every) > most else "")


def counted(number: SupportsInt, noun: str) -> str:
    """A number with its noun: '1 row', '1,200 rows'."""
    return f"{int(number):,} {noun}" + ("" if number == 1 else "s")


def check_option(name: str, value: object, choices: Sequence[str]) -> None:
    """Refuse a value that is not one of an option's choices."""
    if value not in choices:
        raise InputError(f"{name} cannot be {value!r}. {suggest(str(value), choices)}")
