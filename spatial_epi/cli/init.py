"""`spatial-epi init`: look at a user's files and write a first study of them."""

from __future__ import annotations

import sys
from argparse import Namespace
from pathlib import Path
from typing import Any

from spatial_epi.errors import InputError
from spatial_epi.files import write_text
from spatial_epi.geometry.formats import MAP_SUFFIXES
from spatial_epi.progress import say, say_notes
from spatial_epi.study.drafting import population, stages, tables
from spatial_epi.study.drafting.draft import Draft, options_of
from spatial_epi.study.loading import check_study, override, parse_setting
from spatial_epi.study.schema.inputs import RASTER_SUFFIXES

_READ = ("boundaries", "data", "population", "calibration")
_SOURCE = "The new study"


def main(arguments: Namespace) -> None:
    out: Path | None = arguments.out
    if out and out.exists() and not arguments.overwrite:
        raise InputError(f"{out}: exists already. Choose another --out, or replace it with --overwrite.")
    for path in (arguments.boundaries, arguments.counts):
        if path and not path.is_file():
            raise InputError(f"{path}: there is no such file. Check the path.")
    if arguments.counts.suffix.lower() in MAP_SUFFIXES:
        raise InputError(f"{arguments.counts}: is a map. Give the map first, and then a table of counts.")
    if arguments.model:
        stages.check_model(arguments.model)
    draft = Draft(_given(arguments))
    _check_given(draft.content)
    try:
        _complete(draft, arguments.model)
    except InputError as error:
        hint = "\nHere an option is set by its key in the study, as in --set data.cases.date_order=dmy."
        raise InputError(f"{error}{hint if '`' in str(error) and '--set' not in str(error) else ''}") from None
    content = draft.content
    for keys in (content.get("boundaries", {}), content.get("population", {}), *content["data"].values()):
        keys.update({key: _as_seen_from(out, Path(keys[key])) for key in keys if key.endswith("file")})
    check_study(draft.content, _SOURCE)

    say_notes(draft.notes)
    say("Check this against the source:")
    for line in "\n".join(draft.account).splitlines():
        say(f"  {line}")
    if out:
        write_text(out, draft.text())
        say(f"Wrote {out}. Read it, then run it with `spatial-epi run`.")
    else:
        sys.stdout.write(draft.text())


def _given(arguments: Namespace) -> dict[str, Any]:
    """What the command line says, as keys of a study."""
    is_raster = str(arguments.population).lower().endswith(RASTER_SUFFIXES)
    settings = {
        "title": f"The outbreak in {arguments.counts.name}",
        "boundaries.file": arguments.boundaries,
        "data.cases.file": arguments.counts,
        **{f"data.cases.{column}": getattr(arguments, column) for column in ("region", "date", "value")},
        "data.deaths.file": arguments.deaths,
        "population.raster_file" if is_raster else "population.file": arguments.population,
        "forecast.disease": arguments.disease,
    }
    content: dict[str, Any] = {}
    for key, value in [*((k, str(v)) for k, v in settings.items() if v), *map(parse_setting, arguments.set)]:
        override(content, key, value)
    return content


def _check_given(content: dict[str, Any]) -> None:
    """Check the keys that drafting reads. Other sections may still lack what it adds, and are checked at the end."""
    check_study({key: value for key, value in content.items() if key in _READ or not isinstance(value, dict)}, _SOURCE)
    if "cases" not in content.get("data", {}):
        raise InputError("A first study needs its table of cases, so data.cases cannot be removed.")


def _complete(draft: Draft, model: str | None) -> None:
    regions, counts = tables.look(draft)
    for name, table in counts.items():
        tables.describe(draft, name, table)
    cases = counts["cases"]
    if cases.is_census:
        raise InputError(f"{cases.source}: reads as a census, not as cases. Name another `value`, or set `kind`.")
    with options_of("population"):
        population.choose_population(draft, regions, cases, needed=bool(regions or model))
    if model:
        stages.ask_model(draft, model, regions, cases)
    else:
        stages.ask_forecast(draft, cases)


def _as_seen_from(study: Path | None, file: Path) -> str:
    """A file in the study's folder is named from there, so that the folder can move; any other in full."""
    file = file.parent.resolve() / file.name
    inside = study is not None and file.is_relative_to(study.parent.resolve())
    return (file.relative_to(study.parent.resolve()) if study and inside else file).as_posix()
