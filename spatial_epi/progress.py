"""Progress and warnings, on standard error and from one rank."""

from __future__ import annotations

import sys
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager

from spatial_epi.errors import Note
from spatial_epi.parallel import is_writer

_LOG_SECONDS = 30.0


def say(message: str) -> None:
    if is_writer():
        print(message, file=sys.stderr, flush=True)


def say_notes(notes: Iterable[Note]) -> None:
    """Each once, with the people that it concerns."""
    for note in dict.fromkeys(notes):
        count = f"{note.people or 0:,.0f} people"
        people = f" ({count})" if note.people and f" {count}" not in note.text else ""
        say(f"{'warning' if note.warning else 'note'}: {note.text}{people}")


@contextmanager
def progress(label: str) -> Iterator[Callable[[float, float], None]]:
    """Yield a function of (done, total). It draws a bar on a terminal, and writes a line now and then to a log."""
    if is_writer() and sys.stderr.isatty():
        from rich.console import Console
        from rich.markup import escape
        from rich.progress import Progress

        with Progress(console=Console(stderr=True), transient=True) as bar:
            task = bar.add_task(escape(label), total=None)
            yield lambda done, total: bar.update(task, completed=done, total=total)
        return

    last = time.monotonic()

    def log(done: float, total: float) -> None:
        nonlocal last
        if time.monotonic() - last > _LOG_SECONDS:
            say(f"  {label}: {done / total:.0%}")
            last = time.monotonic()

    yield log
