"""Running a study: its stages in order, then its files and its report."""

from __future__ import annotations

import time
from collections.abc import Iterator, Mapping
from importlib import import_module
from pathlib import Path
from typing import Any

from threadpoolctl import threadpool_limits

from spatial_epi.errors import InputError
from spatial_epi.parallel import is_writer
from spatial_epi.progress import say
from spatial_epi.report.exports import plain, write_json
from spatial_epi.report.page import Section, write_report
from spatial_epi.study import folder as run_folder
from spatial_epi.study.context import Context, Finding
from spatial_epi.study.inputs import open_study
from spatial_epi.study.overview import overview
from spatial_epi.study.stages import STAGES, stages_of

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
    left as it is, or extended if only the number of draws differs; any other change needs `overwrite`.
    """
    began, folder = time.monotonic(), default_folder(study) if out is None else Path(out)
    context = Context(open_study(study, data_dir, overrides), folder)
    if not (stages := stages_of(context.study)):
        raise InputError(f"{study}: has no stage to run. Add one of {', '.join(f'[{name}]' for name in STAGES)}.")
    heading = f"{context.study.title} {context.study.description}"
    identities = {"identity": context.identity(heading), "lineage": context.identity(any_length=STAGES)}
    # One thread in BLAS: the engines use the cores themselves, and sums must not depend on how many there are.
    with run_folder.locked(folder), threadpool_limits(1):
        earlier = run_folder.read_summary(folder) if (folder / run_folder.SUMMARY).exists() else {}
        if earlier and not overwrite:
            if earlier.get("lineage") != identities["lineage"]:
                raise InputError(
                    f"{folder}: holds a finished run with other data or settings. "
                    "Choose another --out, or add --overwrite, which still reuses the stages that have not changed."
                )
            if earlier["identity"] == identities["identity"] and all((folder / f).exists() for f in earlier["files"]):
                say(f"{folder} already holds this run, finished.")
                return earlier
        findings = {}
        for position, name in enumerate(stages):
            say(f"[{position + 1}/{len(stages)}] {name.replace('_', ' ')}")
            context.stage, context.later_stages = name, list(STAGES[STAGES.index(name) + 1 :])
            findings[name] = import_module(f"spatial_epi.study.stages.{name}").run(context)
        summary = _summary(context, findings) | identities
        if is_writer():
            run_folder.remove_results(folder, earlier)
            summary["files"] = _write(context, folder, findings, summary["warnings"], Path(study).stem)
            summary["seconds"] = round(time.monotonic() - began, 1)
            write_json(folder / run_folder.SUMMARY, summary)
    for warning in summary["warnings"]:
        say(f"warning: {warning}")
    return plain(summary)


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


def _write(
    context: Context, folder: Path, findings: Mapping[str, Finding], warnings: list[str], name: str
) -> list[str]:
    """Write everything but the summary, and return the names of the files."""
    say("Writing the report")
    before = _stamps(folder)
    everything = [*findings.values(), overview(context)]
    for file_name, write in {key: write for finding in everything for key, write in finding.files.items()}.items():
        write(folder / file_name)
    run_folder.write_resolved(folder / "resolved.toml", context.inputs)

    def sections() -> Iterator[Section]:
        for finding in everything:
            yield from finding.sections()

    verdicts = [verdict for finding in everything for verdict in finding.verdicts]
    write_report(folder, context.study.title or name, context.study.description, warnings, verdicts, sections())
    for stale in {*folder.glob("checkpoints/*-*.npz")} - context.kept:
        stale.unlink()
    return sorted(str(path.relative_to(folder)) for path, stamp in _stamps(folder).items() if before.get(path) != stamp)


def _stamps(folder: Path) -> dict[Path, int]:
    """A file that is written whole is a new file, so its inode tells it from the one that it replaced."""
    return {path: path.stat().st_ino for path in (*folder.glob("*"), *folder.glob("figures/*")) if path.is_file()}
