"""Calling the C: one model's kernels, built when first needed, and run on every core."""

from __future__ import annotations

from functools import cache
from importlib.resources import files
from itertools import pairwise
from typing import Any, NamedTuple

import cffi
import numpy as np

from spatial_epi.arrays import Array
from spatial_epi.engines.compiled.compiler import load_library
from spatial_epi.parallel import on_threads, thread_count

_COMMON = ("block.c", "travel.c", "stage.c", "scheme.c")
_FILES = {
    "solve": ["plan.c", "solve.c"],
    "push": ["tangent.c"],
    "pull": ["adjoint.c"],
    "leap": ["plan.c", "draws.h", "leap.c"],
}
_WORTH_A_THREAD = 5_000  # node-intervals; less is done sooner than a thread wakes


def _text(name: str) -> str:
    return files("spatial_epi.engines.compiled").joinpath(name).read_text(encoding="utf-8")


# Made on import: threads that each made their own on first use would have structs of different types.
_FFI = cffi.FFI()
_FFI.cdef(_text("interface.h").replace("EXPORTED ", ""))


class Lanes(NamedTuple):
    """What a vector holds: several parameter `sets` at one node, or one set at several `nodes`."""

    sets: int = 1
    nodes: int = 1


def whole_source(model_source: str, entry: str, lanes: Lanes) -> str:
    filling = f"#define LANES {lanes.sets * lanes.nodes}\n#define ACROSS {int(lanes.nodes > 1)}"
    parts = [filling, _text("lanes.h"), _text("interface.h"), model_source]
    return "\n".join([*parts, *map(_text, (*_COMMON, *_FILES[entry]))])


@cache
def _library(model_source: str, entry: str, lanes: Lanes) -> Any:
    return load_library(_FFI, whole_source(model_source, entry, lanes))


class Struct:
    """A struct of interface.h, which keeps alive the arrays that it points to."""

    def __init__(self, name: str, **fields: Any) -> None:
        self._arrays: list[Any] = []
        self.pointer = _FFI.new(f"{name} *", {key: self._convert(value) for key, value in fields.items()})

    def _convert(self, value: Any) -> Any:
        if isinstance(value, tuple):
            return [self._convert(part) for part in value]
        if isinstance(value, np.ndarray):
            kind, dtype = ("double[]", np.float64) if value.dtype.kind == "f" else ("int[]", np.intc)
            self._arrays.append(_FFI.from_buffer(kind, np.ascontiguousarray(value, dtype)))
            return self._arrays[-1]
        return value


def aligned_empty(count: int) -> Array:
    """Doubles that start on a cache line, as vector loads need."""
    memory = np.empty(count + 8)
    return memory[-memory.ctypes.data % 64 // 8 :][:count]


def run(model_source: str, entry: str, lanes: Lanes, setup: Struct, batch: Struct) -> None:
    """Call `solve`, `push`, `pull` or `leap` on all the rows of a batch."""
    function = getattr(_library(model_source, entry, lanes), entry)
    blocks = -(-batch.pointer.rows // lanes.sets)
    work = blocks * setup.pointer.nodes * lanes.nodes * setup.pointer.intervals
    # Several shares a thread, because stiff parameter sets take longer.
    shares = max(1, min(blocks, 4 * thread_count(), work // _WORTH_A_THREAD))

    def do(span: tuple[int, int]) -> None:
        if function(setup.pointer, batch.pointer, *span):
            raise MemoryError("The compiled engine ran out of memory. Use a coarser mesh or fewer threads.")

    on_threads(do, list(pairwise(share * blocks // shares for share in range(shares + 1))))
