"""The block tree: a Gaussian scale mixture whose hidden state also chooses a covariance.

The leaves are a grid of blocks. Each 2x2 group of leaves has a parent, and each 2x2 group of parents has a root. Only
the leaves emit. With q a node's place in its group, from 0 to 3:

    a root's state        r      ~ root
    a parent's state      s      ~ to_parents[q, r]
    a leaf's state        (k, z) ~ to_leaves[q, s]          a class and a scale
    its coefficients      c      ~ N(0, z Sigma_k)

EM holds the scales. It sets each row of transitions to its share of the expected counts, and Sigma_k to the mean of
E[c c' / z] over the leaves of class k. Both have a small pseudo-count, so that a state with no data stays usable.
Draws leave out the pseudo-counts of `to_leaves`, and so pick only the classes and scales that the data had.
"""

import math
from collections.abc import Sequence
from typing import ClassVar, Self

import equinox as eqx
import numpy as np
from jaxtyping import Float

from gsmtree._checks import MOST_BLOCK_STATES, whole_number
from gsmtree.models._contrast import clean_covariance
from gsmtree.models._declared import parameter
from gsmtree.models._lowpass import Lowpass
from gsmtree.models._model import Model
from gsmtree.models._parameters import Parameter, as_number, plain
from gsmtree.models._spaces import Covariances, Interval, Simplex
from gsmtree.models.discrete._block_filters import BlockFilters, BlockLaw
from gsmtree.models.discrete._block_grids import BATCH_SIZE, TREE_SIDE, block_wiring, grids_without_padding
from gsmtree.models.discrete._block_parameters import BlockParameters
from gsmtree.models.discrete._block_start import (
    RELATIVE_SCALES,
    random_covariances,
    random_to_leaves,
    random_to_parents,
)
from gsmtree.models.discrete._block_truncation import for_noise, truncate
from gsmtree.models.discrete._hidden_markov import HiddenMarkovTree
from gsmtree.models.discrete._states import DiscreteStates, Expected, Hidden, Sums
from gsmtree.models.gaussian._matrices import array_module
from gsmtree.trees import Coefficients, LevelSummary, Tree

_PSEUDO_COUNT = 0.02  # added to each transition's count
_EMPTY_ROW_SHARE = 1e-6  # of the mean row, which a draw takes after a parent state that had no data
_LARGEST_DEVIATION = 1 / 3  # of a drawn block, over the data's span; under 1% of Train400's blocks have more
_STAR_SCALE = 1e6  # times the squared contrast; the largest scale that a fit starts with is beyond it
_PSEUDO_BLOCKS = 1.0  # a class's last covariance counts as this many blocks in its next
_LEAST_PROBABILITY = 1e-30  # so that every logarithm is finite
_LEAST_EIGENVALUE = 1e-15  # of a class's largest, for the same reason
_LEAST_SIGMA = 1e-7  # of the contrast: the noise that is assumed if there is none
_LEAST_NOISE_EIGENVALUE = 1e-7  # of the largest, so that coloured noise can be whitened
_WHITE_TOLERANCE = 1e-6  # noise is white if its covariance is this near a multiple of the identity
_MOST_CONTRAST = 50  # in sigmas: above it, even the smallest scale would leave the noise in flat areas
_LEAST_TRUNCATED_ENTRIES = 63  # smaller blocks are quick as they are
_SMALLEST_SIDE = 8  # of an image that holds one block

# The noise's mean eigenvalue over their geometric mean. The tuned filters cannot use the noise's correlation between
# them, and beyond this the exact ones gain more from that than tuning does.
_MOST_TUNED_COLOUR = 1.35


