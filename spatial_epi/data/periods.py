"""The days, weeks or months by which counts are reported. Each is known by its last day."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from spatial_epi.arrays import DAY, Array

SATURDAY = np.datetime64("2000-01-01")
_DAYS = {"day": 1.0, "week": 7.0, "month": 365.25 / 12}


@dataclass(frozen=True)
class Period:
    """Calendar days or months, or weeks that end so many days after Saturday (`weekday`)."""

    name: Literal["day", "week", "month"]
    weekday: int = 0

    @classmethod
    def of(cls, dates: Array) -> Period:
        """The longest period that ends on each of the dates. One date alone is taken to end a week."""
        if len(np.unique(dates)) > 1 and begin_months(dates + DAY):
            return cls("month")
        weekdays = np.unique((dates - SATURDAY).astype(int) % 7)
        return cls("week", int(weekdays[0])) if len(weekdays) == 1 else cls("day")

    @classmethod
    def covering(cls, days: int | None, dates: Array) -> Period | None:
        """The weeks or months that end on the dates, if each count covers that many `days`, to the nearest."""
        if days == round(_DAYS["month"]) and begin_months(dates + DAY):
            return cls("month")
        return cls.of(dates[:1]) if days == 7 else None

    @property
    def days(self) -> float:
        """Its mean length."""
        return _DAYS[self.name]

    def ends(self, date: ArrayLike, later: ArrayLike) -> Array:
        """The ends of so many periods `later` than the last that had ended by `date`. The two broadcast."""
        day, later = np.asarray(date, "datetime64[D]"), np.asarray(later, int)
        if self.name == "month":
            return ((day + DAY).astype("datetime64[M]") + later.astype("timedelta64[M]")).astype("datetime64[D]") - DAY
        length = int(self.days)
        return day + (length * later - ((day - SATURDAY).astype(int) - self.weekday) % length) * DAY

    def end(self, date: ArrayLike, later: int = 0) -> np.datetime64:
        """One of `ends`."""
        return self.ends(date, [later])[0]

    def between(self, first: np.datetime64, last: np.datetime64) -> Array:
        """Every end from one date to another."""
        ends = self.ends(first, np.arange(int((last - first).astype(int) / self.days) + 3))
        return ends[(ends >= first) & (ends <= last)]


WEEK, MONTH = Period("week"), Period("month")


def begin_months(dates: Array) -> bool:
    return bool((dates.astype("datetime64[M]") == dates).all())
