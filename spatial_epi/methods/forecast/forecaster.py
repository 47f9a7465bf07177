"""A forecast: fit the weeks before a date, then draw epidemics and their reports for the weeks after it."""

from __future__ import annotations

import datetime
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from spatial_epi.arrays import Array, Named
from spatial_epi.data.counts import Counts
from spatial_epi.data.messages import counted, listed
from spatial_epi.data.periods import MONTH
from spatial_epi.data.weeks import daily_totals, forecast_period
from spatial_epi.errors import InputError, Note
from spatial_epi.methods.forecast.assumptions import Assumptions
from spatial_epi.methods.forecast.epidemic import REMEDY, Epidemic
from spatial_epi.methods.forecast.fit import Fitter, WindowFit
from spatial_epi.methods.forecast.metapopulation import Metapopulation
from spatial_epi.methods.forecast.months import as_weeks, on_slow_clock
from spatial_epi.methods.forecast.prior import Layout
from spatial_epi.methods.forecast.reports import SETTLED, reported_shares
from spatial_epi.methods.forecast.window import FittedWeeks, delays
from spatial_epi.prediction.forecasting import stale_notes

TARGETS: tuple[str, ...] = ("cases", "deaths")
BATCH = 16
"""Pairs of epidemics that are solved at once, which bounds the memory."""
REPORTS_PER_EPIDEMIC = 4
UNSETTLED = 2.0


@dataclass(frozen=True, eq=False)
class Forecast:
    """`draws[target]` (draws, regions, horizons): new counts in the weeks after `reference_date`.

    Without a map they are NaN for a region with no usable report. `reproduction` (epidemics, regions, weeks + 1) is
    the effective reproduction number at weekly steps up to `date`, the last day of the data, and `infectious` the
    people to whom it applies. For monthly counts, these weeks are months.
    """

    regions: tuple[str, ...]
    date: np.datetime64
    reference_date: np.datetime64
    draws: dict[str, Array]
    reproduction: Array
    infectious: Array
    notes: tuple[Note, ...]


