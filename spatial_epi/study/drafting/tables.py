"""Looking at the map and the tables of counts, and writing down how they fit together."""

from __future__ import annotations

import contextlib
import itertools
import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from spatial_epi.arrays import Array
from spatial_epi.data import Counts, align, read_counts, survey
from spatial_epi.data.columns import as_proportions
from spatial_epi.data.matching import Aliases
from spatial_epi.data.messages import counted, listed, quoted
from spatial_epi.data.table import Table, load_table
from spatial_epi.errors import InputError, Note
from spatial_epi.geometry import Regions
from spatial_epi.study.domain import read_map
from spatial_epi.study.drafting.draft import Draft, options_of
from spatial_epi.study.inputs import Inputs
from spatial_epi.study.schema.inputs import Data
from spatial_epi.study.schema.study import Study

_WELL_MATCHED = 0.8
_MOST_AREAS = 12


def look(draft: Draft) -> tuple[Regions | None, dict[str, Counts]]:
    """The regions and each table's counts for them, as the draft will read them."""
    regions = _read_map(draft)
    _choose_values(draft)
    counts = {}
    for name, keys in draft.content["data"].items():
        with options_of(f"data.{name}"):
            counts[name] = as_proportions(_read_counts(draft, name, regions), Data(**keys).per)
    if regions is None:
        draft.account += [
            _account(name, table, counted(_reporting(table).sum(), "place")) for name, table in counts.items()
        ]
        return None, counts
    if _join_regions(draft, regions, counts["cases"]) or _narrow_map(draft, regions, counts["cases"]):
        regions = _read_map(draft)
        assert regions is not None
    draft.notes.extend(regions.notes)
    for key, labels in (("id", regions.ids), ("name", regions.names)):
        for column in [column for column, values in regions.columns.items() if values == labels][:1]:
            draft.offer(f"boundaries.{key}", column, f"such as {labels[0]!r}")
    draft.comments["boundaries"] = f"{counted(len(regions), 'region')} on {regions.areas.sum():,.0f} km²."
    for name, table in counts.items():
        options = Data(**draft.content["data"][name]).matching
        counts[name] = align(table, regions.ids, regions.aliases, **options)
        if _reporting(counts[name]).mean() < 0.5 and counts[name].people().sum() < 0.5 * table.people().sum():
            raise InputError(
                f"{table.source}: most of its regions ({listed(table.regions, 3)}) are not on the map, and most of the "
                f"map's ({listed(regions.ids, 3)}) not in it. Name the columns that agree, as `region` for the table "
                "and `id` for the map, or keep a part of either with `where`."
                + "".join(re.findall(r" If these are the same places.*", counts[name].notes[-1].text))
            )
        places = f"{_reporting(counts[name]).sum():,} of the map's {len(regions):,} regions"
        draft.account.append(_account(name, counts[name], places))
    return regions, counts


def _amount(counts: Counts) -> str:
    if counts.is_proportion:
        return f"proportions of up to {np.nanmax(counts.values):.3g}"
    return f"{counts.people().sum():,.0f} people"


def _account(name: str, used: Counts, places: str) -> str:
    """What a user can check against the source: the total, the places, the period, and what is not in the total."""
    meaning = {"new": "new counts", "cumulative": "running totals", "level": "a census"}[used.kind]
    reports = np.count_nonzero(~np.isnan(used.values).all(axis=0))
    lines = [
        f"{name}: {_amount(used)} in {places}",
        f"{meaning} by {used.period.name}: {counted(reports, 'report')}, {used.dates[0]} to {used.dates[-1]}",
    ]
    if not _reporting(used).all():
        lines.append(f"no counts for {listed(itertools.compress(used.regions, ~_reporting(used)))}")
    omitted = [note.text.partition(". ")[0].rstrip(".") for note in used.notes if note.omits]
    return "\n  ".join([*lines, *(omitted or ["nothing was left out"])])


def describe(draft: Draft, name: str, counts: Counts) -> None:
    """State a table's kind, which later rows might otherwise change, and pass on what its reading found."""
    draft.offer(f"data.{name}.kind", counts.kind, '"cumulative" totals, "new" counts, or a census ("level")')
    if counts.skips_gaps:
        draft.offer(f"data.{name}.gaps", counts.gaps, 'or "covered", if a count after a gap makes up for it')
    draft.comments[f"data.{name}"] = (
        f"{_amount(counts)} in {counted(_reporting(counts).sum(), 'region')}, "
        f"from {counts.dates[0]} to {counts.dates[-1]}."
    )
    draft.notes.extend(replace(note, text=f"{name}: {note.text}") for note in counts.notes)


def table_of(keys: Data) -> Table:
    return load_table(keys.file, keys.where, keys.sheet, keys.encoding)


def _read_map(draft: Draft) -> Regions | None:
    study = Study.model_validate({"boundaries": draft.content.get("boundaries")})
    with options_of("boundaries"):
        return read_map(Inputs(study, Path()))


