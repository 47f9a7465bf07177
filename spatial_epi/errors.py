"""The two ways in which the package speaks up: an error that stops the work, and a note that goes in the report."""

from __future__ import annotations

import difflib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass


class InputError(ValueError):
    """A fault that the user can mend. The message names the file, the place, the cause and the remedy."""


class StorageError(InputError):
    """A file of the package's own cannot be written or read back. It says nothing about the model or the data."""


@dataclass(frozen=True)
class Note:
    """One thing that was done to the input, as a sentence, with the number of people concerned where there is one.

    It `omits` if it tells of people who are in the input and not in the counts.
    """

    text: str
    people: float | None = None
    warning: bool = False
    omits: bool = False


@contextmanager
def located(place: str) -> Iterator[None]:
    """Say where any mistake in the block was made, such as in "parameters.beta"."""
    try:
        yield
    except StorageError:
        raise
    except InputError as error:
        raise InputError(f"{place}: {error}") from None


def get_extra(name: str) -> str:
    """How to install an optional part. The name spatial-epi on PyPI is not this project's, so a path must be given."""
    return f"in a checkout of spatial-epi, run `pip install '.[{name}]'`."


def suggest(word: str, choices: Iterable[str]) -> str:
    """A sentence that offers the choices nearest to a word that was not understood, or else the first few of them."""
    by_folded = {choice.casefold(): choice for choice in choices}
    near = difflib.get_close_matches(word.casefold(), by_folded, n=3)
    if near:
        return "Did you mean " + " or ".join(repr(by_folded[match]) for match in near) + "?"
    if not by_folded:
        return "There is nothing to choose from."
    shown = [repr(choice) for choice in list(by_folded.values())[:20]]
    return "Choose from " + ", ".join(shown) + (", ..." if len(by_folded) > len(shown) else ".")
