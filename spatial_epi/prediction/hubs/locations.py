"""Which of a forecast's places are a hub's locations."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress

from spatial_epi.data.matching import match
from spatial_epi.data.messages import counted, listed
from spatial_epi.errors import InputError, Note, suggest
from spatial_epi.experiment.domain import TOTAL
from spatial_epi.prediction.prediction import Prediction

_NATIONAL = {"us", "usa", "uk", "eu", "national", "nation", "total", "all"}
_NEARLY_ALL = 0.9


def hub_locations(
    labels: Sequence[str], prediction: Prediction, total: str | None, notes: list[Note]
) -> dict[str, int]:
    """By the hub's label, each one's position among the prediction's places.

    Unless `total` names it, the whole area is submitted only if it holds nearly all of the hub's other locations.
    """
    domain, found, first = prediction.domain, dict[str, int](), 0
    for level in prediction.levels:
        places, finest = domain.places(level), level == prediction.levels[-1]
        ids, aliases = (domain.ids, domain.aliases) if finest else (places.ids, (places.names,))
        if finest or level != TOTAL:
            with suppress(InputError):
                rows = match([labels], ids, aliases, None, "the hub")
                found |= (
                    {}
                    if rows.nested
                    else {label: first + row for label, row in zip(labels, rows.target, strict=True) if row >= 0}
                )
        first += len(places)
    left = [label for label in labels if label not in found]
    if total is not None and total not in left:
        raise InputError(
            f"forecast.hub.total: the hub has no location {total!r} beside the regions. {suggest(total, left)}"
        )
    national = [label for label in left if label.casefold() in _NATIONAL or len(labels) == 1]
    if total is None and len(national) == 1 and len(found) >= _NEARLY_ALL * (len(labels) - 1):
        total = national[0]
        notes.append(Note(f"The hub's location {total!r} is taken to be the whole area."))
    if total is not None:
        found[total] = 0
    if not found:
        raise InputError(
            f"None of the hub's locations ({listed(labels, 3)}) is among the regions ({listed(domain.ids, 3)}). Name "
            "the column with the hub's codes as `region`, or as the map's `id`."
        )
    if absent := [label for label in labels if label not in found]:
        hint = " To submit the whole area as one, set forecast.hub.total." if national and total is None else ""
        text = f"The submission lacks {counted(len(absent), 'location')} of the hub: {listed(absent)}.{hint}"
        notes.append(Note(text, warning=True))
    return {label: found[label] for label in labels if label in found}
