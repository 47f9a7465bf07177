"""Finding the regions' populations among the files at hand."""

from __future__ import annotations

import contextlib
import itertools
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from spatial_epi.arrays import Array
from spatial_epi.data import Counts, read_values, survey
from spatial_epi.data.messages import listed
from spatial_epi.data.table import load_table
from spatial_epi.errors import InputError, Note
from spatial_epi.geometry import Regions, read_raster
from spatial_epi.study.drafting.draft import Draft
from spatial_epi.study.schema.inputs import Population

_NAMED_AS_PEOPLE = re.compile(r".*(pop|poblac|census|einwohn|bev.{1,2}lk).*\.(csv|tsv|txt|xlsx?|ods)(\.gz)?", re.I)
_MOST_NEIGHBOURS = 10
_LARGEST_NEIGHBOUR_BYTES = 20_000_000
_STAND_IN_SHARE = 0.05
"""A stand-in population is so large that no region has had cases in more than this share of its people."""


def choose_population(draft: Draft, regions: Regions | None, cases: Counts, *, needed: bool) -> None:
    """The user's own; else a column of the counts' tables or the map, or a table beside them; else a stand-in."""
    if keys := draft.content.get("population"):
        if "file" in keys:
            _adopt(draft, keys, _people(draft, keys, regions, of_people=True))
        elif regions and "total" not in keys:
            _adopt(draft, keys, read_raster(keys["raster_file"], regions, band=keys.get("band")).totals)
        return
    for keys, of_people in _candidates(draft, regions):
        with contextlib.suppress(InputError):
            people = _people(draft, keys, regions, of_people)
            if (people >= (cases.people() if regions else cases.people().sum())).all() and people.sum() > 0:
                _adopt(draft, keys, people)
                text = f"Populations were found in {keys['file']}. To use another table, give --population."
                draft.notes.append(Note(text))
                return
            if regions and (few := listed(itertools.compress(regions.ids, people < cases.people()))):
                text = f"The populations in {keys['file']} were not used, as they are below the cases in {few}."
                draft.notes.append(Note(text, warning=True))
    if not needed:
        draft.notes.append(Note("No populations were found. Give a table of them with --population.", warning=True))
        return
    worst = np.max(cases.people() / regions.areas) * regions.areas.sum() if regions else cases.people().sum()
    text = "No populations were found, so a stand-in is spread evenly. Rates per head and immunity will be wrong."
    draft.offer("population.total", int(float(f"{max(worst / _STAND_IN_SHARE, 1e5):.1e}")), "replace with file = ...")
    draft.comments["population"] = text
    draft.notes.append(Note(f"{text} Give a table of them with --population.", warning=True))


def _adopt(draft: Draft, keys: dict[str, Any], people: Array) -> None:
    draft.content["population"] = keys
    draft.comments["population"] = f"{people.sum():,.0f} people."
    draft.account.append(f"population: {people.sum():,.0f}")


def _candidates(draft: Draft, regions: Regions | None) -> Iterator[tuple[dict[str, Any], bool]]:
    """Keys to try, and whether their file is about nothing but people."""
    tables = list(draft.content["data"].values())
    for keys in tables:
        yield (
            {key: keys[key] for key in ("file", "region", "where", "sheet", "encoding", "rename") if key in keys},
            False,
        )
    if regions is None:
        return
    boundaries = draft.content["boundaries"]["file"]
    yield {"file": boundaries}, False
    for folder in dict.fromkeys(Path(file).parent for file in (tables[0]["file"], boundaries)):
        named = sorted(path for path in folder.glob("*") if _NAMED_AS_PEOPLE.fullmatch(path.name) and path.is_file())
        for path in named[:_MOST_NEIGHBOURS]:
            if path.stat().st_size <= _LARGEST_NEIGHBOUR_BYTES:
                yield {"file": str(path)}, True


def _people(draft: Draft, keys: dict[str, Any], regions: Regions | None, of_people: bool) -> Array:
    """(regions,) people, or (1,) with no map. The column that is chosen is added to the keys."""
    if regions and keys["file"] == draft.content["boundaries"]["file"]:
        column = survey.population_heading(list(regions.columns)) or "population"
        return regions.numbers(keys.setdefault("value", column))
    given = Population(**keys)
    if given.value is None:
        headings = survey.undated_headings(load_table(keys["file"], given.where, given.sheet, given.encoding))
        if value := survey.population_heading(headings, of_people=of_people):
            keys["value"] = value
        elif not of_people:
            raise InputError(f"{keys['file']}: has no column of populations.")
    ids, aliases = (regions.ids, regions.aliases) if regions else (None, ())
    people = read_values(keys["file"], ids, aliases, **Population(**keys).options("rename")).values
    return people if regions else people.sum(keepdims=True)
