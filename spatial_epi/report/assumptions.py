"""What the default forecaster took for granted, for a reader who has the report and not the study."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace

from spatial_epi.methods.forecast.assumptions import Assumptions
from spatial_epi.report.blocks import FIRST_DIAGNOSTIC, Section, Table
from spatial_epi.report.chapter import Chapter


def with_assumptions(chapter: Chapter, disease: str, assumed: Assumptions, tables: Iterable[str]) -> Chapter:
    """A forecast's chapter, with the figures that it took for the disease and for the reporting of its `tables`."""
    rows = [
        ("Latent period, in days", assumed.latent_days),
        ("Infectious period, in days", assumed.infectious_days),
        ("Share of people whom a wave can reach", assumed.susceptible),
        ("Duration of immunity, in days", assumed.immunity_days),
    ]
    for name, signal in assumed.signals(tables).items():
        rows.append((f"Reported {name} for each infection", signal.ratio))
        rows.append((f"Days from infection to a report of {name}", signal.lag_days))
    text = (
        f"These figures, for {disease!r}, were not fitted to the latest counts. The susceptible share and the reports "
        "for each infection (ascertainment) set how soon a wave turns, unless there are earlier waves to learn from."
    )
    table = Table("The disease and its reporting", ("Assumption", "Value"), rows)
    section = Section("What the forecast assumes", [text, table], rank=FIRST_DIAGNOSTIC)
    return replace(chapter, sections=lambda: [*chapter.sections(), section])
