"""Predictive checks as summaries, tables and PIT histograms."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from spatial_epi.prediction.checks import PIT_BINS, PredictiveCheck
from spatial_epi.report.blocks import Block, Picture, Table
from spatial_epi.report.style import BLUE, INK, panels

_FEWEST_DRAWN = 30  # counts; a histogram of fewer shows nothing


def check_summary(checks: Sequence[PredictiveCheck]) -> list[dict[str, Any]]:
    return [
        {
            "observable": each.name,
            "level": each.level,
            "counts": each.counts,
            "coverage_50": float(each.coverage(0.5)),
            "coverage_95": float(each.coverage(0.95)),
            "pit": each.histogram,
        }
        for each in checks
    ]


def check_blocks(label: str, checks: Mapping[str, Sequence[PredictiveCheck]]) -> Iterator[Block]:
    """A table of all the `checks`, which stand under what made their draws, and the histograms of the last."""
    rows = [
        (source, each.name, each.level, each.counts, f"{each.coverage(0.5):.0%}", f"{each.coverage(0.95):.0%}")
        for source, found in checks.items()
        for each in found
    ]
    if rows:
        yield Table("Coverage", ("Draws", "Counts of", "Level", "Counts", "In the 50% interval", "In the 95%"), rows)
    source, last = list(checks.items())[-1]
    if drawn := [each for each in last if each.counts >= _FEWEST_DRAWN]:
        caption = (
            f"Where the counts fall among the draws of the {source}. Level bars are right; a U means intervals that "
            "are too narrow, and a slope a bias. Counts that were fitted make a hump."
        )
        yield Picture(f"{label}-pit", _histograms(drawn), caption)


def _histograms(checks: Sequence[PredictiveCheck]) -> Figure:
    figure, grid = panels(len(checks), columns=min(len(checks), 3))
    for axes, each in zip(grid, checks, strict=True):
        axes.stairs(PIT_BINS * each.histogram, np.linspace(0, 1, PIT_BINS + 1), fill=True, color=BLUE, alpha=0.55)
        axes.axhline(1, color=INK, linewidth=0.8)
        axes.set(title=f"{each.name} by {each.level}", xlabel="PIT", ylabel="density")
    return figure
