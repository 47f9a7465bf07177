"""From a study's [inversion] to the series and unknowns that the analysis takes, and from its draws to courses."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np

from spatial_epi.arrays import Array, Named
from spatial_epi.errors import InputError, Note, suggest
from spatial_epi.inference.priors import Prior
from spatial_epi.methods.inversion.misfit import Series, with_remainders
from spatial_epi.methods.inversion.penalty import Unknown
from spatial_epi.models.variation import Variation
from spatial_epi.report.inversion import BAND, Course
from spatial_epi.report.series import new_counts
from spatial_epi.study.experiment import Experiment
from spatial_epi.study.observations import Observations, days_from, first_day, running_totals
from spatial_epi.study.parameters import declared_model
from spatial_epi.study.schema.inversion import InversionKeys
from spatial_epi.study.schema.model import Parameter
from spatial_epi.study.territory import TOTAL

_ANY_PRIOR = Parameter(prior="lognormal", median=1.0, sd=1.0)


def experiment_and_unknowns(keys: InversionKeys, observations: Observations) -> tuple[Experiment, dict[str, Unknown]]:
    """The experiment keeps every unknown as a parameter, even one whose reference is zero."""
    study = observations.territory.study
    free = study.model_copy(update={"parameters": study.parameters | dict.fromkeys(keys.unknowns, _ANY_PRIOR)})
    try:
        experiment = Experiment.of(free, observations)
    except InputError as error:
        for name in (name for name in keys.unknowns if str(error).startswith(f"parameters.{name}:")):
            raise InputError(f"inversion.unknowns.{name}:{str(error).partition(':')[2]}") from None
        raise
    assert study.model is not None
    unknowns, defaults = {}, declared_model(study.model).defaults
    for name, entry in keys.unknowns.items():
        given = study.parameters.get(name)
        try:
            if name not in experiment.model.parameters:
                raise InputError("it plays no part in the model as this study runs it. Remove it.")
            if given and (given.formula or given.time or given.space or isinstance(given.value, list | dict)):
                raise InputError("its entry in [parameters] must be a plain number or prior, or be left out.")
            if given and given.prior:
                observations.territory.notes.append(Note(f"The inversion replaces the prior of {name} with its own."))
            usual = (given.median if given.prior else given.value) if given else defaults.get(name)
            if (reference := usual if entry.reference is None else entry.reference) is None:
                raise InputError("give it a `reference` from which to start.")
            unknowns[name] = Unknown(float(np.asarray(reference)), **entry.model_dump(exclude={"reference"}))
        except InputError as error:
            raise InputError(f"inversion.unknowns.{name}: {error}") from None
    if held := [name for name in experiment.parameters.priors.keys() - unknowns if name in experiment.model.parameters]:
        text = f"The inversion holds {', '.join(sorted(held))} at the prior's median. List as unknowns what is to vary."
        observations.territory.notes.append(Note(text, warning=True))
    return experiment, unknowns


def fitted_tables(keys: InversionKeys, experiment: Experiment) -> list[str]:
    observables = experiment.model.observables or experiment.model.states
    if not (names := [name for name in experiment.observations.names if name in observables]):
        hint = suggest("", observables)
        raise InputError(f"There is nothing to fit. Add a [data.NAME] whose name is an observable. {hint}")
    study = experiment.territory.study
    elsewhere = f"{study.initial.fields} {study.likelihood}"
    for name in (name for name in study.data if name not in names and name not in elsewhere):
        text = f"The inversion does not fit the table {name!r}, which is no observable. {suggest(name, observables)}"
        experiment.territory.notes.append(Note(text, warning=True))
    for name in keys.start_above.keys() - names:
        raise InputError(f"inversion.start_above: {name!r} is no table that is fitted. {suggest(name, names)}")
    return names


def read_series(keys: InversionKeys, experiment: Experiment, until: np.datetime64, *, noted: bool) -> dict[str, Series]:
    """The whole area's counts, repaired and smoothed with nothing later than `until`."""
    found = {}
    for name in fitted_tables(keys, experiment):
        counts = experiment.observations.counts(name, TOTAL, until, noted=noted)
        if counts.kind == "new" and (first := counts.increments().first.min()) > first_day(experiment.territory.study):
            text = f"{name}: its running total takes the count up to {first} as 0. If it was not, give running totals."
            experiment.territory.notes.append(Note(text, warning=True))
        counts = counts if counts.kind == "level" else running_totals(counts)
        days, known = days_from(experiment.territory.study, counts.dates), np.isfinite(counts.values[0])
        found[name] = Series(
            days[known], counts.values[0, known], counts.kind != "level", keys.start_above.get(name, 0)
        )
    return with_remainders(experiment.model, found)


def count_courses(
    experiment: Experiment,
    fitted: Mapping[str, Series],
    later: Mapping[str, Series],
    runs: Sequence[Named],
    until: float,
) -> Iterator[tuple[str, bool, Course]]:
    """Each series' name, whether these are its new counts, and their course.

    `runs` are the outputs (draws, days from 0) at the optimum, the prior and the posterior. The data are those `fitted`
    up to the day `until`, and the `later` ones from then on.
    """
    start, end = first_day(experiment.territory.study), runs[0][next(iter(fitted))].shape[1] - 1
    for name, series in fitted.items():
        past, held = series.begun, later[name].days > until
        days = np.append(series.days[past], later[name].days[held]).astype(int)
        data = np.append(series.values[past], later[name].values[held])
        step = max(round(series.step), 1)
        new = np.append(_new(series, step)[past][1:], _new(later[name], step)[held])
        beyond = np.arange(days[-1] + step, end + 1, step)
        days, data, new = np.append(days, beyond), np.append(data, beyond * np.nan), np.append(new, beyond * np.nan)
        dates, drawn = start + days.astype("timedelta64[D]"), [run[name][:, days] for run in runs]
        yield name, False, course(name, dates, drawn, data)
        if series.cumulative and len(days) > 1:
            increments = [np.diff(each) * step / np.diff(days) for each in drawn]
            yield name, True, course(new_counts(name, step), dates[1:], increments, new)


def _new(series: Series, step: int) -> Array:
    """The new count at each report, for `step` days: after a gap, its average over the gap."""
    return np.append(np.nan, np.diff(series.values) * step / np.diff(series.days))


def course(title: str, dates: Array, draws: list[Array], data: Array | None = None) -> Course:
    """From (draws, dates) at the optimum, the prior and the posterior."""
    optimum, prior, posterior = draws
    before, after = (np.quantile(each, BAND, axis=0) for each in (prior, posterior))
    return Course(title, dates, optimum[0], before, after, np.full(len(dates), np.nan) if data is None else data)


def around_optimum(
    experiment: Experiment, priors: Mapping[str, Prior], variations: Mapping[str, Variation]
) -> Experiment:
    """The experiment with these priors in place of its own for the same parameters."""
    known = experiment.parameters
    others = {name: prior for name, prior in known.priors.items() if name not in priors}
    changed = replace(known, priors={**priors, **others}, variations={**known.variations, **variations})
    return replace(experiment, parameters=changed)
