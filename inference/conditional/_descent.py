"""Steps of Adam on the network's weights. The result is the mean of the later steps, which has less noise."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.flatten_util import ravel_pytree
from numpy.typing import NDArray

from gsmtree.inference.conditional._likelihood import Examples, log_densities
from gsmtree.models.conditional._contexts import AnyArray
from gsmtree.models.conditional._network import ContextNetwork

BATCH = 512  # nodes in a step
STEPS_IN_A_CALL = 16

_SHUFFLED_NODES = 2**18  # are held at a time, so that a batch mixes many crops
_WARM_UP_STEPS = 32
_LONGEST_GRADIENT = 2.0  # a rare node, such as a star in a flat sky, must not throw the weights
_WEIGHT_DECAY = 0.01
_POWER_DECAY = 0.99  # Adam's b2


class Adam(NamedTuple):
    """The weights as one vector, the running means of their gradient and of its square, and the steps so far."""

    weights: AnyArray
    momentum: AnyArray
    power: AnyArray
    steps: AnyArray


def descend(
    adam: Adam,
    like: ContextNetwork,
    is_free: NDArray[np.bool_],
    step_size: float,
    examples: Iterator[Examples],
    calls: range,
    shown_calls: Iterable[int],
    rng: np.random.Generator,
) -> Adam:
    """Take `STEPS_IN_A_CALL` steps for each of `calls`, which `shown_calls` goes through with a progress bar."""
    state = adam._replace(weights=adam.weights.astype(np.float32), steps=np.asarray(adam.steps, np.int32))
    step_sizes = (step_size * is_free).astype(np.float32)
    batches = _shuffled_batches(examples, len(calls) * STEPS_IN_A_CALL * BATCH, rng)

    averaged_calls = calls[len(calls) // 2 :]
    total = np.zeros(len(adam.weights))
    with jax.enable_x64(False):
        for call in shown_calls:
            state, mean_weights = jax.block_until_ready(_steps(state, like, step_sizes, next(batches)))
            if call in averaged_calls:
                total += np.asarray(mean_weights)

    return state._replace(weights=np.where(is_free, total / len(averaged_calls), adam.weights))


def _shuffled_batches(examples: Iterator[Examples], nodes: int, rng: np.random.Generator) -> Iterator[Examples]:
    """The examples of one call after another, with leading axes (steps, batch)."""
    held = min(nodes, _SHUFFLED_NODES)
    while True:
        parts = []
        count = 0
        while count < held:
            parts.append(next(examples))
            count += len(parts[-1].r)
        pool = Examples.joined(parts)
        parts.clear()
        for rows in rng.permutation(count)[:held].reshape(-1, STEPS_IN_A_CALL, BATCH):
            yield Examples(*(array.take(rows, axis=0) for array in pool))


@jax.jit
def _steps(adam: Adam, like: ContextNetwork, step_sizes: jax.Array, batches: Examples) -> tuple[Adam, jax.Array]:
    """Adam after a step on each batch, and the mean of its weights over those steps."""
    import optax  # only here, as it would slow every import of the library

    _, network_of = ravel_pytree(like)

    def loss(weights: jax.Array, batch: Examples) -> jax.Array:
        return -log_densities(network_of(weights), batch).mean()

    def step(adam: Adam, batch: Examples) -> tuple[Adam, AnyArray]:
        gradient = jax.grad(loss)(adam.weights, batch)
        gradient *= jnp.minimum(1, _LONGEST_GRADIENT / jnp.linalg.norm(gradient))
        state = optax.ScaleByAdamState(adam.steps, adam.momentum, adam.power)
        direction, moments = optax.scale_by_adam(b2=_POWER_DECAY).update(gradient, state)
        warm_up = jnp.minimum(1, moments.count / _WARM_UP_STEPS)
        weights = adam.weights - warm_up * step_sizes * (direction + _WEIGHT_DECAY * adam.weights)
        return Adam(weights, moments.mu, moments.nu, moments.count), weights

    adam, weights = jax.lax.scan(step, adam, batches)
    return adam, weights.mean(axis=0)
