"""What a first study asks: a forecast, by the default forecaster or by one built-in model."""

from __future__ import annotations

import datetime
import inspect
from pathlib import Path
from typing import Any

import numpy as np

from spatial_epi.arrays import DAY
from spatial_epi.data import Counts
from spatial_epi.data.periods import MONTH
from spatial_epi.data.survey import mentions
from spatial_epi.errors import InputError, Note, suggest
from spatial_epi.geometry import Regions
from spatial_epi.methods.forecast.assumptions import Assumptions, kind_of
from spatial_epi.methods.forecast.diseases import DISEASES, disease_in, disease_name
from spatial_epi.methods.invasion.arrival import THRESHOLD
from spatial_epi.models.library import MODELS, built_in_model
from spatial_epi.study.drafting.draft import Draft
from spatial_epi.study.schema.forecast import ForecastKeys

WINDOW_WEEKS = 8
_PREDICTED_DAYS = 28
_RECENT_DAYS = 10


def _lognormal(median: float, sd: float) -> dict[str, Any]:
    return {"prior": "lognormal", "median": median, "sd": sd}


def _usual(assumed: Assumptions, pace: float = 1.0) -> dict[str, tuple[Any, str]]:
    """Each parameter and its meaning, for a disease that is slowed to a `pace`."""

    def rate(per_day: float) -> float:
        return float(f"{per_day * pace:.3g}")

    recovery, onset = (round(1 / days, 2) for days in (assumed.infectious_days, assumed.latent_days))
    transmission = (
        _lognormal(rate(1.04 * recovery), 0.05),
        "infections by one case in a day; it drifts about a level course",
    )
    return {
        "beta": transmission,
        "beta_i": transmission,
        "beta_e": (0, "the same before symptoms"),
        "sigma": (rate(onset), "1 / days from infection to being infectious"),
        "gamma_e": (0, "recoveries per day without symptoms"),
        "gamma_r": (rate(recovery), "1 / days of being infectious"),
        "gamma_d": (_lognormal(rate(0.8 * assumed.death_ratio * recovery), 1), "deaths of one case in a day"),
        "R": (
            round(assumed.latent_days / assumed.infectious_days, 2),
            "exposed people for each infectious one on the first day",
        ),
    }


def check_model(name: str) -> None:
    """Refuse a model for which there are no usual parameters here."""
    usual = [
        known
        for known, declare in MODELS.items()
        if {"transmission", "diffusion"} <= set(inspect.signature(declare).parameters)
        and set((model := built_in_model(known, diffusion=False)).parameters)
        <= {*_usual(Assumptions()), *model.defaults}
    ]
    if name not in usual:
        raise InputError(f"There is no first study for the model {name!r}. {suggest(name, usual)}")


def ask_forecast(draft: Draft, cases: Counts) -> None:
    """The default forecast, from the last report."""
    usual = ForecastKeys()
    since = f"from the last report, or from a day given as until = {cases.dates[-1]}"
    draft.offer("forecast.weeks", usual.weeks, f"months, {since}" if cases.period == MONTH else since)
    disease, assumed = _disease(draft)
    draft.offer("forecast.disease", disease, f"or {', '.join(name for name in DISEASES if name != disease)}")
    kind = kind_of(_said_of_cases(draft))
    if kind in ("admissions", "visits"):
        signal = assumed.signal(kind)
        draft.offer(
            "forecast.ratios", {"cases": signal.ratio}, f"the table seems to hold {kind}: so many for each infection"
        )
        draft.offer("forecast.delays", {"cases": signal.delay_days}, "days from becoming infectious")
    draft.comments["forecast"] = (
        f"Transmission is fitted in space and time. For {disease}, latent_days = {assumed.latent_days:g}, "
        f"infectious_days = {assumed.infectious_days:g} and ascertainment = {assumed.ascertainment:g}."
    )
    few = int((cases.people() < THRESHOLD).sum())
    if few > max(1, len(cases.regions) / 3) and not cases.is_proportion:
        text = (
            f"{few} regions have under {THRESHOLD} cases. If the outbreak is new, add a section [arrival] for their "
            'risk, and set forecast.method = "invasion".'
        )
        draft.notes.append(Note(text))


def _said_of_cases(draft: Draft) -> str:
    """The heading of their column, or else the name of their file."""
    keys = draft.content["data"]["cases"]
    value = str(keys.get("value", ""))
    return value if kind_of(value) != "cases" or mentions(value, "cases") else Path(keys["file"]).stem


