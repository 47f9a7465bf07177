"""Streams of data, and their likelihood given a forward map's outputs."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from spatial_epi.arrays import Array, Named
from spatial_epi.errors import InputError, suggest
from spatial_epi.inference.noise import MEAN, Noise

_COMPLETENESS = "_completeness"


@dataclass(frozen=True, eq=False)
class Stream:
    """Observations (points,) of one observable: its value at `time` in `place`, less its value at `since` if given.

    Times are days from the start, and a place is a position along the outputs' last axis. What is missing is left out.

    The prediction is multiplied by the `completeness` (points,) of each report, and by its `effects`: for each of some
    parameters, a matrix (points, coefficients) that gives the parameter's value at each point.
    """

    observable: str
    data: Array
    time: Array
    noise: Noise
    place: Array | None = None
    since: Array | None = None
    effects: Mapping[str, sparse.csr_matrix] = field(default_factory=dict)
    completeness: Array | None = None

    def __post_init__(self) -> None:
        if not np.isfinite(self.data).all():
            raise InputError(f"The data for {self.observable!r} hold a missing value. Leave it out of the stream.")
        if np.any(self.data < self.noise.least):
            raise InputError(
                f"The data for {self.observable!r} hold {self.data.min():g} on day {self.time[self.data.argmin()]:g}, "
                f"which {type(self.noise).__name__} noise cannot give. Repair falling counts, or choose another noise."
            )

    @property
    def places(self) -> Array:
        return np.zeros(len(self.data), int) if self.place is None else self.place

    @property
    def parameters(self) -> list[str]:
        """Those of its noise, and its effects."""
        return [*self.noise.parameters.values(), *self.effects]

    def select(self, keep: Array) -> Stream:
        """The stream with some of its points."""
        optional = {name: getattr(self, name) for name in ("since", "completeness")}
        kept = {name: array[keep] for name, array in optional.items() if array is not None}
        kept["effects"] = {name: matrix[keep] for name, matrix in self.effects.items()}
        return replace(self, data=self.data[keep], time=self.time[keep], place=self.places[keep], **kept)

    def predict(self, outputs: Named, times: Array, values: Named | None = None) -> Array:
        """(batch, points): what the outputs, which stand at `times`, say the data should be. Effects need `values`."""
        return _Expected(self, times, outputs, values or {}).mean

    def effect(self, name: str, values: Named) -> Array:
        """(batch, points)."""
        if name not in values:
            raise InputError(f"The data for {self.observable!r} need a value for the effect {name!r}.")
        return effect_values(self.effects[name], values[name])

    def counted(self, outputs: Named, times: Array) -> Array:
        """(batch, points): the outputs' part of the prediction."""
        if self.observable not in outputs:
            raise InputError(f"The model has no observable {self.observable!r}. {suggest(self.observable, outputs)}")
        output = outputs[self.observable]
        flat = output.reshape(len(output), -1)
        end, *start = (flat.take(positions, axis=1) for positions in self._positions(times, output.shape[2]))
        return end - start[0] if start else end

    def spread(self, weights: Array, times: Array, onto: Array) -> None:
        """The transpose of `counted`: add weights (batch, points) onto (batch, times, places)."""
        size = onto[0].size
        rows = np.arange(len(onto))[:, None] * size
        for sign, positions in zip((1, -1), self._positions(times, onto.shape[2]), strict=False):
            onto += sign * np.bincount((rows + positions).ravel(), weights.ravel(), onto.size).reshape(onto.shape)

    def _positions(self, times: Array, places: int) -> list[Array]:
        key = times.tobytes(), places
        if key not in self._found:
            self._found[key] = self._find(times, places)
        return self._found[key]

    @cached_property
    def _found(self) -> dict[tuple[bytes, int], list[Array]]:
        return {}

    def _find(self, times: Array, places: int) -> list[Array]:
        if self.places.max(initial=0) >= places:
            raise InputError(f"The data for {self.observable!r} name place {self.places.max()}, of only {places}.")
        positions = []
        for days in (self.time,) if self.since is None else (self.time, self.since):
            index = np.minimum(np.searchsorted(times, days - 1e-9), len(times) - 1)
            if (absent := np.abs(times[index] - days) > 1e-9).any():
                raise InputError(f"The data for {self.observable!r} need an output at day {days[absent][0]:g}.")
            positions.append(index * places + self.places)
        return positions


def effect_values(matrix: sparse.csr_matrix, coefficients: Array) -> Array:
    """(batch, points), from an effect's `matrix` and its `coefficients` (batch, ...)."""
    return np.ascontiguousarray((matrix @ coefficients.reshape(len(coefficients), -1).T).T)


def stream_times(streams: Iterable[Stream]) -> Array:
    """The days on which these streams need a model's outputs."""
    days = [days for stream in streams for days in (stream.time, stream.since) if days is not None]
    return np.unique(np.concatenate(days))


