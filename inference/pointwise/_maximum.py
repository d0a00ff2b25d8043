"""The check that a prior's fitted parameters maximise the likelihood of a histogram.

It tries a small step up and down each parameter's unconstrained coordinate. It takes no derivatives, so it does not
share the faults of the search that it checks.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.flatten_util import ravel_pytree
from jax.typing import ArrayLike

from gsmtree.models import Prior, Rule

_TRIAL_STEP = 0.1

# A gain from that step counts only if it exceeds both of these, in nats.
_TOLERANCE_IN_ALL = 1.0
_TOLERANCE_PER_COEFFICIENT = 1e-3


def is_likeliest(prior: Prior, names: tuple[str, ...], t: ArrayLike, counts: ArrayLike, sigma: ArrayLike) -> bool:
    """Whether a histogram has a finite likelihood that no small step in one of these parameters clearly raises.

    The arguments are those of `Prior.most_likely`.
    """
    gain = float(_best_gain(prior, names, t, counts, sigma))
    coefficients = float(np.sum(counts))
    return gain <= max(_TOLERANCE_IN_ALL, _TOLERANCE_PER_COEFFICIENT * coefficients)


def short_of_maximum(model: Rule) -> str:
    """The cause to report when `is_likeliest` fails."""
    return (
        f"the search for the likeliest parameters of {model.label} ended short of a maximum; its density or that "
        "density's slope may be wrong or not finite, so give the parameters, or try gsmtree.testing.check_model"
    )


@jax.jit(static_argnames="names")
def _best_gain(prior: Prior, names: tuple[str, ...], t: Array, counts: Array, sigma: Array) -> Array:
    """The most that a step along one coordinate adds to the log-likelihood; NaN if that is not finite here."""
    point, unflatten = ravel_pytree(prior.encoded(names))

    def log_likelihood(step: Array) -> Array:
        log_densities = prior.decoded(unflatten(point + step)).log_marginals(t, sigma)
        return jnp.where(counts > 0, counts * log_densities, 0).sum()

    no_step = jnp.zeros((1, len(point)))
    steps_up = _TRIAL_STEP * jnp.eye(len(point))
    values = lax.map(log_likelihood, jnp.concatenate([no_step, steps_up, -steps_up]))
    return jnp.nanmax(values) - values[0]
