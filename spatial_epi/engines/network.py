"""Regions coupled by commuting, as a space for any model."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from spatial_epi.arrays import Array
from spatial_epi.engines.space import Space
from spatial_epi.errors import InputError

TIME_AWAY = 0.5
DESTINATIONS = 30


def commuting_network(
    population: ArrayLike,
    movers: ArrayLike | sparse.spmatrix,
    time_away: float = TIME_AWAY,
    *,
    areas: ArrayLike | None = None,
    names: Sequence[str] | None = None,
) -> Space:
    """A space where `movers[i, j]` of the `population[i]` at node i spend a share `time_away` of the day at j.

    With M the movers, N the population and p the time away, a contact flow whose rate per head is λ where it occurs
    takes the people of i at the rate (1 - p Σ_j M_ij / N_i) λ_i + Σ_j p (M_ij / N_i) λ_j.
    The diagonal of M has no effect.
    Compartments hold people per km² if the `areas` are given, and people otherwise. `names` are for messages.
    """
    shares = movers_per_head(population, movers, names)
    if not 0 <= time_away <= 1:
        raise InputError(f"time_away is {time_away}. Give a share of the day, from 0 to 1.")
    at_home = np.maximum(1 - time_away * np.asarray(shares.sum(axis=1)).ravel(), 0)
    mixing = sparse.csr_matrix(time_away * shares + sparse.diags(at_home))
    mixing.eliminate_zeros()
    return Space(np.ones(len(at_home)) if areas is None else np.asarray(areas, dtype=float), mixing=mixing)


def movers_per_head(
    population: ArrayLike, movers: ArrayLike | sparse.spmatrix, names: Sequence[str] | None = None
) -> sparse.csr_matrix:
    """(regions, regions): the share of each one's people who go to each other. `names` are for messages."""
    people = _people(population)
    moving = sparse.csr_matrix(movers, dtype=float)
    if moving.shape != (len(people), len(people)):
        raise InputError(
            f"The movers have shape {moving.shape}; give a row and a column to each of {len(people)} regions."
        )
    if not np.all(np.isfinite(moving.data) & (moving.data >= 0)):
        raise InputError("Every number of movers must be finite and at least zero.")
    moving = moving - sparse.diags(moving.diagonal())
    leaving = np.asarray(moving.sum(axis=1)).ravel()
    for row in np.flatnonzero(leaving > people * (1 + 1e-12))[:1]:
        raise InputError(
            f"Region {repr(names[row]) if names else f'number {row + 1}'} has {people[row]:,.0f} people, but "
            f"{leaving[row]:,.0f} leave it each day. Check that movers are people a day, from origin to destination."
        )
    return sparse.csr_matrix(sparse.diags(1 / np.where(people > 0, people, np.inf)) @ moving)


def gravity_movers(
    population: ArrayLike, centres: ArrayLike, share: float = 0.1, decay: float = 2.0, destinations: int = DESTINATIONS
) -> sparse.csr_matrix:
    """(regions, regions) daily movers: a `share` of each region's people, drawn to j in proportion to N_j / d_ij^decay.

    `centres` (regions, 2) are in km. Each region keeps its strongest `destinations`, so the cost of a step grows with
    the number of regions and not with its square. Distances under 1 km count as 1 km.
    """
    if not 0 <= decay <= 10:
        raise InputError("A gravity law needs a decay from 0 to 10.")
    people = _people(population)
    return _movers(lambda _, km: people / np.maximum(km, 1.0) ** decay, people, centres, share, destinations)


def radiation_movers(
    population: ArrayLike, centres: ArrayLike, share: float = 0.1, destinations: int = DESTINATIONS
) -> sparse.csr_matrix:
    """The same by the radiation law of Simini et al. (2012, doi:10.1038/nature10856).

    The pull of j is N_j / (S (S + N_j)), where S are the people who live nearer to the origin, its own included.
    """
    people = _people(population)

    def pull(origin: int, km: Array) -> Array:
        order = np.argsort(km)
        nearer = np.append(0, np.cumsum(people[order]))[np.searchsorted(km[order], km)]
        nearer = np.maximum(nearer, max(people[origin], 1))
        return people / (nearer * (nearer + people))

    return _movers(pull, people, centres, share, destinations)


def _movers(
    law: Callable[[int, Array], Array], people: Array, centres: ArrayLike, share: float, destinations: int
) -> sparse.csr_matrix:
    """`law` gives the pull of every region, from an origin and the distances from it."""
    points = np.asarray(centres, dtype=float)
    if points.shape != (len(people), 2) or not np.isfinite(points).all():
        raise InputError(f"Give a finite x and y, in km, for each of the {len(people)} regions.")
    if not (0 <= share <= 1 and destinations >= 1):
        raise InputError("A gravity or radiation law needs a share from 0 to 1, and a destination or more.")
    kept = min(destinations, len(people))
    columns, amounts = np.empty((len(people), kept), int), np.empty((len(people), kept))
    for origin, point in enumerate(points):
        pull = law(origin, np.hypot(*(points - point).T))
        pull[origin] = 0
        columns[origin] = strongest = np.argpartition(-pull, kept - 1)[:kept]
        amounts[origin] = share * people[origin] * pull[strongest] / (pull[strongest].sum() or 1.0)
    starts = kept * np.arange(len(people) + 1)
    movers = sparse.csr_matrix((amounts.ravel(), columns.ravel(), starts), shape=(len(people), len(people)))
    movers.eliminate_zeros()
    return movers.sorted_indices()


def _people(population: ArrayLike) -> Array:
    people = np.asarray(population, dtype=float)
    if people.ndim != 1 or not len(people) or not np.all(np.isfinite(people) & (people >= 0)):
        raise InputError("The population must be one finite number for each region, and none negative.")
    return people
