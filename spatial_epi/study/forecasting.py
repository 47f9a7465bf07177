"""What the stage `forecast` and the command `backtest` share: a study's counts, and its forecaster."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from spatial_epi.arrays import Array
from spatial_epi.data import Counts, align, read_counts, read_values
from spatial_epi.data.messages import listed
from spatial_epi.errors import InputError, Note
from spatial_epi.methods.forecast.forecaster import TARGETS, Forecaster
from spatial_epi.methods.forecast.metapopulation import Metapopulation
from spatial_epi.study.schema.forecast import Forecasting
from spatial_epi.study.schema.inputs import Data
from spatial_epi.study.schema.study import Study
from spatial_epi.study.territory import Territory

_REPAIRS = {"falls", "backlogs", "average_days", "average_repeats", "filter_order"}


def targets(study: Study) -> dict[str, Data]:
    if not (found := {name: study.data[name] for name in TARGETS if name in study.data}):
        others = f" It has {listed(study.data)}; any count of new illness may be given as cases." if study.data else ""
        raise InputError(f"A forecast needs the study to have [data.cases], [data.deaths] or both.{others}")
    return found


def read_targets(territory: Territory, tables: Mapping[str, Data]) -> dict[str, Counts]:
    """The tables as they were written: by the map's regions, or else by the regions of the first."""
    found: dict[str, Counts] = {}
    for name, keys in tables.items():
        counts = read_counts(territory.inputs.path(keys.file), **keys.reading)
        options = keys.matching
        if territory.regions:
            counts = align(counts, territory.ids, territory.aliases, **options)
        elif first := next(iter(found.values()), None):
            lone = len(first.regions) == len(counts.regions) == 1
            counts = replace(counts, regions=first.regions) if lone else align(counts, first.regions, **options)
        notes = list(counts.notes)
        if unused := keys.model_dump(include=_REPAIRS, exclude_defaults=True):
            notes.append(
                Note(
                    f"A forecast deals with falls and backlogs itself, and does not use {listed(unused)}.", warning=True
                )
            )
        territory.notes.extend(replace(note, text=f"{name}: {note.text}") for note in notes)
        found[name] = counts
    return found


def make_forecaster(territory: Territory, counts: Counts) -> Forecaster:
    """For the regions of these counts."""
    keys, people = territory.study.forecast or Forecasting(), _population(territory, counts)
    if territory.regions and keys.coupled and len(people) > 1:
        if territory.study.network:
            raise InputError(
                "[forecast] couples the regions by a mesh, and cannot use a [network]. "
                "Remove that, or set forecast.coupled = false."
            )
        ground = Metapopulation.on_map(people, territory.space, territory.transfer.spreading)
    else:
        ground = Metapopulation.apart(people)
    return Forecaster(ground, keys.assumptions(), keys.weeks, keys.draws)


def _population(territory: Territory, counts: Counts) -> Array:
    keys = territory.study.population
    if territory.regions:
        return territory.population
    if keys is None:
        text = "With no [population] the susceptible never run short, and a large wave is forecast to go on too long."
        territory.notes.append(Note(text, warning=True))
        return np.full(len(counts.regions), np.nan)
    if keys.file is None and len(counts.regions) > 1:
        raise InputError(
            f"{counts.source}: has {len(counts.regions)} regions, and [population] only a `total`. "
            "Give a `file` of people by region, or choose one region with `where`."
        )
    if keys.file is None or counts.regions == ("total",):
        return territory.population
    found = read_values(territory.inputs.path(keys.file), counts.regions, counts.other_labels, **keys.options("rename"))
    territory.notes.extend(found.notes)
    return found.values
