"""The arithmetic of a block tree's leaves: c ~ N(0, z Sigma_k) in white noise, for every class k and scale z at once.

With Sigma_k = U' diag(lambda) U, one product with all the U gives every projection P. The likelihoods of all scales are
a second product, of P^2 with 1 / (z lambda + sigma^2), and the posterior mean runs the same two backwards.
"""

import math
from typing import Any, ClassVar, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from gsmtree._checks import MOST_BLOCK_STATES, whole_number
from gsmtree.models._parameters import as_parameter
from gsmtree.models.discrete._states import Emission


class BlockFilters(eqx.Module):
    """A block tree's parameters in the form that inference uses, where tuning can move what the model ties together.

    Attributes
    ----------
    analysis, synthesis
        U, on the way in and on the way out.
    log_variances, log_signals
        log(z lambda) over the squared contrast: for the likelihoods, and for the gains.
    sharpness, bias
        The log of a factor on the log-likelihoods, and a term added to them, as quadratics in log sigma.
    logits
        Of the root's law, and of the transitions into parents and into leaves.
    """

    analysis: Float[Array, "classes d d"]
    synthesis: Float[Array, "classes d d"]
    log_variances: Float[Array, "classes scales d"]
    log_signals: Float[Array, "classes scales d"]
    sharpness: Float[Array, " 3"]
    bias: Float[Array, "3 classes scales"]
    logits: tuple[Array, Array, Array]

    # Sigma over the contrast: what tuning covers by default, and where the quadratics level off.
    NOISE_RANGE: ClassVar = 0.07, 1.6
    # Adam's rate for each of the steps that `moved` takes.
    RATES: ClassVar = {
        "both": 3e-4,
        "synthesis": 3e-4,
        "spectrum": 1e-2,
        "scale": 3e-3,
        "signal": 1e-2,
        "gain": 5e-3,
        "sharpness": 3e-3,
        "bias": 5e-3,
        "logits": 2e-2,
    }

    def __check_init__(self) -> None:
        (K, Z, d), (root, parents, leaves) = np.shape(self.log_variances), map(np.shape, self.logits)
        found = [np.shape(a) for a in (self.analysis, self.synthesis, self.log_signals, self.sharpness, self.bias)]
        wanted = [(K, d, d), (K, d, d), (K, Z, d), (3,), (3, K, Z)]
        if found != wanted or parents != (4, *root, leaves[1]) or leaves != (4, parents[2], K * Z):
            raise ValueError(f"the filters' shapes do not agree: {found}, and logits {[root, parents, leaves]}")
        for name, size in ("classes", K), ("scales", Z), ("root states", root[0]), ("parent states", leaves[1]):
            whole_number(f"the filters' number of {name}", size, most=MOST_BLOCK_STATES)
        for name in "analysis", "synthesis", "log_variances", "log_signals", "sharpness", "bias":
            as_parameter(name, getattr(self, name))
        for logits in self.logits:
            as_parameter("logits", logits)

    def origin(self) -> dict[str, Any]:
        """Zeros in the shape of each step."""
        K, Z, d = self.log_variances.shape
        shapes = {"both": (K, d, d), "synthesis": (K, d, d), "spectrum": (K, 1, d), "scale": (Z, 1)}
        shapes |= {"signal": (K, 1, d), "gain": (K, Z, d), "sharpness": (3,), "bias": (3, K, Z)}
        return {name: jnp.zeros(shape) for name, shape in shapes.items()} | {
            "logits": tuple(jnp.zeros(logits.shape) for logits in self.logits)
        }

    def moved(self, steps: dict[str, Any]) -> Self:
        """The filters after some steps. Those that move many numbers together learn from all of them at once."""
        shared = steps["spectrum"] + steps["scale"]
        return type(self)(
            self.analysis + steps["both"],
            self.synthesis + steps["both"] + steps["synthesis"],
            self.log_variances + shared,
            self.log_signals + shared + steps["signal"] + steps["gain"],
            self.sharpness + steps["sharpness"],
            self.bias + steps["bias"],
            jax.tree.map(jnp.add, tuple(self.logits), steps["logits"]),
        )

    @jax.jit
    def laws(self, sigma: Any, contrast: Any, colour: Any = None) -> list[tuple[Array, Any]]:
        """The transitions into each of the three levels, and the leaves' emission at this noise and contrast.

        The noise is sigma times `colour` times white noise, for a colour of determinant 1 that these filters undo.
        """
        level = jnp.log(jnp.clip(sigma / contrast, *self.NOISE_RANGE) / math.sqrt(math.prod(self.NOISE_RANGE)))
        powers, in_noise = jnp.stack([1, level, level**2]), 2 * jnp.log(contrast / sigma)
        log_ratio, sharpness = self.log_variances + in_noise, jnp.exp(powers @ self.sharpness)
        constant = (jax.nn.softplus(log_ratio) + math.log(2 * math.pi) + 2 * jnp.log(sigma)).sum(axis=2)
        leaves = _Leaves(
            self.analysis / sigma,
            self.synthesis * sigma,
            -sharpness / 2 * jax.nn.sigmoid(-log_ratio),
            jnp.tensordot(powers, self.bias, 1) - sharpness / 2 * constant,
            jax.nn.sigmoid(-self.log_signals - in_noise),
            jax.nn.sigmoid(self.log_signals + in_noise),
            sigma * (jnp.eye(self.analysis.shape[-1]) if colour is None else colour),
        )
        root, parents, transitions = (jax.nn.softmax(logits) for logits in self.logits)
        laws = (root[None, None], None), (parents, None), (transitions, leaves)
        return [jax.tree.map(lambda leaf: leaf[None], law) for law in laws]


