"""What a page opens with: the answers to its reader's questions, and whether to believe them."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

from spatial_epi.data.messages import counted
from spatial_epi.report.blocks import Answer, Verdict
from spatial_epi.report.chapter import Chapter

_UNTESTED = (
    "Nothing here was tested on counts that it had not seen. A backtest scores a method on past dates, and a "
    "validation tests a model."
)


@dataclass(frozen=True)
class Brief:
    """`answers` are by question. `findings` are the verdicts of chapters that answer none."""

    answers: dict[str, list[Answer]]
    findings: list[Verdict]
    checks: list[Verdict]
    warnings: Sequence[str]

    @classmethod
    def of(cls, chapters: Sequence[Chapter], warnings: Sequence[str]) -> Brief:
        answers, findings, checks = dict[str, list[Answer]](), [], []
        for chapter in chapters:
            own = list(chapter.answers())
            for answer in own:
                answers.setdefault(answer.question, []).append(answer)
            findings += [each for each in chapter.verdicts if each.good is None and not own]
            checks += [each for each in (*chapter.verdicts, *chapter.checks) if each.good is not None]
        return cls(answers, findings, sorted(checks, key=lambda each: (bool(each.good), not each.held_out)), warnings)

    @property
    def belief(self) -> Verdict:
        """All the checks in a few words."""
        question, failed = "Whether to believe it", sum(not each.good for each in self.checks)
        if failed:
            return Verdict(question, f"It failed {counted(failed, 'check')}", good=False)
        if any(each.held_out for each in self.checks):
            return Verdict(question, "It passed its checks" + (", with warnings" if self.warnings else ""), good=True)
        return Verdict(question, "Not tested on later data", _UNTESTED)
