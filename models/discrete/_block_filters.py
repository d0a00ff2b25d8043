"""A block tree's parameters in the form that inference uses, and that `gsmtree.tune` moves.

The model ties several things together, and tuning lets them part. One U and one z lambda (see `_block_emission`) become
a U for each direction of the filtering, and a z lambda each for the likelihoods and for the gains. The likelihoods are
also tempered and offset, by amounts that depend on the noise:

    tuned log p(y | k, z) = exp(sharpness(t)) log p(y | k, z) + bias(t; k, z)

Both are quadratics in t = log(sigma / contrast), which is clipped to `NOISE_RANGE` and measured from its middle.

Most of that work changes nothing once the noise drowns a class's weaker eigenvectors. So filters may be truncated:
they keep each class's `rank` strongest, with one variance for the rest, and fewer scales. See `_block_truncation`.
"""

import math
from types import ModuleType
from typing import ClassVar, NamedTuple, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import scipy.special
from jaxtyping import Array, Float, PyTree

from gsmtree._checks import MOST_BLOCK_STATES, whole_number
from gsmtree.models._parameters import as_parameter
from gsmtree.models.discrete._block_emission import BlockEmission
from gsmtree.models.discrete._block_grids import CHILDREN
from gsmtree.models.gaussian._matrices import array_module
from gsmtree.nodewise import on_device

_Array = Array | np.ndarray  # NumPy's when they are made or loaded, and JAX's while they are tuned
_Scalar = float | Float[_Array, ""]

_ORTHONORMAL_STEPS = 6  # enough for singular values from 0.5 to 1.5


class BlockLaw(NamedTuple):
    """One level of a block tree, as `Hidden.law` gives it."""

    transitions: Float[Array, "1 parts parent_states states"]
    emission: BlockEmission | None


