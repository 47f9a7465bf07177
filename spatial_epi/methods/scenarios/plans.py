"""One scenario: what is done differently from the experiment as it was fitted."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

from spatial_epi.errors import InputError, suggest
from spatial_epi.experiment.calendar import Calendar, When
from spatial_epi.experiment.events import Intervention
from spatial_epi.experiment.experiment import Experiment


@dataclass(frozen=True)
class Plan:
    """Further `interventions`, and in `lift` a new end for any of the experiment's own.

    An end at or before its start undoes one. An effect that has a prior is drawn anew for each posterior draw.
    """

    interventions: Mapping[str, Intervention] = field(default_factory=dict)
    lift: Mapping[str, When] = field(default_factory=dict)

    def __post_init__(self) -> None:
        if not (self.interventions or self.lift):
            raise InputError("A plan needs `interventions`, `lift` or both. The scenario 'unchanged' is always run.")

    def first_day(self, calendar: Calendar) -> float:
        """On which it changes anything."""
        changes = [*self.lift.values(), *(each.start for each in self.interventions.values())]
        return min(map(calendar.day, changes))

    def applied_to(self, experiment: Experiment) -> Experiment:
        calendar, interventions = experiment.calendar, dict(experiment.interventions)
        for name, end in self.lift.items():
            if name not in interventions:
                raise InputError(f"lift: the study has no intervention {name!r}. {suggest(name, interventions)}")
            if calendar.day(end) > calendar.day(interventions[name].start):
                interventions[name] = replace(interventions[name], end=end)
            else:
                interventions[name] = replace(interventions[name], undone=True)
        for name in self.interventions:
            if name in {*experiment.parameters, *experiment.needed, *interventions}:
                raise InputError(
                    f"interventions.{name}: makes the parameter {name!r}, and that name is taken. Rename one."
                )
        changed = replace(experiment, interventions={**interventions, **self.interventions})
        own = {each for name in self.interventions for each in (name, f"{name}_active")}
        for name in sorted(set(changed.full_model.parameters) - set(experiment.needed) - own):
            raise InputError(f"an effect uses {name!r}, which is no parameter. {suggest(name, experiment.needed)}")
        return changed
