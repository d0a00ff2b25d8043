"""The block tree: a Gaussian scale mixture whose hidden state also chooses a covariance.

The leaves are a grid of blocks. A leaf's state is a class k and a scale z, and its coefficients are N(0, z Sigma_k).
Each 2x2 group of leaves has a hidden parent, and each 2x2 group of parents a root; those emit nothing.
"""

import functools
import math
from collections import defaultdict
from collections.abc import Sequence
from typing import Any, ClassVar, Self

import equinox as eqx
import numpy as np
import scipy.linalg
import scipy.special
from numpy.typing import NDArray

from gsmtree._checks import MOST_BLOCK_STATES, whole_number
from gsmtree.models._contrast import clean_covariance
from gsmtree.models._declared import parameter
from gsmtree.models._model import Model
from gsmtree.models._parameters import as_number
from gsmtree.models._spaces import Covariances, Interval, Simplex
from gsmtree.models.discrete._block_filters import BlockFilters
from gsmtree.models.discrete._hidden_markov import HiddenMarkovTree
from gsmtree.models.discrete._states import DiscreteStates, Expected, Hidden, Sums, Wiring, draw_states
from gsmtree.trees import Coefficients, LevelSummary, Tree

# Over the squared contrast. Those past the first 14 are for what photographs lack, such as a star on a dark sky.
_SCALES = np.append(np.geomspace(2.5e-5, 1, 14), [8, 150, 2e4, 1e9])
_BATCH_SIZE = 32 * 21  # nodes in a chunk: 32 trees
_PRIOR_COUNT, _PRIOR_BLOCKS = 0.02, 1.0  # added to each count, and of a class's last covariance to its sum
_FAINTEST = 1e-7  # of the contrast: the noise assumed if there is none
_STARKEST = 50  # contrast, in sigmas: above it the weakest scale would leave the noise in flat parts
_SMALLEST_SIDE = 8


