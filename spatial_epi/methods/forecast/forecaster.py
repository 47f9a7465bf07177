"""A forecast: fit the weeks before a date, then draw epidemics and their reports for the weeks after it."""

from __future__ import annotations

import datetime
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import compress

import numpy as np
import pandas as pd

from spatial_epi.arrays import Array, Named
from spatial_epi.data.counts import Counts
from spatial_epi.data.messages import counted, listed
from spatial_epi.data.periods import MONTH
from spatial_epi.data.weeks import daily_totals, forecast_period, unreported
from spatial_epi.errors import InputError, Note
from spatial_epi.methods.forecast.assumptions import Assumptions
from spatial_epi.methods.forecast.discounted import discount_notes, discounted_reports
from spatial_epi.methods.forecast.epidemic import REMEDY, Epidemic
from spatial_epi.methods.forecast.fit import Fitter, WindowFit
from spatial_epi.methods.forecast.learning import Learnt, learn
from spatial_epi.methods.forecast.metapopulation import COUNTLESS, Metapopulation
from spatial_epi.methods.forecast.months import as_months, as_weeks, on_slow_clock
from spatial_epi.methods.forecast.reports import SETTLED, reported_shares
from spatial_epi.methods.forecast.window import FittedWeeks, delays, events
from spatial_epi.prediction.forecasting import stale_notes
from spatial_epi.storage import offer_for_arrays

BATCH = 16
"""Pairs of epidemics that are solved at once, with random numbers of their own. This bounds the memory."""
MANY_REGIONS = 1000
"""Beyond so many, a batch is half as large."""
REPORTS_PER_EPIDEMIC = 4
FITTED_PAIRS = 96
"""So many pairs of epidemics also give the reports of the weeks that were fitted."""
UNSETTLED = 2.0
_NO_POPULATION = "With no [population] the susceptible never run short, and a large wave is forecast to go on too long."


@dataclass(frozen=True, eq=False)
class Forecast:
    """`draws[target]` (draws, regions, horizons): new counts in the weeks after `reference_date`.

    Without a map they are NaN for a region with no usable report. `reproduction` (epidemics, regions, weeks + 1) is
    the effective reproduction number at weekly steps up to `date`, the last day of the data, and `infectious` the
    people to whom it applies. For monthly counts, these weeks are months. `discounted` lists the reports that were
    left out or given little weight. `fitted[target]` are draws like `draws`, of the weeks up to `reference_date`. On a
    map, `by_node` (weeks, nodes) has the infectious people of the likeliest epidemic, from Rt's first week onwards.
    """

    regions: tuple[str, ...]
    date: np.datetime64
    reference_date: np.datetime64
    draws: dict[str, Array]
    reproduction: Array
    infectious: Array
    notes: tuple[Note, ...]
    discounted: pd.DataFrame
    fitted: dict[str, Array] = field(default_factory=dict)
    by_node: Array | None = None


