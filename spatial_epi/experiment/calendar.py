"""Between the dates of the data and the days of a model."""

from __future__ import annotations

import datetime
from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from spatial_epi.arrays import DAY, Array
from spatial_epi.data.periods import MONTH, WEEK
from spatial_epi.errors import InputError

Date = datetime.date | np.datetime64 | str
When = float | Date
"""A date, or a number of days since day 0."""
Step = int | Literal["week", "month"]


def as_date(date: Date) -> np.datetime64:
    try:
        if not isinstance(date, int | float):  # which NumPy would count from 1970
            return np.datetime64(date, "D")
    except ValueError:
        pass
    raise InputError(f"{date!r} is no date. Write one as 2020-06-01.")


@dataclass(frozen=True)
class Calendar:
    """`start` is the date of day 0. A model that never meets a date needs none."""

    start: Date | None

    @property
    def first(self) -> np.datetime64:
        if self.start is None:
            raise InputError("The model needs the date of day 0, as in start = 2020-06-01. In a study, put it first.")
        return as_date(self.start)

    def days(self, dates: Array) -> Array:
        return (dates - self.first).astype(float)

    def day(self, when: When) -> float:
        if isinstance(when, datetime.date | np.datetime64 | str):
            return float((as_date(when) - self.first) / DAY)
        return when

    def dates(self, days: ArrayLike) -> Array:
        return self.first + np.asarray(days).astype("timedelta64[D]")

    def period_ends(self, period: Step, until: Date, ending: Date | None = None) -> Array:
        """The dates from the start to `until` that end a period of so many days, a week to Saturday, or a month.

        Periods of days are counted from the start, or else so that one of them is `ending` on that date.
        """
        if isinstance(period, str):
            return (WEEK if period == "week" else MONTH).between(self.first, as_date(until))
        offset = 0 if ending is None else int(self.day(ending)) % period
        return np.arange(self.first + offset * DAY, as_date(until) + DAY, period * DAY)
