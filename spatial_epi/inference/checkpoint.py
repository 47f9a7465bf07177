"""Where a sampler's run is kept, so that it can go on after an interruption."""

from __future__ import annotations

import time
from dataclasses import dataclass, field
from pathlib import Path

from spatial_epi.arrays import Array
from spatial_epi.errors import InputError
from spatial_epi.parallel import is_writer
from spatial_epi.storage import load_arrays, save_arrays


@dataclass
class Run:
    """A run so far: the steps taken, the sampler's state, what was recorded at each step kept, and the solves made."""

    steps: int
    state: dict[str, Array]
    trace: dict[str, Array] = field(default_factory=dict)
    solves: dict[str, int] = field(default_factory=dict)


@dataclass
class Checkpoint:
    """A file written every few `seconds`. `identity` names all that the run depends on; another's is refused."""

    path: Path
    identity: str = ""
    seconds: float = 10.0
    _saved: float = field(default_factory=time.monotonic, init=False, repr=False)

    @property
    def due(self) -> bool:
        return time.monotonic() - self._saved >= self.seconds

    def save(self, run: Run) -> None:
        if is_writer():
            arrays = {f"{part}.{key}": array for part in ("state", "trace") for key, array in vars(run)[part].items()}
            save_arrays(self.path, {"identity": self.identity, "steps": run.steps, "solves": run.solves}, arrays)
        self._saved = time.monotonic()

    def load(self) -> Run | None:
        if not self.path.exists():
            return None
        header, arrays = load_arrays(self.path)
        if header["identity"] != self.identity:
            raise InputError(f"{self.path}: belongs to other data or settings. Delete it, or choose another folder.")
        run = Run(header["steps"], {}, {}, header["solves"])
        for name, array in arrays.items():
            part, key = name.split(".", 1)
            vars(run)[part][key] = array
        return run
