"""Streams of data, and their likelihood given a forward map's outputs."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from spatial_epi.arrays import Array, Named
from spatial_epi.errors import InputError, suggest
from spatial_epi.inference.noise import MEAN, Noise


@dataclass(frozen=True, eq=False)
class Stream:
    """Observations (points,) of one observable: its value at `time` in `place`, less its value at `since` if given.

    Times are days from the start, and a place is a position along the outputs' last axis. What is missing is left out.
    """

    observable: str
    data: Array
    time: Array
    noise: Noise
    place: Array | None = None
    since: Array | None = None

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

    def select(self, keep: Array) -> Stream:
        """The stream with some of its points."""
        since = None if self.since is None else self.since[keep]
        return replace(self, data=self.data[keep], time=self.time[keep], place=self.places[keep], since=since)

    def predict(self, outputs: Named, times: Array) -> Array:
        """(batch, points): what the outputs, which stand at `times`, say the data should be."""
        if self.observable not in outputs:
            raise InputError(f"The model has no observable {self.observable!r}. {suggest(self.observable, outputs)}")
        output = outputs[self.observable]
        flat = output.reshape(len(output), -1)
        end, *start = (flat.take(positions, axis=1) for positions in self._positions(times, output.shape[2]))
        return end - start[0] if start else end

    def spread(self, weights: Array, times: Array, onto: Array) -> None:
        """The transpose of `predict`: add weights (batch, points) onto (batch, times, places)."""
        size = onto[0].size
        rows = np.arange(len(onto))[:, None] * size
        for sign, positions in zip((1, -1), self._positions(times, onto.shape[2]), strict=False):
            onto += sign * np.bincount((rows + positions).ravel(), weights.ravel(), onto.size).reshape(onto.shape)

    def _positions(self, times: Array, places: int) -> list[Array]:
        if self.places.max(initial=0) >= places:
            raise InputError(f"The data for {self.observable!r} name place {self.places.max()}, of only {places}.")
        positions = []
        for days in (self.time,) if self.since is None else (self.time, self.since):
            index = np.minimum(np.searchsorted(times, days - 1e-9), len(times) - 1)
            if (absent := np.abs(times[index] - days) > 1e-9).any():
                raise InputError(f"The data for {self.observable!r} need an output at day {days[absent][0]:g}.")
            positions.append(index * places + self.places)
        return positions


def stream_times(streams: Iterable[Stream]) -> Array:
    """The days on which these streams need a model's outputs."""
    days = [days for stream in streams for days in (stream.time, stream.since) if days is not None]
    return np.unique(np.concatenate(days))


@dataclass(frozen=True, eq=False)
class Likelihood:
    """Independent streams, compared with outputs that stand at `times`. `values` supply the noises' parameters."""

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
        """The log density's gradient with respect to the outputs, and to the noises' parameters."""
        scores = [{key: score for key, (score, _) in part.items()} for part in self._derivatives(outputs, values)]
        return self._gather(scores, outputs)

    def information(self, outputs: Named, values: Named) -> list[dict[str, Array]]:
        """Each stream's curvatures, for `curvature_along`."""
        return [{key: weight for key, (_, weight) in part.items()} for part in self._derivatives(outputs, values)]

    def curvature_along(
        self, information: Sequence[Named], output_changes: Named, value_changes: Named
    ) -> tuple[dict[str, Array], dict[str, Array]]:
        """The information times a change of the outputs and of the noises' parameters."""
        products = []
        for stream, weights in zip(self.streams, information, strict=True):
            changes = {MEAN: stream.predict(output_changes, self.times)}
            for setting, name in stream.noise.parameters.items():
                changes[setting] = np.reshape(value_changes.get(name, 0.0), (-1, 1))
            products.append({key: weights[key] * change for key, change in changes.items()})
        return self._gather(products, output_changes)

    def _pointwise(self, stream: Stream, outputs: Named, values: Named) -> Array:
        with np.errstate(all="ignore"):
            return stream.noise.log_density(stream.data, stream.predict(outputs, self.times), values)

    def _derivatives(self, outputs: Named, values: Named) -> list[dict[str, tuple[Array, Array]]]:
        with np.errstate(all="ignore"):
            return [s.noise.derivatives(s.data, s.predict(outputs, self.times), values) for s in self.streams]

    def _gather(self, parts: Sequence[Named], outputs: Named) -> tuple[dict[str, Array], dict[str, Array]]:
        on_outputs = {stream.observable: np.zeros(outputs[stream.observable].shape) for stream in self.streams}
        on_values: dict[str, Array] = {}
        for stream, part in zip(self.streams, parts, strict=True):
            onto = on_outputs[stream.observable]
            stream.spread(part[MEAN], self.times, onto)
            for setting, name in stream.noise.parameters.items():
                pointwise = np.broadcast_to(part[setting], (len(onto), len(stream.data)))
                on_values[name] = on_values.get(name, 0.0) + _row_sums(pointwise)
        return on_outputs, on_values


def _row_sums(array: Array) -> Array:
    """Sums in an order that does not depend on the number of rows."""
    return np.ascontiguousarray(array).sum(axis=1)
