"""Networks that step the compartments forward in time, and the coefficients that their slopes imply."""

from __future__ import annotations

from dataclasses import dataclass
from types import ModuleType

import numpy as np

from spatial_epi.arrays import Array, Named
from spatial_epi.engines.operators import KNOWN, Operators, on_space
from spatial_epi.errors import InputError, get_extra
from spatial_epi.experiment.history import History
from spatial_epi.models.declaration import Model
from spatial_epi.parallel.forks import forbid_forks

_BATCHES = (4000, 128)
_MOST_ORIGINS = 100  # bounds the work, which otherwise grows with the square of the days


@dataclass(frozen=True, eq=False)
class Learned:
    """`people` by compartment and `coefficients` by parameter, each (draws, times). A deep network has one draw."""

    times: Array
    people: dict[str, Array]
    coefficients: dict[str, Array]


def load_networks() -> ModuleType:
    """The module that needs JAX, or else an error that says how to get it."""
    forbid_forks()
    try:
        import jax  # noqa: F401
        import optax  # noqa: F401
    except ImportError as error:
        raise InputError(f"The neural networks need JAX and optax ({error}): {get_extra('neural')}") from None
    from spatial_epi.methods.neural import networks

    return networks


def learn(
    model: Model, history: History, *, days_ahead: int = 30, steps: int = 20_000, draws: int = 100, seed: int = 0
) -> tuple[Learned, Learned]:
    """Train a deep and a Bayesian network, for `steps` each, on the history's totals; predict `days_ahead` beyond it.

    A network maps the people on one day, and a lapse of time, to the people after that lapse. Its value and slope on a
    day are the means over the earlier days that it can start from. The model's equations then give each parameter.
    """
    networks = load_networks()
    import jax

    area = history.space.weights.sum()
    history = History(history.times, {name: people / area for name, people in history.totals.items()})
    model, span = on_space(model, history.space), float(history.times[-1])
    history.check_against(model)
    if not (0 <= days_ahead <= span and steps > 0 and draws > 1):
        raise InputError(
            f"The networks predict from 0 days ahead to as many as the data span ({span:g}), not {days_ahead}, "
            "and need at least one step and two draws."
        )
    operators = Operators(model)
    _check_determined(operators, history)
    times = np.concatenate([history.times, span + np.arange(1, days_ahead + 1)])
    coding = _Coding(history)
    origins = np.unique(np.linspace(0, len(history.times) - 1, _MOST_ORIGINS).round().astype(int))
    lapses = times - history.times[origins, None]
    reached = (lapses >= 0) & (lapses <= span)
    origin, target = np.nonzero(reached)
    inputs = np.column_stack([4 * coding.scaled[origins[origin]] - 2, 4 * lapses[reached] / span - 2]).astype("f4")
    seen = target < len(history.times)
    training = inputs[seen], coding.scaled[target[seen]].astype("f4")
    mean_by_day = (target == np.arange(len(times))[:, None]) / reached.sum(axis=0)[:, None]

    def read(ensemble: list[object]) -> Learned:
        pairs = np.array([networks.values_and_slopes(layers, inputs) for layers in ensemble], dtype=float)
        values, slopes = np.moveaxis(mean_by_day @ pairs, 1, 0)
        densities, rates = coding.people(values), coding.rates(slopes * 4 / span)
        people = {name: density * area for name, density in densities.items()}
        return Learned(times, people, coefficients_from(operators, times, densities, rates))

    keys = jax.random.split(jax.random.key(seed), 2 + draws)
    # Every day is a label equally often, though the late ones can be reached from many more.
    chances = mean_by_day.sum(axis=0)[seen] / len(history.times)
    batches = np.random.default_rng(seed).choice(len(chances), _BATCHES, p=chances).astype("i4")
    deep = networks.train_deep(*training, batches, steps, keys[0])
    means, deviations = networks.train_bayesian(deep, *training, batches, steps, keys[1])
    return read([deep]), read([networks.draw(means, deviations, key) for key in keys[2:]])


class _Coding:
    """Between people and what a network learns: each compartment over its largest value.

    If the population is constant, the largest compartment is not learned but holds the rest.
    """

    def __init__(self, history: History) -> None:
        people = history.totals
        total = np.sum(list(people.values()), axis=0)
        self._total = float(total[0])
        closed = len(people) > 1 and np.ptp(total) <= 1e-6 * self._total
        self._rest = max(people, key=lambda name: people[name].mean()) if closed else None
        self._order, self._names = list(people), [name for name in people if name != self._rest]
        table = np.column_stack([people[name] for name in self._names])
        self._sizes = np.abs(table).max(axis=0)
        self.scaled = table / np.where(self._sizes > 0, self._sizes, 1)

    def people(self, scaled: Array) -> dict[str, Array]:
        return self._named(scaled, self._total)

    def rates(self, slopes: Array) -> dict[str, Array]:
        return self._named(slopes, 0.0)

    def _named(self, scaled: Array, total: float) -> dict[str, Array]:
        values = scaled * self._sizes
        learned = dict(zip(self._names, np.moveaxis(values, -1, 0), strict=True))
        return {name: learned.get(name, total - values.sum(axis=-1)) for name in self._order}


def coefficients_from(operators: Operators, times: Array, people: Named, rates: Named) -> dict[str, Array]:
    """The parameters (..., times) for which the equations best give these `rates` of change of these `people`."""
    values = {**people, "t": times}
    matrix, lengths = _operator_matrix(operators, values)
    target = np.stack([rates[state] - operators.reaction(KNOWN, state, values) for state in people], axis=-1)
    solved = (np.linalg.pinv(matrix) @ target[..., None])[..., 0] / lengths
    return dict(zip(operators.in_flows, np.moveaxis(solved, -1, 0), strict=True))


def _operator_matrix(operators: Operators, values: Named) -> tuple[Array, Array]:
    """(..., states, parameters) with columns of unit length, and the lengths that they had."""
    states = [name for name in values if name != "t"]
    columns = [np.stack([operators.reaction(name, s, values) for s in states], axis=-1) for name in operators.in_flows]
    matrix = np.stack(columns, axis=-1)
    lengths = np.linalg.norm(matrix, axis=-2)
    lengths = np.where(lengths > 0, lengths, 1)
    return matrix / lengths[..., None, :], lengths


def _check_determined(operators: Operators, history: History) -> None:
    """One day's slopes must settle that day's parameters."""
    if not operators.in_flows:
        raise InputError(f"The model {operators.model.name!r} has no unknown parameter. Leave one without a value.")
    matrix, _ = _operator_matrix(operators, {**history.totals, "t": history.times})
    acting = matrix.any(axis=(0, 1))  # an operator that is zero throughout, as where nobody is ill, gets the value 0
    if (rank := int(np.linalg.matrix_rank(matrix, tol=1e-8).max())) < acting.sum():
        raise InputError(
            f"One day's slopes give {rank} independent equations for the {acting.sum()} parameters "
            f"{', '.join(operators.in_flows)}. Fix the value of {acting.sum() - rank} of them."
        )
