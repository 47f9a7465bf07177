"""From chapters to a folder of results: summary.json, the data files and the page."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any

from spatial_epi.errors import Note
from spatial_epi.inference.posterior import Posterior
from spatial_epi.report.blocks import Section
from spatial_epi.report.brief import Brief
from spatial_epi.report.chapter import Chapter, Files
from spatial_epi.report.explorer.topics import Topic, gathered
from spatial_epi.report.folder import FORMAT_VERSION
from spatial_epi.report.page import Page, write_page

_BESIDE_THE_MODEL = ("forecast", "incubation")


def summarise(
    chapters: Mapping[str, Chapter],
    posteriors: Sequence[Posterior],
    notes: Iterable[Note],
    cautions: Sequence[str] = (),
) -> dict[str, Any]:
    """The content of summary.json. `posteriors` are all that were sampled; `cautions` are further warnings."""
    summary: dict[str, Any] = {"format_version": FORMAT_VERSION, "seconds": None}
    for key, worst in (("max_rhat", max), ("min_ess", min), ("solves", sum), ("failed_solves", sum)):
        figures = [posterior.figures[key] for posterior in posteriors if key in posterior.figures]
        if figures:
            summary[key] = worst(figures)
    notes = all_notes(chapters, notes)
    warnings = [text for posterior in posteriors for text in posterior.warnings]
    warnings += cautions
    warnings += [text for chapter in chapters.values() for text in chapter.warnings]
    warnings += [note.text for note in notes if note.warning]
    summary["verdicts"] = {each.subject: each.outcome for chapter in chapters.values() for each in chapter.verdicts}
    summary["warnings"] = list(dict.fromkeys(warnings))
    summary |= {name: chapter.summary for name, chapter in chapters.items()}
    summary["notes"] = [vars(note) for note in notes]
    return summary


def all_notes(chapters: Mapping[str, Chapter], notes: Iterable[Note]) -> list[Note]:
    """Those on the input and those of the chapters, each once."""
    return list(dict.fromkeys([*notes, *(note for chapter in chapters.values() for note in chapter.notes)]))


def write_chapters(
    folder: Path, chapters: Mapping[str, Chapter], overview: Chapter, title: str, description: str, warnings: list[str]
) -> None:
    """Every chapter's files, report.html and figures/."""
    files = [partial(write, folder / name) for name, write in (_files(chapters) | overview.files).items()]
    write_page(folder, page_of({**chapters, "overview": overview}, title, description, warnings), beside=files)


def page_of(chapters: Mapping[str, Chapter], title: str, description: str, warnings: Sequence[str]) -> Page:
    def sections() -> list[Section]:
        return [section for chapter in chapters.values() for section in chapter.sections()]

    def topics() -> list[Topic]:
        return gathered({name: list(chapter.topics()) for name, chapter in chapters.items()})

    return Page(title, description, Brief.of(list(chapters.values()), warnings), sections, topics)


def _files(chapters: Mapping[str, Chapter]) -> Files:
    """Where chapters give one name, the last that is about the model keeps it. Other files become CHAPTER-NAME."""
    of_model = [name for name in chapters if name not in _BESIDE_THE_MODEL]
    files: Files = {}
    for chapter in (*reversed(of_model), *(name for name in _BESIDE_THE_MODEL if name in chapters)):
        for name, write in chapters[chapter].files.items():
            files[f"{chapter}-{name}" if name in files else name] = write
    return files
