"""Which of a forecast's places are a hub's locations."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from spatial_epi.data.counts import Counts
from spatial_epi.data.labels import names_nation
from spatial_epi.data.matching import Aliases, match
from spatial_epi.data.messages import counted, listed
from spatial_epi.errors import InputError, Note, suggest
from spatial_epi.experiment.domain import TOTAL
from spatial_epi.prediction.prediction import Prediction

_SAME_TOTAL = 0.01


def hub_locations(
    labels: Sequence[str], prediction: Prediction, name: str, table: Counts, total: str | None
) -> tuple[dict[str, int], list[Note]]:
    """By the hub's label, each one's position among the places of the forecast of a `table`.

    Unless `total` names it, the whole area is taken for the nation only if it is sure to be all of that.
    """
    domain, found, first, notes = prediction.domain, dict[str, int](), 0, []
    regions = table.regions if domain.ids == (TOTAL,) and len(table.regions) == 1 else domain.ids
    for level in prediction.levels:
        places = domain.places(level)
        if level == prediction.levels[-1]:
            found |= _matched(labels, regions, domain.aliases, first)
        elif level != TOTAL:
            found |= _matched(labels, places.ids, (places.names,), first)
        first += len(places)
    left = [label for label in labels if label not in found]
    if total is not None and total not in left:
        hint = suggest(total, left)
        raise InputError(f"forecast.hub.total: the hub has no location {total!r} beside the regions. {hint}")

    forecast = ~np.isnan(prediction[name].values[0, 0])
    found = {label: place for label, place in found.items() if forecast[place]}
    national = [label for label in left if names_nation(label)]
    if total is None and len(national) == 1 and forecast.all():
        has_every_part = len(found) == len(labels) - 1 > 0
        if has_every_part or regions == (TOTAL,) or _adds_up_to(table, national[0]):
            total = national[0]
            notes.append(Note(f"The hub's location {total!r} is taken to be the whole area."))
    found |= {} if total is None else {total: 0}
    hint = " If the whole area is one of them, name it as forecast.hub.total." if total is None else ""
    if not found:
        raise InputError(
            f"None of the hub's locations ({listed(labels, 3)}) is among the regions ({listed(regions, 3)}). Name the "
            f"column with the hub's codes as `region`, or as the map's `id`.{hint}"
        )
    if absent := [label for label in labels if label not in found]:
        text = f"The submission of {name} lacks {counted(len(absent), 'location')} of the hub: {listed(absent)}."
        notes.append(Note(text + hint * bool(national), warning=True))
    return {label: found[label] for label in labels if label in found}, notes


def _matched(labels: Sequence[str], ids: Sequence[str], aliases: Aliases, first: int) -> dict[str, int]:
    try:
        rows = match([labels], ids, aliases, None, "the hub")
    except InputError:
        return {}
    pairs = zip(labels, rows.target, strict=True)
    return {} if rows.nested else {label: first + row for label, row in pairs if row >= 0}


def _adds_up_to(table: Counts, label: str) -> bool:
    """Whether the table itself had that row, as the total of its regions."""
    totals = (whole.counts.until(table.dates[-1]).people().sum() for whole in table.wholes if label in whole.labels)
    return any(abs(people - table.people().sum()) <= _SAME_TOTAL * people for people in totals)
