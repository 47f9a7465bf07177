"""Learning a table's `Completeness`: from its editions, from a line list, from a stated delay, or from its look."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from spatial_epi.arrays import DAY, Array
from spatial_epi.data.completeness import COMPLETE, Completeness, Revisions
from spatial_epi.data.counts import Counts, ReportingDelays, differenced
from spatial_epi.errors import InputError

_AGES = 28  # days, or two reports if that is more; later revisions are taken for corrections
_LONGEST_DELAY = 120
_RECENT_ONSETS = 180  # days
_SHORT, _SHORTEST = 0.9, 0.6  # of what was to be expected: each day of a short ending, and its last
_ALL_PLACES = 0.9
_MOST_GROWTH = 1.25  # in one cycle, that is counted on to last; more may be a backlog


def with_editions(counts: Counts, earlier: Sequence[Counts]) -> Counts:
    """The latest edition of a table, with the completeness that its `earlier` editions show.

    The shares are a chain ladder over all places: each age's counts, against the same one edition later.
    """
    editions = [*(each for each in earlier if each.dates[-1] < counts.dates[-1]), counts]
    editions.sort(key=lambda each: each.dates[-1])
    step = int(np.median(np.diff(counts.dates) / DAY)) if len(counts.dates) > 1 else 1
    new = np.array([_new_like(counts, each) for each in editions])
    ends = np.searchsorted(counts.dates, [each.dates[-1] for each in editions], side="right")
    ages = ends[:, None] - 1 - np.arange(len(counts.dates))
    ages, reports = np.broadcast_to(ages[:, None], new.shape), max(2, _AGES // step)
    known = (ages[:-1] >= 0) & (ages[:-1] < reports) & (new[:-1] >= 0)
    if not (known & (new[-1] >= 0)).any():
        return counts

    log_shares = np.zeros(reports + 1)
    for age in reversed(range(reports)):
        pairs = known & (ages[:-1] == age) & (new[1:] >= 0)
        before, after = new[:-1][pairs], new[1:][pairs]
        if before.sum() > 0 and after.sum() > 0:
            final = after * np.exp(-log_shares[np.minimum(ages[1:][pairs], reports)])
            log_shares[age] = np.log(before.sum() / final.sum())
    days = np.diff(counts.dates)[::-1][:reports] // DAY
    shares = np.repeat(np.exp(log_shares[: len(days)]), days)

    pairs = known & (new[-1] >= 0)
    latest = np.broadcast_to(new[-1], known.shape)[pairs]
    revisions = Revisions(
        ages[:-1][pairs], new[:-1][pairs], latest * np.exp(-log_shares[_age_now(counts, pairs, reports)])
    )
    basis = f"{len(editions)} editions"
    return replace(counts, completeness=Completeness(counts.dates[-1], shares, basis, revisions))


def with_delay(counts: Counts, arrived: Array) -> Counts:
    """For a table by the date of the event, of which the share `arrived[k]` is reported within k days."""
    if counts.kind == "level":
        raise InputError(f"{counts.source}: a census is not reported late. Remove its delay, or set `kind`.")
    return replace(counts, completeness=Completeness(counts.dates[-1], arrived[arrived < COMPLETE], "the stated delay"))


def of_line_list(delays: ReportingDelays) -> Completeness:
    """By the reverse-time hazards of Lawless (1994), which allow for recent cases having had less time to be seen."""
    as_of = delays.report.max()
    ages, lags = ((as_of - delays.onset) / DAY).astype(int), ((delays.report - delays.onset) / DAY).astype(int)
    recent = (ages <= _RECENT_ONSETS) & (lags <= _LONGEST_DELAY)
    ages, lags, people = ages[recent], lags[recent], delays.people[recent]
    later = np.arange(1, lags.max(initial=0) + 1)[:, None]
    arrivals, at_risk = (lags == later) @ people, ((lags <= later) & (ages >= later)) @ people
    shares = np.cumprod((1 - arrivals / np.maximum(at_risk, 1))[::-1])[::-1]
    return Completeness(as_of, shares[shares < COMPLETE], "the line list's delays")


def with_short_ending(counts: Counts) -> Counts:
    """With its last reports marked as incomplete, if nothing is known of that and they are short in all places."""
    if counts.completeness or counts.kind == "level":
        return counts
    daily = counts.period.name == "day"
    if daily and (np.diff(counts.dates[-29:]) != DAY).any():
        return counts
    new = _new_like(counts, counts)
    for reports in range(6 if daily else 1, 0, -1):
        if _ends_short(new, reports, 7 if daily else 1):
            days = int((counts.dates[-1] - counts.dates[-1 - reports]) / DAY)
            return replace(counts, completeness=Completeness(counts.dates[-1], np.zeros(days), "", guessed=True))
    return counts


def _ends_short(new: Array, reports: int, cycle: int) -> bool:
    """Whether the last reports of (places, dates) fall far below both the level and the trend of the cycles before."""
    if new.shape[1] < 4 * cycle + reports or not np.isfinite(new[:, -reports:]).any(axis=0).all():
        return False
    past = np.maximum(np.nan_to_num(new[:, -4 * cycle - reports : -reports]), 0).reshape(len(new), 4, cycle)
    totals = past.sum(axis=(0, 2))
    if totals.min() <= 0:
        return False
    growth = np.diff(np.log(totals))
    level = min(totals[-1], _MOST_GROWTH * totals[-2])
    usual = (past[:, 1:, :reports] * (level / totals[1:])[:, None]).mean(axis=1)
    expected = np.where(np.isfinite(new[:, -reports:]), usual, 0) * np.exp(min(growth[-1], 0))
    seen = np.nan_to_num(new[:, -reports:])
    whole, ratios = expected.sum(axis=0), seen.sum(axis=0) / np.maximum(expected.sum(axis=0), 1e-9)
    doubt = 4 * np.sqrt(1 / max(whole[-1], 1e-9) + (growth.var() if cycle == 1 else 0))
    telling = expected.sum(axis=1) >= 10
    short = seen.sum(axis=1)[telling] < _SHORT * expected.sum(axis=1)[telling]
    everywhere = short.mean() >= _ALL_PLACES if telling.any() else True
    deep = whole[-1] >= 20 and ratios[-1] < min(_SHORTEST, np.exp(-doubt))
    # Leaving out a complete day costs little, and fitting an incomplete one much, so the days before need less proof.
    each_short = ratios < np.minimum(_SHORT, 1 - 1.5 / np.sqrt(np.maximum(whole, 25)))
    return bool(everywhere and deep and each_short.all())


def _new_like(latest: Counts, edition: Counts) -> Array:
    """An edition's new counts, in the regions and on the dates of the latest; NaN where it has none."""
    if edition.kind == "level":
        raise InputError(f"{edition.source}: a census cannot be nowcast. Remove `editions`, or set `kind`.")
    own = edition.values if edition.kind == "new" else differenced(edition.values)
    rows = {region: row for row, region in enumerate(edition.regions)}
    new, shared = np.full(latest.values.shape, np.nan), np.isin(edition.dates, latest.dates)
    for row, region in enumerate(latest.regions):
        if region in rows:
            new[row, np.isin(latest.dates, edition.dates)] = own[rows[region], shared]
    if edition.kind == "cumulative":  # a first total is no period's count
        new[:, 0] = np.nan
    return new


def _age_now(counts: Counts, pairs: Array, most: int) -> Array:
    """In reports, of each of the `pairs` (editions, regions, dates) in the latest edition."""
    return np.minimum(len(counts.dates) - 1 - np.nonzero(pairs)[2], most)
