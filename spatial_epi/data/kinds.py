"""Whether a series is of running totals, of new counts, or a census."""

from __future__ import annotations

import re

import numpy as np

from spatial_epi.arrays import Array
from spatial_epi.data.counts import Kind, carried_forward
from spatial_epi.data.labels import COUNT_WORDS, folded, words
from spatial_epi.errors import Note

_MEANINGS = {"cumulative": "running totals", "new": "new counts", "level": "a census, such as people now in hospital"}
_HEADING_WORDS: dict[Kind, str] = {
    "cumulative": "cumulative cumulated cumul cum acumulado acumulados kumuliert",
    "new": "new increase daily weekly incident incidence nuovi nuevos novos nouveaux neue variazione ingressi",
    "level": "active current currently occupied occupancy prevalence attualmente activos intensiva ospedalizzati "
    "ricoverati isolamento totalepositivi",
}


def infer_kind(values: Array, heading: str) -> tuple[Kind, Note]:
    """The kind that the heading names, or else that (regions, dates) values show: running totals seldom fall."""
    changes = np.diff(carried_forward(values), axis=1)
    falls, rises = int((changes < 0).sum()), int((changes > 0).sum())
    share = falls / max(falls + rises, 1)
    kind: Kind = "cumulative" if share < 0.2 else "new"
    reason = f"{falls:,} of their {falls + rises:,} changes are falls"
    doubtful = 0.1 < share < 0.3 or falls + rises < 10
    if re.match("New [A-Z]", heading) and not COUNT_WORDS.intersection(words(heading)):
        heading = ""  # a place, such as New York
    heading = re.sub(r"(?i)current[ _]?(?=week|month)", "", heading)
    for named, known in _HEADING_WORDS.items():
        if found := [word for word in [*words(heading), folded(heading)] if word in known.split()]:
            doubtful = named != "level" and named != kind and not doubtful
            kind, reason = (
                named,
                f"their heading says {found[0] if found[0] in words(heading) else heading!r}, and {reason}",
            )
            break
    else:
        # New counts scatter from one report to the next; a census that falls as often moves smoothly.
        if kind == "new" and np.nansum(np.abs(changes)) < 0.08 * np.nansum(np.abs(values)):
            doubtful, reason = True, f"{reason}, though they move as smoothly as a census ('level')"
    return kind, Note(f"The values were read as {_MEANINGS[kind]}: {reason}. If not, set `kind`.", warning=doubtful)