class BlockTree(DiscreteStates):
    """A block tree, for images under the `Blocks` transform. `models.get("block-tree")` is one fitted to photographs.

    Parameters
    ----------
    classes, parent_states, root_states
        The sizes that a fit gives to parameters that are unset.
    covariances : (classes, d, d)
        The Sigma_k.
    scales : (scales,)
        The z, in the signal's units squared. A fit holds them.
    to_leaves : (4, parent_states, classes * scales)
    to_parents : (4, root_states, parent_states)
        The transitions, for each of a child's four places.
    root : (root_states,)
    contrast
        The root mean square of the first two coefficients, in the signals that the model suits. `denoise` and `infer`
        measure each signal's, and so do not depend on its unit.
    tuned
        What `gsmtree.tune` made of the parameters. If it is there, it makes the estimate in white noise. Error bars,
        draws and scores never use it, and a fit drops it.
    """

    classes: int = eqx.field(static=True, default=32)
    parent_states: int = eqx.field(static=True, default=96)
    root_states: int = eqx.field(static=True, default=48)
    covariances: Any = parameter(Covariances(ndim=3))
    scales: Any = parameter(Interval(ndim=1), unit=2)
    to_leaves: Any = parameter(Simplex(ndim=3))
    to_parents: Any = parameter(Simplex(ndim=3))
    root: Any = parameter(Simplex())
    tuned: BlockFilters | None = eqx.field(default=None, kw_only=True)
    signal_contrast: Any = eqx.field(default=None, kw_only=True, repr=False)  # set by `for_signal` alone

    default_basis: ClassVar[str] = "blocks"
    tolerance: ClassVar[float] = 1e-2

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
            states, shapes = len(self.covariances) * len(self.scales), (self.to_parents.shape, self.to_leaves.shape)
            if shapes != ((4, len(self.root), shapes[1][1]), (4, shapes[0][2], states)) or np.size(self.contrast) != 1:
                raise ValueError(f"transitions of shapes {shapes} do not lead from the root to {states} states")

    def default_transform(self, ndim: int) -> str:
        return "blocks"

    def for_shape(self, shape: tuple[int, ...]) -> Model:
        return self if len(shape) == 2 and min(shape) >= _SMALLEST_SIDE else HiddenMarkovTree()

    def for_signal(self, y: Coefficients) -> Self:
        self._check_entries(y.d)
        sigma = math.sqrt(y.noise[-1].diagonal().max())
        return self.replace(signal_contrast=min(self.contrast_of(y), _STARKEST * sigma or math.inf) * y.unit)

    @staticmethod
    def contrast_of(y: Coefficients) -> float:
        """The size of the finest level's first two entries, less the noise, and safe from a few huge ones."""
        nodes, noise = y.tree.nodes(-1), float(y.noise[-1].diagonal()[:2].mean())
        squares = y.values[nodes, :2][y.inside[nodes]].astype(float) ** 2
        power = np.minimum(squares, np.quantile(squares, 0.99) + 9 * noise).mean() - noise
        return math.sqrt(max(power, noise / 4)) or 1.0

    def filters(self, colour: NDArray | None = None) -> BlockFilters:
        """The parameters themselves as filters, tuned or not. They undo the noise's `colour`, a symmetric matrix."""
        self._check_fitted()
        colour = np.eye(self.covariances.shape[-1]) if colour is None else colour
        whitener = np.linalg.inv(colour)
        eigenvalues, U = np.linalg.eigh(whitener @ self.covariances @ whitener)
        eigenvalues = np.maximum(eigenvalues, 1e-15 * eigenvalues[:, -1:])
        log_v = np.log(self.scales[:, None] / self._contrast**2 * eigenvalues[:, None])
        logits = tuple(np.log(np.maximum(T, 1e-30)) for T in (self.root, self.to_parents, self.to_leaves))
        untuned = np.zeros(3), np.zeros((3, *log_v.shape[:2]))
        return BlockFilters(U.mT @ whitener, U.mT @ colour, log_v, log_v, *untuned, logits)  # type: ignore[arg-type]

    def untuned(self) -> Self:
        return self if self.tuned is None else self.replace(tuned=None)

    def hidden(self, y: Coefficients) -> list[Hidden]:
        self._check_entries(y.d)
        levels = zip(y.tree.shapes, y.noise, y.tree.starts.tolist(), strict=False)
        return [self.over(shape, self._laws(R, y.unit), first) for shape, R, first in levels]

    def _laws(self, R: NDArray, unit: float) -> list:
        denoising = self.signal_contrast is not None
        contrast = float((self.signal_contrast if denoising else self._contrast) / unit)
        if np.abs(R - R[0, 0] * np.eye(len(R))).max() <= 1e-6 * R[0, 0]:
            filters = self.tuned if denoising and self.tuned is not None else self.filters()
            return filters.laws(max(math.sqrt(R[0, 0]), _FAINTEST * contrast), contrast)
        variances, U = np.linalg.eigh(R)
        deviations = np.sqrt(np.maximum(variances, _FAINTEST * variances[-1]))
        sigma = float(np.exp(np.log(deviations).mean()))
        colour = (U * deviations / sigma) @ U.T
        return self.filters(colour).laws(sigma, contrast, colour)

    @staticmethod
    def over(shape: tuple[int, ...], laws: list, first: int = 0, batch_size: int = _BATCH_SIZE) -> Hidden:
        """The states over one level's grids of leaves, which start at the node `first`."""
        return Hidden(
            _wiring(shape, first, laws[-1][1].analysis.shape[-1], batch_size), lambda levels: laws[levels.start]
        )

    def observed(self, signals: Sequence[Coefficients]) -> list[Coefficients]:
        """The largest rectangle of blocks that lie inside, with like ones stacked."""
        alike = defaultdict(list)
        for y in signals:
            for band, inside, noise in zip(y.bands, y.tree.split(y.inside), y.noise, strict=True):
                grids, inside = band.reshape(*_grids(inside.shape), y.d), inside.reshape(_grids(inside.shape))
                rows, columns = inside.any(axis=2).all(axis=0), inside.any(axis=1).all(axis=0)
                grids = grids[:, rows][:, :, columns] if rows.any() and columns.any() else grids
                alike[grids.shape[1:], float(noise.trace() / y.d)].append(grids)
        stacks = ((np.concatenate(group), noise) for (_, noise), group in alike.items())
        return [
            Coefficients(Tree.from_shapes([a.shape[:3]]), a.reshape(-1, a.shape[3]), noise, unit=signals[0].unit)
            for a, noise in stacks
        ]

    def draw_coefficients(self, tree: Tree, d: int, rng: np.random.Generator) -> NDArray:
        self._check_entries(d)
        roots, draws = np.linalg.cholesky(self.covariances), []
        for shape in tree.shapes:
            wiring = _wiring(shape, 0, d, _BATCH_SIZE)
            states = np.zeros(wiring.tree.size, int)
            for m, T in enumerate([self.root[None, None], self.to_parents, self.to_leaves]):
                nodes = wiring.tree.nodes(m)
                given = wiring.part[nodes] * T.shape[1] + states[wiring.tree.parent[nodes]]
                states[nodes] = draw_states(T.reshape(-1, T.shape[2]), given, rng)
            k, z = np.divmod(states[nodes], len(self.scales))
            c = rng.standard_normal((len(k), d)) * np.sqrt(self.scales[z, None])
            for index, root in enumerate(roots):
                c[k == index] = c[k == index] @ root.T
            draws.append(c)
        return np.concatenate(draws)

    def initialised(self, data: LevelSummary) -> Self:
        """Classes start as random variations on the mean covariance, and a hidden state as a taste for one scale."""
        S, rng = clean_covariance(data)[-1], np.random.default_rng(0)
        contrast = self.contrast or math.sqrt(S.diagonal()[:2].mean()) * data.unit
        K = self.classes if self.covariances is None else len(self.covariances)
        scales = _SCALES * contrast**2 if self.scales is None else self.scales
        P, R, L = self.parent_states, self.root_states, np.linalg.cholesky(S / S.diagonal().mean())
        turns = np.array([scipy.linalg.expm((A + A.T) / 2) for A in rng.normal(0, len(S) ** -0.5, (K, *S.shape))])
        near_scale = -((np.arange(len(scales)) - np.linspace(0, 0.75 * len(scales), P)[:, None, None]) ** 2) / 12
        near_parent = -((np.arange(P) / P - np.arange(R)[:, None] / R) ** 2) * 15
        starts = {
            "covariances": L @ turns @ L.T,
            "scales": scales,
            "to_leaves": _alike_in_all_places((rng.normal(size=(P, K, 1)) + near_scale).reshape(P, -1)),
            "to_parents": _alike_in_all_places(rng.normal(size=(R, P)) + near_parent),
            "root": np.full(R, 1 / R),
        }
        model = self.replace(contrast=contrast, tuned=None, **{name: starts[name] for name in self.unset})
        model.__check_init__()
        model._check_entries(len(S))
        return model

    def sufficient_statistics(self, y: Coefficients, expected: Expected) -> Sums:
        (root, parents, leaves), (counts, whitened) = expected.counts, expected.statistics[-1]
        eigenvalues, U = np.linalg.eigh(self.covariances)
        colour = U * np.sqrt(eigenvalues)[:, None]
        scatter = colour @ whitened[0] @ colour.mT
        return {
            "root": root.ravel(),
            "parents": parents[0],
            "leaves": leaves[0],
            "counts": counts[0],
            "scatter": scatter,
        }

    def m_step(self, sums: Sums) -> Self:
        def shares(counts: NDArray) -> NDArray:
            return (counts + _PRIOR_COUNT) / (counts + _PRIOR_COUNT).sum(axis=-1, keepdims=True)

        S = (sums["scatter"] + _PRIOR_BLOCKS * self.covariances) / (sums["counts"] + _PRIOR_BLOCKS)[:, None, None]
        laws = {"root": sums["root"], "to_parents": sums["parents"], "to_leaves": sums["leaves"]}
        return self.replace(covariances=(S + S.mT) / 2, **{name: shares(counts) for name, counts in laws.items()})

    def log_prior(self) -> float:
        """The pseudo-counts' Dirichlet prior. The covariances are drawn toward their last values, which costs none."""
        laws = self.root, self.to_parents, self.to_leaves
        return _PRIOR_COUNT * sum(float(np.log(np.maximum(law, 1e-30)).sum()) for law in laws)

    def in_units_of(self, unit: Any) -> Self:
        return super().in_units_of(unit).replace(contrast=self.contrast and self.contrast / unit)

    @property
    def _contrast(self) -> float:
        return self.contrast or math.sqrt(np.median(self.scales))

    def _check_fitted(self) -> None:
        if self.unset:
            raise ValueError("a BlockTree needs all its parameters: fit it first, or use the fitted 'block-tree'")

    def _check_entries(self, d: int) -> None:
        self._check_fitted()
        if d != self.covariances.shape[-1]:
            wanted = self.covariances.shape[-1]
            raise ValueError(
                f"transform must give this block tree {wanted} entries a node, as Blocks does; got d = {d}"
            )


