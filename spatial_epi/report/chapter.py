"""All that is told of one result."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from pathlib import Path
from typing import Any

from spatial_epi.errors import Note
from spatial_epi.report.blocks import Answer, Section, Verdict
from spatial_epi.report.explorer.topics import Topic

Files = dict[str, Callable[[Path], None]]
"""By name, a function that writes the file at the path that it is given."""


@dataclass(frozen=True)
class Chapter:
    """`summary` goes in summary.json under the chapter's name. `notes` join those on what was done to the data.

    The page opens with the `answers`, or failing those the `verdicts`. `checks` are verdicts for the page alone, and
    `topics` what it lets a reader look up.

    The functions run later, on one rank, so they must not solve through a `Problem`. A file may be written by a copy
    of the process, so its function must change nothing else.
    """

    summary: Mapping[str, Any] = field(default_factory=dict)
    verdicts: Sequence[Verdict] = ()
    warnings: Sequence[str] = ()
    sections: Callable[[], Iterable[Section]] = tuple
    files: Files = field(default_factory=dict)
    notes: Sequence[Note] = ()
    _: KW_ONLY
    answers: Callable[[], Iterable[Answer]] = tuple
    checks: Sequence[Verdict] = ()
    topics: Callable[[], Iterable[Topic]] = tuple
