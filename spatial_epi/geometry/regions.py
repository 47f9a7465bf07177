"""The regions of a map: their labels, and their shapes in equal-area km."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
import shapely
from numpy.typing import ArrayLike

from spatial_epi.arrays import Array
from spatial_epi.errors import InputError, Note, suggest

if TYPE_CHECKING:
    from geopandas import GeoDataFrame


@dataclass(frozen=True, eq=False)
class Regions:
    """Regions in a fixed order, which every array "by region" follows.

    `shapes` holds one valid polygon or multipolygon for each region, in km. `crs` is the PROJ string of those
    coordinates, or None for a drawing. Each tuple in `aliases` is a further set of labels, parallel to `ids`.
    `columns` are the map's attributes that have one value in each region, as text.
    """

    ids: tuple[str, ...]
    names: tuple[str, ...]
    shapes: Array
    districts: tuple[str, ...] | None = None
    aliases: tuple[tuple[str, ...], ...] = ()
    crs: str | None = None
    notes: tuple[Note, ...] = ()
    columns: Mapping[str, tuple[str, ...]] = field(default_factory=dict)

    def __post_init__(self) -> None:
        object.__setattr__(self, "shapes", np.asarray(self.shapes, dtype=object))
        if not self.ids:
            raise InputError("A map needs at least one region.")
        columns = (self.names, self.shapes, self.districts or self.ids, *self.aliases)
        if any(len(column) != len(self.ids) for column in columns):
            raise InputError(f"There are {len(self.ids)} region ids; give as many names, shapes and other labels.")
        if repeated := [label for label, count in Counter(self.ids).items() if count > 1]:
            raise InputError(f"These region ids occur more than once: {listed(repeated)}. Give each only once.")

    def __len__(self) -> int:
        return len(self.ids)

    @cached_property
    def areas(self) -> Array:
        """The area of each region in km², (regions,)."""
        return shapely.area(self.shapes)

    def select(self, ids: Iterable[str]) -> Regions:
        """The regions with these ids, in the order given and in the same coordinates."""
        position = {label: row for row, label in enumerate(self.ids)}
        try:
            rows = [position[label] for label in ids]
        except KeyError as error:
            label = error.args[0]
            raise InputError(f"The map has no region {label!r}. {suggest(str(label), self.ids)}") from None

        def picked(labels: tuple[str, ...]) -> tuple[str, ...]:
            return tuple(labels[row] for row in rows)

        return replace(
            self,
            ids=picked(self.ids),
            names=picked(self.names),
            shapes=self.shapes[rows],
            districts=None if self.districts is None else picked(self.districts),
            aliases=tuple(map(picked, self.aliases)),
            columns={name: picked(labels) for name, labels in self.columns.items()},
        )

    def numbers(self, columns: str | Sequence[str]) -> Array:
        """(regions,): the numbers in one of the map's columns, or the sums of several."""
        sums = np.zeros(len(self))
        for column in [columns] if isinstance(columns, str) else columns:
            if column not in self.columns:
                raise InputError(
                    f"The map has no column {column!r} with one value for each region. {suggest(column, self.columns)}"
                )
            for row, text in enumerate(self.columns[column]):
                # Text such as 1.234 could be a thousand and more, so it is left to the reader of tables.
                if not re.fullmatch(r"\d+(\.(?!\d{3}$)\d+)?|\d{4,}\.\d+", text):
                    raise InputError(
                        f"The map's column {column!r} has {text!r} for {self.names[row]!r}, which is no plain number "
                        "of people. Choose another column, or give a table."
                    )
                sums[row] += float(text)
        return sums

    def to_frame(self) -> GeoDataFrame:
        """A table with the columns id, name, district (if there are districts) and geometry, in `crs`."""
        from geopandas import GeoDataFrame

        columns = {"id": self.ids, "name": self.names} | ({"district": self.districts} if self.districts else {})
        return GeoDataFrame(columns, geometry=self.shapes.copy(), crs=self.crs)


def by_region(values: ArrayLike, count: int, what: str) -> Array:
    """`values` as floats of shape (regions,) or (k, regions), or an error that says what is wrong with them."""
    array = np.asarray(values, dtype=float)
    if array.ndim not in (1, 2) or array.shape[-1] != count:
        raise InputError(f"The {what} has shape {array.shape}. Give one number for each of the {count} regions.")
    if not np.isfinite(array).all():
        row = np.nonzero(~np.isfinite(array))[-1][0]
        raise InputError(f"The {what} of region number {row + 1} is missing or infinite. Give a number for it.")
    return array


def checked_population(population: ArrayLike, regions: Regions) -> Array:
    """People by region, (regions,): none negative, and not all zero."""
    people = by_region(population, len(regions), "population")
    if people.ndim != 1 or people.min() < 0 or people.max() == 0:
        raise InputError("The population must be one number for each region, none negative and not all zero.")
    return people


def listed(labels: Sequence[str], most: int = 6) -> str:
    """The first few labels, for a message."""
    shown = ", ".join(repr(label) for label in labels[:most])
    return shown if len(labels) <= most else f"{shown} and {len(labels) - most:,} more"
