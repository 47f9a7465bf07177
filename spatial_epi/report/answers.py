"""A prediction in a few sentences: what is expected, where it is growing, and how sure that is."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from spatial_epi.arrays import Array
from spatial_epi.data.messages import counted
from spatial_epi.experiment.domain import TOTAL, Places
from spatial_epi.prediction.prediction import Prediction
from spatial_epi.prediction.quantiles import Quantiles, coverage
from spatial_epi.report.blocks import Answer, Link, Verdict
from spatial_epi.report.style import number

EXPECTED, GROWING, SURE = "What is expected", "Where it is growing", "How sure that is"
LIKELY = 0.75
LEAST_COVERAGE = 0.8
_MOST_ANSWERED, _MOST_NAMED = 2, 5
_FIXED_TREND = (
    "The intervals allow for what is not known of the parameters and for noise in the counts, and assume that the "
    "model holds. They make no allowance for a change of trend that is not in the model."
)
_MARKED_FALL = 0.85
_MARKED_PEAK = 0.95
_TURNS = "It falls though Rt is above 1 now: it expects transmission to drop, as when the susceptible run short."
_NO_NOISE = "They are of the model's own counts, with no noise of reporting, and assume that the model holds."
_CHANGING_TREND = (
    "The intervals allow for what is not known of transmission now, for its changing in the weeks ahead, and for noise "
    "in the reports."
)


def prediction_answers(prediction: Prediction) -> Iterator[Answer]:
    """Of the first quantities that have a likelihood, or failing those, data."""
    ahead = [fan for fan in prediction.fans if len(fan.after(prediction.until).dates)]
    fans = [fan for fan in ahead if fan.fitted_level] or [fan for fan in ahead if np.isfinite(fan.observed).any()]
    whole = [fan for fan in fans if len(fan.places) == 1 and fan.level == prediction.levels[0]]
    if not whole:
        return
    growing = prediction.rt is not None and prediction.chance_of_growth()[0] > 0.5
    for fan in whole[:_MOST_ANSWERED]:
        yield _expected(fan.predicted(), fan.until(prediction.until), growing=growing and fan is whole[0])
    finest = [fan for fan in fans if fan.name == whole[0].name][-1]
    if prediction.rt is not None:
        yield _by_rt(prediction)
    elif len(finest.places) > 1:
        yield _by_counts(finest, prediction.until)
    yield _sure(whole[0].predicted(), allowance(prediction) if whole[0].fitted_level else _NO_NOISE)


def allowance(prediction: Prediction) -> str:
    return _CHANGING_TREND if prediction.drifts else _FIXED_TREND


def later_checks(prediction: Prediction) -> Iterator[Verdict]:
    """Of each quantity that has counts after the last day fitted, at the level of its fit."""
    for fan in prediction.fans:
        covered = fan.after(prediction.until).covered(whole_people=True)
        if fan.level == fan.fitted_level and np.isfinite(covered).sum() > 1:
            where = "" if fan.level == TOTAL else f" by {fan.level}"
            detail = f"Of {counted(np.isfinite(covered).sum(), 'count')}{where} after {prediction.until}."
            least = LEAST_COVERAGE if too_narrow(covered) else 0
            yield from coverage_check(f"later {fan.name}", coverage(covered), 0.95, least, detail)


def coverage_check(
    subject: str, share: float, width: float = 0.95, least: float = LEAST_COVERAGE, detail: str = ""
) -> list[Verdict]:
    """Of the `share` of held-out counts inside their central intervals; none if there were no such counts."""
    outcome = f"{share:.0%} in the {width:.0%} intervals"
    return [] if np.isnan(share) else [Verdict(subject, outcome, detail, bool(share >= least), held_out=True)]


def too_narrow(covered: Array) -> bool:
    """Of 95% intervals. One miss proves nothing."""
    return bool(coverage(covered) < LEAST_COVERAGE and (covered == 0).sum() > 1)


def links(places: Places, order: Array) -> list[Link]:
    """To the first few."""
    return [Link(places.level, places.ids[each], places.names[each]) for each in order[:_MOST_NAMED]]


def _amount(fan: Quantiles, value: float) -> str:
    return f"{number(100 * value)}%" if fan.proportion else number(np.round(value))


def _when(fan: Quantiles, date: np.datetime64) -> str:
    if fan.days in (None, 1):
        return f"on {date}"
    return f"in the {fan.period.name if fan.period else f'{fan.days} days'} to {date}"


def _expected(ahead: Quantiles, past: Quantiles, *, growing: bool) -> Answer:
    noun = f"new {ahead.name}" if ahead.days and not ahead.proportion else ahead.name
    text = f"The median for the whole area {_when(ahead, ahead.dates[-1])}."
    if len(reported := np.flatnonzero(np.isfinite(past.observed[:, 0]))):
        latest, date = past.observed[reported[-1], 0], past.dates[reported[-1]]
        text += f" The last count that it rests on is {_amount(past, latest)}, {_when(past, date)}."
        medians, peak = ahead.median[:, 0], np.argmax(ahead.median[:, 0])
        if ahead.days and max(medians[-1], latest) < _MARKED_PEAK * medians[peak]:
            text += f" The forecast peaks at {_amount(ahead, medians[peak])} {_when(ahead, ahead.dates[peak])}."
        if growing and ahead.days and medians[-1] < _MARKED_FALL * latest:
            text += f" {_TURNS}"
    return Answer(EXPECTED, f"{_amount(ahead, ahead.median[-1, 0])} {noun}", text)


def _sure(fan: Quantiles, allowed: str) -> Answer:
    half, most = (" to ".join(_amount(fan, end[-1, 0]) for end in fan.interval(width)) for width in (0.5, 0.95))
    return Answer(SURE, f"{most} {fan.name}", f"That is the 95% interval; the 50% interval is {half}. {allowed}")


def _by_rt(prediction: Prediction) -> Answer:
    domain, level = prediction.domain, prediction.levels[-1]
    low, median, high = prediction.rt_quantiles().last().values()
    rt = f"On {prediction.until} the reproduction number Rt was {median:.2f} (95% interval {low:.2f} to {high:.2f})"
    chances, places = prediction.chance_of_growth(level), domain.places(level)
    growing, declining = np.flatnonzero(chances >= LIKELY), np.flatnonzero(chances <= 1 - LIKELY)
    if len(places) == 1:
        trend = "Likely growing" if len(growing) else "Likely declining" if len(declining) else "No clear trend"
        return Answer(GROWING, trend, f"{rt}. The chance that it is above 1 is {chances[0]:.0%}.")
    text = f"{rt} overall. Likely means a chance of at least {LIKELY:.0%} that a {level}'s own is above 1."
    if len(declining):
        text += f" Decline is as likely in {len(declining):,}."
    people = places.members @ domain.people if domain.has_people else chances
    return _growing(places, growing[np.argsort(-people[growing], kind="stable")], text, "The largest that grow:")


def _by_counts(fan: Quantiles, until: np.datetime64) -> Answer:
    """For a method with no Rt. Running totals and censuses rise too."""
    past, ahead = fan.until(until), fan.predicted()
    now = ahead.median[0]
    if len(past.dates):
        now = np.where(np.isnan(past.median[-1]), past.observed[-1], past.median[-1])
    rise, rising = ahead.median[-1] - now, np.flatnonzero(ahead.at(1 - LIKELY)[-1] > now)
    text = f"Likely means a chance of at least {LIKELY:.0%} that {fan.title} will be higher by {ahead.dates[-1]}."
    return _growing(fan.places, rising[np.argsort(-rise[rising], kind="stable")], text, "The largest rises:")


def _growing(places: Places, order: Array, text: str, lead: str) -> Answer:
    headline = f"Likely in {f'{len(order):,}' if len(order) else 'none'} of {counted(len(places), places.level)}"
    return Answer(GROWING, headline, f"{text} {lead}" if len(order) else text, links(places, order))
