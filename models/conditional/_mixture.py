"""The law of a node's whitened residual r: a mixture of Student's t distributions, each of which is a GSM.

    P(k) = softmax(logits)_k
    r | k, z ~ N(mean_k, z (U_k' D_k^2 U_k)^-1)         nu_k / z is chi-squared with nu_k degrees of freedom

D is diagonal, and U is lower triangular with ones on its diagonal. The nodes are on the last axis of every array, along
which XLA vectorises.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import gammaln
from jaxtyping import Array, Float

from gsmtree.models.conditional._contexts import AnyArray


class Variates(NamedTuple):
    """The random numbers of draws, with any leading axes.

    Attributes
    ----------
    uniform : (nodes,)
        It picks the class.
    multipliers : (classes, nodes)
        The root of z, for whichever class is picked.
    normal : (d, nodes)
        Standard normal.
    """

    uniform: AnyArray
    multipliers: AnyArray
    normal: AnyArray

    @classmethod
    def drawn(cls, rng: np.random.Generator, nu: AnyArray, d: int, batches: int, nodes: int) -> "Variates":
        """With a leading axis of `batches`."""
        degrees = np.asarray(nu, float)[:, None]
        chi_squared = rng.chisquare(degrees, (batches, len(nu), nodes))
        return cls(rng.random((batches, nodes)), np.sqrt(degrees / chi_squared), rng.normal(size=(batches, d, nodes)))


class Mixture(NamedTuple):
    """A mixture for each node. `below` holds U's entries under its diagonal, row by row."""

    logits: Float[Array, "classes nodes"]
    means: Float[Array, "d classes nodes"]
    log_D: Float[Array, "d classes nodes"]
    below: Float[Array, "pairs classes nodes"]
    nu: Float[Array, " classes"]

    def log_density(self, r: Float[Array, "nodes d"]) -> Float[Array, " nodes"]:
        """log p(r) at each node."""
        d = len(self.means)
        errors = list(r.T[:, None] - self.means)
        white = [(errors[i] + self._from_earlier(errors, i)) * jnp.exp(self.log_D[i]) for i in range(d)]
        squared_distance = sum(entry**2 for entry in white)

        nu = self.nu[:, None]
        log_constant = gammaln((nu + d) / 2) - gammaln(nu / 2) - d / 2 * jnp.log(nu * np.pi)
        by_class = log_constant + self.log_D.sum(axis=0) - (nu + d) / 2 * jnp.log1p(squared_distance / nu)
        return jax.nn.logsumexp(self.logits + by_class, axis=0) - jax.nn.logsumexp(self.logits, axis=0)

    def draw(self, variates: Variates) -> Float[Array, "nodes d"]:
        """An r for each node."""
        errors: list[Array] = []
        for i, normal in enumerate(variates.normal):
            white = variates.multipliers * normal
            errors.append(white * jnp.exp(-self.log_D[i]) - self._from_earlier(errors, i))
        by_class = self.means + jnp.stack(errors)

        cumulative = jnp.cumsum(jax.nn.softmax(self.logits, axis=0), axis=0)
        chosen = jnp.sum(cumulative[:-1] < variates.uniform, axis=0)
        return jnp.take_along_axis(by_class, chosen[None, None], axis=1)[:, 0].T

    def _from_earlier(self, errors: list[Array], i: int) -> Array | float:
        """Row i of U times the errors, without its diagonal."""
        first = i * (i - 1) // 2
        return sum((self.below[first + j] * errors[j] for j in range(i)), start=0.0)