class BlockFilters(eqx.Module):
    """A block tree's parameters in the form that inference uses, where tuning can move what the model ties together.

    `BlockTree.filters` makes them from the covariances Sigma_k = U' diag(lambda) U and the scales z.

    Attributes
    ----------
    analysis : (classes, rank, d)
        The U that projects a noisy block on each class's eigenvectors. The rank is d unless they are truncated.
    synthesis : (classes, rank, d)
        The U whose transpose turns the shrunk projections back into a block.
    log_variances : (classes, scales, d)
        log(z lambda / contrast^2), for the likelihoods. Truncated filters have rank + 1, the last for all the rest.
    log_signals : (classes, scales, d)
        The same, for the Wiener gains.
    sharpness : (3,)
        The log of a factor on the log-likelihoods, as the coefficients of a quadratic in log sigma; 0 until tuned.
    bias : (3, classes, scales)
        A term added to each state's log-likelihood, as the coefficients of such a quadratic; 0 until tuned.
    logits
        The log-probabilities of `BlockTree.root`, `to_parents` and `to_leaves`, each row up to a constant.
    truncated
        Filters of a lower rank, which stand in for these if the noise is white and strong enough. They may have
        `truncated` ones of their own.
    NOISE_RANGE
        The lowest and highest sigma / contrast that tuning covers by default. Beyond them the quadratics level off.
    RATES
        Adam's learning rate for each of the steps that `moved` takes.
    """

    analysis: Float[_Array, "classes rank d"]
    synthesis: Float[_Array, "classes rank d"]
    log_variances: Float[_Array, "classes scales variances"]
    log_signals: Float[_Array, "classes scales variances"]
    sharpness: Float[_Array, " 3"]
    bias: Float[_Array, "3 classes scales"]
    logits: tuple[_Array, _Array, _Array]
    truncated: "BlockFilters | None" = eqx.field(default=None, kw_only=True)

    NOISE_RANGE: ClassVar[tuple[float, float]] = (0.07, 1.6)
    RATES: ClassVar[dict[str, float]] = {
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
        self._check_shapes()
        for name in "analysis", "synthesis", "log_variances", "log_signals", "sharpness", "bias":
            as_parameter(name, getattr(self, name))
        for logits in self.logits:
            as_parameter("logits", logits)
        if self.truncated is not None:
            if not isinstance(self.truncated, BlockFilters):
                raise TypeError(f"truncated must be BlockFilters or None, got {type(self.truncated).__name__}")
            _, rank, d = self.analysis.shape
            if self.truncated.analysis.shape[2] != d or self.truncated.analysis.shape[1] >= rank:
                raise ValueError(
                    f"truncated must have a lower rank for the same d, got {self.truncated.analysis.shape}"
                )

    @property
    def _is_full(self) -> bool:
        _, rank, d = self.analysis.shape
        return rank == d

    def origin(self) -> dict[str, PyTree[Array]]:
        """The steps that leave the filters where they are.

        Returns
        -------
        dict
            Zeros in the shape of each step that `moved` takes.
        """
        classes, scales, variances = self.log_variances.shape
        return {
            "both": jnp.zeros(self.analysis.shape),
            "synthesis": jnp.zeros(self.analysis.shape),
            "spectrum": jnp.zeros((classes, 1, variances)),
            "scale": jnp.zeros((scales, 1)),
            "signal": jnp.zeros((classes, 1, variances)),
            "gain": jnp.zeros((classes, scales, variances)),
            "sharpness": jnp.zeros(3),
            "bias": jnp.zeros((3, classes, scales)),
            "logits": tuple(jnp.zeros(logits.shape) for logits in self.logits),
        }

    def moved(self, steps: dict[str, PyTree[Array]]) -> Self:
        """The filters after some steps. A step that moves many numbers together learns from all of them at once.

        Parameters
        ----------
        steps
            Amounts to add, with the names and shapes of `origin`. "both" moves the analysis and synthesis filters.
            "spectrum" moves log lambda and "scale" moves log z. "signal" and "gain" move `log_signals` alone, for a
            whole class and for each state. The others move the field of their own name.

        Returns
        -------
        BlockFilters
            New filters, with no `truncated` ones. JAX can differentiate them with respect to the steps.
        """
        log_variance_step = steps["spectrum"] + steps["scale"]
        filter_step = steps["both"]
        if not self._is_full:
            filter_step = orthonormal(self.analysis + filter_step) - self.analysis
        return type(self)(
            analysis=self.analysis + filter_step,
            synthesis=self.synthesis + filter_step + steps["synthesis"],
            log_variances=self.log_variances + log_variance_step,
            log_signals=self.log_signals + log_variance_step + steps["signal"] + steps["gain"],
            sharpness=self.sharpness + steps["sharpness"],
            bias=self.bias + steps["bias"],
            logits=jax.tree.map(jnp.add, tuple(self.logits), steps["logits"]),
        )

    def _for_noise(self, noise: Float[np.ndarray, "d d"]) -> Self:
        """The filters for noise with this covariance, whose variance along each filter is then all that counts."""
        analysis = np.asarray(self.analysis)
        variances = ((analysis @ noise) * analysis).sum(axis=2) / np.square(analysis).sum(axis=2)
        deviations = np.sqrt(variances)[..., None]
        log_variances = np.log(variances)[:, None]
        return type(self)(
            analysis=analysis / deviations,
            synthesis=self.synthesis * deviations,
            log_variances=self.log_variances - log_variances,
            log_signals=self.log_signals - log_variances,
            sharpness=self.sharpness,
            bias=self.bias,
            logits=self.logits,
        )

    def laws(self, sigma: _Scalar, contrast: _Scalar, colour: Float[_Array, "d d"] | None = None) -> list[BlockLaw]:
        """The transitions and emissions of the three levels, at one noise level and contrast.

        Parameters
        ----------
        sigma
            The standard deviation of the noise, in the unit of the coefficients.
        contrast
            The signal's contrast, in the same unit.
        colour : (d, d)
            The noise is sigma times this matrix times white noise. It must have determinant 1, and be the one that
            was given to `BlockTree.filters`. By default the noise is white.

        Returns
        -------
        list of (transitions, emission)
            For the roots, the parents and the leaves, as `BlockTree.over` takes them. Only the leaves have an emission.
        """
        # Unless JAX is differentiating them, NumPy makes the laws: compiling would take as long as hundreds of calls.
        xp = array_module(*jax.tree.leaves((self, sigma, contrast, colour)))
        softmax = scipy.special.softmax if xp is np else jax.nn.softmax

        emission = self._emission(xp, sigma, contrast, colour)
        root, to_parents, to_leaves = (softmax(logits, axis=-1) for logits in self.logits)
        laws = [
            BlockLaw(root[None, None], emission=None),  # one part, and one row
            BlockLaw(to_parents, emission=None),
            BlockLaw(to_leaves, emission),
        ]
        return on_device(jax.tree.map(lambda leaf: leaf[None], laws))  # each level is a level group by itself

    def _emission(
        self, xp: ModuleType, sigma: _Scalar, contrast: _Scalar, colour: Float[_Array, "d d"] | None
    ) -> BlockEmission:
        sigmoid = scipy.special.expit if xp is np else jax.nn.sigmoid

        low, high = self.NOISE_RANGE
        t = xp.log(xp.clip(sigma / contrast, low, high) / math.sqrt(low * high))
        powers_of_t = xp.stack([1, t, t**2])

        # With snr = z lambda / sigma^2, the gain is sigmoid(log snr) and the shrinkage is sigmoid(-log snr).
        log_contrast_snr = 2 * xp.log(contrast / sigma)
        log_snr = self.log_variances + log_contrast_snr
        sharpness = xp.exp(powers_of_t @ self.sharpness)

        # log(2 pi (z lambda + sigma^2)), for each projection and then for the block.
        log_normalisers = xp.logaddexp(log_snr, 0) + math.log(2 * math.pi) + 2 * xp.log(sigma)
        log_determinant = log_normalisers.sum(axis=2)

        _, rank, d = self.analysis.shape
        square_weights = -sharpness / 2 * sigmoid(-log_snr)
        shrinkage = sigmoid(-self.log_signals - log_contrast_snr)
        if self._is_full:
            energy_weight = None
            common_shrinkage = shrinkage.mean(axis=2)
        else:
            log_determinant += (d - rank - 1) * log_normalisers[..., rank]
            energy_weight = square_weights[..., rank] / sigma**2
            square_weights = square_weights[..., :rank] - square_weights[..., rank:]
            common_shrinkage = shrinkage[..., rank]

        return BlockEmission(
            analysis=xp.asarray(self.analysis) / sigma,
            synthesis=xp.asarray(self.synthesis) * sigma,
            square_weights=square_weights,
            energy_weight=energy_weight,
            constant=xp.tensordot(powers_of_t, self.bias, 1) - sharpness / 2 * log_determinant,
            shrinkage=shrinkage[..., :rank],
            common_shrinkage=common_shrinkage,
            gain=sigmoid(self.log_signals + log_contrast_snr)[..., :rank],
            noise_root=xp.asarray(np.eye(d) if colour is None else colour) * sigma,
        )

    def _check_shapes(self) -> None:
        classes, scales, _ = np.shape(self.log_variances)
        _, rank, d = np.shape(self.analysis)
        arrays = self.analysis, self.synthesis, self.log_variances, self.log_signals, self.sharpness, self.bias
        found = [np.shape(array) for array in arrays]
        filters = classes, min(rank, d), d
        variances = classes, scales, min(rank + 1, d)
        wanted = [filters, filters, variances, variances, (3,), (3, classes, scales)]

        logit_shapes = [np.shape(logits) for logits in self.logits]
        root, to_parents, to_leaves = logit_shapes
        parent_states = to_leaves[1]
        if (
            found != wanted
            or to_parents != (CHILDREN, *root, parent_states)
            or to_leaves != (CHILDREN, parent_states, classes * scales)
        ):
            raise ValueError(f"the filters' shapes do not agree: {found}, and logits {logit_shapes}")

        sizes = {"classes": classes, "scales": scales, "root states": root[0], "parent states": parent_states}
        for name, size in sizes.items():
            whole_number(f"the filters' number of {name}", size, most=MOST_BLOCK_STATES)


def orthonormal(rows: Float[_Array, "classes rank d"]) -> Float[_Array, "classes rank d"]:
    """The orthonormal rows nearest to each class's. Truncated filters need them, to know what energy they leave out.

    This is Newton and Schulz's iteration, as XLA's batched factorisations can deadlock when threads call them at once.
    """
    for _ in range(_ORTHONORMAL_STEPS):
        rows = 1.5 * rows - 0.5 * (rows @ rows.mT) @ rows
    return rows
