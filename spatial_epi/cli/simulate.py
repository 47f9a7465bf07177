"""`spatial-epi simulate`: one solve, as CSV."""

from __future__ import annotations

import csv
import sys
from argparse import Namespace
from dataclasses import replace
from pathlib import Path

import numpy as np

from spatial_epi.data.exports import spreadsheet_safe
from spatial_epi.engines.paraview import MARK, write_fields
from spatial_epi.errors import InputError
from spatial_epi.experiment.calendar import Calendar
from spatial_epi.files import check_replaceable
from spatial_epi.parallel import is_writer
from spatial_epi.progress import say, say_notes
from spatial_epi.study.context import Context
from spatial_epi.study.inputs import Inputs, open_study
from spatial_epi.study.loading import parse_setting
from spatial_epi.study.schema.study import Study

_USUAL_DAYS = 30


def main(arguments: Namespace) -> None:
    overrides = dict(map(parse_setting, arguments.set))
    overrides |= {"engine.name": arguments.engine} if arguments.engine else {}
    overrides |= {f"parameters.{name}": value for name, value in map(parse_setting, arguments.param)}
    inputs = open_study(arguments.study, arguments.data_dir, overrides)
    if arguments.fields:
        _check_fields(arguments.fields, inputs, overwrite=arguments.overwrite)
    study, context = inputs.study, Context(inputs)
    experiment = context.declared(context.tables.on(context.domain, context.notes))
    times = np.unique(arguments.at or np.arange(_last_day(study) + 1))
    if experiment.start:
        experiment = replace(experiment, through=experiment.calendar.dates([np.ceil(times[-1])])[0])
    unset = [name for name in experiment.priors if name in experiment.full_model.parameters]
    if unset:
        say(f"Taking the prior's median for {', '.join(unset)}.")
    values, generator = experiment.medians(), np.random.default_rng(study.seed)
    outputs = experiment.solve(experiment.simulation(times), values, generator)
    say_notes(note for note in context.notes if note.warning)
    if not all(np.isfinite(output).all() for output in outputs.values()):
        raise InputError(
            "The solve failed: a rate is not finite, or is too fast to follow. Check the parameters' units."
        )
    if arguments.fields:
        if experiment.domain.mesh is None:
            raise InputError("--fields needs a study with a mesh.")
        everywhere = experiment.simulation(times, None, experiment.model.states)
        fields = experiment.solve(everywhere, values, np.random.default_rng(study.seed))
        if is_writer():
            write_fields(arguments.fields, experiment.domain.mesh, times, fields)
    if is_writer():
        table = csv.writer(sys.stdout, lineterminator="\n")
        table.writerow(["time", *map(spreadsheet_safe, outputs)])
        table.writerows([f"{value:.12g}" for value in row] for row in np.column_stack([times, *outputs.values()]))


def _check_fields(index: Path, inputs: Inputs, *, overwrite: bool) -> None:
    if index.resolve() in inputs.paths():
        raise InputError(f"{index}: is an input of the study. Give --fields another name.")
    for path in (index, index.with_suffix(".h5")):
        check_replaceable(path, MARK, overwrite=overwrite)


def _last_day(study: Study) -> float:
    """Of the study's last stage that has one."""
    stages = (study.simulated, study.calibration, study.validation, study.prediction, study.scenarios)
    ends = [keys.until for keys in stages if keys]
    return Calendar(study.start).day(max(filter(None, ends))) if study.start and any(ends) else _USUAL_DAYS