def _choose_values(draft: Draft) -> None:
    """Name the columns of cases and deaths. Deaths are taken from beside the cases if they have no file."""
    data = draft.content["data"]
    for name in list(data):
        keys = Data(**data[name])
        with options_of(f"data.{name}"):
            table = table_of(keys)
            is_line_list = survey.is_line_list(table, keys.date, keys.value, keys.line_list)
        if table.sheet:
            draft.offer(f"data.{name}.sheet", table.sheet, "of several in the workbook")
            draft.notes.append(Note(f"{name}: Of several sheets, {quoted(table.sheet)} is read.", warning=True))
        if is_line_list:
            draft.offer(f"data.{name}.line_list", True, "each row is one case")
            if "boundaries" in draft.content:
                draft.offer(f"data.{name}.absent", "zero", "a region with no row had no case")
            continue
        headings = survey.number_headings(table)
        if name in survey.MEASURE_WORDS and (heading := survey.measure_heading(headings, name)):
            others = [other for other in headings if other != heading and not survey.mentions(other, "deaths")]
            draft.offer(f"data.{name}.value", heading, f"or {listed(others, 4)}" if others else "")
        deaths = survey.measure_heading(headings, "deaths")
        if "deaths" not in data and deaths and data[name].get("value") not in (None, deaths):
            data["deaths"] = {key: value for key, value in data[name].items() if key != "kind"} | {"value": deaths}
    cases = data["cases"]
    said = str(cases.get("value") or Path(cases["file"]).stem)
    if survey.mentions(said, "deaths") and not survey.mentions(said, "cases"):
        text = f"{said!r} sounds like deaths, but is used as cases. Give the cases first, and the deaths with --deaths."
        draft.notes.append(Note(text, warning=True))


def _read_counts(draft: Draft, name: str, regions: Regions | None) -> Counts:
    """If the table's own regions are not the map's, those of another column may be: its provinces, say."""
    keys = Data(**draft.content["data"][name])
    options = keys.reading
    if regions is None or keys.region:
        return read_counts(keys.file, **options)
    best: Counts | InputError
    try:
        best = read_counts(keys.file, **options)
        if (share := _matched(best, regions.ids, regions.aliases)) >= _WELL_MATCHED:
            return best
    except InputError as error:
        best, share = error, 0.0
    table = table_of(keys)
    for heading in (*survey.place_headings(table), *survey.text_headings(table)):
        with contextlib.suppress(InputError):
            options["region"] = heading
            counts = read_counts(keys.file, **options)
            if (found := _matched(counts, regions.ids, regions.aliases)) > share + 0.1:
                best, share = counts, found
                draft.content["data"][name]["region"] = heading
    if isinstance(best, InputError):
        raise best
    return best


def _matched(counts: Counts, ids: Sequence[str], aliases: Aliases = ()) -> float:
    """The share of the map's regions that have a row."""
    try:
        placed = align(counts, ids, aliases)
    except InputError:
        return 0.0
    return float(_reporting(placed).mean())


def _reporting(counts: Counts) -> Array:
    return ~np.isnan(counts.values).all(axis=1)


def _join_regions(draft: Draft, regions: Regions, cases: Counts) -> bool:
    """Identify regions by a coarser column of the map, if that is what the table reports on."""
    if "id" in draft.content["boundaries"] or _matched(cases, regions.ids, regions.aliases) >= _WELL_MATCHED:
        return False
    shares = {
        column: _matched(cases, distinct)
        for column, labels in regions.columns.items()
        if "" not in labels and max(2, len(cases.regions) / 2) < len(distinct := sorted(set(labels))) < len(regions)
    }
    best = max(shares, key=shares.__getitem__, default=None)
    if best is None or shares[best] < _WELL_MATCHED:
        return False
    draft.offer("boundaries.id", best, "the table's regions, each of which joins several of the map's rows")
    return True


def _narrow_map(draft: Draft, regions: Regions, cases: Counts) -> bool:
    """Keep only the states, say, that the table covers, if it covers them well and the rest of the map not at all."""
    reporting = _reporting(align(cases, regions.ids, regions.aliases))
    if reporting.mean() >= _WELL_MATCHED or "where" in draft.content["boundaries"]:
        return False
    choices = []
    for column, labels in regions.columns.items():
        wanted = np.unique(np.array(labels)[reporting]).tolist()
        kept = np.isin(labels, wanted).sum()
        if len(wanted) <= min(_MOST_AREAS, reporting.sum() / 3) and reporting.sum() >= _WELL_MATCHED * kept:
            choices.append((len(wanted), kept, column, wanted))
    if choices:
        *_, column, wanted = min(choices)
        draft.offer("boundaries.where", {column: wanted if wanted[1:] else wanted[0]}, "the part that the table covers")
    return bool(choices)