@dataclass(frozen=True, eq=False)
class Forecaster:
    """Forecasts so many `weeks` in the regions of a `ground`, from about `draws` simulated epidemics.

    This is the default forecaster on plain arrays. `DefaultForecast` gives its results as a `Prediction`.
    """

    ground: Metapopulation
    assumptions: Assumptions = field(default_factory=Assumptions)
    weeks: int = 4
    draws: int = 500

    def __call__(
        self, counts: Mapping[str, Counts], date: datetime.date | np.datetime64 | str | None = None, seed: int = 0
    ) -> Forecast:
        """From `cases`, `deaths` or both, in the order of the ground's regions. Nothing after `date` is read."""
        known = self._known(counts, date)
        latest = max(table.dates[-1] for table in known.values())
        last = latest if date is None else np.datetime64(date, "D")
        period = forecast_period(known.values())
        reference = period.end(last)
        if period == MONTH:
            weeks = {name: as_weeks(table, reference) for name, table in known.items()}
            forecast, misdated = self._by_month(weeks, reference, seed), stale_notes(weeks, reference)
            notes = (*stale_notes(known, reference), *(note for note in forecast.notes if note not in misdated))
            return replace(forecast, notes=notes)
        last = max(latest, reference)
        window = FittedWeeks(self.ground, known, last, self.assumptions)
        regions = next(iter(known.values())).regions
        silent = {name: np.isnan(window.data[:, span]).all(axis=1) for name, span in window.spans.items()}
        if all(mask.all() for mask in silent.values()):
            raise InputError(
                f"{next(iter(known.values())).source}: has no new counts in the {self.assumptions.window_weeks} weeks "
                f"up to {last}. A forecast needs at least two reports, and a running total that does not fall."
            )
        fit = self._fitter(window)
        generator = np.random.default_rng([seed, last.item().toordinal()])
        head_start = {name: _so_far(table, reference, last) for name, table in known.items()}
        weights = {name: self._weights(window, name, last - reference, head_start[name]) for name in known}
        pairs = -(-self.draws // 2)
        batches = [
            self._draw(window, fit, weights, min(BATCH, pairs - done), generator) for done in range(0, pairs, BATCH)
        ]
        draws = {name: np.concatenate([batch[name] for batch in batches]) for name in batches[0]}
        failures = _failures(2 * pairs, len(draws["infectious"]))
        unknown = {name: mask & (mask.all() or not self.ground.coupled) for name, mask in silent.items()}
        for name in known:
            draws[name][..., 0] += np.nan_to_num(head_start[name])
            draws[name][:, unknown[name]] = np.nan
        reproduction, infectious = draws.pop("reproduction"), draws.pop("infectious")
        reproduction[:, np.all(list(unknown.values()), axis=0)] = np.nan
        notes = (*failures, *stale_notes(known, last), *_notes(regions, window, fit, silent, unknown))
        return Forecast(regions, last, reference, draws, reproduction, infectious, notes)

    def _known(
        self, counts: Mapping[str, Counts], date: datetime.date | np.datetime64 | str | None
    ) -> dict[str, Counts]:
        if not counts or not set(counts) <= set(TARGETS):
            raise InputError(f"A forecast takes counts named 'cases', 'deaths' or both, not {list(counts)}.")
        regions = next(iter(counts.values())).regions
        known = {}
        for name in (name for name in TARGETS if name in counts):
            table = counts[name] if date is None else counts[name].until(np.datetime64(date, "D"))
            if table.regions != regions or len(regions) != self.ground.size:
                raise InputError(
                    f"{table.source}: must have the ground's {self.ground.size} regions, in its order. Use `align`."
                )
            reported = table.dates[~np.isnan(table.values).all(axis=0)]
            known[name] = table.until(reported[-1] if reported.size else table.dates[0])
        return known

    def _weights(self, window: FittedWeeks, name: str, lead: np.timedelta64, so_far: Array) -> Array:
        """(regions, horizons, days): the share of each day's events that is yet to be reported in each week."""
        passed = int(lead.astype(int))
        day = np.arange(7 * self.weeks)
        wanted = np.isnan(so_far)[:, None] | (day >= passed)
        weights = window.reports[name].weekdays[:, (day - passed) % 7] * wanted
        start = 7 * self.assumptions.window_weeks - passed
        reported = delays(self.assumptions, name, 7 * self._epidemic.weeks)[start : start + len(day)]
        return (weights[:, None] * (day // 7 == np.arange(self.weeks)[:, None])) @ reported

    def _draw(
        self,
        window: FittedWeeks,
        fit: WindowFit,
        weights: Mapping[str, Array],
        pairs: int,
        generator: np.random.Generator,
    ) -> dict[str, Array]:
        layout, past = self._fitter.layout, self.assumptions.window_weeks
        deviations = fit.posterior.deviations(pairs, generator)
        unknowns = fit.mode + np.concatenate([deviations, -deviations])
        outputs = self._epidemic(unknowns[..., layout.drivers], window.immune)
        solved = np.isfinite(outputs["cases"][:, -1]).all(axis=1)
        if not solved.all():
            unknowns, outputs = unknowns[solved], {name: output[solved] for name, output in outputs.items()}
        susceptible, infectious = (
            outputs[name][:, : 7 * past + 1 : 7].swapaxes(1, 2) for name in ("susceptible", "infectious")
        )
        transmission = np.exp(unknowns[..., layout.transmission][..., : past + 1])
        drawn = {"reproduction": transmission * susceptible / self.ground.population[:, None], "infectious": infectious}
        for name, weight in weights.items():
            events = (weight @ np.diff(outputs[name], axis=1).T).transpose(2, 0, 1)
            mean = np.maximum(events, 0) * np.exp(unknowns[..., layout.ratio(name)][..., past:])
            drawn[name] = fit.noise[name].sample(np.tile(mean, (REPORTS_PER_EPIDEMIC, 1, 1)), generator)
        return drawn

    @cached_property
    def _by_month(self) -> Forecaster:
        return replace(self, assumptions=on_slow_clock(self.assumptions))

    @cached_property
    def _epidemic(self) -> Epidemic:
        return Epidemic(self.ground, self.assumptions, self.assumptions.window_weeks + self.weeks)

    @cached_property
    def _fitter(self) -> Fitter:
        return Fitter(self.ground, self.assumptions, Layout(self._epidemic.weeks))


def _so_far(counts: Counts, reference: np.datetime64, last: np.datetime64) -> Array:
    """(regions,): what is already reported of the first week; NaN if that is unknown, incomplete or negative."""
    days = int((last - reference).astype(int))
    totals, settled = daily_totals(counts, last, days), (reported_shares(counts, last, days) > SETTLED).all()
    new = totals[:, -1] - totals[:, 0]
    return np.where(settled & (new >= 0), new, np.nan)


def _failures(tried: int, solved: int) -> list[Note]:
    if not solved:
        raise InputError(f"None of the forecast's epidemics can be solved. {REMEDY}")
    text = f"{tried - solved} of {tried} epidemics could not be solved, and are left out. {REMEDY}"
    return [Note(text, warning=True)] if solved < tried else []


def _notes(
    regions: tuple[str, ...], window: FittedWeeks, fit: WindowFit, silent: Named, unknown: Named
) -> tuple[Note, ...]:
    def named(mask: Array) -> str:
        return f"{counted(int(mask.sum()), 'region')}: {listed(regions[row] for row in np.flatnonzero(mask))}"

    notes = []
    for name, reports in window.reports.items():
        if reports.falls.size:
            text = f"The running total of {name} fell in {counted(reports.falls.size, 'span')} of days, left unfitted."
            notes.append(Note(text, float(reports.falls.sum())))
        if reports.backlogs.size:
            text = (
                f"{counted(reports.backlogs.size, 'daily report')} of {name} stood far above the days around; "
                "the excess was taken for a backlog and not fitted."
            )
            notes.append(Note(text, float(reports.backlogs.sum().round())))
        if silent[name].any():
            outcome = "there is no forecast" if unknown[name].any() else "the forecast rests on the other regions"
            notes.append(Note(f"With no usable report of {name}, {outcome} for {named(silent[name])}.", warning=True))
    if (unsettled := fit.unsettled > UNSETTLED).any():
        notes.append(Note(f"The fit had not settled in {named(unsettled)}. Check their counts.", warning=True))
    return tuple(notes)