@dataclass(frozen=True, eq=False)
class Forecaster:
    """Forecasts so many `weeks` in the regions of a `ground`, from about `draws` simulated epidemics.

    This is the default forecaster's mechanistic model, on plain arrays. `DefaultForecast` adds its statistical
    partner, and gives a `Prediction`. Warnings call a region by its entry in `names`, if it has one.
    """

    ground: Metapopulation
    assumptions: Assumptions = field(default_factory=Assumptions)
    weeks: int = 4
    draws: int = 500
    names: Mapping[str, str] = field(default_factory=dict, kw_only=True)

    def __call__(
        self, counts: Mapping[str, Counts], date: datetime.date | np.datetime64 | str | None = None, seed: int = 0
    ) -> Forecast:
        """From tables by name, in the order of the ground's regions. Nothing after `date` is read."""
        known = self._known(counts, date)
        latest, period = max(table.dates[-1] for table in known.values()), forecast_period(known.values())
        reference = period.end(latest if date is None else np.datetime64(date, "D"))
        last, ends = max(latest, reference), period.ends(reference, 1 + np.arange(self.weeks))
        if period == MONTH:
            learnt = learn(known, self._by_month.assumptions, last, ends)
            weeks = {name: as_weeks(table, last) for name, table in known.items()}
            forecast = self._by_month._forecast(weeks, learnt, last, reference, seed)
            forecast.discounted["date"] = as_months(forecast.discounted["date"].to_numpy("datetime64[D]"), last)
        else:
            learnt = learn(known, self.assumptions, last, ends)
            forecast = self._forecast(known, learnt, last, reference, seed)
        notes = [*stale_notes(known, last), *learnt.notes, *forecast.notes]
        notes += discount_notes(forecast.discounted, self.names)
        if learnt.course is None and (self.ground.population >= COUNTLESS).all():
            notes.insert(0, Note(_NO_POPULATION, warning=True))
        return replace(forecast, notes=tuple(notes))

    def _forecast(
        self, known: Mapping[str, Counts], learnt: Learnt, last: np.datetime64, reference: np.datetime64, seed: int
    ) -> Forecast:
        window, first = FittedWeeks(self.ground, known, last, learnt), next(iter(known.values()))
        silent = {name: np.isnan(window.data[:, span]).all(axis=1) for name, span in window.spans.items()}
        if all(mask.all() for mask in silent.values()):
            raise InputError(
                f"{first.source}: has no new counts in the {self.assumptions.window_weeks} weeks up to {last}. "
                "A forecast needs at least two reports, and a running total that does not fall."
            )
        fit = self._fitter(window)
        head_start = {name: so_far(table, reference, last) for name, table in known.items()}
        weights = {name: self._weights(window, name, last - reference, head_start[name]) for name in known}
        pairs, size = -(-self.draws // 2), BATCH if self.ground.size <= MANY_REGIONS else BATCH // 2

        def batch(done: int) -> dict[str, Array]:
            generator = np.random.default_rng([seed, last.item().toordinal(), done])
            passed = int((last - reference).astype(int)) if done < FITTED_PAIRS else None
            return self._draw(window, fit, weights, min(size, pairs - done), generator, passed)

        batches = offer_for_arrays(batch, range(0, pairs, size))
        joined = {key: np.concatenate([each.pop(key) for each in batches if key in each]) for key in list(batches[0])}
        draws, fitted = ({name: joined[f"{part} {name}"] for name in known} for part in ("ahead", "fitted"))
        reproduction, infectious = joined["reproduction"], joined["infectious"]
        failures = _failures(2 * pairs, len(infectious))
        unknown = {name: mask & (mask.all() or self.ground.centres is None) for name, mask in silent.items()}
        for name in known:
            draws[name][..., 0] += np.nan_to_num(head_start[name])
            draws[name][:, unknown[name]] = fitted[name][:, unknown[name]] = np.nan
        reproduction[:, np.all(list(unknown.values()), axis=0)] = np.nan
        names = [self.names.get(label, label) for label in first.regions]
        notes = (*failures, *_notes(names, fit, silent, unknown))
        if (crowded := np.nansum(next(iter(window.reports.values())).new, axis=1) > self.ground.population).any():
            named = listed(compress(names, crowded))
            notes += (Note(f"The fitted counts exceed the population of {named}. Check its unit.", warning=True),)
        discounted = discounted_reports(first.regions, window, fit)
        forecast = Forecast(first.regions, last, reference, draws, reproduction, infectious, notes, discounted, fitted)
        return replace(forecast, by_node=self._by_node(window, fit))

    def _by_node(self, window: FittedWeeks, fit: WindowFit) -> Array | None:
        if self.ground.vertex is None:
            return None
        shares = self._epidemic.infectious_by_node(fit.mode[:, window.layout.drivers])
        return shares * self.ground.space.weights * window.share_in_pool[self.ground.owner]

    def _known(
        self, counts: Mapping[str, Counts], date: datetime.date | np.datetime64 | str | None
    ) -> dict[str, Counts]:
        names = list(self.assumptions.signals(counts))
        regions, known = counts[names[0]].regions, {}
        for name in names:
            table = counts[name] if date is None else counts[name].until(np.datetime64(date, "D"))
            if table.regions != regions or len(regions) != self.ground.size:
                raise InputError(
                    f"{table.source}: must have the ground's {self.ground.size} regions, in its order. Use `align`."
                )
            known[name] = table.reported()
        return known

    def _weights(self, window: FittedWeeks, name: str, lead: np.timedelta64, so_far: Array) -> Array:
        """(regions, horizons, days): the share of each day's events that is yet to be reported in each week."""
        passed = int(lead.astype(int))
        day = np.arange(7 * self.weeks)
        wanted = np.isnan(so_far)[:, None] | (day >= passed)
        weights = window.reports[name].weekdays[:, (day - passed) % 7] * wanted
        start = 7 * self.assumptions.window_weeks - passed
        reported = delays(window.signals[name], 7 * self._epidemic.weeks)[start : start + len(day)]
        return (weights[:, None] * (day // 7 == np.arange(self.weeks)[:, None])) @ reported

    def _draw(
        self,
        window: FittedWeeks,
        fit: WindowFit,
        weights: Mapping[str, Array],
        pairs: int,
        generator: np.random.Generator,
        passed: int | None,
    ) -> dict[str, Array]:
        """Rt, the infectious people, and each table's reports: ahead, and in the weeks up to `passed` days ago."""
        layout, past = window.layout, self.assumptions.window_weeks
        # Regions that were fitted alone still move together. Were they drawn apart, their sum would be too sure.
        correlation = 0.0 if self.ground.coupled else 1 - window.learnt.assumptions.regional_share
        deviations = fit.posterior.deviations(pairs, generator, correlation)
        unknowns = fit.mode + np.concatenate([deviations, -deviations])
        outputs = self._epidemic(unknowns[..., layout.drivers])
        solved = np.isfinite(outputs["onsets"][:, -1]).all(axis=1)
        if not solved.all():
            unknowns, outputs = unknowns[solved], {name: output[solved] for name, output in outputs.items()}
        drawn, ratios = {}, {name: np.exp(unknowns[..., layout.ratio(name)]) for name in weights}
        for name, weight in weights.items():
            expected = (weight @ events(window.signals[name], outputs)).transpose(2, 0, 1)
            mean = np.maximum(expected, 0) * ratios[name][..., past:]
            drawn[f"ahead {name}"] = fit.noise[name].sample(np.tile(mean, (REPORTS_PER_EPIDEMIC, 1, 1)), generator)
        if passed is not None:
            for name, ratio in ratios.items():
                mean = window.past_weeks(name, outputs, ratio, passed)
                drawn[f"fitted {name}"] = fit.noise[name].sample(mean, generator)
        drawn["infectious"] = (window.share_in_pool * outputs["infectious"][:, : 7 * past + 1 : 7]).swapaxes(1, 2)
        return drawn | {"reproduction": np.exp(unknowns[..., layout.transmission][..., : past + 1])}

    @cached_property
    def _by_month(self) -> Forecaster:
        return replace(self, assumptions=on_slow_clock(self.assumptions))

    @cached_property
    def _epidemic(self) -> Epidemic:
        return Epidemic(self.ground, self.assumptions, self.assumptions.window_weeks + self.weeks)

    @cached_property
    def _fitter(self) -> Fitter:
        return Fitter(self.ground, self.assumptions)


def so_far(counts: Counts, reference: np.datetime64, last: np.datetime64) -> Array:
    """(regions,): what is already reported of the first week; NaN if that is unknown, incomplete or negative."""
    days = int((last - reference).astype(int))
    totals, settled = daily_totals(counts, last, days), (reported_shares(counts, last, days) > SETTLED).all()
    new = totals[:, -1] - totals[:, 0]
    return np.where(settled & (new >= 0) & ~unreported(counts, last, days).any(axis=1), new, np.nan)


def _failures(tried: int, solved: int) -> list[Note]:
    if not solved:
        raise InputError(f"None of the forecast's epidemics can be solved. {REMEDY}")
    text = f"{tried - solved} of {tried} epidemics could not be solved, and are left out. {REMEDY}"
    return [Note(text, warning=True)] if solved < tried else []


def _notes(regions: Sequence[str], fit: WindowFit, silent: Named, unknown: Named) -> tuple[Note, ...]:
    def named(mask: Array) -> str:
        return f"{counted(int(mask.sum()), 'region')}: {listed(compress(regions, mask))}"

    notes = []
    for name in silent:
        if silent[name].any():
            outcome = "there is no forecast" if unknown[name].any() else "the forecast rests on the other regions"
            notes.append(Note(f"With no usable report of {name}, {outcome} for {named(silent[name])}.", warning=True))
    if (unsettled := fit.unsettled > UNSETTLED).any():
        notes.append(Note(f"The fit had not settled in {named(unsettled)}. Check their counts.", warning=True))
    return tuple(notes)
