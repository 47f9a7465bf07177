"""A hub's tasks.json, in any version of the hubverse schema from 2 to 6."""

from __future__ import annotations

import json
import re
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any, Literal

from pydantic import BaseModel, ValidationError

from spatial_epi.errors import InputError

MISSING = "NA"
_FILLERS = {"wk", "week", "inc", "peak", "rate", "change"}


class Choices(BaseModel):
    """The values that a column may hold. With none, it must be missing."""

    required: list[str | int | float] | None = None
    optional: list[str | int | float] | None = None

    @cached_property
    def needed(self) -> list[str]:
        return [str(each) for each in self.required or ()]

    @cached_property
    def allowed(self) -> list[str]:
        return list(dict.fromkeys([*self.needed, *map(str, self.optional or ())])) or [MISSING]


class Value(BaseModel):
    type: str = "double"
    minimum: float = float("-inf")
    maximum: float = float("inf")


class SampleIds(BaseModel):
    is_required: bool = False
    type: str = "character"
    max_length: int | None = None
    min_samples_per_task: int = 1
    max_samples_per_task: int | None = None
    compound_taskid_set: list[str] | None = None
    """The columns that one sample does not span."""


class OutputType(BaseModel):
    output_type_id: Choices = Choices()
    output_type_id_params: SampleIds = SampleIds()
    is_required: bool | None = None
    value: Value = Value()

    @property
    def required(self) -> bool:
        """Before version 4, that followed from its ids."""
        if self.is_required is not None:
            return self.is_required
        return bool(self.output_type_id.required) or self.output_type_id_params.is_required


class TargetMetadata(BaseModel):
    target_id: str
    target_keys: dict[str, str | list[str]] | None = None
    time_unit: Literal["day", "week", "month"] | None = None


class Task(BaseModel):
    """The columns and output types of the targets of the task with this `number`. In a `Round`, it has one `target`."""

    task_ids: dict[str, Choices]
    output_type: dict[str, OutputType]
    target_metadata: list[TargetMetadata]
    target: str = ""
    number: int = 0

    def values(self, column: str) -> list[str]:
        return self.task_ids.get(column, Choices()).allowed

    def by_target(self, number: int) -> Iterator[Task]:
        """A target goes by its value in its column or, if it has several columns or none, by its id."""
        for about in self.target_metadata:
            keys = {
                column: each if isinstance(each, str) else each[0] for column, each in (about.target_keys or {}).items()
            }
            if not keys and "target" in self.task_ids:
                keys = {"target": about.target_id}
            columns = dict(self.task_ids)
            for column, value in keys.items():
                needed = value in self.task_ids.get(column, Choices()).needed
                columns[column] = Choices(required=[value]) if needed else Choices(optional=[value])
            name = next(iter(keys.values())) if len(keys) == 1 else about.target_id
            yield self.model_copy(
                update={"task_ids": columns, "target_metadata": [about], "target": name, "number": number}
            )

    @property
    def horizons(self) -> list[int]:
        return sorted(int(each) for each in self.values("horizon") if each != MISSING)

    @property
    def end_column(self) -> str:
        return "target_date" if "target_date" in self.task_ids else "target_end_date"

    def categories(self) -> list[str]:
        return self.output_type["pmf"].output_type_id.allowed if "pmf" in self.output_type else []


class _Rounds(BaseModel):
    round_id_from_variable: bool
    round_id: str
    model_tasks: list[Task]


class _Hub(BaseModel):
    rounds: list[_Rounds]


@dataclass(frozen=True)
class Round:
    """The `tasks` that are open on one `date`, which the files give in a `column`."""

    date: str
    column: str
    tasks: list[Task]

    @property
    def columns(self) -> list[str]:
        return list(dict.fromkeys(column for task in self.tasks for column in task.task_ids))

    @property
    def targets(self) -> list[str]:
        return list(dict.fromkeys(task.target for task in self.tasks))

    def tasks_of(self, target: str) -> list[Task]:
        return [task for task in self.tasks if task.target == target]

    def related(self, target: str) -> list[Task]:
        """Such as those of "peak inc flu hosp" and "wk flu hosp rate change", for "wk inc flu hosp"."""

        def subject(name: str) -> set[str]:
            return set(re.findall(r"[a-z0-9]+", name.casefold())) - _FILLERS

        return [task for task in self.tasks if task.target != target and subject(task.target) == subject(target)]


def read_rounds(path: Path | str) -> list[Round]:
    """Those that are named by a date in a column, in order."""
    try:
        content: Any = json.loads(Path(path).read_text(encoding="utf-8-sig"))
        hub = _Hub.model_validate(content)
    except ValidationError as error:
        fault = error.errors()[0]
        where = ".".join(map(str, fault["loc"])) or "its top"
        raise InputError(f"{path}: is no hubverse tasks.json. At {where}: {fault['msg']}.") from None
    except (OSError, ValueError) as error:
        raise InputError(f"{path}: cannot be read as JSON ({error}). Give the hub's hub-config/tasks.json.") from None
    found = []
    for rounds in (each for each in hub.rounds if each.round_id_from_variable):
        column = rounds.round_id
        tasks = [each for number, task in enumerate(rounds.model_tasks) for each in task.by_target(number)]
        for date in {date for task in tasks for date in task.values(column)} - {MISSING}:
            found.append(Round(date, column, [task for task in tasks if date in task.values(column)]))
    if not found:
        raise InputError(f"{path}: has no round that is named by a date, as those of forecast hubs are.")
    return sorted(found, key=lambda each: each.date)
