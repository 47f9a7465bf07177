"""Nowcasts: what the latest counts will be once all their reports are in."""

from __future__ import annotations

import numpy as np

from spatial_epi.arrays import DAY, Array
from spatial_epi.data.completeness import Completeness, Revisions
from spatial_epi.data.counts import Counts, differenced
from spatial_epi.errors import InputError
from spatial_epi.experiment.observations import Observations
from spatial_epi.inference.noise import negative_binomial_draws
from spatial_epi.inference.workspace import Seed, Workspace
from spatial_epi.prediction.forecasting import check_sizes
from spatial_epi.prediction.prediction import Prediction, by_date_and_place

_FEWEST_NEIGHBOURS = 30


def nowcast(observations: Observations, *, draws: int = 1000, seed: Seed = 0) -> Prediction:
    """The final new counts of the incomplete reports of each table whose completeness is known.

    Places are drawn apart, and summed. `observed` holds what has been reported so far.
    """
    check_sizes(draws=draws)
    names, domain = nowcast_names(observations), observations.domain
    if not names:
        raise InputError("A nowcast needs a table with `editions` or a `report_delay`, or a line list by onset.")
    generator, places = Workspace.of(seed, "nowcast").generator(), [domain.places(each) for each in domain.levels]
    members = np.vstack([each.members.toarray() for each in places])
    final, so_far = {}, {}
    for name in names:
        counts = observations.by_region(name).usable()
        dates, reported, drawn = _final_counts(counts, draws, generator)
        days = round(counts.period.days)
        final[name] = by_date_and_place(
            _summed(drawn, members), dates, places, days=days, fitted_level=places[-1].level
        )
        so_far[name] = by_date_and_place(_summed(reported, members), dates, places, days=days)
    until = max(observations.raw(name).dates[-1] for name in names)
    return Prediction(domain, until, final, so_far, notes=observations.all_notes)


def nowcast_names(observations: Observations) -> list[str]:
    """The tables that have a usable report which is known to be still growing."""

    def growing(counts: Counts) -> bool:
        known = counts.completeness
        return known is not None and not known.guessed and bool(_open(counts.usable(), known).any())

    return [name for name in observations.names if growing(observations.raw(name))]


def _open(counts: Counts, completeness: Completeness) -> Array:
    """(dates - 1,): which of the reports after the first may still change."""
    return (completeness.as_of - counts.dates[1:]) / DAY < len(completeness.shares)


def _final_counts(counts: Counts, draws: int, generator: np.random.Generator) -> tuple[Array, Array, Array]:
    """The open dates, their reports (dates, regions), and draws (draws, dates, regions) of their final counts."""
    known = counts.completeness
    assert known is not None
    columns = 1 + np.flatnonzero(_open(counts, known))
    reported = (counts.values if counts.kind == "new" else differenced(counts.values))[:, columns].T
    shares, seen = known.between(counts.dates[columns - 1], counts.dates[columns]), np.fmax(reported, 0)
    drawn = np.empty((draws, *reported.shape))
    for row, column in enumerate(columns):
        if known.revisions is None:  # the late part of a Poisson count, under Jeffreys' prior for its mean
            shape = np.tile(seen[row] + 0.5, (draws, 1))
            drawn[:, row] = seen[row] + negative_binomial_draws(shape * (1 / shares[row] - 1), shape, generator)
        else:
            age = round((known.as_of - counts.dates[column]) / DAY / counts.period.days)
            drawn[:, row] = _like_earlier(seen[row], known.revisions, age, draws, generator)
    return counts.dates[columns], reported, np.where(np.isnan(reported), np.nan, drawn)


def _like_earlier(seen: Array, revisions: Revisions, age: int, draws: int, generator: np.random.Generator) -> Array:
    """(draws, regions): each count, revised like one of the nearest third, in size, of earlier ones of its age."""
    first, final = (each[revisions.age == age] for each in (revisions.first, revisions.final))
    if not len(first):
        return np.tile(seen, (draws, 1))
    order, count = np.argsort(first, kind="stable"), min(len(first), max(_FEWEST_NEIGHBOURS, len(first) // 3))
    ratios = ((final + 1) / (first + 1))[order]
    starts = np.clip(np.searchsorted(first[order], seen) - count // 2, 0, len(first) - count)
    return np.maximum(np.round((seen + 1) * ratios[starts + generator.integers(count, size=(draws, len(seen)))] - 1), 0)


def _summed(values: Array, members: Array) -> Array:
    """From (..., regions) to (..., places). A place is NaN only if all its regions are."""
    return np.where(np.isfinite(values) @ members.T > 0, np.nan_to_num(values) @ members.T, np.nan)
