"""What a page is made of."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple

if TYPE_CHECKING:
    from matplotlib.figure import Figure

FIRST_DIAGNOSTIC = 30
"""Sections of a lower rank give results."""


@dataclass(frozen=True)
class Verdict:
    """A conclusion. `good` is None for one that is neither good nor bad, and else it is the outcome of a check.

    A check on data that were not fitted is `held_out`.
    """

    subject: str
    outcome: str
    detail: str = ""
    good: bool | None = None
    held_out: bool = False


class Link(NamedTuple):
    """To a place in the page's map and charts."""

    level: str
    id: str
    name: str


@dataclass(frozen=True)
class Answer:
    """To one of the questions that the page opens with. The `places` end its `text`."""

    question: str
    headline: str
    text: str
    places: Sequence[Link] = ()


@dataclass(frozen=True)
class Picture:
    """A figure, which is also saved as figures/NAME.png and figures/NAME.svg."""

    name: str
    figure: Figure
    caption: str


@dataclass(frozen=True)
class Table:
    """Numbers among the cells are rounded for reading. A `folded` table opens at a click."""

    caption: str
    columns: Sequence[str]
    rows: Sequence[Sequence[object]]
    folded: bool = False


Block = str | Table | Picture


@dataclass(frozen=True)
class Section:
    """Paragraphs, tables and pictures under a title. Sections stand in order of `rank`, the lowest first."""

    title: str
    blocks: Sequence[Block]
    rank: int = 50
