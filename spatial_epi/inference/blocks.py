"""A problem's coordinates, sorted by where they act: at one location, in a group of them, or everywhere."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from spatial_epi.arrays import Array
from spatial_epi.inference.correlation import MatrixRoot
from spatial_epi.inference.problem import Problem


@dataclass(frozen=True, eq=False)
class Layer:
    """Blocks with no node in common, which can be tried at once and judged apart.

    Each matrix has a row for each block, and ones at its `coordinates`, its `nodes`, and the `places` that lie wholly
    among those nodes.
    """

    coordinates: sparse.csr_matrix
    nodes: sparse.csr_matrix
    places: sparse.csr_matrix

    @property
    def blocks(self) -> int:
        return self.nodes.shape[0]

    @property
    def whole(self) -> bool:
        """Whether one block covers every node."""
        return self.blocks == 1 and self.nodes.nnz == self.nodes.shape[1]

    def log_density(self, points: Array, by_place: Array) -> Array:
        """(batch, blocks): each block's log prior and its places' log likelihood; everything, for a whole layer."""
        if self.whole:
            return (by_place.sum(axis=1) - (points**2).sum(axis=1) / 2)[:, None]
        return (self.places @ by_place.T - self.coordinates @ points.T**2 / 2).T

    def on_coordinates(self, by_block: Array) -> Array:
        return by_block @ self.coordinates

    def on_nodes(self, chosen: Array) -> Array:
        return chosen @ self.nodes > 0

    def on_places(self, chosen: Array) -> Array:
        return chosen @ self.places > 0


def counting_of(problem: Problem) -> sparse.csr_matrix:
    """(places, nodes): who is counted where. A forward map with no simulation has a place for each node."""
    if (simulation := getattr(problem.forward, "simulation", None)) is not None:
        return simulation.counting
    sizes = [prior.space.shape[0] for prior in problem.prior.priors.values() if prior.space]
    places = [stream.places.max(initial=0) + 1 for stream in problem.streams]
    return sparse.identity(max([1, *sizes, *places]), format="csr")


def layers_of(problem: Problem, *, whole: bool = False) -> list[Layer]:
    """Layers that hold every coordinate once, finest first; or, if `whole`, one block of them all."""
    counting = sparse.csr_matrix(counting_of(problem) != 0, dtype=float)
    everywhere = tuple(range(counting.shape[1]))
    blocks: dict[tuple[int, ...], list[int]] = {}
    for name, prior in problem.prior.priors.items():
        reach = [everywhere]
        if isinstance(prior.space, MatrixRoot) and not whole:
            reach = [tuple(nodes) or everywhere for nodes in sparse.lil_matrix(prior.space.matrix.T).rows]
        for k in range(prior.size):
            blocks.setdefault(reach[k % len(reach)], []).append(problem.prior.slices[name].start + k)

    packed: list[tuple[set[int], list[tuple[int, ...]]]] = []
    for nodes in sorted(blocks, key=len):
        room = next((layer for layer in packed if layer[0].isdisjoint(nodes)), None)
        if room is None:
            packed.append(room := (set(), []))
        room[0].update(nodes)
        room[1].append(nodes)

    layers = []
    for _, members in packed:
        held = _ones(members, counting.shape[1])
        inside = (held @ counting.T).tocsr()
        inside.data = (inside.data == np.diff(counting.indptr)[inside.indices]).astype(float)
        inside.eliminate_zeros()
        layers.append(Layer(_ones([tuple(blocks[nodes]) for nodes in members], problem.size), held, inside))
    return layers


def _ones(rows: list[tuple[int, ...]], width: int) -> sparse.csr_matrix:
    starts = np.cumsum([0, *map(len, rows)])
    return sparse.csr_matrix((np.ones(starts[-1]), np.concatenate(rows), starts), shape=(len(rows), width))
