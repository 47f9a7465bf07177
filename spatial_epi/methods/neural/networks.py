"""A dense network, and its Bayesian twin with Flipout layers (Wen et al. 2018). Importing this module imports JAX."""

from __future__ import annotations

from functools import partial
from itertools import pairwise
from typing import Any

import jax
import jax.numpy as jnp
import optax

WIDTHS = (40, 40)
_RATES = (2e-2, 1e-4)  # of learning, at the first step and the last
_FIRST_DEVIATION = 1e-3

Layers = list[tuple[Any, Any]]
"""A matrix and a bias for each layer."""


def predict(layers: Layers, inputs: Any) -> Any:
    """Sigmoid layers, then a softplus, since nobody counts fewer than no people."""
    for matrix, bias in layers[:-1]:
        inputs = jax.nn.sigmoid(inputs @ matrix + bias)
    return jax.nn.softplus(inputs @ layers[-1][0] + layers[-1][1])


@jax.jit
def values_and_slopes(layers: Layers, inputs: Any) -> tuple[Any, Any]:
    """The outputs, and their derivatives in the last input."""
    return jax.jvp(partial(predict, layers), (inputs,), (jnp.zeros_like(inputs).at[..., -1].set(1),))


def flipout(means: Layers, deviations: Layers, inputs: Any, key: Any) -> Any:
    """`predict` with random weights. The rows share one draw, but flip its signs each in their own way."""
    keys = jax.random.split(key, (len(means), 2))
    for depth, ((matrix, bias), (wide, tall)) in enumerate(zip(means, deviations, strict=True)):
        noise = jax.random.normal(keys[depth, 0], (len(matrix) + 1, len(bias)))
        before, after = jnp.split(_signs(keys[depth, 1], len(inputs), sum(matrix.shape)), [len(matrix)], axis=1)
        sums = inputs @ matrix + bias + ((inputs * before) @ (wide * noise[:-1]) + tall * noise[-1]) * after
        inputs = jax.nn.softplus(sums) if depth == len(means) - 1 else jax.nn.sigmoid(sums)
    return inputs


def _signs(key: Any, rows: int, columns: int) -> Any:
    """Random ±1, one for each bit of a random word: drawing a word for each would take most of the training time."""
    words = jax.random.bits(key, (rows, -(-columns // 32), 1), jnp.uint32)
    return ((words >> jnp.arange(32, dtype=jnp.uint32)) & 1).reshape(rows, -1)[:, :columns] * 2.0 - 1.0


@jax.jit
def draw(means: Layers, deviations: Layers, key: Any) -> Layers:
    """One network from the posterior."""
    leaves, shape = jax.tree.flatten(means)
    keys = jax.tree.unflatten(shape, list(jax.random.split(key, len(leaves))))
    return jax.tree.map(lambda mean, sd, key: mean + sd * jax.random.normal(key, mean.shape), means, deviations, keys)


@jax.jit
def train_deep(inputs: Any, labels: Any, batches: Any, steps: int, key: Any) -> Layers:
    """The network of least mean squared error. The steps take their rows from `batches` (count, size), in turn."""

    def loss(layers: Layers, rows: Any, key: Any) -> Any:
        return jnp.mean((predict(layers, inputs[rows]) - labels[rows]) ** 2)

    return _descend(loss, _first_layers(key, inputs.shape[1], labels.shape[1]), batches, steps, key)


@jax.jit
def train_bayesian(
    start: Layers, inputs: Any, labels: Any, batches: Any, steps: int, key: Any
) -> tuple[Layers, Layers]:
    """The means and deviations of independent normal weights that maximise the ELBO.

    The prior is N(0, 1) for every weight, and the noise of each output is learned too. The means begin at `start`.
    """

    def loss(state: Any, rows: Any, key: Any) -> Any:
        means, log_deviations, log_noise = state
        errors = flipout(means, jax.tree.map(jnp.exp, log_deviations), inputs[rows], key) - labels[rows]
        surprise = jnp.sum(jnp.mean(errors**2, axis=0) * jnp.exp(-2 * log_noise) / 2 + log_noise)
        parts = jax.tree.map(lambda m, s: jnp.sum((m**2 + jnp.exp(2 * s) - 1) / 2 - s), means, log_deviations)
        return surprise + sum(jax.tree.leaves(parts)) / len(inputs)

    narrow = jax.tree.map(lambda mean: jnp.full_like(mean, jnp.log(_FIRST_DEVIATION)), start)
    state = (start, narrow, jnp.full(labels.shape[1], jnp.log(0.02), labels.dtype))
    means, log_deviations, _ = _descend(loss, state, batches, steps, key)
    return means, jax.tree.map(jnp.exp, log_deviations)


def _first_layers(key: Any, inputs: int, outputs: int) -> Layers:
    shapes, uniform = list(pairwise((inputs, *WIDTHS, outputs))), jax.nn.initializers.glorot_uniform()
    return [(uniform(jax.random.fold_in(key, k), shape), jnp.zeros(shape[1])) for k, shape in enumerate(shapes)]


def _descend(loss: Any, state: Any, batches: Any, steps: int, key: Any) -> Any:
    """Adam, with a rate of learning that decays exponentially."""
    adam = optax.scale_by_adam(b2=0.99)

    def step(index: Any, carry: Any) -> Any:
        state, moments = carry
        gradient = jax.grad(loss)(state, batches[index % len(batches)], jax.random.fold_in(key, index))
        directions, moments = adam.update(gradient, moments)
        rate = _RATES[0] * (_RATES[1] / _RATES[0]) ** (index / steps)
        return jax.tree.map(lambda value, direction: value - rate * direction, state, directions), moments

    return jax.lax.fori_loop(0, steps, step, (state, adam.init(state)))[0]