def _disease(draft: Draft) -> tuple[str, Assumptions]:
    """The user's; else one that the table's name or folder speaks of; else COVID-19. A guess is said to be one."""
    given, keys = draft.content.get("forecast", {}).get("disease"), draft.content["data"]["cases"]
    path = Path(keys["file"]).resolve()
    found = disease_in(f"{keys.get('value', '')} {path.name}") or disease_in(path.parent.name)
    disease = disease_name(str(given or found or "covid-19"))
    if not given:
        why = ", as the table's names suggest" if found else ""
        draft.notes.append(
            Note(f"The disease is taken to be {disease}{why}. Name another with --disease.", warning=not found)
        )
    return disease, Assumptions.of(disease)


def ask_model(draft: Draft, name: str, regions: Regions | None, cases: Counts) -> None:
    """A forecast by that model, with drift. For monthly counts a month takes the place of a week throughout."""
    monthly, model = cases.period == MONTH, built_in_model(name, diffusion=False)
    pace, (disease, assumed) = 7 / MONTH.days if monthly else 1.0, _disease(draft)
    draft.content.get("forecast", {}).pop("disease", None)  # its figures are written out below
    reported = float(f"{assumed.ascertainment:.1g}")
    if regions and "mesh" not in draft.content:
        draft.offer("mesh.vertices", max(400, round(len(regions), -2)), "more are slower, and resolve more")
    draft.offer("model.name", name)
    draft.offer("model.transmission", "frequency", 'or "density", with beta in km² per person per day')
    infectious = 1 / (_usual(assumed)["gamma_r"][0] * _RECENT_DAYS * reported)
    if "fields" not in draft.content.get("initial", {}):
        draft.offer("initial.fields", {"i": f"{infectious:g} * recent_cases"}, "a first guess, which is then inferred")
        draft.offer("initial.recent_days", round(_RECENT_DAYS / pace))
    draft.comments["parameters"] = (
        f"Typical of {disease}. A number fixes a parameter; a prior's sd is of its logarithm."
    )
    for parameter, (value, comment) in _usual(assumed, pace).items():
        if parameter in model.parameters:
            draft.offer(f"parameters.{parameter}", value, comment)
    if regions:
        moving = [compartment for compartment in "ei" if compartment in model.compartments]
        draft.offer("model.diffusivities", dict.fromkeys(moving, "mobility"), "who carries the infection about")
        # An infection goes about a tenth of a region's width in its ten days.
        draft.offer("parameters.mobility", float(f"{np.median(regions.areas) / 4000:.1g}"), "km² per day")
    draft.comments["reporting"] = "The share of events that is reported, and the mean delay in days."
    reports: dict[str, dict[str, float]] = {
        "cases": {"probability": reported, "delay": assumed.case_delay_days},
        "deaths": {"delay": assumed.death_delay_days},
    }
    for table in draft.content["data"]:
        if table in model.observables and table in reports:
            draft.offer(f"reporting.{table}", {**reports[table], "spread": 0.6})
            draft.offer(f"data.{table}.backlogs", "spread")
    draft.comments["likelihood"] = "New counts, with negative binomial noise."
    compared = {"level": "region" if regions else "total"} | ({"period": 7} if cases.period.name == "day" else {})
    for table in draft.content["data"]:
        if table in model.observables:
            draft.offer(f"likelihood.{table}", compared)
    draft.offer("calibration.sampler", "hmc", "exact draws of the posterior")
    draft.offer("forecast.method", "model")
    draft.offer("forecast.window_weeks", WINDOW_WEEKS, "how many months to fit" if monthly else "how many weeks to fit")
    draft.comments["forecast"] = "The start is inferred, and transmission and reporting drift in space and time."
    until = _last_day(draft, cases)
    draft.offer("calibration.until", until, "the last day of data to use")
    draft.offer("forecast.until", until, "the same, so that the forecast rests on that fit")
    last = np.datetime64(until, "D")
    ahead = MONTH.end(last, ForecastKeys().weeks) if monthly else last + _PREDICTED_DAYS * DAY
    draft.offer("prediction.until", ahead.item(), "every observable, from the first day fitted")


def _last_day(draft: Draft, cases: Counts) -> datetime.date:
    """The user's; or the last report; or the last with new cases, if none came for over a week."""
    until = next(filter(None, (draft.content.get(key, {}).get("until") for key in ("calibration", "forecast"))), None)
    known = cases.until(until) if until else cases
    _, _, ends, new = known.increments()
    active = np.unique(ends[new > 0])
    if len(active) < 2 or active[-1] - active[0] < 7 * DAY:
        raise InputError(
            f"{cases.source}: has new cases on {len(active)} dates, which do not span whole weeks. A first study needs "
            "two such reports a week or more apart; for other data, start from `spatial-epi examples`."
        )
    if until is None and known.dates[-1] - active[-1] > 7 * DAY:
        draft.notes.append(Note(f"There are no new cases after {active[-1]}, so the study ends there."))
        return active[-1].item()
    return np.datetime64(until or known.dates[-1], "D").item()
