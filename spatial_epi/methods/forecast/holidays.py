"""What public holidays do to a week's reports and to the next week's, as far as earlier ones show it."""

from __future__ import annotations

import datetime
from collections.abc import Iterable
from functools import lru_cache

import numpy as np
from dateutil.easter import easter

from spatial_epi.arrays import DAY, Array
from spatial_epi.errors import InputError
from spatial_epi.methods.forecast.series import Series, shifted

COMMON_SD, OWN_SD = 0.04, 0.06
"""Before any is seen: the effect on the logarithm of a count that all holidays share, and each one's own."""
_BACKLOG, _UNSETTLED_WEEKS = 2.0, 2
_LARGEST_BEND, _LEAST_NOISE = 1.5, 0.05


class Holidays:
    """Those of a `country`, such as "US" or "DE-BY", from the `first` date to the `last`.

    With no country they are Christmas, New Year and Easter. Where those are not kept, their effect is learnt to be nil.
    """

    def __init__(self, country: str | None, first: np.datetime64, last: np.datetime64) -> None:
        found = [each for year in range(first.item().year, last.item().year + 1) for each in _of_year(country, year)]
        self._days = np.array([day for day, _ in found], dtype="datetime64[D]")
        self._which = np.unique([name for _, name in found], return_inverse=True)[1]

    def within(self, edges: Array) -> Array:
        """(spans, holidays): 1 for each holiday that falls after one of the dates `edges`, and up to the next."""
        inside = (edges[:-1, None] < self._days) & (self._days <= edges[1:, None])
        return np.minimum(inside @ np.eye(self._which.max(initial=0) + 1)[self._which], 1)

    def effects(self, series: Series, edges: Array) -> Array:
        """(spans,): the effect on the log counts between `edges`, as a weekly series has shown it.

        It is a ridge regression of second differences, in which the epidemic's smooth course nearly cancels. Backlogs
        teach nothing of holidays, and nor do the last weeks, in which an effect cannot yet be told from a turn.
        """
        new, wanted = series.new.copy(), self._design(edges)
        new[new > _BACKLOG * (np.fmax(shifted(new, 1), shifted(new, -1)) + 1)] = np.nan
        new[:, -_UNSETTLED_WEEKS:] = np.nan
        weights = np.nan_to_num(np.sqrt(new[:, 2:] + new[:, 1:-1] + new[:, :-2]))
        seen = weights.any(axis=0)
        if not seen.any():
            return np.zeros(len(wanted))
        bends = np.clip(np.nan_to_num(np.diff(np.log(new + 0.5), 2)), -_LARGEST_BEND, _LARGEST_BEND)
        bend = np.average(bends[:, seen], axis=0, weights=weights[:, seen])
        design = np.diff(self._design(np.append(series.ends[0] - 7 * DAY, series.ends)), 2, axis=0)[seen]
        noise = max(1.5 * np.median(np.abs(bend)), _LEAST_NOISE)
        precision = design.T @ design + noise**2 * np.eye(design.shape[1])
        return wanted @ np.linalg.solve(precision, design.T @ bend)

    def _design(self, edges: Array) -> Array:
        """(spans, effects), in units of each effect's prior standard deviation. That on the week after is half."""
        during = self.within(np.append(edges[0] - 7 * DAY, edges))
        both = np.hstack([COMMON_SD * during.max(axis=1, keepdims=True), OWN_SD * during])
        return np.hstack([both[1:], both[:-1] / 2])


@lru_cache(maxsize=256)
def _of_year(country: str | None, year: int) -> Iterable[tuple[datetime.date, str]]:
    if country is None:
        good_friday = easter(year) - datetime.timedelta(2)
        return [
            (datetime.date(year, 1, 1), "New Year"),
            (good_friday, "Easter"),
            (datetime.date(year, 12, 25), "Christmas"),
        ]
    import holidays

    code, _, part = country.partition("-")
    try:
        return list(holidays.country_holidays(code, subdiv=part or None, years=year, observed=False).items())
    except NotImplementedError:
        raise InputError(
            f'No holidays are known for {country!r}. Give an ISO 3166 code, such as "US", "BR" or "DE-BY".'
        ) from None
