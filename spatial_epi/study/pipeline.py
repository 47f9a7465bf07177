"""Running a study: its stages in order, then its files and its report."""

from __future__ import annotations

import time
from collections.abc import Callable, Mapping
from importlib import import_module
from pathlib import Path
from typing import Any

from threadpoolctl import threadpool_limits

from spatial_epi.errors import InputError, StorageError
from spatial_epi.inference.problem import Problem
from spatial_epi.parallel import from_writer
from spatial_epi.progress import say, say_notes
from spatial_epi.report.exports import write_json
from spatial_epi.report.page import write_report
from spatial_epi.study import folder as run_folder
from spatial_epi.study.context import LENGTH_KEYS, Context, Finding, Halt
from spatial_epi.study.inputs import open_study
from spatial_epi.study.overview import overview
from spatial_epi.study.schema.fitting import Sampling
from spatial_epi.study.stages import STAGES, stages_of

_WITHOUT_MODEL = ("forecast", "incubation")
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
    left as it is, or extended if it is only asked for more draws; any other change needs `overwrite`.
    """
    began, folder = time.monotonic(), default_folder(study) if out is None else Path(out)
    context = Context(open_study(study, data_dir, overrides), folder)
    if not (stages := stages_of(context.study)):
        raise InputError(f"{study}: has no stage to run. Add one of {', '.join(f'[{name}]' for name in STAGES)}.")
    identities = _identities(context)
    # One thread in BLAS: the engines use the cores themselves, and sums must not depend on how many there are.
    with run_folder.locked(folder), threadpool_limits(1):
        if finished := from_writer(lambda: _finished(folder, identities, overwrite)):
            say(f"{folder} already holds this run, finished.")
            return finished
        findings = {}
        for position, name in enumerate(stages):
            say(f"[{position + 1}/{len(stages)}] {name.replace('_', ' ')}")
            context.stage, context.later_stages = name, list(STAGES[STAGES.index(name) + 1 :])
            try:
                findings[name] = import_module(f"spatial_epi.study.stages.{name}").run(context)
            except Halt as halt:
                raise StorageError(str(halt)) from halt.__cause__
        summary = _summary(context, findings) | identities
        summary = from_writer(lambda: _write(context, folder, findings, summary, Path(study).stem, began))
    for warning in summary["warnings"]:
        say(f"warning: {warning}")
    return summary


def calibration_problem(
    study: Path | str, *, data_dir: Path | str | None = None, overrides: Mapping[str, Any] | None = None
) -> Problem:
    """A study's model, priors and data up to `calibration.until`, to sample or save yourself. No stage is run."""
    context = Context(open_study(study, data_dir, overrides))
    experiment, keys = context.experiment, context.study.calibration
    problem = experiment.problem(keys.until if keys and keys.until else experiment.last_day())
    say_notes(note for note in context.notes if note.warning)
    return problem


def _identities(context: Context) -> dict[str, Any]:
    """Hashes of the whole run and of all but its chains' lengths, and those lengths."""
    study = context.study

    def identity() -> str:
        return context.identity(f"{study.title} {study.description}")

    if from_writer(identity) != identity():  # the writer goes first, so that it does any downloading
        raise InputError("The ranks see different studies, data or releases. Put those on a disk that all share.")
    sections = {name: getattr(study, name) for name in stages_of(study)}
    samplers = {name: keys.make_sampler() for name, keys in sections.items() if isinstance(keys, Sampling)}
    lengths = {
        f"{name}.{key}": getattr(sampler, key)
        for name, sampler in samplers.items()
        for key in LENGTH_KEYS
        if hasattr(sampler, key)
    }
    return {"identity": identity(), "lineage": context.identity(any_length=STAGES), "lengths": lengths}


def _finished(folder: Path, identities: Mapping[str, Any], overwrite: bool) -> dict[str, Any] | None:
    """The summary of this very run, if the folder holds it. A run that this one would not extend is protected."""
    earlier = run_folder.read_summary(folder) if (folder / run_folder.SUMMARY).exists() else None
    if earlier is None or overwrite:
        return None
    remedy = "Choose another --out, or add --overwrite, which still reuses the stages that have not changed."
    if earlier.get("lineage") != identities["lineage"]:
        raise InputError(f"{folder}: holds a finished run with other data or settings. {remedy}")
    for key, length in identities["lengths"].items():
        if length < (before := earlier.get("lengths", {}).get(key, 0)):
            raise InputError(f"{folder}: holds a longer run, with {key} = {before:g}. {remedy}")
    whole = all((folder / name).exists() for name in earlier["files"])
    return earlier if whole and earlier["identity"] == identities["identity"] else None


def _summary(context: Context, findings: Mapping[str, Finding]) -> dict[str, Any]:
    figures = [posterior.figures for posterior in context.posteriors]
    summary: dict[str, Any] = {"format_version": run_folder.FORMAT_VERSION, "seconds": None}
    for key, worst in (("max_rhat", max), ("min_ess", min), ("solves", sum), ("failed_solves", sum)):
        if found := [each[key] for each in figures if key in each]:
            summary[key] = worst(found)
    warnings = [warning for posterior in context.posteriors for warning in posterior.warnings]
    warnings += [_SIMULATED] if context.study.simulated else []
    warnings += [warning for finding in findings.values() for warning in finding.warnings]
    warnings += [note.text for note in context.notes if note.warning]
    summary["verdicts"] = {v.subject: v.outcome for finding in findings.values() for v in finding.verdicts}
    summary["warnings"] = list(dict.fromkeys(warnings))
    summary |= {name: finding.summary for name, finding in findings.items()}
    summary["notes"] = [vars(note) for note in dict.fromkeys(context.notes)]
    return summary


def _files(findings: Mapping[str, Finding]) -> dict[str, Callable[[Path], None]]:
    """Where stages give one name, the last that uses the [model] keeps it, and the others' files become STAGE-NAME."""
    files: dict[str, Callable[[Path], None]] = {}
    of_model = [stage for stage in findings if stage not in _WITHOUT_MODEL]
    for stage in (*reversed(of_model), *(stage for stage in _WITHOUT_MODEL if stage in findings)):
        files |= {f"{stage}-{name}" if name in files else name: write for name, write in findings[stage].files.items()}
    return files


def _write(
    context: Context, folder: Path, findings: Mapping[str, Finding], summary: dict[str, Any], name: str, began: float
) -> dict[str, Any]:
    """Write the results, all or none, and return the summary as it was written."""
    say("Writing the report")
    study, general = context.study, overview(context)
    everything, files = [*findings.values(), general], {**_files(findings), **general.files}
    sections = (section for finding in everything for section in finding.sections())
    verdicts = [verdict for finding in everything for verdict in finding.verdicts]
    with run_folder.staged(folder) as staging:
        for file, write in files.items():
            write(staging / file)
        run_folder.write_resolved(staging / "resolved.toml", context.inputs)
        write_report(staging, study.title or name, study.description, summary["warnings"], verdicts, sections)
        summary |= {"files": run_folder.files_in(staging), "seconds": round(time.monotonic() - began, 1)}
        read = context.inputs.paths()
        for clash in (folder / file for file in summary["files"] if (folder / file).resolve() in read):
            raise InputError(f"{clash}: is an input, and a result has the same name. Rename it, or change --out.")
        write_json(staging / run_folder.SUMMARY, summary)
    for stale in {path for stage in STAGES for path in folder.glob(f"checkpoints/{stage}-*.npz")} - context.kept:
        stale.unlink()
    return run_folder.read_summary(folder)
