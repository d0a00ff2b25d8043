"""Whether the derivatives that each engine takes of a model are finite and right.

Each kind of model has a function that its engine differentiates. Its slope along one random direction is found by
autodiff, in both modes, and compared with a central difference.
"""

import functools
from collections.abc import Callable, Iterator
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PyTree

from gsmtree.inference import traced_mean
from gsmtree.models import ConditionalCascade, DiscreteStates, LatentGaussian, Prior, Rule, Subband
from gsmtree.models.conditional._network import ContextNetwork
from gsmtree.nodewise import Vector
from gsmtree.testing._trial import Trial
from gsmtree.trees import Coefficients, Tree

_POINTS = 64  # at which the function is evaluated
_STEP = 1e-6  # of the central difference
_TOLERANCE = 1e-3  # of the slope
_LEAST_SLOPE = 1e-3  # of 1 + |value|: added to the slope in that test, since rounding spoils a difference near 0
_SHARE_AT_CORNERS = 0.1  # of the points: so many may lie on a corner or a jump, where the two slopes differ


class _Probe(NamedTuple):
    """A function to differentiate, with its name for the messages and the argument to differentiate it at."""

    name: str
    function: Callable[[PyTree[Array]], Array]
    argument: PyTree[np.ndarray]


class _Slopes(NamedTuple):
    """A probe's values, and their slopes along one direction."""

    values: Float[Array, "*points"]
    forward_mode: Float[Array, "*points"]
    reverse_mode: Float[Array, ""]  # their sum; in this mode, a branch that is not taken can give NaN


def gradient_faults(trial: Trial) -> Iterator[str]:
    """Compare autodiff with finite differences, along a random direction."""
    probe = _probe(trial)
    start = jax.tree.map(lambda leaf: np.asarray(leaf, float), probe.argument)
    direction = jax.tree.map(lambda leaf: trial.rng.normal(size=leaf.shape), start)

    # Were the line a constant of the program, XLA would be slow to work out its products while compiling.
    slopes_at = jax.jit(functools.partial(_slopes, probe.function))
    here = jax.device_get(slopes_at(start, direction, 0.0))
    before = jax.device_get(slopes_at(start, direction, -_STEP))
    after = jax.device_get(slopes_at(start, direction, _STEP))
    if not np.isfinite([here.values, here.forward_mode + here.reverse_mode]).all():
        yield f"{probe.name}, or its slope, is not finite; guard both branches of each jnp.where"
        return

    central_difference = (after.values - before.values) / (2 * _STEP)
    allowed = _TOLERANCE * (np.abs(here.forward_mode) + _LEAST_SLOPE * (1 + np.abs(here.values)))
    share_wrong = np.mean(np.abs(here.forward_mode - central_difference) > allowed)
    if share_wrong > _SHARE_AT_CORNERS:
        yield f"the slope of {probe.name} differs from finite differences at {share_wrong:.0%} of the points"


def _slopes(
    function: Callable[[PyTree[Array]], Array], start: PyTree[Array], direction: PyTree[Array], t: Float[Array, ""]
) -> _Slopes:
    """The function at start + t direction, and its slopes in t."""

    def along_line(t: Array) -> Array:
        return function(jax.tree.map(lambda x, dx: x + t * dx, start, direction))

    values, linear = jax.linearize(along_line, t)
    forward_mode = linear(jnp.ones_like(t))
    (reverse_mode,) = jax.linear_transpose(linear, t)(jnp.ones_like(values))
    return _Slopes(values, forward_mode, reverse_mode)


def _probe(trial: Trial) -> _Probe:
    model = trial.model
    if isinstance(model, Rule):
        return _rule_probe(model, trial)
    if isinstance(model, LatentGaussian):
        return _latent_gaussian_probe(model, trial)
    if isinstance(model, DiscreteStates):
        return _discrete_states_probe(model, trial)
    if isinstance(model, ConditionalCascade):
        return _conditional_probe(model, trial)
    raise TypeError(f"model must be a Rule, a LatentGaussian or a DiscreteStates to be checked, got {model.label}")


def _rule_probe(model: Rule, trial: Trial) -> _Probe:
    """The finest level's shrinkage as a function of the data; or its log-density, of the data and the parameters."""
    y = np.geomspace(0.02, 30, _POINTS)  # in sigmas
    rule = model.replace(contrast=None).at(-1).fitted_to(Subband.of(y))
    if not (trial.has_density and isinstance(rule, Prior)):
        return _Probe("the rule", rule.shrink, y)

    def log_density(argument: tuple[Array, dict[str, Array]]) -> Array:
        y, coordinates = argument
        return rule.decoded(coordinates).log_marginal(y)

    return _Probe("the log-density", log_density, (y, rule.encoded(rule.parameters())))


def _latent_gaussian_probe(model: LatentGaussian, trial: Trial) -> _Probe:
    """-log p(y | x) at the finest level, as a function of x and of a step in the parameters."""
    tree = Tree.trivial(_POINTS)
    sigma = 0.0 if model.holds_noise else 1.0
    try:
        y = trial.with_noise(trial.draw(tree), sigma)
    except TypeError:  # it has no sampler
        y = np.ones((_POINTS, trial.d))
    data = Coefficients(tree, y, noise=1.0).summary()

    def loss(argument: tuple[Array, dict[str, Array]]) -> Array:
        x, steps = argument
        by_level = model.moved(steps).likelihood(data)
        finest = jax.tree.map(lambda leaf: leaf[-1], by_level)
        return finest.loss(Vector.of(x), Vector.of(jnp.asarray(y)))

    x = 1.5 * trial.rng.normal(size=(_POINTS, model.latent_size(trial.d)))
    return _Probe("a node's loss", loss, (x, model.origin()))


def _discrete_states_probe(model: DiscreteStates, trial: Trial) -> _Probe:
    """The posterior mean as a function of the data, in noise of about the coefficients' own size."""
    tree = Tree.trivial(_POINTS)
    clean = trial.draw(tree)
    hidden = model.hidden(Coefficients(tree, clean, noise=np.median(clean**2)))[0]
    return _Probe("the posterior mean", functools.partial(traced_mean, hidden), clean)


def _conditional_probe(model: ConditionalCascade, trial: Trial) -> _Probe:
    """The log-density of whitened residuals at the finest level, as a function of the network's weights."""
    network, _ = model.fitted_parts(trial.d)
    inputs = trial.rng.normal(size=(_POINTS, len(network.A)))
    r = jnp.asarray(trial.rng.normal(size=(_POINTS, trial.d)))

    def log_density(network: ContextNetwork) -> Array:
        return network.mixture(inputs, np.zeros(_POINTS, int), trial.d).log_density(r)

    return _Probe("a node's log-density", log_density, network)