class BlockTree(DiscreteStates):
    """A block tree, for images under the `Blocks` transform. `models.get("block-tree")` is one fitted to photographs.

    A block's coefficients are N(0, z Sigma_k), for a class k and a scale z that depend on the hidden states above it.

    Parameters
    ----------
    classes, parent_states, root_states
        The sizes that a fit gives to parameters that are unset.
    covariances : (classes, d, d)
        Each class's Sigma_k, which has no unit.
    scales : (scales,)
        The values of z, in the signal's units squared. A fit holds them fixed.
    to_leaves : (4, parent_states, classes * scales)
        The probability of a leaf's class and scale given its parent's state, for each of its four places.
    to_parents : (4, root_states, parent_states)
        The probability of a parent's state given its root's, for each of its four places.
    root : (root_states,)
        The probability of a root's state.
    contrast
        The root mean square of the first two coefficients, in the signals that the model suits. `denoise` and `infer`
        measure each signal's, and so do not depend on its unit.
    tuned
        What `gsmtree.tune` made of the parameters. If it is there, it makes the estimate, unless the noise is very
        far from white. Error bars, draws and scores never use it, and a fit drops it.
    signal_contrast
        The contrast of the signal that is being denoised, in its own units. Only `for_signal` should set it.
    """

    classes: int = eqx.field(static=True, converter=plain, default=32)
    parent_states: int = eqx.field(static=True, converter=plain, default=96)
    root_states: int = eqx.field(static=True, converter=plain, default=48)
    covariances: Float[np.ndarray, "classes d d"] | None = parameter(Covariances(ndim=3))
    scales: Float[np.ndarray, " scales"] | None = parameter(Interval(ndim=1), unit=2)
    to_leaves: Float[np.ndarray, "4 parent_states classes*scales"] | None = parameter(Simplex(ndim=3))
    to_parents: Float[np.ndarray, "4 root_states parent_states"] | None = parameter(Simplex(ndim=3))
    root: Float[np.ndarray, " root_states"] | None = parameter(Simplex())
    tuned: BlockFilters | None = eqx.field(default=None, kw_only=True)
    signal_contrast: float | None = eqx.field(default=None, kw_only=True, repr=False)

    default_basis: ClassVar[str] = "blocks"
    tolerance: ClassVar[float] = 1e-2
    _CELLS_IN_TREE: ClassVar[int] = TREE_SIDE
    _never_fitted: ClassVar[tuple[str, ...]] = ("scales",)

    def __check_init__(self) -> None:
        for name in "classes", "parent_states", "root_states":
            whole_number(name, getattr(self, name), most=MOST_BLOCK_STATES)
        for name in "covariances", "scales", "root":
            if getattr(self, name) is not None:
                whole_number(f"the length of {name}", len(getattr(self, name)), most=MOST_BLOCK_STATES)
        if self.signal_contrast is not None:
            as_number("signal_contrast", self.signal_contrast, 0)
        if self.tuned is not None and not isinstance(self.tuned, BlockFilters):
            raise TypeError(f"tuned must be BlockFilters or None, got {type(self.tuned).__name__}")
        if not self.unset:
            self._fitted().check_shapes()
            if self.contrast is not None and np.size(self.contrast) != 1:
                raise ValueError(f"contrast must be one number for a block tree, got shape {np.shape(self.contrast)}")

    def default_transform(self, ndim: int) -> str:
        return "blocks"

    def for_shape(self, shape: tuple[int, ...]) -> Model:
        holds_blocks = len(shape) == 2 and min(shape) >= _SMALLEST_SIDE
        return self if holds_blocks else HiddenMarkovTree()

    def for_signal(self, y: Coefficients) -> Self:
        self._check_entries(y.d)
        contrast = self.contrast_of(y)
        sigma = math.sqrt(y.noise[-1].diagonal().max())
        if sigma > 0:
            contrast = min(contrast, _MOST_CONTRAST * sigma)
        return self.replace(signal_contrast=contrast * y.unit)

    @staticmethod
    def contrast_of(y: Coefficients) -> float:
        """Measure an image's contrast, in a way that a few huge coefficients cannot sway.

        Parameters
        ----------
        y
            The image's coefficients under `Blocks`, with their noise.

        Returns
        -------
        float
            The root mean square of the finest level's first two entries once the noise's variance is taken off, in the
            unit of `y.values`. It is at least half the noise's deviation, and is 1 for a flat image with no noise.
        """
        finest = y.tree.nodes(-1)
        noise_variance = float(y.noise[-1].diagonal()[:2].mean())
        squares = y.values[finest, :2][y.inside[finest]].astype(float) ** 2

        cap = np.quantile(squares, 0.99) + 9 * noise_variance  # so that noise of up to 3 sigma is never cut
        clean_variance = np.minimum(squares, cap).mean() - noise_variance
        return math.sqrt(max(clean_variance, noise_variance / 4)) or 1.0

    def in_units_of(self, unit: Parameter) -> Self:
        model = super().in_units_of(unit)
        if self.contrast is None:
            return model
        return model.replace(contrast=self.contrast / unit)

    def untuned(self) -> Self:
        return self if self.tuned is None else self.replace(tuned=None)

    def _for_many_passes(self) -> Self:
        exact = self.filters()
        d = exact.analysis.shape[-1]
        return self.replace(tuned=exact if d < _LEAST_TRUNCATED_ENTRIES else truncate(exact, rank=(d + 1) // 2))

    def hidden(self, y: Coefficients) -> list[Hidden]:
        # Each level of y is the image at another size, and has a forest of its own.
        self._check_entries(y.d)
        tuned = self._tuned_for(y)
        first_nodes = y.tree.starts[:-1].tolist()
        return [
            self.over(shape, self._laws(noise, y.unit, tuned), first, BATCH_SIZE)
            for shape, noise, first in zip(y.tree.shapes, y.noise, first_nodes, strict=True)
        ]

    @staticmethod
    def over(shape: tuple[int, ...], laws: Sequence[BlockLaw], first: int = 0, batch_size: int = 672) -> Hidden:
        """The hidden states over some grids of blocks.

        Parameters
        ----------
        shape
            The blocks' (grids, rows, columns), or (rows, columns) for one grid.
        laws
            The result of `BlockFilters.laws`.
        first
            The coefficients' node that holds the first block. The others follow it in row-major order.
        batch_size
            About how many nodes to work on at a time. A whole tree has 21.

        Returns
        -------
        Hidden
            A forest of three levels: roots, parents and leaves.
        """
        _, emission = laws[-1]
        assert emission is not None
        d = emission.analysis.shape[-1]
        return Hidden(block_wiring(shape, first, d, batch_size), law=lambda levels: laws[levels.start])

    def filters(self, colour: Float[np.ndarray, "d d"] | None = None) -> BlockFilters:
        """The generative parameters as filters. Those in `tuned` play no part.

        Parameters
        ----------
        colour : (d, d)
            The symmetric matrix that turns white noise into the signal's, up to a factor; by default the identity.

        Returns
        -------
        BlockFilters
            Filters that give the exact posterior. Their analysis whitens the noise, and their synthesis undoes that.
        """
        fitted = self._fitted()
        if colour is None:
            colour = np.eye(fitted.covariances.shape[-1])
        whitener = np.linalg.inv(colour)

        xp = array_module(*fitted, self._fitted_contrast())
        eigenvalues, eigenvectors = xp.linalg.eigh(whitener @ fitted.covariances @ whitener)
        eigenvalues = xp.maximum(eigenvalues, _LEAST_EIGENVALUE * eigenvalues[:, -1:])
        U = eigenvectors.mT
        relative_scales = fitted.scales / self._fitted_contrast() ** 2
        log_variances = xp.log(relative_scales[:, None] * eigenvalues[:, None])
        classes, scales, _ = log_variances.shape

        return BlockFilters(
            analysis=U @ whitener,
            synthesis=U @ colour,
            log_variances=log_variances,
            log_signals=log_variances,
            sharpness=np.zeros(3),
            bias=np.zeros((3, classes, scales)),
            logits=(_floored_log(fitted.root), _floored_log(fitted.to_parents), _floored_log(fitted.to_leaves)),
        )

    def draw_coefficients(self, tree: Tree, d: int, rng: np.random.Generator) -> Float[np.ndarray, "nodes d"]:
        self._check_entries(d)
        fitted = self._as_drawn(tree.levels, d)._fitted()
        c = np.concatenate([fitted.draw(shape, rng) for shape in tree.shapes])
        if not isinstance(self.lowpass, Lowpass) or not self.lowpass.span:
            return c

        # Real blocks are bounded, but a Gaussian that fits their sharpest edges is not.
        largest_norm = math.sqrt(d + 1) * _LARGEST_DEVIATION * self.lowpass.span
        return c / np.maximum(np.linalg.norm(c, axis=1, keepdims=True) / largest_norm, 1)

    def _as_drawn(self, levels: int, d: int) -> Self:
        """The pseudo-counts keep every scale within a signal's reach, but would let a draw pick those for stars."""
        fitted = self._fitted()
        if fitted.scales.max() < _STAR_SCALE * self._fitted_contrast() ** 2:
            return self
        return self.replace(to_leaves=_without_pseudo_counts(fitted.to_leaves, fitted.scales))

    def observed(self, signals: Sequence[Coefficients]) -> list[Coefficients]:
        return grids_without_padding(signals)

    def initialised(self, data: LevelSummary) -> Self:
        S = clean_covariance(data)[-1]
        contrast = self.contrast or math.sqrt(S.diagonal()[:2].mean()) * data.unit
        classes = self.classes if self.covariances is None else len(self.covariances)
        scales = RELATIVE_SCALES * contrast**2 if self.scales is None else self.scales

        rng = np.random.default_rng(0)
        start = BlockParameters(
            covariances=random_covariances(S, classes, rng),
            scales=scales,
            to_leaves=random_to_leaves(self.parent_states, classes, len(scales), rng),
            to_parents=random_to_parents(self.root_states, self.parent_states, rng),
            root=np.full(self.root_states, 1 / self.root_states),
        )
        new_parameters = {name: getattr(start, name) for name in self.unset}
        model = self.replace(contrast=contrast, tuned=None, **new_parameters)
        model.__check_init__()
        model._check_entries(len(S))
        return model

    def sufficient_statistics(self, y: Coefficients, expected: Expected) -> Sums:
        # Each level is a level group by itself, so [0] drops an axis of length 1.
        into_roots, into_parents, into_leaves = expected.counts
        class_counts, whitened_scatter = expected.statistics[-1]

        # The emission sums E[u u'] for the whitened u, and c / sqrt(z) = B u.
        colour = np.eye(y.d) if _is_white(y.noise[-1]) else _sigma_and_colour(y.noise[-1])[1]
        whitener = np.linalg.inv(colour)
        eigenvalues, eigenvectors = np.linalg.eigh(whitener @ self._fitted().covariances @ whitener)
        B = colour @ eigenvectors * np.sqrt(eigenvalues)[:, None]
        return {
            "root": into_roots.ravel(),
            "parents": into_parents[0],
            "leaves": into_leaves[0],
            "counts": class_counts[0],
            "scatter": B @ whitened_scatter[0] @ B.mT,
        }

    def m_step(self, sums: Sums) -> Self:
        scatter = sums["scatter"] + _PSEUDO_BLOCKS * self._fitted().covariances
        blocks = sums["counts"] + _PSEUDO_BLOCKS
        Sigma = scatter / blocks[:, None, None]
        return self.replace(
            covariances=(Sigma + Sigma.mT) / 2,
            root=_smoothed_shares(sums["root"]),
            to_parents=_smoothed_shares(sums["parents"]),
            to_leaves=_smoothed_shares(sums["leaves"]),
        )

    def log_prior(self) -> float:
        """The pseudo-counts' Dirichlet prior. The covariances need none, as they only move toward their last values."""
        fitted = self._fitted()
        transitions = fitted.root, fitted.to_parents, fitted.to_leaves
        return _PSEUDO_COUNT * sum(float(_floored_log(T).sum()) for T in transitions)

    def _tuned_for(self, y: Coefficients) -> BlockFilters | None:
        """The tuned filters that make the estimate. All sizes of an image share them, and so one compiled program."""
        if self.signal_contrast is None or self.tuned is None:  # a fit or a score takes the parameters as they are
            return None
        noise = y.noise[-1]
        if not _is_white(noise):
            return self.tuned
        return for_noise(self.tuned, math.sqrt(noise[0, 0]) * y.unit / self.signal_contrast)

    def _laws(self, noise: Float[np.ndarray, "d d"], unit: float, tuned: BlockFilters | None) -> list[BlockLaw]:
        """The three levels' laws, for coefficients with this noise covariance and unit."""
        contrast = (self._fitted_contrast() if self.signal_contrast is None else self.signal_contrast) / unit
        if not _is_white(noise):
            sigma, colour = _sigma_and_colour(noise)
            variance = noise.diagonal().mean()
            if tuned is None or not tuned._is_full or variance > _MOST_TUNED_COLOUR * sigma**2:
                return self.filters(colour).laws(sigma, contrast, colour)
            return tuned._for_noise(noise / variance).laws(math.sqrt(variance), contrast)

        sigma = array_module(contrast).maximum(math.sqrt(noise[0, 0]), _LEAST_SIGMA * contrast)
        filters = self.filters() if tuned is None else tuned
        return filters.laws(sigma, contrast)

    def _fitted(self) -> BlockParameters:
        if self.unset:
            raise ValueError("a BlockTree needs all its parameters: fit it first, or use the fitted 'block-tree'")
        return BlockParameters(*(getattr(self, name) for name in BlockParameters._fields))

    def _fitted_contrast(self) -> Parameter:
        """The contrast that the scales suit. For a model that was given none, the middle scale stands in."""
        if self.contrast is None:
            scales = self._fitted().scales
            return array_module(scales).median(scales) ** 0.5
        return array_module(self.contrast).ravel(self.contrast)[0]

    def _check_entries(self, d: int) -> None:
        wanted = self._fitted().covariances.shape[-1]
        if d != wanted:
            raise ValueError(
                f"transform must give this block tree {wanted} entries a node, as Blocks does; got d = {d}"
            )


def _is_white(noise: Float[np.ndarray, "d d"]) -> bool:
    variance = noise[0, 0]
    return np.abs(noise - variance * np.eye(len(noise))).max() <= _WHITE_TOLERANCE * variance


def _sigma_and_colour(noise: Float[np.ndarray, "d d"]) -> tuple[float, Float[np.ndarray, "d d"]]:
    """Write a noise covariance as (sigma colour)^2, for a symmetric colour with determinant 1."""
    variances, eigenvectors = np.linalg.eigh(noise)
    deviations = np.sqrt(np.maximum(variances, _LEAST_NOISE_EIGENVALUE * variances[-1]))
    sigma = float(np.exp(np.log(deviations).mean()))
    colour = (eigenvectors * deviations / sigma) @ eigenvectors.T
    return sigma, colour


def _smoothed_shares(counts: Float[np.ndarray, "... states"]) -> Float[np.ndarray, "... states"]:
    """Each row of counts as probabilities, once the pseudo-count is added."""
    counts = counts + _PSEUDO_COUNT
    return counts / counts.sum(axis=-1, keepdims=True)


def _without_pseudo_counts(
    to_leaves: Float[np.ndarray, "4 parent_states leaf_states"], scales: Parameter
) -> np.ndarray:
    """Each row less the share of its largest scale, which shows what the pseudo-count alone gives a state."""
    at_largest_scale = to_leaves[..., np.argmax(scales) :: np.size(scales)]
    shares = np.maximum(to_leaves - at_largest_scale.max(axis=-1, keepdims=True), 0)
    if not shares.any():  # no fit made these transitions
        return to_leaves
    shares = shares + _EMPTY_ROW_SHARE * shares.mean(axis=(0, 1))
    return shares / shares.sum(axis=-1, keepdims=True)


def _floored_log(probabilities: np.ndarray) -> np.ndarray:
    xp = array_module(probabilities)
    return xp.log(xp.maximum(probabilities, _LEAST_PROBABILITY))
