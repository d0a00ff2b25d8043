"""A block tree's leaves: c ~ N(0, z Sigma_k) in white noise of deviation sigma, for all classes k and scales z at once.

Write Sigma_k = U' diag(lambda) U. Given k and z, the projections P = U y / sigma are independent, and each has its own
Wiener filter:

    gain      = z lambda / (z lambda + sigma^2)
    shrinkage = 1 - gain

    log p(y | k, z)  = -sum(shrinkage P^2 + log(2 pi (z lambda + sigma^2))) / 2
    E[c | y, k, z]   = y - sigma U' (shrinkage P)
    Cov[c | y, k, z] = sigma^2 U' diag(gain) U

The scales of a class share its U. So one matrix product gives P for all classes, and a second, with P^2, gives the
likelihoods of all states. The posterior mean runs the same two products backwards.

U may hold only the `rank` strongest eigenvectors, with one variance for all the others. Their P^2 are not needed, since
they add up to |y / sigma|^2 less those that are. That serves the likelihoods and the mean alone.

Nearly all of the default denoiser's time is spent here, and XLA's fusion depends on how these lines are arranged.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from gsmtree.models.discrete._states import ByDirection, ByState, Data, Emission

_LEAST_CLASS_PROBABILITY = 1e-20  # so that an average over a class's scales never divides by 0


class BlockEmission(Emission):
    """The leaves' emission at one noise level, as `BlockFilters.laws` makes it. The state is k * scales + z.

    All four parts share these parameters, so the methods join them into one long axis of nodes. Both `gain` and
    `shrinkage` are kept, since rounding would lose a small one if it were found from the other.
    """

    analysis: Float[Array, "classes rank d"]  # U / sigma
    synthesis: Float[Array, "classes rank d"]  # U sigma
    square_weights: Float[Array, "classes scales rank"]  # the log-likelihood's factor on P^2
    energy_weight: Float[Array, "classes scales"] | None  # and on |y|^2, if the rank is not full
    constant: Float[Array, "classes scales"]  # the rest of the log-likelihood
    shrinkage: Float[Array, "classes scales rank"]
    common_shrinkage: Float[Array, "classes scales"]  # that of the eigenvectors which U leaves out; or else their mean
    gain: Float[Array, "classes scales rank"]
    noise_root: Float[Array, "d d"]  # the symmetric square root of the noise's covariance

    def log_likelihood(self, y: Data) -> ByState:
        P = self._project(y)
        log_likelihood = self.square_weights @ P**2 + self.constant[..., None]
        if self.energy_weight is not None:
            energy = jnp.ones(y.shape[1], y.dtype) @ _joined_parts(y) ** 2  # XLA's products are quicker than its sums
            log_likelihood += self.energy_weight[..., None] * energy
        return _split_parts(log_likelihood, len(y))

    def mean(self, y: Data, p: ByState) -> Data:
        # The shrinkage that is common to all of a state's projections needs no filters, as U'U = I. Taking it apart
        # keeps tuned filters, which no longer invert, from touching a block that is far above or far under the noise.
        parts = len(y)
        p = self._by_class(p)
        extra_gain = (self.common_shrinkage[..., None] - self.shrinkage).mT @ p
        filtered = self._combine(extra_gain * self._project(y))

        expected_common = self.common_shrinkage.reshape(1, -1) @ p.reshape(-1, p.shape[-1])
        return y - y * _split_parts(expected_common, parts) + _split_parts(filtered, parts)

    def variance(self, y: Data, p: ByState, directions: Float[Array, "m d"]) -> ByDirection:
        """The variance within the classes, plus that between them.

        Doubt about a class's scale correlates its projections, and that is left out. The total variance is exact.
        """
        p = self._by_class(p)
        P = self._project(y)
        loadings = directions @ self.synthesis.mT  # (classes, m, d): of each projection on each direction
        p_class = jnp.maximum(p.sum(axis=1, keepdims=True), _LEAST_CLASS_PROBABILITY)

        # Within a class: each projection's variance, weighted by the class's probability.
        mean_shrinkage = self.shrinkage.mT @ p / p_class
        given_scale = self.gain.mT @ p
        shrinkage_variance = jnp.maximum((self.shrinkage**2).mT @ p - p_class * mean_shrinkage**2, 0)
        within = given_scale + shrinkage_variance * P**2

        # Between classes: the estimates of c differ as those of the noise do.
        # Python's sum unrolls into one loop. XLA's own, over the first axis, is 20 times slower.
        noise_by_class = loadings @ (mean_shrinkage * P)
        mean_noise = sum(p_class * noise_by_class)
        between = sum(p_k * (noise - mean_noise) ** 2 for p_k, noise in zip(p_class, noise_by_class, strict=True))

        within_along_directions = jnp.tensordot(loadings**2, within, [(0, 2), (0, 1)])
        return _split_parts(within_along_directions + between, len(y))

    def draw(self, y: Data, state: Int[Array, "parts nodes"], white: Data) -> Data:
        p = jax.nn.one_hot(state, self.constant.size, dtype=y.dtype, axis=1)
        deviation = jnp.sqrt(self.gain).mT @ self._by_class(p)
        error = deviation * self._project(self.noise_root @ white)
        return self.mean(y, p) + _split_parts(self._combine(error), len(y))

    def statistics(self, y: Data, p: ByState) -> tuple[Float[Array, " classes"], Float[Array, "classes d d"]]:
        """Each class's count, and its sum of E[u u'] for the whitened coefficients u = U c / sqrt(z lambda).

        Given the state, u has the mean sqrt(gain shrinkage) P and the variance `shrinkage`. Off the diagonal, the mean
        over a class's scales stands for each of them, since 63 numbers fix a scale well.
        """
        p = self._by_class(p)
        P = self._project(y)
        u_gain = jnp.sqrt(self.gain * self.shrinkage)

        # E[u | k] sqrt(p(k)), whose outer product is a node's term of the sum.
        weighted_u = (u_gain.mT @ p) * P
        p_class = p.sum(axis=1, keepdims=True) + _LEAST_CLASS_PROBABILITY
        weighted_u = weighted_u * jax.lax.rsqrt(p_class)

        squared_means = (p @ (P**2).mT) * u_gain**2
        variances = p.sum(axis=2, keepdims=True) * self.shrinkage
        diagonal = (squared_means + variances).sum(axis=1)

        counts = p.sum(axis=(1, 2))
        is_diagonal = np.eye(P.shape[1], dtype=bool)
        return counts, jnp.where(is_diagonal, diagonal[..., None], weighted_u @ weighted_u.mT)

    def _project(self, y: Data) -> Float[Array, "classes rank all_nodes"]:
        """P = U y / sigma for every class, in one product."""
        classes, rank, d = self.analysis.shape
        stacked_filters = self.analysis.reshape(classes * rank, d)
        return (stacked_filters @ _joined_parts(y)).reshape(classes, rank, -1)

    def _combine(self, projections: Float[Array, "classes rank all_nodes"]) -> Float[Array, "d all_nodes"]:
        """The sum over the classes of sigma U' times their projections, in one product."""
        classes, rank, d = self.synthesis.shape
        stacked_filters = self.synthesis.reshape(classes * rank, d)
        return stacked_filters.T @ projections.reshape(classes * rank, -1)

    def _by_class(self, p: ByState) -> Float[Array, "classes scales all_nodes"]:
        """Split the states into classes and scales, and join the parts."""
        classes, scales = self.constant.shape
        return p.swapaxes(0, 1).reshape(classes, scales, -1)


def _joined_parts(y: Data) -> Float[Array, "d all_nodes"]:
    return y.swapaxes(0, 1).reshape(y.shape[1], -1)


def _split_parts(values: Float[Array, "... all_nodes"], parts: int) -> Float[Array, "parts rows nodes"]:
    """Undo the joining of the parts, and flatten the leading axes into one."""
    nodes = values.shape[-1] // parts
    return values.reshape(-1, parts, nodes).swapaxes(0, 1)
