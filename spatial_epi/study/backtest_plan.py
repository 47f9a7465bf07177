"""Which method a study's backtest scores, and the observations that it is given."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from spatial_epi.errors import InputError, Note
from spatial_epi.experiment.observations import Observations
from spatial_epi.methods.incubation.choice import chosen_observations, table_name
from spatial_epi.prediction.forecasting import ForecastMethod
from spatial_epi.study.context import Context
from spatial_epi.study.forecast_methods import (
    default_forecast,
    forecast_tables,
    invasion_forecast,
    invasion_table,
    model_forecast,
    regional_observations,
    wave_forecast,
)
from spatial_epi.study.inputs import Inputs
from spatial_epi.study.schema.study import Study
from spatial_epi.study.stages import EXPERIMENT, sections_read
from spatial_epi.study.tables import Editions
from spatial_epi.study.unused import unused

_DESCRIPTIONS = {
    "default": "the default forecaster",
    "model": "the study's model",
    "invasion": "the invasion model",
    "incubation": "waves of infection",
}
_CHANGE_THE_MODEL = ("identification", "inversion", "selection", "sensitivity")


class BacktestPlan:
    """`column` dates the editions of the tables, if they hold many. `observations` are the latest of all."""

    def __init__(self, inputs: Inputs, column: str | None) -> None:
        self.kind = inputs.study.forecast_method
        self.description = _DESCRIPTIONS[self.kind]
        self.context = Context(inputs, _sections(inputs.study, self.kind))
        self.editions = Editions(inputs, self._candidate_tables(), column) if column else None
        if self.editions:
            self.context.tables = self.editions.as_of(max(self.editions.issued))
        self.method, self._latest = self._method()
        self._used = set(self.context.tables.read)
        self.observations = self._restricted(self._latest)

    def as_of(self, date: np.datetime64) -> Observations:
        assert self.editions is not None
        return self._restricted(self.editions.as_of(date).on(self._latest.domain, []))

    def notes(self) -> list[Note]:
        warnings = unused(self.context)
        skipped = [f"[{name}]" for name in _CHANGE_THE_MODEL if getattr(self.context.study, name)]
        if skipped:
            warnings.append(f"The backtest is of {self.description}, without {', '.join(skipped)}.")
        return [*(Note(text, warning=True) for text in warnings), *self.context.notes]

    def _candidate_tables(self) -> list[str]:
        study = self.context.study
        if study.incubation and self.kind == "incubation":
            return [table_name(list(study.data), study.incubation.data)]
        if self.kind == "invasion":
            return [invasion_table(study)]
        return forecast_tables(study) if self.kind == "default" else list(study.data)

    def _method(self) -> tuple[ForecastMethod, Observations]:
        """Every table that the method uses is read here, and any fault of the study is met."""
        context, study = self.context, self.context.study
        if study.incubation and self.kind == "incubation":
            context.observations.raw(*self._candidate_tables())
            return wave_forecast(study.incubation), context.observations
        if self.kind == "invasion":
            invasion, observations = invasion_forecast(context)
            observations.raw(*self._candidate_tables())
            sizes = study.forecast.model_dump(include={"weeks", "draws"}) if study.forecast else {}
            return replace(invasion, **sizes), observations
        if self.kind == "default":
            method, observations = default_forecast(context), regional_observations(context)
            method.prepare(observations)
            return method, observations
        try:
            context.experiment.problem()
        except InputError as error:
            hint = "" if study.forecast else " To score the default forecaster instead, set forecast.method=default."
            raise InputError(f"{error}{hint}") from None
        return model_forecast(context), context.observations

    def _restricted(self, observations: Observations) -> Observations:
        """To the tables that the method uses; for waves, to their series."""
        keys = self.context.study.incubation
        if keys and self.kind == "incubation":
            return chosen_observations(observations, table_name(observations.names, keys.data), keys.series)
        return observations.only({*self._used, *observations.simulated})


def _sections(study: Study, kind: str) -> set[str]:
    if kind == "model":
        return EXPERIMENT | {"calibration", "forecast"}
    if kind == "invasion" and study.forecast is None:
        return sections_read(study, ["arrival"])
    return sections_read(study, ["incubation" if kind == "incubation" else "forecast"])
