"""Whether the derivatives that each engine takes of a model are finite and right."""

import functools
from collections.abc import Callable, Iterator
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from gsmtree.inference import traced_mean
from gsmtree.models import DiscreteStates, LatentGaussian, Model, Rule, Subband
from gsmtree.nodewise import Vector
from gsmtree.testing._trial import Trial
from gsmtree.trees import Coefficients, Tree

_POINTS = 64
_STEP, _TOLERANCE = 1e-6, 1e-3
_CORNERS = 0.1  # the share of points that may lie on a corner or a jump

Probe = tuple[str, Callable[[Any], Array], Any]  # what is differentiated, as a name, a function and its argument


def gradient_faults(trial: Trial) -> Iterator[str]:
    """Along a random direction, for each probe."""
    for name, function, point in _probes(trial.model, trial):
        point = jax.tree.map(lambda leaf: np.asarray(leaf, float), point)
        direction = jax.tree.map(lambda leaf: trial.rng.normal(size=leaf.shape), point)
        along = jax.jit(functools.partial(_along, function, point, direction))
        (value, slope, backward), (before, *_), (after, *_) = (jax.device_get(along(t)) for t in (0.0, -_STEP, _STEP))
        if not np.isfinite([value, slope + backward]).all():
            yield f"{name}, or its slope, is not finite; guard both branches of each jnp.where"
            continue
        wrong = np.abs(slope - (after - before) / (2 * _STEP)) > _TOLERANCE * (np.abs(slope) + 1e-3 * (1 + abs(value)))
        if wrong.mean() > _CORNERS:
            yield f"the slope of {name} differs from finite differences at {wrong.mean():.0%} of the points"


def _along(function: Callable[[Any], Array], point: Any, direction: Any, t: Array) -> tuple[Array, ...]:
    """The values, their slopes, and the slopes' sum in reverse mode, where a branch that is not taken can give NaN."""
    moved = lambda t: function(jax.tree.map(lambda p, v: p + t * v, point, direction))  # noqa: E731
    values, linear = jax.linearize(moved, t)
    return values, linear(jnp.ones_like(t)), *jax.linear_transpose(linear, t)(jnp.ones_like(values))


@functools.singledispatch
def _probes(model: Model, trial: Trial) -> list[Probe]:
    raise TypeError(f"model must be a Rule, a LatentGaussian or a DiscreteStates to be checked, got {model.label}")


@_probes.register
def _(model: Rule, trial: Trial) -> list[Probe]:
    t, rule = np.geomspace(0.02, 30, _POINTS), model.replace(contrast=None).at(-1)
    rule = rule.fitted_to(Subband.of(t))
    if not trial.has_density:
        return [("the rule", rule.shrink, t)]
    prior: Any = rule
    start = prior.encoded(prior.parameters())
    return [("the log-density", lambda at: prior.decoded(at[1]).log_marginal(at[0]), (t, start))]


@_probes.register
def _(model: LatentGaussian, trial: Trial) -> list[Probe]:
    tree, d = Tree.trivial(_POINTS), trial.d
    try:
        y = trial.draw(tree) + (not model.holds_noise) * trial.rng.normal(size=(_POINTS, d))
    except TypeError:
        y = np.ones((_POINTS, d))
    data = Coefficients(tree, y, 1.0).summary()

    def loss(at: tuple[Array, dict[str, Any]]) -> Array:
        likelihood = jax.tree.map(lambda leaf: leaf[-1], model.moved(at[1]).likelihood(data))
        return likelihood.loss(Vector.of(at[0]), Vector.of(jnp.asarray(y)))

    return [("a node's loss", loss, (1.5 * trial.rng.normal(size=(_POINTS, model.latent_size(d))), model.origin()))]


@_probes.register
def _(model: DiscreteStates, trial: Trial) -> list[Probe]:
    tree = Tree.trivial(_POINTS)
    clean = trial.draw(tree)
    hidden = model.hidden(Coefficients(tree, clean, np.median(clean**2)))[0]
    return [("the posterior mean", functools.partial(traced_mean, hidden), clean)]
