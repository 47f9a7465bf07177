"""The command line. Each command is a module with `main(arguments)`, imported when it runs, so help comes at once."""

from __future__ import annotations

import atexit
import errno
import gc
import os
import sys
from collections.abc import Sequence
from contextlib import ExitStack, nullcontext, redirect_stderr, redirect_stdout, suppress
from importlib import import_module
from io import StringIO, TextIOWrapper
from typing import Any

from spatial_epi.cli.parser import build_parser
from spatial_epi.errors import InputError
from spatial_epi.files import cache_folder
from spatial_epi.parallel import alone, is_writer, world
from spatial_epi.parallel.ending import Stopped, end_job, stopping_at_signals
from spatial_epi.parallel.forks import allow_forks
from spatial_epi.parallel.launch import launch

_OBJECTS_BETWEEN_COLLECTIONS = 50_000  # at Python's 700, a fifth of loading the libraries is spent in collecting
_ON_EVERY_RANK = ("run", "simulate", "backtest", "serve")  # the writer does any other command alone


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command. A user's mistake gives the status 2 and a few lines on standard error."""
    for name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
        os.environ.setdefault(name, "1")  # or each rank starts a thread for every core as it imports NumPy
    if isinstance(sys.stdout, TextIOWrapper):
        sys.stdout.reconfigure(encoding="utf-8")  # results are files in the making, whatever the locale
    if argv is None:  # the process is this command's own
        allow_forks()
        gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
        atexit.register(gc.freeze)  # or leaving would take a third of a second
    try:
        communicator = world()
    except InputError as error:
        # A launcher kills the rest when one process fails, so only the one that explains may do so.
        return 0 if launch().rank else _fail(None, f"error: {error}", 2)
    try:
        with stopping_at_signals():
            _dispatch(argv)
    except InputError as error:
        return _fail(communicator, f"error: {error}", 2)
    except KeyboardInterrupt as stop:
        message = "Interrupted. The same command goes on from the last checkpoint."
        return _fail(communicator, message, stop.status if isinstance(stop, Stopped) else 130)
    except MemoryError as error:
        wanted = f" ({error})" if str(error) else ""
        remedy = "Ask for fewer draws, chains or vertices, or keep less of the data."
        return _fail(communicator, f"error: there is not enough memory{wanted}. {remedy}", 2)
    except BrokenPipeError:  # the reader, such as `head`, has seen enough
        _discard_output()
    except OSError as error:
        # The package's own files raise StorageError, so a lack of room here is in what the output was sent to.
        if error.errno not in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG) or error.filename:
            raise
        _discard_output()
        message = f"error: standard output cannot be written ({error.strerror}). Free some space, or send it elsewhere."
        return _fail(communicator, message, 2)
    return 0


def _discard_output() -> None:
    """Or Python would try to write it again as it exits."""
    os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())


def _dispatch(argv: Sequence[str] | None) -> None:
    try:
        with ExitStack() as quiet:
            if not is_writer():
                quiet.enter_context(redirect_stdout(StringIO()))
                quiet.enter_context(redirect_stderr(StringIO()))
            arguments = build_parser().parse_args(argv)
    except SystemExit:
        if is_writer():
            sys.stdout.flush()  # the help
            raise
        return

    if "MPLCONFIGDIR" not in os.environ and not os.access(os.path.expanduser("~"), os.W_OK):  # noqa: PTH111
        with suppress(InputError):  # without a home, Matplotlib warns, and lists the fonts anew in every run
            os.environ["MPLCONFIGDIR"] = str(cache_folder("matplotlib"))
    shared = arguments.command in _ON_EVERY_RANK
    if shared or is_writer():
        with nullcontext() if shared else alone():
            import_module(f"spatial_epi.cli.{arguments.command}").main(arguments)
        sys.stdout.flush()


def _fail(communicator: Any | None, message: str, status: int) -> int:
    if communicator is not None:
        end_job(communicator, message, status)
    print(message, file=sys.stderr)
    return status
