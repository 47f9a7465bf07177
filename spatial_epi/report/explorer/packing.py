"""Topics as the JSON that the page's script reads. `web/src/payload.ts` declares the same shapes.

All arrays stand in one deflated run of 32-bit floats, each known by its offset and shape.
"""

from __future__ import annotations

import base64
import math
import zlib
from collections.abc import Sequence
from dataclasses import asdict
from functools import reduce
from itertools import product
from typing import Any

import numpy as np
import shapely

from spatial_epi.arrays import Array
from spatial_epi.experiment.domain import LEVELS, Domain
from spatial_epi.report.explorer.outlines import Frame
from spatial_epi.report.explorer.topics import Field, Layer, Topic

MOST_NUMBERS = 2_000_000
"""Beyond so many, long series keep only every second date, or third, and so on. It holds a page to about 10 MB."""
_NEVER_THINNED = 20  # dates
_MOST_IN_A_FIELD = 500_000
_FIELD_BITS = 0xFFFC0000  # a sign, an exponent and 5 more bits: finer than a map's colours

Json = dict[str, Any]


class _Numbers:
    def __init__(self) -> None:
        self._arrays: list[Array] = []
        self._size = 0

    def add(self, values: Array) -> Json:
        self._arrays.append(np.asarray(values, "<f4").ravel())
        self._size += values.size
        return {"offset": self._size - values.size, "shape": values.shape}

    def text(self) -> str:
        """The first bytes of all the numbers, then their second bytes and so on, which deflates far better."""
        planes = np.concatenate(self._arrays).view(np.uint8).reshape(-1, 4).T
        return base64.b64encode(zlib.compress(planes.tobytes(), 3)).decode()


def payload(topics: Sequence[Topic]) -> Json:
    domain = next((topic.domain for topic in topics if topic.domain), None)
    layers = list({id(layer): layer for topic in topics for layer in topic.layers}.values())
    fields = list({id(field): field for topic in topics for field in topic.fields}.values())
    places, numbers = _places(layers, domain), _Numbers()
    columns = {(place["level"], place["id"]): column for column, place in enumerate(places)}
    every = _thinning(layers, len(places))
    kept = _thinned(reduce(np.union1d, map(_dates, layers)), every, topics)
    return {
        "places": places,
        "map": domain and _map(domain, list(columns), bool(fields), numbers),
        "layers": [_layer(layer, kept, columns, numbers) for layer in layers],
        "fields": [_field(field, numbers) for field in fields],
        "topics": [_topic(topic, layers, fields) for topic in topics],
        "thinned": every > 1,
        "numbers": numbers.text(),
    }


def _places(layers: Sequence[Layer], domain: Domain | None) -> list[Json]:
    """All that any layer has, from the coarsest level to the finest, with what the domain knows of each."""
    found: dict[tuple[str, str], Json] = {}
    for each in {id(part.places): part.places for layer in layers for part in layer.parts}.values():
        for label, name in zip(each.ids, each.names, strict=True):
            found.setdefault((each.level, label), {"level": each.level, "id": label, "name": name})
    if domain and domain.has_people:
        for each in map(domain.places, domain.levels):
            for label, people in zip(each.ids, each.members @ domain.people, strict=True):
                found.get((each.level, label), {})["people"] = round(people, 1)
    if domain and "district" in domain.levels:
        districts = domain.places("district")
        for row, column in zip(*districts.members.nonzero(), strict=True):
            found.get(("region", domain.ids[column]), {})["district"] = districts.names[row]
    return sorted(found.values(), key=lambda place: LEVELS.index(place["level"]))


def _dates(layer: Layer) -> Array:
    return np.unique(np.concatenate([part.dates for part in layer.parts]))


def _thinning(layers: Sequence[Layer], places: int) -> int:
    """One in how many dates the long series keep."""
    rows, dates = np.transpose([(len(layer.parts[0].values), len(_dates(layer))) for layer in layers])
    long, numbers = dates > _NEVER_THINNED, places * rows * dates
    room = max(MOST_NUMBERS - numbers[~long].sum(), MOST_NUMBERS / 2)
    return max(math.ceil(numbers[long].sum() / room), 1)


def _thinned(dates: Array, every: int, topics: Sequence[Topic]) -> Array:
    return np.union1d(dates[::-every], [topic.until or dates[-1] for topic in topics])


def _layer(layer: Layer, kept: Array, columns: dict[tuple[str, str], int], numbers: _Numbers) -> Json:
    """On the dates that have any value."""
    dates = _dates(layer)
    values = np.full((len(layer.parts[0].values), len(dates), len(columns)), np.nan, np.float32)
    for part in layer.parts:
        own = [columns[part.places.level, label] for label in part.places.ids]
        values[:, np.searchsorted(dates, part.dates)[:, None], own] = part.values
    rows = np.flatnonzero(np.isfinite(values).any(axis=(0, 2)))
    if len(rows) > _NEVER_THINNED:
        rows = np.union1d(rows[np.isin(dates[rows], kept)], rows[-1:])
    labels = {key: getattr(layer, key) for key in ("role", "label", "key", "about", "charted", "timing")}
    return labels | {"scale": asdict(layer.scale), "dates": _texts(dates[rows]), "values": numbers.add(values[:, rows])}


def _field(field: Field, numbers: _Numbers) -> Json:
    step = math.ceil(field.values.size / _MOST_IN_A_FIELD)
    rows = np.arange(len(field.dates))[::-step][::-1]
    coarse = (np.maximum(field.values[rows], 0).astype(np.float32).view(np.uint32) & _FIELD_BITS).view(np.float32)
    return {"label": field.label, "dates": _texts(field.dates[rows]), "values": numbers.add(coarse)}


def _topic(topic: Topic, layers: list[Layer], fields: list[Field]) -> Json:
    labels = {key: getattr(topic, key) for key in ("title", "period", "proportion", "opens")}
    return labels | {
        "until": None if topic.until is None else str(topic.until),
        "layers": [layers.index(layer) for layer in topic.layers],
        "fields": [fields.index(field) for field in topic.fields],
    }


def _map(domain: Domain, places: Sequence[tuple[str, str]], meshed: bool, numbers: _Numbers) -> Json | None:
    """None if none of the places has an outline, and there is no field."""
    outlines: dict[tuple[str, str], shapely.Geometry] = {}
    for level in domain.levels[1:] if domain.boundaries else ():
        outlines |= dict(zip(product([level], domain.places(level).ids), domain.shapes(level), strict=True))
    if not (meshed or outlines.keys() & places):
        return None
    frame, shapes = Frame.around(domain), np.array([outlines.get(key, shapely.Polygon()) for key in places])
    found: Json = {"width": frame.width, "height": frame.height, "mesh": None}
    found |= {name: numbers.add(values) for name, values in frame.outlines(shapes).items()}
    if meshed and domain.mesh:
        found["mesh"] = {"points": numbers.add(frame.vertices(domain)), "triangles": numbers.add(domain.mesh.triangles)}
    return found


def _texts(dates: Array) -> list[str]:
    return dates.astype("datetime64[D]").astype(str).tolist()
