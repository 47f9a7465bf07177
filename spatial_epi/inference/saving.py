"""A whole problem in one file, which loads with NumPy, SciPy, SymPy and cffi alone.

The file describes the problem's parts, and holds no code: only the classes in `_PARTS` are ever built from it.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, fields, is_dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse

from spatial_epi.arrays import Array
from spatial_epi.engines import reporting, simulation, space, stochastic
from spatial_epi.engines.compiled import engine
from spatial_epi.engines.fem.engine import FemEngine
from spatial_epi.engines.travel import Trips
from spatial_epi.errors import InputError, Note
from spatial_epi.geometry.mesh import Mesh
from spatial_epi.inference import correlation, distributions, noise
from spatial_epi.inference.likelihood import Stream
from spatial_epi.inference.priors import Prior
from spatial_epi.inference.problem import Problem
from spatial_epi.inference.spectral import Spectral
from spatial_epi.models import declaration, variation
from spatial_epi.storage import load_arrays, save_arrays

_MODULES = (declaration, variation, space, simulation, engine, stochastic, reporting, correlation, distributions, noise)
_CLASSES = (Problem, FemEngine, Prior, Spectral, Stream, Mesh, Note, Trips)
_PARTS: dict[str, Any] = {
    part.__name__: part
    for part in (*_CLASSES, *(part for module in _MODULES for part in vars(module).values()))
    if isinstance(part, type) and is_dataclass(part)
}


def save_problem(problem: Problem, path: Path | str) -> None:
    """Write the model, the assembled operators, the priors and the data."""
    writer = _Writer()
    save_arrays(Path(path), {"problem": writer.write(problem), "parts": writer.parts}, writer.arrays)


def load_problem(path: Path | str) -> Problem:
    """The problem that `save_problem` wrote."""
    if not Path(path).is_file():
        raise InputError(f"{path}: there is no such file. Write one with save_problem.")
    header, arrays = load_arrays(Path(path))
    built: list[Any] = []

    def read(node: Any) -> Any:
        match node:
            case list():
                return tuple(map(read, node))
            case {"mapping": entries}:
                return {key: read(value) for key, value in entries.items()}
            case {"array": name}:
                return arrays[name]
            case {"sparse": triple, "shape": shape}:
                return sparse.csr_matrix(read(triple), shape=read(shape))
            case {"class": name, "settings": settings}:
                return partial(_PARTS[name], **read(settings))
            case {"part": index}:
                return built[index]
        return node

    try:
        for part in header["parts"]:
            built.append(read(part)())
        problem = read(header["problem"])
    except (LookupError, TypeError, AttributeError) as error:
        raise InputError(f"{path}: is not a problem that this release can read ({error!r}). Save it again.") from None
    if not isinstance(problem, Problem):
        raise InputError(f"{path}: holds no problem. Write one with save_problem.")
    return problem


@dataclass
class _Writer:
    """Describes objects in JSON. A part is listed once, after those that it holds, however many others share it."""

    parts: list[Any] = field(default_factory=list)
    arrays: dict[str, Array] = field(default_factory=dict)
    _places: dict[int, int] = field(default_factory=dict)

    def write(self, value: Any) -> Any:
        if isinstance(value, np.generic):
            value = value.item()
        if value is None or isinstance(value, str | int | float):
            return value
        if isinstance(value, np.ndarray) and not value.dtype.hasobject:
            self.arrays[name := str(len(self.arrays))] = value
            return {"array": name}
        if sparse.issparse(value):
            rows = value.tocsr()
            return {"sparse": self.write((rows.data, rows.indices, rows.indptr)), "shape": self.write(rows.shape)}
        if isinstance(value, Mapping):
            return {"mapping": {key: self.write(entry) for key, entry in value.items()}}
        if isinstance(value, list | tuple | range):
            return [self.write(entry) for entry in value]
        if isinstance(value, type):
            return self._maker(value, {})
        if isinstance(value, partial) and not value.args:
            return self._maker(value.func, value.keywords)
        if id(value) not in self._places:
            settings = {f.name: getattr(value, f.name) for f in fields(value) if f.init} if is_dataclass(value) else {}
            self.parts.append(self._maker(type(value), settings))
            self._places[id(value)] = len(self.parts) - 1
        return {"part": self._places[id(value)]}

    def _maker(self, kind: Any, settings: Mapping[str, Any]) -> Any:
        name = getattr(kind, "__name__", repr(kind))
        if _PARTS.get(name) is not kind:
            raise InputError(f"A problem that holds a {name} cannot be saved. Use built-in parts.")
        return {"class": name, "settings": self.write(settings)}
