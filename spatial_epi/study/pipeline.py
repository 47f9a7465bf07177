"""Running a study: its stages in order, then its files and its report."""

from __future__ import annotations

import time
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from threadpoolctl import threadpool_limits

from spatial_epi.errors import InputError, StorageError
from spatial_epi.inference.problem import Problem
from spatial_epi.parallel import from_writer, in_step
from spatial_epi.progress import say, say_notes
from spatial_epi.report import folder as run_folder
from spatial_epi.report.chapter import Chapter
from spatial_epi.report.overview import overview_chapter
from spatial_epi.report.writing import all_notes, summarise, write_chapters
from spatial_epi.study.checkpoints import LENGTH_KEYS, CheckpointedWorkspace, Halt, identity
from spatial_epi.study.context import Context
from spatial_epi.study.inputs import Inputs, open_study
from spatial_epi.study.provenance import RESOLVED, write_resolved
from spatial_epi.study.schema.fitting import Sampling
from spatial_epi.study.stages import STAGES, sections_read, stages_of
from spatial_epi.study.unused import unused

_SIMULATED = "The data are simulated from known parameters. This is no real outbreak."


def default_folder(study: Path | str) -> Path:
    return Path("runs", Path(study).stem)


def run(
    study: Path | str,
    out: Path | str | None = None,
    *,
    data_dir: Path | str | None = None,
    overrides: Mapping[str, Any] | None = None,
    overwrite: bool = False,
) -> dict[str, Any]:
    """Run a study file, or a built-in study, into the folder `out` (by default runs/NAME), and return its summary.

    `overrides` are values by dotted key. A run that was interrupted goes on from its checkpoints. A finished one is
    left as it is, or extended if it is only asked for more draws. Any other change needs `overwrite`, and so does
    replacing a file of your own.
    """
    began, folder = time.monotonic(), default_folder(study) if out is None else Path(out)
    inputs = open_study(study, data_dir, overrides)
    stages = stages_of(inputs.study)
    if not stages:
        raise InputError(f"{study}: has no stage to run. Add one of {', '.join(f'[{name}]' for name in STAGES)}.")
    context, identities = Context(inputs, sections_read(inputs.study, stages)), _identities(inputs)
    # One thread in BLAS: the engines use the cores themselves, and sums must not depend on how many there are.
    with run_folder.locked(folder), threadpool_limits(1):
        finished = from_writer(lambda: _finished(folder, identities, overwrite))
        if finished:
            say(f"{folder} already holds this run, finished.")
            return finished
        # Every run writes these two, so a clash with them need not wait for the end.
        from_writer(lambda: run_folder.protect(folder, ["report.html", RESOLVED], inputs.paths(), overwrite=overwrite))
        chapters, workspaces = _run_stages(context, stages, folder)
        posteriors = [posterior for workspace in workspaces for posterior in workspace.posteriors]
        cautions = [_SIMULATED, *unused(context)] if inputs.study.simulated else unused(context)
        summary = summarise(chapters, posteriors, context.notes, cautions) | identities

        def write() -> dict[str, Any]:
            say("Writing the report")
            with run_folder.staged(folder, summary, inputs.paths(), overwrite=overwrite) as staging:
                _write(context, staging, chapters, inputs.study.title or Path(study).stem, summary["warnings"])
                summary["seconds"] = round(time.monotonic() - began, 1)
            _drop_checkpoints(folder, workspaces)
            return run_folder.read_summary(folder)

        summary = from_writer(write)
    for warning in summary["warnings"]:
        say(f"warning: {warning}")
    return summary


def calibration_problem(
    study: Path | str, *, data_dir: Path | str | None = None, overrides: Mapping[str, Any] | None = None
) -> Problem:
    """A study's model, priors and data up to `calibration.until`, to sample or save yourself. No stage is run."""
    context = Context(open_study(study, data_dir, overrides))
    keys = context.study.calibration
    until = (keys.until if keys else None) or context.experiment.last_day()
    problem = context.experiment.as_of(until).problem(until)
    say_notes(note for note in context.notes if note.warning)
    return problem


def _run_stages(
    context: Context, stages: Sequence[str], folder: Path
) -> tuple[dict[str, Chapter], list[CheckpointedWorkspace]]:
    chapters, workspaces, order = {}, [], list(STAGES)
    for position, name in enumerate(stages, start=1):
        say(f"[{position}/{len(stages)}] {name.replace('_', ' ')}")
        workspaces.append(CheckpointedWorkspace(context.inputs, folder, name, order[order.index(name) + 1 :]))
        try:
            with in_step():
                chapters[name] = STAGES[name].run(context, workspaces[-1])
        except Halt as halt:
            raise StorageError(str(halt)) from halt.__cause__
    return chapters, workspaces


def _identities(inputs: Inputs) -> dict[str, Any]:
    """Hashes of the whole run and of all but its chains' lengths, and those lengths."""
    study = inputs.study

    def whole() -> str:
        return identity(inputs, f"{study.title} {study.description}")

    if from_writer(whole) != whole():  # the writer goes first, so that it does any downloading
        raise InputError("The ranks see different studies, data or releases. Put those on a disk that all share.")
    lengths: dict[str, float] = {}
    for name in stages_of(study):
        keys = getattr(study, name)
        sampler = keys.make_sampler() if isinstance(keys, Sampling) else None
        lengths |= {f"{name}.{key}": getattr(sampler, key) for key in LENGTH_KEYS if hasattr(sampler, key)}
    return {"identity": whole(), "lineage": identity(inputs, any_length=STAGES), "lengths": lengths}


def _finished(folder: Path, identities: Mapping[str, Any], overwrite: bool) -> dict[str, Any] | None:
    """The summary of this very run, if the folder holds it. A run that this one would not extend is protected."""
    earlier = run_folder.read_summary(folder) if (folder / run_folder.SUMMARY).exists() else None
    if earlier is None or overwrite:
        return None
    remedy = "Choose another --out, or add --overwrite, which still reuses the stages that have not changed."
    if earlier.get("lineage") != identities["lineage"]:
        raise InputError(f"{folder}: holds a finished run with other data or settings. {remedy}")
    for key, length in identities["lengths"].items():
        before = earlier.get("lengths", {}).get(key, 0)
        if length < before:
            raise InputError(f"{folder}: holds a longer run, with {key} = {before:g}. {remedy}")
    whole = all((folder / name).exists() for name in earlier["files"])
    return earlier if whole and earlier["identity"] == identities["identity"] else None


def _write(context: Context, folder: Path, chapters: Mapping[str, Chapter], title: str, warnings: list[str]) -> None:
    study, model = context.study, context.fit.experiment.full_model if context.fit else None
    notes = all_notes(chapters, context.notes)
    overview = overview_chapter(model, vars(context).get("domain"), notes, context.inputs.hashes, study.seed)
    write_resolved(folder / RESOLVED, context.inputs)
    write_chapters(folder, chapters, overview, title, study.description, warnings)


def _drop_checkpoints(folder: Path, workspaces: Sequence[CheckpointedWorkspace]) -> None:
    """Those of other data or settings."""
    kept = {path for workspace in workspaces for path in workspace.kept}
    for stage in STAGES:
        for stale in set(folder.glob(f"checkpoints/{stage}-*.npz")) - kept:
            stale.unlink()
