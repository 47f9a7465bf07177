"""Naming the sections and keys of a study that have no effect.

A key that is at its default is never named, since a run's resolved.toml spells out every one.
"""

from __future__ import annotations

from collections.abc import Collection, Iterator
from pathlib import Path
from typing import Any

from pydantic import BaseModel

from spatial_epi.errors import suggest
from spatial_epi.experiment.initial import RECENT
from spatial_epi.methods.forecast.assumptions import kind_of
from spatial_epi.study.context import Context
from spatial_epi.study.schema.forecast import OF_A_MODEL, OF_ANY_METHOD, ArrivalKeys, ForecastKeys
from spatial_epi.study.schema.identification import IdentificationKeys
from spatial_epi.study.schema.incubation import IncubationPeriod
from spatial_epi.study.schema.inputs import CovariateKeys, Data, Meshing, Population, TableFile
from spatial_epi.study.schema.model import EngineKeys, InitialKeys, InSpace, InTime, ModelKeys, ParameterKeys
from spatial_epi.study.schema.study import Study
from spatial_epi.study.stages import EXPERIMENT

Idle = Iterator[tuple[Collection[str], str]]
"""Keys of one section, and the circumstance in which they have no effect."""


def unused(context: Context) -> list[str]:
    """Warnings, once the work is done."""
    study, read = context.study, context.sections
    of_the_work = [*_tables(context), *_parameters(context), *_downloads(context)]
    return [*idle_sections(study, read), *idle_keys(study, read), *of_the_work]


def idle_keys(study: Study, read: Collection[str]) -> Iterator[str]:
    """Within the sections that are read."""
    for name in Study.model_fields:
        if name in read:
            yield from _keys(name, getattr(study, name), study)


def idle_sections(study: Study, read: Collection[str]) -> Iterator[str]:
    given = study.model_dump(exclude_defaults=True)
    idle = [name for name in given if name in EXPERIMENT and name not in read]
    if idle:
        names = ", ".join("`start`" if name == "start" else f"[{name}]" for name in idle)
        warning = f"Not used, and so without effect on the results: {names}."
        if "model" in idle and "forecast" in read:
            warning += ' To forecast with the study\'s model, set forecast.method = "model".'
        yield warning


def _tables(context: Context) -> Iterator[str]:
    experiment = vars(context).get("experiment")
    for name in context.study.data:
        if name not in context.tables.read:
            known = experiment.observables if experiment else ["cases", "deaths"]
            yield f"[data.{name}] has no effect: nothing uses a table of that name. {suggest(name, known)}"


def _parameters(context: Context) -> Iterator[str]:
    """Those that the model loses with its diffusion, or with a term that a zero switches off."""
    study, experiment = context.study, vars(context).get("experiment")
    if experiment is None or study.selection or study.identification:
        return
    for name, entry in study.parameters.items():
        if entry.formula is None and entry.value != 0 and name not in experiment.needed:
            yield f"parameters.{name} has no effect: the model, as this study runs it, does not depend on it."


def _downloads(context: Context) -> Iterator[str]:
    stems = {Path(name).with_suffix("") for name in context.inputs.hashes}
    for name, entry in context.study.downloads.items():
        if entry.url and Path(name).with_suffix("") not in stems:
            yield f'downloads."{name}" has no effect: no section names that file.'


def _keys(path: str, section: Any, study: Study) -> Iterator[str]:
    if isinstance(section, dict):
        for name, inner in section.items():
            yield from _keys(f"{path}.{name}", inner, study)
    elif isinstance(section, BaseModel):
        changed = section.model_dump(exclude_defaults=True)
        for keys, circumstance in _idle(section, study):
            named = [f"{path}.{key}" for key in changed if key in keys]
            if named:
                yield f"{', '.join(named)} {'have' if named[1:] else 'has'} no effect {circumstance}."
        for key in changed:
            yield from _keys(f"{path}.{key}", getattr(section, key), study)