class _Expected:
    """A stream's prediction, the `mean` (batch, points), as the product of what is counted and of the effects."""

    def __init__(self, stream: Stream, times: Array, outputs: Named, values: Named) -> None:
        self.stream, self._times = stream, times
        self._factors = {name: stream.effect(name, values) for name in stream.effects}
        self._shapes = {name: values[name].shape[1:] for name in stream.effects}
        self._factors[MEAN] = stream.counted(outputs, times)
        if stream.completeness is not None:
            self._factors[_COMPLETENESS] = stream.completeness
        self.mean = self._all_but(None)

    def push(self, output_changes: Named, value_changes: Named) -> Array:
        """The mean's change."""
        change = self._all_but(MEAN) * self.stream.counted(output_changes, self._times)
        for name in self.stream.effects:
            if name in value_changes:
                change = change + self._all_but(name) * self.stream.effect(name, value_changes)
        return change

    def pull(self, weights: Array, onto: Array) -> dict[str, Array]:
        """Add the gradient of the weighted mean `onto` the outputs', and return that of each effect."""
        self.stream.spread(self._all_but(MEAN) * weights, self._times, onto)
        return {
            name: (matrix.T @ (self._all_but(name) * weights).T).T.reshape(len(weights), *self._shapes[name])
            for name, matrix in self.stream.effects.items()
        }

    def _all_but(self, key: str | None) -> Array:
        return math.prod((factor for name, factor in self._factors.items() if name != key), start=np.array(1.0))


class Weighted(NamedTuple):
    """A stream's prediction, and `weights` (batch, points) on its `MEAN` and on each setting of its noise."""

    expected: _Expected
    weights: Named


@dataclass(frozen=True, eq=False)
class Likelihood:
    """Independent streams, compared with outputs that stand at `times`. `values` supply the streams' parameters."""

    streams: Sequence[Stream]
    times: Array

    def log_density(self, outputs: Named, values: Named) -> Array:
        """(batch,)."""
        total = np.zeros(len(next(iter(outputs.values()))))
        for stream in self.streams:
            total += _row_sums(self._pointwise(stream, outputs, values))
        return total

    def by_place(self, outputs: Named, values: Named) -> Array:
        """(batch, places): each place's part of the log density."""
        rows, _, places = next(iter(outputs.values())).shape
        total = np.zeros((rows, places))
        for stream in self.streams:
            np.add.at(total.T, stream.places, self._pointwise(stream, outputs, values).T)
        return total

    def gradient(self, outputs: Named, values: Named) -> tuple[dict[str, Array], dict[str, Array]]:
        """The log density's gradient with respect to the outputs, and to the streams' parameters."""
        return self._gather(self._derivatives(outputs, values, order=1), outputs)

    def information(self, outputs: Named, values: Named) -> list[Weighted]:
        """Each stream's curvatures, for `curvature_along`."""
        return self._derivatives(outputs, values, order=2)

    def curvature_along(
        self, information: Sequence[Weighted], output_changes: Named, value_changes: Named
    ) -> tuple[dict[str, Array], dict[str, Array]]:
        """The information times a change of the outputs and of the streams' parameters."""
        products = []
        for expected, weights in information:
            changes = {MEAN: expected.push(output_changes, value_changes)}
            for setting, name in expected.stream.noise.parameters.items():
                changes[setting] = np.reshape(value_changes.get(name, 0.0), (-1, 1))
            products.append(Weighted(expected, {key: weights[key] * change for key, change in changes.items()}))
        return self._gather(products, output_changes)

    def _pointwise(self, stream: Stream, outputs: Named, values: Named) -> Array:
        with np.errstate(all="ignore"):
            return stream.noise.log_density(stream.data, stream.predict(outputs, self.times, values), values)

    def _derivatives(self, outputs: Named, values: Named, order: int) -> list[Weighted]:
        parts = []
        for stream in self.streams:
            with np.errstate(all="ignore"):
                expected = _Expected(stream, self.times, outputs, values)
                found = stream.noise.derivatives(stream.data, expected.mean, values)
            parts.append(Weighted(expected, {key: pair[order - 1] for key, pair in found.items()}))
        return parts

    def _gather(self, parts: Sequence[Weighted], outputs: Named) -> tuple[dict[str, Array], dict[str, Array]]:
        on_outputs = {stream.observable: np.zeros(outputs[stream.observable].shape) for stream in self.streams}
        on_values: dict[str, Array] = {}
        for expected, weights in parts:
            stream = expected.stream
            onto = on_outputs[stream.observable]
            for name, gradient in expected.pull(weights[MEAN], onto).items():
                on_values[name] = on_values.get(name, 0.0) + gradient
            for setting, name in stream.noise.parameters.items():
                pointwise = np.broadcast_to(weights[setting], (len(onto), len(stream.data)))
                on_values[name] = on_values.get(name, 0.0) + _row_sums(pointwise)
        return on_outputs, on_values


def _row_sums(array: Array) -> Array:
    """Sums in an order that does not depend on the number of rows."""
    return np.ascontiguousarray(array).sum(axis=1)