def _alike_in_all_places(logits: NDArray) -> NDArray:
    return np.stack([scipy.special.softmax(logits, axis=-1)] * 4)


def _grids(shape: tuple[int, ...]) -> tuple[int, ...]:
    return (1, 1, *shape)[-3:]


@functools.lru_cache(maxsize=12)
def _wiring(shape: tuple[int, ...], first: int, d: int, batch_size: int) -> Wiring:
    """Two levels of parents over grids of leaves. Each grid's groups start at another place, so their edges differ."""
    grid, i, j = np.indices(_grids(shape)).reshape(3, -1)
    i, j, leaves = i + grid % 4, j + (grid + grid // 4) % 4, len(grid)
    parents, parts = [], []
    for _ in range(2):
        parts.append(2 * (i % 2) + j % 2)
        span = max(i.max(), j.max()) + 1
        _, example, parent = np.unique((grid * span + i // 2) * span + j // 2, return_index=True, return_inverse=True)
        parents.append(parent)
        grid, i, j = grid[example], i[example] // 2, j[example] // 2
    roots, hidden = len(grid), len(grid) + len(parents[1])
    tree = Tree(
        ((roots,), (hidden - roots,), (leaves,)), np.concatenate([np.full(roots, -1), parents[1], roots + parents[0]])
    )
    part, row = np.concatenate([np.zeros(roots, int), *parts[::-1]]), np.arange(tree.size) - hidden + first
    return Wiring(tree, part, np.maximum(row, first), d, batch_size, parts=(1, 4, 4))