def _idle(section: BaseModel, study: Study) -> Idle:
    match section:
        case Meshing() | Population() | Data():
            yield from _idle_inputs(section, study)
        case ForecastKeys():
            yield from _idle_forecast(section, study)
        case ArrivalKeys() if not (section.diffusion and study.boundaries and study.on_mesh):
            yield {"mobility"}, "without diffusion on a map"
        case CovariateKeys(by="place"):
            yield {"date", "date_order", "lag_days", "beyond", "known_ahead"}, "on a table by place alone"
        case ModelKeys() if not study.on_mesh:
            yield {"diffusivities"}, "without a mesh"
        case InitialKeys() if section.method == "mesh" or not _uses_recent(section, study):
            yield {"recent_days"}, f"where no field uses a table's {RECENT} count"
        case ParameterKeys() if study.sensitivity is None:
            yield {"range"}, "without [sensitivity]"
        case InTime(form="polynomial"):
            yield {"breaks", "every_days"}, "on a polynomial"
        case InTime():
            yield {"degree", "span_days"}, "except on a polynomial"
        case InSpace() if section.form != "matern":
            yield {"range_km", "modes"}, "except on a Matérn field"
        case EngineKeys() if section.name != "fem":
            yield set(EngineKeys.model_fields) - {"name", "steps_per_day"}, "except on the fem engine"
        case IdentificationKeys() if not (section.pde and study.boundaries and study.on_mesh):
            yield {"pde_districts", "smoothing_km", "field_sd", "field_range_km"}, "without a PDE"
        case IdentificationKeys(field_sd=0):
            yield {"field_range_km"}, "while field_sd is 0"
        case IncubationPeriod():
            if section.uncertainty != "student":
                yield {"sample_size"}, 'unless the uncertainty is "student"'
            if section.uncertainty != "uniform":
                yield {"log_mean_range", "log_sd_range"}, 'unless the uncertainty is "uniform"'
    if isinstance(section, ParameterKeys) and section.prior is None:
        for part, key in (("time", "range_days"), ("space", "range_km")):
            if getattr(getattr(section, part), key, None):
                yield {part}, f"by its {key}, which is for a prior"


def _idle_inputs(section: Meshing | Population | Data, study: Study) -> Idle:
    made_here = {"vertices", "size_km", "grading", "follow_borders"}
    match section:
        case Meshing() if section.file:
            yield made_here, "on a mesh from a `file`"
        case Meshing() if study.boundaries is None:
            yield made_here, "without [boundaries]"
        case Population():
            if section.file is None:
                yield TableFile.model_fields, "without a `file`"
            if study.boundaries or study.network or study.mesh.file:
                yield {"area_km2"}, "on a map, a mesh or a network"
        case Data():
            if not section.report_delay:
                yield {"report_delay_spread"}, "without a report_delay"
            if section.average_days is None:
                yield {"average_repeats"}, "without average_days"
            if not (study.boundaries or study.network):
                matched = {"unmatched", "absent", "rename"} if study.model and not study.forecast else set()
                yield {"shared_by", *matched}, "without [boundaries] or a [network]"


def _idle_forecast(section: ForecastKeys, study: Study) -> Idle:
    if section.method == "model":
        yield set(ForecastKeys.model_fields) - OF_ANY_METHOD - OF_A_MODEL - section.usual(), 'with the method "model"'
        if study.start:
            yield {"window_weeks"}, "on a model that has a `start`"
        return
    if section.method == "invasion":
        yield set(ForecastKeys.model_fields) - OF_ANY_METHOD - section.usual(), 'with the method "invasion"'
        return
    yield {"drift"}, 'except with the method "model"'
    if not (section.coupled and study.boundaries and study.on_mesh):
        yield {"mobility"}, "unless the regions of a map are coupled"
    kinds = set(map(kind_of, study.data))
    if study.simulated is None and "deaths" not in kinds:
        yield {"death_delay_days"} - section.usual(), "without [data.deaths]"
    if study.simulated is None and "cases" not in kinds:
        delay = set() if "visits" in kinds else {"case_delay_days"}
        yield {*delay, "ascertainment"} - section.usual(), "without [data.cases]"


def _uses_recent(section: InitialKeys, study: Study) -> bool:
    if section.fields is None:
        return not study.seeding and "active" not in study.data
    return any(RECENT in field for field in section.fields.values() if isinstance(field, str))