class _Leaves(Emission):
    """Projections are in units of sigma. `loss` is 1 - `gain`; each is kept, so that neither is lost to rounding."""

    analysis: Float[Array, "classes d d"]
    synthesis: Float[Array, "classes d d"]
    weights: Float[Array, "classes scales d"]
    constant: Float[Array, "classes scales"]
    loss: Float[Array, "classes scales d"]
    gain: Float[Array, "classes scales d"]
    noise_root: Float[Array, "d d"]

    def log_likelihood(self, y: Array) -> Array:
        return _by_part(self.weights @ self._project(y) ** 2 + self.constant[..., None], len(y))

    def mean(self, y: Array, p: Array) -> Array:
        # A state's mean loss needs no filters. Taking it apart keeps tuned ones, which no longer invert, from touching
        # a block that stands far above the noise or lies far under it.
        p, common = self._by_class(p), self.loss.mean(axis=2, keepdims=True)
        shaped = self._combine(((common - self.loss).mT @ p) * self._project(y))
        return y - y * _by_part((common * p).sum(axis=(0, 1))[None], len(y)) + _by_part(shaped, len(y))

    def variance(self, y: Array, p: Array, directions: Array) -> Array:
        """What the spread over one class's scales adds between its projections is left out; the total is exact."""
        p, P, atoms = self._by_class(p), self._project(y), directions @ self.synthesis.mT
        share = jnp.maximum(p.sum(axis=1, keepdims=True), 1e-20)
        loss = self.loss.mT @ p / share
        within = self.gain.mT @ p + jnp.maximum((self.loss**2).mT @ p - share * loss**2, 0) * P**2
        noise = atoms @ (loss * P)
        # Python's sum unrolls into one loop. XLA's own, over the first axis, is 20 times slower.
        mean = sum(share * noise)
        between = sum(s * (n - mean) ** 2 for s, n in zip(share, noise, strict=True))
        return _by_part(jnp.tensordot(atoms**2, within, [(0, 2), (0, 1)]) + between, len(y))

    def draw(self, y: Array, state: Array, white: Array) -> Array:
        p = jax.nn.one_hot(state, self.constant.size, dtype=y.dtype, axis=1)
        spread = (jnp.sqrt(self.gain).mT @ self._by_class(p)) * self._project(self.noise_root @ white)
        return self.mean(y, p) + _by_part(self._combine(spread), len(y))

    def statistics(self, y: Array, p: Array) -> tuple[Array, Array]:
        """Each class's count, and its sum of E[u u'] for the whitened u = U c / sqrt(z lambda).

        Off the diagonal, the mean over a class's scales stands for each of them, as 63 numbers fix a scale well.
        """
        p, P = self._by_class(p), self._project(y)
        whitened = jnp.sqrt(self.gain * self.loss)
        m = (whitened.mT @ p) * P * jax.lax.rsqrt(p.sum(axis=1, keepdims=True) + 1e-20)
        diagonal = ((p @ (P**2).mT) * whitened**2 + p.sum(axis=2, keepdims=True) * self.loss).sum(axis=1)
        return p.sum(axis=(1, 2)), jnp.where(np.eye(P.shape[1], dtype=bool), diagonal[..., None], m @ m.mT)

    def _project(self, y: Array) -> Float[Array, "classes d nodes"]:
        K, d, _ = self.analysis.shape
        return (self.analysis.reshape(K * d, d) @ y.swapaxes(0, 1).reshape(d, -1)).reshape(K, d, -1)

    def _combine(self, projections: Array) -> Float[Array, "d nodes"]:
        K, d, _ = self.synthesis.shape
        return self.synthesis.reshape(K * d, d).T @ projections.reshape(K * d, -1)

    def _by_class(self, p: Array) -> Float[Array, "classes scales nodes"]:
        return p.swapaxes(0, 1).reshape(*self.constant.shape, -1)


def _by_part(values: Array, parts: int) -> Array:
    return values.reshape(-1, parts, values.shape[-1] // parts).swapaxes(0, 1)
