"""The small network that turns a node's whitened context into its mixture, as in Bishop's mixture density networks.

    h = silu(x A + a)
    h = h + silu(h B + b)         once for each further layer
    the mixture's parameters = h C + c

All levels share the matrices, and each has biases of its own. So a coarse level, with its few nodes, learns from the
fine ones.
"""

import math

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from gsmtree.models.conditional._contexts import AnyArray
from gsmtree.models.conditional._mixture import Mixture

_FEWEST_DEGREES = 8.0  # of freedom: with these a class has a finite kurtosis, and so has the estimate of one's variance
_MOST_DEGREES = 200.0  # beyond these float32 cannot tell the difference of two log-gammas
_LOG_D_LIMIT = 9.0  # it keeps float32 from overflowing, and is far beyond what data ask for


def outputs_of_class(d: int) -> int:
    """A logit, a mean, and a triangular matrix."""
    return 1 + d + d * (d + 1) // 2


class ContextNetwork(eqx.Module):
    """The weights. Levels count from the finest.

    Attributes
    ----------
    A : (inputs, width)
        The first layer.
    B : (layers - 1, width, width)
        The further layers.
    biases : (levels, layers, width)
        Of all those layers.
    C : (outputs, classes, width)
        The last layer, which gives each class its logit, mean, log D and U.
    c : (outputs, classes)
        Its bias.
    tails : (classes,)
        The logit of each class's degrees of freedom, between their limits.
    log_spread : (levels,)
        The logarithm of a factor on the deviations of all classes.
    """

    A: AnyArray
    B: AnyArray
    biases: AnyArray
    C: AnyArray
    c: AnyArray
    tails: AnyArray
    log_spread: AnyArray

    @classmethod
    def untrained(cls, inputs: int, d: int, levels: int, layers: int, width: int, classes: int) -> "ContextNetwork":
        """It gives every node the same GSM, of about unit variance. Its random weights are always the same."""
        rng = np.random.default_rng(0)
        c = np.zeros((outputs_of_class(d), classes), np.float32)
        c[1 + d : 1 + 2 * d] = 0.1 + 0.15 * np.cos(np.pi * (np.arange(classes) + 0.5) / classes)  # unlike scales
        return cls(
            A=rng.standard_normal((inputs, width), np.float32) / math.sqrt(inputs),
            B=rng.standard_normal((layers - 1, width, width), np.float32) / math.sqrt(4 * width),
            biases=np.zeros((levels, layers, width), np.float32),
            C=np.zeros((*c.shape, width), np.float32),
            c=c,
            tails=np.full(classes, -2.0, np.float32),
            log_spread=np.zeros(levels, np.float32),
        )

    @property
    def nu(self) -> jax.Array:
        """Each class's degrees of freedom."""
        return _FEWEST_DEGREES + (_MOST_DEGREES - _FEWEST_DEGREES) * jax.nn.sigmoid(self.tails)

    def mixture(self, inputs: AnyArray, heights: AnyArray, d: int) -> Mixture:
        """The law of r for nodes with these inputs (nodes, inputs), at these levels (nodes,)."""
        # A product picks the biases, since the gradient of an indexing is slow.
        is_at_level = jax.nn.one_hot(heights, len(self.biases), dtype=inputs.dtype)
        h = jax.nn.silu(inputs @ self.A + is_at_level @ self.biases[:, 0])
        for layer, B in enumerate(self.B, start=1):
            h = h + jax.nn.silu(h @ B + is_at_level @ self.biases[:, layer])

        flat = self.C.reshape(self.c.size, -1) @ h.T
        outputs = flat.reshape(*self.c.shape, -1) + self.c[..., None]
        logits, means, log_D, below = jnp.split(outputs, [1, 1 + d, 1 + 2 * d])
        log_D = jnp.clip(log_D - is_at_level @ self.log_spread, -_LOG_D_LIMIT, _LOG_D_LIMIT)
        return Mixture(logits[0], means, log_D, below, self.nu)
