"""A backtest's scores against the baseline's: as a chapter, and as a folder of its own."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from spatial_epi.data import safe_file_name
from spatial_epi.data.messages import counted
from spatial_epi.data.periods import MONTH
from spatial_epi.files import write_text
from spatial_epi.prediction.backtest import Backtest
from spatial_epi.prediction.baseline import BASELINE
from spatial_epi.prediction.hubverse import MODEL, to_hubverse
from spatial_epi.prediction.scoring import mean_scores
from spatial_epi.report.answers import coverage_check, links
from spatial_epi.report.backtest_sections import backtest_sections
from spatial_epi.report.blocks import Answer, Verdict
from spatial_epi.report.chapter import Chapter, Files
from spatial_epi.report.exports import write_csv
from spatial_epi.report.folder import FORMAT_VERSION
from spatial_epi.report.overview import overview_chapter
from spatial_epi.report.skill import Skill
from spatial_epi.report.writing import write_chapters


def backtest_chapter(scores: pd.DataFrame, backtest: Backtest | None = None) -> Chapter:
    """Of the table that `backtest` returns. With the whole `backtest`, it has maps and the forecasts themselves."""
    means, verdicts, checks = mean_scores(scores), [], []
    skills = [Skill(target, scores, backtest) for target in scores.index.unique("target")]
    for row in means[means["model"] != BASELINE].itertuples():
        subject, outcome = f"backtest of {row.target}", f"{row.wis_ratio:.2f} of the baseline's WIS"
        detail = f"Over {counted(row.forecasts, 'forecast')}."
        verdicts.append(Verdict(subject, outcome, detail, bool(row.wis_ratio < 1), held_out=True))
        checks += coverage_check(f"later {row.target}", row.coverage_95)
    return Chapter(
        {"scores": means.to_dict("records")},
        verdicts,
        scores.attrs.get("warnings", ()),
        partial(backtest_sections, skills),
        {"scores.csv": lambda path: write_csv(path, scores.reset_index())},
        answers=partial(_answers, skills),
        checks=checks,
        topics=lambda: [each.topic() for each in skills],
    )


def _answers(skills: Sequence[Skill]) -> Iterator[Answer]:
    for skill in skills:
        ratios, whole = skill.by("horizon")["wis_ratio"], skill.by().iloc[0]
        ratio, (first, last) = whole["wis_ratio"], ratios.index[[0, -1]]
        text = f"Its weighted interval score is {ratio:.2f} of the baseline's."
        if first != last:
            text += f" That is {ratios[first]:.2f} at horizon {first}, and {ratios[last]:.2f} at horizon {last}."
        headline = f"{abs(1 - ratio):.0%} {'better' if ratio < 1 else 'worse'}" if np.isfinite(ratio) else "Unknown"
        yield Answer("Against the baseline", f"{headline} for {skill.target}", text)
        text = f"That is for the 95% intervals. The 50% intervals held {whole['coverage_50']:.0%}."
        yield Answer("How often the intervals held", f"{whole['coverage_95']:.0%} of the time for {skill.target}", text)
        if len(skill.places) > 1:
            ratios = skill.by_place("wis_ratio")
            worse = np.flatnonzero(ratios > 1)
            lost = (skill.by_place("wis") * (1 - 1 / np.maximum(ratios, 1)))[worse]
            headline = f"{len(worse):,} of {counted(len(skill.places), 'region')} for {skill.target}"
            text = "The forecaster fell furthest behind it in" if len(worse) else ""
            yield Answer("Where the baseline did better", headline, text, links(skill.places, worse[np.argsort(-lost)]))


def backtest_files(targets: Iterable[str]) -> list[str]:
    """The names of those that `write_backtest` always writes."""
    return [f"{MODEL}.csv", f"{BASELINE}.csv", "scores.csv", "report.html", *map(_truth_file, targets)]


def write_backtest(folder: Path, backtest: Backtest, title: str, description: str) -> None:
    def forecasts(path: Path, model: str) -> None:
        rows = backtest.forecasts[backtest.forecasts.index.get_level_values("model") == model]
        write_csv(path, to_hubverse(rows, monthly=backtest.period == MONTH))

    files: Files = {f"{model}.csv": partial(forecasts, model=model) for model in (MODEL, BASELINE)}
    for name, counts in backtest.truth.items():
        files[_truth_file(name)] = partial(write_text, text=counts.cumulative().to_csv())
    chapter = backtest_chapter(backtest.scores, backtest)
    chapters = {"backtest": replace(chapter, files=chapter.files | files)}
    warnings = [note.text for note in backtest.notes if note.warning]
    overview = overview_chapter(None, None, [note for note in backtest.notes if not note.warning])
    write_chapters(folder, chapters, overview, title, description, warnings)


def backtest_summary(backtest: Backtest, method: str) -> dict[str, Any]:
    return {
        "format_version": FORMAT_VERSION,
        "warnings": [note.text for note in backtest.notes if note.warning],
        "backtest": {"method": method, "scores": mean_scores(backtest.scores).to_dict("records")},
        "notes": [vars(note) for note in backtest.notes],
    }


def _truth_file(target: str) -> str:
    return f"truth-{safe_file_name(target)}.csv"
