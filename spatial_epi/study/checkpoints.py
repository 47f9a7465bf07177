"""The workspace of one stage of a run, which keeps its slow results in the run folder."""

from __future__ import annotations

import hashlib
import json
import math
from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from spatial_epi.arrays import Array
from spatial_epi.engines.forward import team_size
from spatial_epi.errors import StorageError
from spatial_epi.inference.checkpoint import Checkpoint
from spatial_epi.inference.posterior import Posterior
from spatial_epi.inference.problem import Problem
from spatial_epi.inference.runner import sample
from spatial_epi.inference.samplers.base import Sampler
from spatial_epi.inference.workspace import Workspace
from spatial_epi.parallel import is_writer, world
from spatial_epi.progress import say
from spatial_epi.storage import load_shared, save_arrays
from spatial_epi.study.inputs import Inputs
from spatial_epi.study.schema.fitting import Sampling

RESULTS_VERSION = 1
"""Raise this when a correction changes what a study gives, so that old checkpoints never meet the new numbers."""

LENGTH_KEYS = ("draws", "max_draws", "target_ess")
"""Settings that only make a chain longer, so that a change to them goes on from the same checkpoint."""


class Halt(Exception):
    """Carries a `StorageError` past the methods, which may blame any `InputError` on one model or series."""


def identity(inputs: Inputs, label: str = "", ignored: Collection[str] = (), any_length: Collection[str] = ()) -> str:
    """A hash of the input files, and of the study but for the sections `ignored` and the lengths of some chains.

    Defaults are left out, so that a release that adds a key still knows the folders of those before it.
    """
    study = inputs.study
    content = study.model_dump(
        mode="json", exclude={"title", "description", "downloads", *ignored}, exclude_defaults=True
    )
    if content.get("calibration", {}).get("sampler") == "adaptive":  # which was the default of release 0.1.0
        del content["calibration"]["sampler"]
    if study.calibration and "warm_start" not in study.calibration.model_fields_set:
        content.get("calibration", {}).pop("warm_start", None)
    if "forecast" in ignored and study.forecast and study.forecast.method == "model":  # it shapes the experiment
        content["forecast"] = study.forecast.model_dump(mode="json", include={"drift", "until", "window_weeks"})
    if content.get("engine", {}).get("name") == "fem":  # release 0.1.0 integrated some models wrongly there
        content["engine"]["results_version"] = 2
    for name in any_length:
        if name in content and isinstance(getattr(study, name), Sampling):
            content[name] = {key: value for key, value in content[name].items() if key not in LENGTH_KEYS}
    return hashlib.sha256(json.dumps([RESULTS_VERSION, label, content, inputs.hashes]).encode()).hexdigest()


class CheckpointedWorkspace(Workspace):
    """A checkpoint is named by all that the stage depends on, and so by none of the `later_stages`."""

    def __init__(self, inputs: Inputs, folder: Path, stage: str, later_stages: Collection[str]) -> None:
        super().__init__(inputs.study.seed, stage)
        self._inputs, self._folder, self._later = inputs, folder / "checkpoints", later_stages
        self.kept: set[Path] = set()

    def remember(self, label: str, compute: Callable[[], dict[str, Array]]) -> dict[str, Array]:
        path = self._path(identity(self._inputs, f"{label} result", self._later))
        with _halting():
            if found := load_shared(path):
                return found[1]
            arrays = compute()
            if is_writer():
                save_arrays(path, {"stage": self.stage, "label": label}, arrays)
        return arrays

    def _sample(self, problem: Problem, sampler: Sampler, label: str, near: Array | None) -> Posterior:
        start = "" if near is None else hashlib.sha256(np.ascontiguousarray(near).data).hexdigest()
        if sampler.name == "hmc":  # it may be the default, and then the study does not name it
            start += sampler.name
        name = identity(self._inputs, f"{label} {start}", self._later, any_length=[self.stage])
        checkpoint = Checkpoint(self._path(name), name)
        ranks, chains = getattr(world(), "size", 1), getattr(sampler, "chains", math.inf)
        busy = chains * team_size(problem.forward)
        if ranks > busy and not self.posteriors:
            say(f"warning: {chains} chains keep only {busy} of the {ranks} ranks busy. Raise `chains`.")
        with _halting():
            return sample(problem, sampler, seed=self.seed(label), near=near, checkpoint=checkpoint)

    def _path(self, name: str) -> Path:
        path = self._folder / f"{self.stage}-{name[:16]}.npz"
        if not self.kept and is_writer() and not path.exists() and any(self._folder.glob(f"{self.stage}-*.npz")):
            say("  Starting afresh: the checkpoints here are of other data or settings")
        self.kept.add(path)
        return path


@contextmanager
def _halting() -> Iterator[None]:
    try:
        yield
    except StorageError as error:
        raise Halt(str(error)) from error
