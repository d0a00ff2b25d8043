"""Numerical tools for a symmetric prior p(b) that has no closed forms. Sizes are in units of sigma.

The density of a noisy coefficient is an integral over b > 0 alone, with phi the standard normal density:

    m(t) = integral of p(b) phi(t - b) (1 + exp(-2 t b)) db

It is summed by Gauss-Legendre rules on three panels. For u in (0, 1), an edge T, and the posterior's mode:

    b = T u^3                           crowds toward the prior's peak at 0
    b = T + 6 u^2                       crowds toward T, where the integrand may jump
    b = max(T + 6, mode - 6) + 12 u     follows the mode, with 6 sigma on each side
"""

import math
from collections.abc import Callable

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float

from gsmtree.models._parameters import Parameter

LOG_ROOT_2PI = math.log(2 * math.pi) / 2
NODES_PER_PANEL = 48

_REFINEMENTS = 12  # of the search for a mode, which then has narrowed by 8^12
_NARROWING = 8.0  # from one refinement to the next, so that each spans one cell of the last on both sides
_SEARCH_POINTS = 17

# The Gauss-Legendre rule on (-1, 1) is kept in lists. JAX remembers the precision at which it first read an array, and
# these are read at both.
_NODES, _WEIGHTS = np.array(np.polynomial.legendre.leggauss(NODES_PER_PANEL)).tolist()


def panels(T: Parameter, mode: Float[Array, "*t 1"]) -> tuple[Float[Array, "*t nodes"], Float[Array, " nodes"]]:
    """The nodes b of the three panels, and the width db that each stands for."""
    u = (np.array(_NODES) + 1) / 2
    du = np.array(_WEIGHTS) / 2

    first = T * u**3
    second = T + 6 * u**2
    third = jnp.maximum(T + 6, mode - 6) + 12 * u
    b = jnp.concatenate(jnp.broadcast_arrays(first, second, third), axis=-1)
    db = jnp.concatenate([3 * T * u**2 * du, 12 * u * du, 12 * du])
    return b, db


def search_for_mode(logpdf: Callable[[Array], Array], t: Float[Array, "*t"]) -> Float[Array, "*t"]:
    """The b between 0 and t with the highest posterior density, by ever finer grids around the best point so far."""
    t_column = t[..., None]

    def refine(k: Array, centre: Array) -> Array:
        offsets = t_column * np.linspace(-1, 1, _SEARCH_POINTS) / _NARROWING**k
        b = jnp.clip(centre[..., None] + offsets, 0, t_column)
        log_posterior = logpdf(b) - (t_column - b) ** 2 / 2
        best = jnp.argmax(log_posterior, axis=-1, keepdims=True)
        return jnp.take_along_axis(b, best, -1)[..., 0]

    return lax.fori_loop(0, _REFINEMENTS, refine, t)
