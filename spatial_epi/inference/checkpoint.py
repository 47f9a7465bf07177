"""Where a sampler's run is kept, so that it can go on after an interruption."""

from __future__ import annotations

import time
from dataclasses import dataclass, field
from pathlib import Path

from spatial_epi.arrays import Array
from spatial_epi.errors import StorageError
from spatial_epi.parallel import is_writer
from spatial_epi.storage import load_shared, save_arrays

_MOST_TIME_SAVING = 0.05


@dataclass
class Run:
    """A run so far: the steps taken, the sampler's state, what was recorded at each step kept, and the solves made."""

    steps: int
    state: dict[str, Array]
    trace: dict[str, Array] = field(default_factory=dict)
    solves: dict[str, int] = field(default_factory=dict)


@dataclass
class Checkpoint:
    """A file written every few `seconds`. `identity` names all that the run depends on; another's is refused.

    A file so large that writing it would take over 5% of the time is written less often. Zero means every step.
    """

    path: Path
    identity: str = ""
    seconds: float = 10.0
    _saved: float = field(default_factory=time.monotonic, init=False, repr=False)
    _cost: float = field(default=0.0, init=False, repr=False)

    @property
    def due(self) -> bool:
        return not self.seconds or time.monotonic() - self._saved >= max(self.seconds, self._cost / _MOST_TIME_SAVING)

    def save(self, run: Run) -> None:
        """Only the writer does anything, so ranks need not agree on when this is due."""
        began = time.monotonic()
        if is_writer():
            arrays = {f"{part}.{key}": array for part in ("state", "trace") for key, array in vars(run)[part].items()}
            save_arrays(self.path, {"identity": self.identity, "steps": run.steps, "solves": run.solves}, arrays)
        self._saved = time.monotonic()
        self._cost = self._saved - began

    def load(self) -> Run | None:
        """Every rank must make this call."""
        if (found := load_shared(self.path)) is None:
            return None
        header, arrays = found
        if header.get("identity") != self.identity:
            raise StorageError(f"{self.path}: belongs to other data or settings. Delete it, or choose another folder.")
        run = Run(header["steps"], {}, {}, header["solves"])
        for name, array in arrays.items():
            part, key = name.split(".", 1)
            vars(run)[part][key] = array
        return run
