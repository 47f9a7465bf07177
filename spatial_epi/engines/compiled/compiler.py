"""Compiling C for this processor, once, into a cache that many jobs can share."""

from __future__ import annotations

import hashlib
import os
import shlex
import subprocess
import tempfile
import time
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import cffi

from spatial_epi.errors import InputError
from spatial_epi.files import SCRATCH, cache_folder, one_at_a_time, written_whole

# Without fused multiply-add, vector and scalar code round alike.
_FLAGS = ("-std=gnu11", "-O2", "-fPIC", "-shared", "-ffp-contract=off", "-fno-math-errno", "-fno-trapping-math",
          "-fno-signed-zeros")  # fmt: skip
_NATIVE = (("-march=native",), ("-mcpu=native",), ())
_ABANDONED_SECONDS = 86_400


def _run(arguments: list[str]) -> subprocess.CompletedProcess[str]:
    compiler = shlex.split(os.environ.get("CC") or "cc")
    environment = {**os.environ, "TMPDIR": str(cache_folder("scratch"))}  # a container may have no other
    try:
        return subprocess.run(
            [*compiler, *arguments],
            stdin=subprocess.DEVNULL,
            capture_output=True,
            text=True,
            errors="replace",
            env=environment,
        )
    except OSError as error:
        raise InputError(
            f"The C compiler {compiler[0]!r} cannot be run ({error.strerror}). Install gcc or clang, or set CC."
        ) from None


@cache
def _target() -> tuple[tuple[str, ...], str]:
    """The flag that builds for this processor, and the macros that then describe it and the compiler."""
    for flags in _NATIVE:
        probe = _run([*flags, "-dM", "-E", "-x", "c", os.devnull])
        if probe.returncode == 0:
            return flags, "\n".join(sorted(probe.stdout.splitlines()))
    raise InputError(f"The C compiler does not work. Install gcc or clang, or set CC. It said:\n{probe.stderr[-800:]}")


def native_lanes() -> int:
    """How many doubles this processor's widest vectors hold."""
    macros = _target()[1]
    return 8 if "__AVX512F__" in macros else 4 if "__AVX__" in macros else 2


def load_library(ffi: cffi.FFI, source: str) -> Any:
    """The compiled `source`. A library appears in the cache whole or not at all, named by all that shaped it."""
    native, macros = _target()
    key = hashlib.sha256("\0".join([source, macros, *_FLAGS]).encode()).hexdigest()[:32]
    path = cache_folder("kernels") / f"{key}.so"
    if not _intact(path):
        with one_at_a_time(key):
            if not _intact(path):
                _compile(source, native, path)
    try:
        return ffi.dlopen(str(path))
    except OSError as error:
        raise InputError(
            f"{path}: a new kernel cannot be loaded. Set SPATIAL_EPI_CACHE to a folder from which programs may run."
        ) from error


def _intact(path: Path) -> bool:
    """A library ends with its own hash, because loading one that was cut short would crash the process."""
    try:
        content = path.read_bytes()
    except OSError:
        return False
    return hashlib.sha256(content[:-32]).digest() == content[-32:]


def _compile(source: str, native: tuple[str, ...], path: Path) -> None:
    for left in path.parent.glob(f"{SCRATCH}*"):
        with suppress(OSError):
            if time.time() - left.stat().st_mtime > _ABANDONED_SECONDS:
                left.unlink()
    with written_whole(path) as scratch, tempfile.TemporaryDirectory(dir=cache_folder("scratch")) as folder:
        code = Path(folder, "kernel.c")
        code.write_text(source, encoding="utf-8")
        result = _run([*_FLAGS, *native, str(code), "-o", str(scratch), "-lm"])
        if result.returncode:
            raise InputError(
                f"The C compiler failed; check it, or set CC to another. It said:\n{result.stderr[-1500:]}"
            )
        digest = hashlib.sha256(scratch.read_bytes()).digest()
        with scratch.open("ab") as stream:
            stream.write(digest)
