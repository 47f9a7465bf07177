"""Whether a submission is valid under a round of tasks.json. The checks are those of the hubverse's hubValidations."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import product

import numpy as np
import pandas as pd

from spatial_epi.data.messages import listed
from spatial_epi.prediction.hubs.tasks import MISSING, OutputType, Round, Task

OUTPUT_COLUMNS = ["output_type", "output_type_id", "value"]
_SUM_TOLERANCE = 1e-8


def faults(rows: pd.DataFrame, round_: Round) -> Iterator[str]:
    """Of a table in which all but `value` is text."""
    columns = round_.columns
    if set(rows) != {*columns, *OUTPUT_COLUMNS}:
        yield f"its columns are {listed(rows, 12)}, and not {listed([*columns, *OUTPUT_COLUMNS], 12)}"
        return
    if (rows[round_.column] != round_.date).any():
        yield f"{round_.column} is not {round_.date} in every row"
    if rows.duplicated([*columns, *OUTPUT_COLUMNS[:2]]).any():
        yield "it gives a row twice"
    claimed = np.zeros(len(rows), bool)
    for task in round_.tasks:
        fits = np.all([rows[column].isin(task.values(column)) for column in columns], axis=0)
        fits &= rows["output_type"].isin(list(task.output_type)).to_numpy()
        claimed |= fits
        yield from _task_faults(rows[fits], task, round_)
    for _, row in rows[~claimed].head(1).iterrows():
        yield f"no task allows {_described(row[[*columns, 'output_type']])}"


def _task_faults(rows: pd.DataFrame, task: Task, round_: Round) -> Iterator[str]:
    """Every combination of required values must be there, with each optional one that is."""
    needed = {name: each.needed for name, each in task.task_ids.items() if each.needed and name != round_.column}
    needed.pop(task.end_column, None)  # it follows from the horizon
    optional = [name for name in task.task_ids if name not in {*needed, task.end_column}]
    if rows.empty and needed and all(task.values(name) == [MISSING] for name in set(optional) - {round_.column}):
        yield f"it lacks the required {task.target!r}"
    wanted = [(*given, *required) for given in _distinct(rows, optional) for required in product(*needed.values())]
    for kind, output in task.output_type.items():
        own = rows[rows["output_type"] == kind]
        if output.required or len(own):
            present, keys = _distinct(own, [*optional, *needed]), [*optional, *needed]
            for absent in [each for each in wanted if each not in present and output.required][:1]:
                yield f"it lacks the {kind} of {_described(pd.Series(absent, keys))}"
            yield from (f"the {kind} of {task.target!r} {fault}" for fault in _faults(own, kind, output, keys))


def _faults(rows: pd.DataFrame, kind: str, output: OutputType, keys: list[str]) -> Iterator[str]:
    values, limits, ids = rows["value"], output.value, rows["output_type_id"]
    if not values.between(limits.minimum, limits.maximum).all() or np.isinf(values).any():
        yield f"runs from {values.min():g} to {values.max():g}, outside {limits.minimum:g} to {limits.maximum:g}"
    if limits.type == "integer" and (values % 1).any():
        yield "is not in whole numbers"
    groups = rows.groupby(keys)
    if kind == "sample":
        rule, sizes = output.output_type_id_params, groups.size()
        if not sizes.between(rule.min_samples_per_task, rule.max_samples_per_task or np.inf).all():
            yield f"has {sizes.min()} to {sizes.max()} for each task, which is not allowed"
        if rule.max_length and (ids.str.len() > rule.max_length).any():
            yield f"has ids longer than {rule.max_length}"
        return
    choices = output.output_type_id
    if not ids.isin(choices.allowed).all():
        yield f"has the id {ids[~ids.isin(choices.allowed)].iloc[0]!r}, which is not allowed"
    elif (
        rows[ids.isin(choices.needed)].groupby(keys).size().reindex(groups.size().index, fill_value=0)
        < len(choices.needed)
    ).any():
        yield "lacks a required id"
    elif kind == "quantile" and (rows.iloc[ids.astype(float).argsort()].groupby(keys)["value"].diff() < 0).any():
        yield "falls as the level rises"
    if kind == "pmf" and ((groups["value"].sum() - 1).abs() > _SUM_TOLERANCE).any():
        yield "does not add up to 1"


def _distinct(rows: pd.DataFrame, columns: list[str]) -> dict[tuple[str, ...], None]:
    return dict.fromkeys(rows[columns].drop_duplicates().itertuples(index=False, name=None))


def _described(row: pd.Series) -> str:
    return ", ".join(f"{name} = {value}" for name, value in row.items() if value != MISSING)
