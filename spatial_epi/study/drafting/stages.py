"""What a first study asks: a forecast, or the calibration and prediction of one built-in model."""

from __future__ import annotations

import datetime
import inspect
from typing import Any

import numpy as np

from spatial_epi.data import Counts
from spatial_epi.data.periods import MONTH
from spatial_epi.errors import InputError, Note, suggest
from spatial_epi.geometry import Regions
from spatial_epi.models.library import MODELS, built_in_model
from spatial_epi.study.drafting.draft import Draft
from spatial_epi.study.schema.forecast import ForecastKeys

FITTED_DAYS = 28
FORECAST_DAYS = 28
_MONTHS = 3
"""How many are fitted, and predicted, if the counts are monthly."""


def _lognormal(median: float, sd: float) -> dict[str, Any]:
    return {"prior": "lognormal", "median": median, "sd": sd}


_TRANSMISSION = _lognormal(0.12, 0.5)
_USUAL: dict[str, tuple[Any, str]] = {
    "beta": (_TRANSMISSION, "infections by one case in a day"),
    "beta_i": (_TRANSMISSION, "infections by one case in a day"),
    "beta_e": (0, "the same before symptoms"),
    "sigma": (0.2, "1 / days from infection to symptoms"),
    "gamma_e": (0, "recoveries per day without symptoms"),
    "gamma_r": (_lognormal(0.1, 0.3), "1 / days of being infectious"),
    "gamma_d": (_lognormal(0.002, 1), "deaths of one case in a day"),
    "R": (_lognormal(0.5, 0.7), "exposed people for each case on the first day"),
}


def check_model(name: str) -> None:
    """Refuse a model for which there are no usual parameters here."""
    usual = [
        known
        for known, declare in MODELS.items()
        if {"transmission", "diffusion"} <= set(inspect.signature(declare).parameters)
        and set((model := built_in_model(known, diffusion=False)).parameters) <= {*_USUAL, *model.defaults}
    ]
    if name not in usual:
        raise InputError(f"There is no first study for the model {name!r}. {suggest(name, usual)}")


def ask_forecast(draft: Draft, cases: Counts) -> None:
    """The default forecast, from the last report."""
    usual = ForecastKeys()
    since = f"from the last report, or from a day given as until = {cases.dates[-1]}"
    draft.offer("forecast.weeks", usual.weeks, f"months, {since}" if cases.period == MONTH else since)
    draft.offer("forecast.latent_days", usual.latent_days, "from infection to being infectious")
    draft.offer("forecast.infectious_days", usual.infectious_days, "from then to recovery")
    draft.offer("forecast.ascertainment", usual.ascertainment, "the share of infections that are reported")
    draft.comments["forecast"] = "Transmission is fitted in space and time. The disease's figures are for COVID-19."


def ask_model(draft: Draft, name: str, regions: Regions | None, cases: Counts) -> None:
    """Rates that are constant in time, fitted to the last weeks. Each region has its own transmission."""
    start, last = _window(draft, cases)
    draft.offer("start", start, "the model starts from the counts of this day")
    if regions and "mesh" not in draft.content:
        draft.offer("mesh.vertices", max(500, round(10 * len(regions), -2)), "more are slower, and resolve more")
    draft.offer("model.name", name)
    draft.offer("model.transmission", "frequency", 'or "density", with beta in km² per person per day')
    model = built_in_model(name, diffusion=False)
    draft.comments["parameters"] = "Typical of COVID-19. A number fixes a parameter; a prior's sd is of its logarithm."
    # With one rate for all, the many small regions would set the trend of the few cities that hold the cases.
    divided = regions is not None and len(regions) > 1
    for parameter, (value, comment) in _USUAL.items():
        if divided and value is _TRANSMISSION:
            value = {**value, "space": {"form": "region"}}
        if parameter in model.parameters:
            draft.offer(f"parameters.{parameter}", value, comment)
    if regions:
        moving = [compartment for compartment in "ei" if compartment in model.compartments]
        draft.offer("model.diffusivities", dict.fromkeys(moving, "mobility"), "who carries the infection about")
        # At the median, an infection goes about a tenth of a region's width in its ten days.
        median = float(f"{np.median(regions.areas) / 4000:.1g}")
        draft.offer("parameters.mobility", _lognormal(median, 1), "km² per day")
    monthly = cases.period == MONTH
    draft.comments["likelihood"] = f"{'Monthly' if monthly else 'Weekly'} new counts, with negative binomial noise."
    for table in draft.content["data"]:
        if table in model.observables:
            draft.offer(
                f"likelihood.{table}", {"level": "region" if regions else "total", "period": "month" if monthly else 7}
            )
    draft.offer("calibration.until", last, "the last day of data to use")
    if divided:
        draft.offer("calibration.sampler", "laplace", 'a quick Gaussian approximation; "gpcn" is exact and slower')
    until = np.datetime64(draft.content["calibration"]["until"], "D").item()
    ahead = MONTH.end(until, _MONTHS).item() if monthly else until + datetime.timedelta(FORECAST_DAYS)
    draft.offer("prediction.until", ahead)


def _window(draft: Draft, cases: Counts) -> tuple[datetime.date, datetime.date]:
    """Two dates of reports, whole weeks apart: the last with new cases, and one with cases before it to start from."""
    if until := draft.content.get("calibration", {}).get("until"):
        cases = cases.until(until)
    _, _, ends, new = cases.increments()
    active, reported = np.unique(ends[new > 0]).tolist(), cases.dates.tolist()
    if cases.period == MONTH and len(active) > 1:
        return active[max(len(active) - 1 - _MONTHS, 0)], active[-1]
    for last in active[::-1][:7]:
        for days in range(FITTED_DAYS, 0, -7):
            if (start := last - datetime.timedelta(days)) in reported and start >= active[0]:
                if (reported[-1] - last).days > 7:
                    draft.notes.append(Note(f"There are no new cases after {active[-1]}, so the study ends there."))
                return start, last
    raise InputError(
        f"{cases.source}: has new cases on {len(active)} dates, which do not span whole weeks. A first study needs "
        "two such reports 7, 14, 21 or 28 days apart; for other data, start from `spatial-epi examples`."
    )
