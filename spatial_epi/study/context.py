"""What a stage is given, and what it gives back."""

from __future__ import annotations

import hashlib
import json
import math
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from spatial_epi.arrays import Array
from spatial_epi.errors import InputError, Note, StorageError
from spatial_epi.inference.checkpoint import Checkpoint
from spatial_epi.inference.posterior import Posterior
from spatial_epi.inference.problem import Problem
from spatial_epi.inference.runner import sample
from spatial_epi.inference.samplers.base import Sampler
from spatial_epi.parallel import is_writer, world
from spatial_epi.progress import say
from spatial_epi.report.page import Section, Verdict
from spatial_epi.storage import load_shared, save_arrays
from spatial_epi.study.experiment import Experiment
from spatial_epi.study.inputs import Inputs
from spatial_epi.study.network import territory_of
from spatial_epi.study.observations import Observations
from spatial_epi.study.schema.fitting import Sampling
from spatial_epi.study.schema.study import Study
from spatial_epi.study.simulated import simulate_data

RESULTS_VERSION = 1
"""Raise this when a correction changes what a study gives, so that old checkpoints never meet the new numbers."""

LENGTH_KEYS = ("draws", "max_draws", "target_ess")
"""Settings that only make a chain longer, so that a change to them goes on from the same checkpoint."""


class Halt(Exception):
    """Carries a `StorageError` past the stages, which may blame any `InputError` on one model or series."""


@dataclass(frozen=True)
class Finding:
    """A stage's results. `sections` and `files` run later, on one rank, so they must not solve through a `Problem`.

    `summary` goes in summary.json under the stage's name. Each of `files` is given the path to write.
    """

    summary: Mapping[str, Any] = field(default_factory=dict)
    verdicts: Sequence[Verdict] = ()
    warnings: Sequence[str] = ()
    sections: Callable[[], Iterable[Section]] = tuple
    files: Mapping[str, Callable[[Path], None]] = field(default_factory=dict)


@dataclass(frozen=True, eq=False)
class Fit:
    """A posterior, given the data up to a date."""

    experiment: Experiment
    problem: Problem
    posterior: Posterior
    until: np.datetime64


class Context:
    """One run of a study. Stages read from it, and leave in `experiment` and `fit` what later stages start from."""

    def __init__(self, inputs: Inputs, folder: Path | None = None) -> None:
        self.study: Study = inputs.study
        self.inputs, self.folder = inputs, folder
        self.notes: list[Note] = []
        self.territory = territory_of(inputs, self.notes)
        self.fit: Fit | None = None
        self.posteriors: list[Posterior] = []
        self.stage, self.later_stages = "", list[str]()
        self.kept: set[Path] = set()

    @cached_property
    def observations(self) -> Observations:
        return Observations(self.territory, self._simulated[0])

    @property
    def truth(self) -> dict[str, Array]:
        """The parameters from which the data were simulated, if they were."""
        return self._simulated[1]

    @cached_property
    def experiment(self) -> Experiment:
        return Experiment.of(self.study, self.observations)

    def latest_fit(self) -> Fit:
        if self.fit is None:
            raise InputError(f"[{self.stage}] needs a posterior to start from. Add a [calibration].")
        return self.fit

    def seed(self, label: str = "") -> int:
        """A seed that differs for each stage and label."""
        return int(hashlib.sha256(f"{self.study.seed} {self.stage} {label}".encode()).hexdigest()[:15], 16)

    def generator(self, label: str = "") -> np.random.Generator:
        return np.random.default_rng(self.seed(f"{label} generator"))

    def sample(self, problem: Problem, sampler: Sampler, label: str = "", near: Array | None = None) -> Posterior:
        """Sample with checkpoints. The posterior counts towards the run's `max_rhat`, `min_ess` and `failed_solves`."""
        start = "" if near is None else hashlib.sha256(np.ascontiguousarray(near).data).hexdigest()
        identity = self.identity(f"{label} {start}", any_length=[self.stage])
        checkpoint = Checkpoint(self._path(identity), identity) if self.folder else None
        ranks, chains = getattr(world(), "size", 1), getattr(sampler, "chains", math.inf)
        if ranks > chains and not self.posteriors:
            say(f"warning: {chains} chains keep only {chains} of the {ranks} ranks busy. Raise `chains`.")
        with _halting():
            posterior = sample(problem, sampler, seed=self.seed(label), near=near, checkpoint=checkpoint)
        self.posteriors.append(posterior)
        return posterior

    def remember(self, label: str, compute: Callable[[], dict[str, Array]]) -> dict[str, Array]:
        """`compute()`, or what it gave in an earlier run of this stage with the same data and settings."""
        if self.folder is None:
            return compute()
        path = self._path(self.identity(f"{label} result"))
        with _halting():
            if found := load_shared(path):
                return found[1]
            arrays = compute()
            if is_writer():
                save_arrays(path, {"stage": self.stage, "label": label}, arrays)
        return arrays

    def identity(self, label: str = "", any_length: Collection[str] = ()) -> str:
        """A hash of all that the present stage depends on: the inputs, and the sections up to its own.

        Defaults are left out, so that a release that adds a key still knows the folders of those before it.
        """
        ignored = {"title", "description", "downloads", *self.later_stages}
        content = self.study.model_dump(mode="json", exclude=ignored, exclude_defaults=True)
        for name in any_length:
            if name in content and isinstance(getattr(self.study, name), Sampling):
                content[name] = {key: value for key, value in content[name].items() if key not in LENGTH_KEYS}
        text = json.dumps([RESULTS_VERSION, label, content, self.inputs.hashes])
        return hashlib.sha256(text.encode()).hexdigest()

    def _path(self, identity: str) -> Path:
        assert self.folder is not None
        path = self.folder / "checkpoints" / f"{self.stage}-{identity[:16]}.npz"
        first = not any(kept.name.startswith(f"{self.stage}-") for kept in self.kept)
        if first and is_writer() and not path.exists() and any(path.parent.glob(f"{self.stage}-*.npz")):
            say("  Starting afresh: the checkpoints here are of other data or settings")
        self.kept.add(path)
        return path

    @cached_property
    def _simulated(self) -> tuple[dict[str, Any], dict[str, Array]]:
        if self.study.simulated is None:
            return {}, {}
        return simulate_data(Experiment.of(self.study, Observations(self.territory)), self.study.simulated)


@contextmanager
def _halting() -> Iterator[None]:
    try:
        yield
    except StorageError as error:
        raise Halt(str(error)) from error
