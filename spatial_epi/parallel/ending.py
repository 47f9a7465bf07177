"""Ending a job early: at a signal, or when a rank fails while the others wait for it."""

from __future__ import annotations

import os
import signal
import sys
import threading
import time
import traceback
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any, NoReturn

_FAILED = 32_001  # the tag by which a rank says that it will report
_ELECTION_SECONDS = 1.5
_SAVING_SECONDS = 25.0  # Slurm kills 30 s after its SIGTERM


class Stopped(KeyboardInterrupt):
    """A signal asked the process to stop."""

    def __init__(self, number: int) -> None:
        super().__init__(signal.Signals(number).name)
        self.status = 128 + number


def _stops() -> tuple[int, ...]:
    """The signals that ask for a stop, if this thread is the one that may handle them."""
    return (signal.SIGTERM, signal.SIGINT) if threading.current_thread() is threading.main_thread() else ()


@contextmanager
def stopping_at_signals() -> Iterator[None]:
    """Raise `Stopped` at SIGTERM or SIGINT, so that work in hand is saved on the way out."""
    first = -_SAVING_SECONDS

    def stop(number: int, _frame: object) -> None:
        nonlocal first
        # A launcher passes on a signal that the ranks got too, and this echo must not cut the saving short.
        if time.monotonic() - first >= (_SAVING_SECONDS if number == signal.SIGTERM else 1.0):
            first = time.monotonic()
            raise Stopped(number)

    usual = (signal.SIG_DFL, signal.default_int_handler)  # one that is ignored or handled already is left so
    before = {number: signal.signal(number, stop) for number in _stops() if signal.getsignal(number) in usual}
    try:
        yield
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)


@contextmanager
def deferring_signals() -> Iterator[None]:
    """Handle SIGTERM and SIGINT after this block, in which an exception would leave some library's state broken."""
    received: list[int] = []
    handled = [number for number in _stops() if callable(signal.getsignal(number))]
    before = {number: signal.signal(number, lambda number, _: received.append(number)) for number in handled}
    try:
        yield
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)
        if received:
            signal.raise_signal(received[0])


def end_job(communicator: Any, message: str, status: int) -> NoReturn:
    """End every rank. Any number of ranks may call this; the lowest of them prints its message.

    No collective call can settle which that is, since the ranks that have not failed would never join it.
    """
    if communicator.rank > 0:
        for number in (signal.SIGTERM, signal.SIGINT):
            with suppress(ValueError):  # off the main thread
                signal.signal(number, signal.SIG_IGN)
        # A signal's status means that the writer is saving. In any case, if it has failed too, it ends the job first.
        time.sleep(_SAVING_SECONDS if status > 128 else _ELECTION_SECONDS)
        _wait_for_lower_ranks(communicator)
        message = f"{message}\n(on rank {communicator.rank} of {communicator.size})"
    with suppress(OSError, ValueError):
        print(message, file=sys.stderr, flush=True)
        time.sleep(0.3)  # a launcher drops output that it has not yet passed on
        os.dup2(os.open(os.devnull, os.O_WRONLY), 2)  # MPI would add a message of its own
    communicator.Abort(status)
    os._exit(status)


def _wait_for_lower_ranks(communicator: Any) -> None:
    higher = range(communicator.rank + 1, communicator.size)
    notices = [communicator.Isend(b"", rank, _FAILED) for rank in higher]
    began, patience = time.monotonic(), _ELECTION_SECONDS
    while time.monotonic() - began < patience:
        notices = [notice for notice in notices if not notice.Test()]
        if communicator.Iprobe(tag=_FAILED):
            patience = 4 * _ELECTION_SECONDS
        time.sleep(0.01)


def end_job_on_uncaught_exceptions(communicator: Any) -> None:
    """Left to itself, a script that fails on one rank waits for ever for the others to finish."""

    def report(kind: type[BaseException], error: BaseException, _traceback: object) -> None:
        status = 130 if issubclass(kind, KeyboardInterrupt) else 1
        end_job(communicator, "".join(traceback.format_exception(error)).rstrip(), status)

    sys.excepthook = report
