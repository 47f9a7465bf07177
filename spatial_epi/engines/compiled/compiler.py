"""Compiling C for this processor, once, into a cache that many jobs can share."""

from __future__ import annotations

import hashlib
import os
import shlex
import subprocess
import sys
import tempfile
import time
from collections.abc import Sequence
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import cffi

from spatial_epi.errors import InputError
from spatial_epi.files import SCRATCH, cache_folder, one_at_a_time, written_whole

# Without fused multiply-add, vector and scalar code round alike.
FLAGS = ("-std=gnu11", "-O2", "-g0", "-fPIC", "-ffp-contract=off", "-fno-math-errno", "-fno-trapping-math",
         "-fno-signed-zeros")  # fmt: skip
ZIG = (sys.executable, "-m", "ziglang", "cc")
"""Clang with its own headers and linker, from the wheel that spatial-epi depends on."""
_NATIVE = (("-march=native",), ("-mcpu=native",), ())
_REMEDY = "Install gcc or clang, run `pip install ziglang`, or set CC to another."
_ABANDONED_SECONDS = 86_400


def _run(command: Sequence[str], source: str = "") -> subprocess.CompletedProcess[str]:
    folders = {"TMPDIR": "scratch", "ZIG_GLOBAL_CACHE_DIR": "zig", "ZIG_LOCAL_CACHE_DIR": "zig"}
    environment = os.environ | {name: str(cache_folder(each)) for name, each in folders.items()}  # there may be no home
    try:
        return subprocess.run(command, input=source, capture_output=True, text=True, errors="replace", env=environment)
    except OSError as error:
        return subprocess.CompletedProcess(command, 1, "", f"{command[0]!r} cannot be run ({error.strerror}).")


def _compiler() -> Sequence[str]:
    return shlex.split(os.environ.get("CC", ""), posix=os.name == "posix") or _usual_compiler()


@cache
def _usual_compiler() -> Sequence[str]:
    """The system's if it works. On Windows, gcc does not align the stack for wide vectors."""
    return ["cc"] if os.name == "posix" and _probe(["cc"]).returncode == 0 else ZIG


def _probe(command: Sequence[str]) -> subprocess.CompletedProcess[str]:
    return _run([*command, "-dM", "-E", "-x", "c", "-"], "#include <math.h>\n")


@cache
def _target() -> tuple[tuple[str, ...], str]:
    """The flag that builds for this processor, and the macros that then describe it and the compiler."""
    for flags in _NATIVE:
        probe = _probe([*_compiler(), *flags])
        if probe.returncode == 0:
            return flags, "\n".join(sorted(probe.stdout.splitlines()))
    said = (probe.stderr.strip().splitlines() or ["It gave no reason."])[-1]
    raise InputError(f"There is no C compiler that works: {said}\n{_REMEDY}")


def native_lanes() -> int:
    """How many doubles this processor's widest vectors hold."""
    macros = _target()[1]
    return 8 if "__AVX512F__" in macros else 4 if "__AVX__" in macros else 2


def load_library(ffi: cffi.FFI, source: str) -> Any:
    """The compiled `source`. A library appears in the cache whole or not at all, named by all that shaped it."""
    native, macros = _target()
    key = hashlib.sha256("\0".join([source, macros, *FLAGS]).encode()).hexdigest()[:32]
    path = _intact(key)
    if path is None:
        with one_at_a_time(key):
            path = _intact(key) or _compile(source, [*_compiler(), *native], key)
    try:
        return ffi.dlopen(str(path))
    except OSError as error:
        raise InputError(
            f"{path}: a new kernel cannot be loaded. Set SPATIAL_EPI_CACHE to a folder from which programs may run."
        ) from error


def _named(key: str, content: bytes) -> Path:
    """A library's name has its own hash too, because loading one that was cut short would crash the process."""
    return cache_folder("kernels") / f"{key}-{hashlib.sha256(content).hexdigest()[:16]}.so"


def _intact(key: str) -> Path | None:
    for path in cache_folder("kernels").glob(f"{key}-*.so"):
        with suppress(OSError):
            if path == _named(key, path.read_bytes()):
                return path
    return None


def _compile(source: str, command: Sequence[str], key: str) -> Path:
    for left in cache_folder("kernels").glob(f"{SCRATCH}*"):
        with suppress(OSError):
            if time.time() - left.stat().st_mtime > _ABANDONED_SECONDS:
                left.unlink()
    with tempfile.TemporaryDirectory(dir=cache_folder("scratch")) as folder:
        code, library = Path(folder, "kernel.c"), Path(folder, "kernel.so")
        with written_whole(code) as scratch:
            scratch.write_text(source, encoding="utf-8")
        result = _run([*command, *FLAGS, "-shared", str(code), "-o", str(library), "-lm"])
        if result.returncode:
            raise InputError(f"The C compiler failed: {result.stderr.strip()[-1500:]}\n{_REMEDY}")
        content = library.read_bytes()
    with written_whole(_named(key, content)) as scratch:
        scratch.write_bytes(content)
    return _named(key, content)
