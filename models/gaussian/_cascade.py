"""The Gaussian scale mixture (GSM) cascade of Wainwright, Simoncelli and Willsky (2001).

At a node s of level m, where every vector has d entries:

    x(s) = A x(parent) + B w(s)    the premultiplier: a MAR process, with Q = B B'
    u(s) = D(m) z(s)               Gaussian and independent between nodes, with P_u = D D'
    c(s) = h(x(s)) * u(s)          the clean coefficients, entry by entry
    y(s) = c(s) + v(s)             the data, with noise v ~ N(0, R(m))

Here w and z are standard normal. The multiplier h(x) counts as scaled to E[h(x)^2] = 1, so the
diagonal of P_u holds the variances of c. In the simplest form, A = mu I and Q = (1 - mu^2) P for a
correlation matrix P. With `gamma`, D(m) falls as 2^(-gamma m).

`Cascade.latent` gives a solver the first equation, and `Cascade.likelihood` the other three.
`Cascade.draw` runs the first three forward.
"""

import warnings
from collections.abc import Callable, Collection, Hashable, Sequence
from typing import NamedTuple, Self

import equinox as eqx
import numpy as np
from jaxtyping import Array, Float, PyTree

from gsmtree._checks import MOST_CASCADE_ENTRIES, generator, noise_level, one_of, whole_number
from gsmtree.models._contrast import clean_covariance, mean_variance, relative_power
from gsmtree.models._lowpass import as_lowpass
from gsmtree.models._model import LatentGaussian
from gsmtree.models._parameters import (
    Parameter,
    ParameterLike,
    as_number,
    check_covariance,
    other_axes_in_words,
    with_fields,
)
from gsmtree.models.gaussian._cascade_arguments import OVERLAP_OFFSETS, as_contrast, as_correlation, as_overlap, as_P_u
from gsmtree.models.gaussian._coordinates import moved_parameter, zero_step
from gsmtree.models.gaussian._mar import MAR
from gsmtree.models.gaussian._matrices import (
    EitherArray,
    array_module,
    as_matrices,
    levels_given,
    repeated_by_level,
    side_given,
)
from gsmtree.models.gaussian._nonlinearities import as_nonlinearity
from gsmtree.models.gaussian._nonlinearity_base import (
    QUADRATURE_POINTS,
    Nonlinearity,
    apply_in_batches,
    is_wholly_by_level,
    levels_of,
    power_at_median,
    power_by_level,
    stacked_by_level,
)
from gsmtree.models.gaussian._scale_mixture import ScaleMixture, floored_noise
from gsmtree.models.gaussian._scaling import Scaling, scaling_of
from gsmtree.models.gaussian._unit_variance import check_can_target_variance, is_free_at_each_level, moved_process
from gsmtree.trees import Coefficients, Graph, LevelSummary, Tree

# These suit photographs.
_DEFAULT_MU = 0.95
_DEFAULT_CORRELATION = 0.8

_SCALING_LEVELS = 12  # over which the exponents are measured, if the model has no depth of its own


class Draws(NamedTuple):
    """Draws of a cascade on a tree.

    Attributes
    ----------
    x : (n, nodes, d), or (n, nodes, multipliers)
        The premultiplier.
    u : (n, nodes, d)
        The Gaussian factor, in the signal's units.
    c : (n, nodes, d)
        The coefficients h(x) * u, in the signal's units.
    """

    x: np.ndarray
    u: np.ndarray
    c: np.ndarray


class Cascade(LatentGaussian):
    """The GSM cascade: Gaussian coefficients u times multipliers h(x) that persist down the tree.

    Parameters
    ----------
    h
        `Exp`, `Capped`, `Power`, `Abs`, `Spline`, a `Family`, or any JAX function of each entry. Its scale
        does not matter, and its parameters may differ by level. The default is Exp(0.65), which suits photographs.
    mu
        The correlation of x between parent and child: A = mu I and Q = (1 - mu^2) P. The default
        is 0.95, which suits photographs.
    correlation
        P, the correlation of x between a node's entries: one number for all pairs, or the matrix.
        The default is 0.8, which suits photographs.
    process
        Any `MAR` process for x, in place of `mu` and `correlation`.
    P_u
        The covariance of u, in the signal's units squared: a variance or a (d, d) matrix, or one of
        those for each level, coarsest first. By default each level's is estimated, as the data's
        covariance less the noise's.
    gamma
        Scales P_u by 4^(-gamma m) at level m, which makes the signal dyadically self-similar. If x is stationary, the
        spectrum falls as |f|^(-2 gamma). If not, as with A = 1, it falls more slowly: `scaling` gives the slope.
    normalisation
        That of the coefficients which `gamma` describes. With "L1" they are divided by the root of their cell's
        volume, so on n axes a gamma stands for gamma + n/2 in "L2", and is the Hurst exponent of a Gaussian cascade.
    contrast : (levels,)
        The clean coefficients' variance at each level of the signals that P_u suits; `fit` sets it.
        With it, `denoise` and `infer` scale P_u by one factor to suit each signal, so that the
        signal's unit does not matter, and drop the fitted parameters that do not suit the signal's
        tree. Draws and scores always take P_u as it is.
    variance_targeting
        Make a fit set P_u to the data's covariance, and keep x at unit variance in every level, so that draws have the
        data's variance. The likelihood alone hardly feels the rare large coefficients that decide it. A process must
        then have A and Q by level, and a root. `gamma` is held, not fitted.
    multipliers
        The number of entries of x, if it is to be fewer than d. It must divide d, and entry i of c
        takes x[i % multipliers].
    overlap
        Denoise with the mean over this many trees, up to 4, which group the nodes into siblings in
        different ways: see `Tree.shifted`.
    links
        The weight of links between neighbours that are not siblings: see `Graph`. A cascade with
        links only denoises.
    transform, lowpass
        See `Model`.

    Examples
    --------
    >>> Cascade(mu=0.8, correlation=0.7).latent(2).Q.round(3)
    array([[0.36 , 0.252],
           [0.252, 0.36 ]])
    """

    h: Nonlinearity
    mu: Parameter | None
    correlation: Parameter | None
    process: MAR | None
    P_u: Parameter | None
    gamma: Parameter | None
    normalisation: str = eqx.field(static=True)
    contrast: Parameter | None
    variance_targeting: bool = eqx.field(static=True)
    multipliers: int | None = eqx.field(static=True)
    overlap: int = eqx.field(static=True)
    links: float = eqx.field(static=True)

    def __init__(
        self,
        h: Callable[[Array], Array] | None = None,
        mu: Parameter | None = None,
        *,
        correlation: ParameterLike | None = None,
        process: MAR | None = None,
        P_u: ParameterLike | None = None,
        gamma: Parameter | None = None,
        normalisation: str = "L2",
        contrast: ParameterLike | None = None,
        variance_targeting: bool = False,
        multipliers: int | None = None,
        overlap: int = 1,
        links: float = 0.0,
        transform: Hashable | None = None,
        lowpass: tuple[float, float] | None = None,
    ) -> None:
        self.h = as_nonlinearity(h)
        levels_of(self.h)  # this raises if its parameters disagree

        if process is None:
            self.mu = as_number("mu", _DEFAULT_MU if mu is None else mu, -1, 1)
            self.correlation = as_correlation(_DEFAULT_CORRELATION if correlation is None else correlation)
        elif not isinstance(process, MAR):
            raise TypeError(f"process must be a MAR, got {process!r}")
        elif mu is not None or correlation is not None:
            raise TypeError("process replaces mu and correlation; give it or them, not both")
        else:
            self.mu = None
            self.correlation = None
        self.process = process

        self.P_u = None if P_u is None else as_P_u(P_u)
        self.gamma = None if gamma is None else as_number("gamma", gamma)
        self.normalisation = one_of("normalisation", normalisation, ("L1", "L2"))
        self.contrast = None if contrast is None else as_contrast(contrast)

        self.variance_targeting = bool(variance_targeting)
        if variance_targeting and process is not None and not is_free_at_each_level(process):
            raise ValueError("variance_targeting needs mu, or a process with A and Q for each step and a root")

        self.multipliers = None if multipliers is None else whole_number("multipliers", multipliers)
        self.overlap = as_overlap(overlap)
        self.links = noise_level("links", links)
        self.transform = transform
        self.lowpass = None if lowpass is None else as_lowpass(lowpass)

    @property
    def label(self) -> str:
        shared = f", multipliers = {self.multipliers}" if self.multipliers else ""
        return f"Cascade with h = {type(self.h).__name__}{shared}"

    def default_method(self, d: int) -> str:
        self._check_no_links()
        return super().default_method(d)

    def default_transform(self, ndim: int) -> str:
        return "steerable"

    # The model, as a solver sees it.

    def latent(self, d: int) -> MAR:
        if self.process is not None:
            return self.process
        assert self.mu is not None  # without a process, the constructor sets both
        assert self.correlation is not None

        size = self.latent_size(d)
        if side_given(self.correlation) not in (None, size):
            raise ValueError(
                f"correlation has shape {np.shape(self.correlation)}, but the nodes hold d = {size} entries"
            )
        identity = np.eye(size)
        P = self.correlation * (1 - identity) + identity
        check_covariance(f"correlation, for d = {size},", P)
        return MAR(A=self.mu, Q=(1 - self.mu**2) * P, root=P)  # stationary, as P = A P A' + Q

    def latent_size(self, d: int) -> int:
        if self.multipliers is None:
            return d
        if d % self.multipliers != 0:
            raise ValueError(f"multipliers must divide the d = {d} entries of a node, got {self.multipliers}")
        return self.multipliers

    def likelihood(self, data: LevelSummary) -> ScaleMixture:
        levels, d, _ = data.noise.shape
        if d > MOST_CASCADE_ENTRIES:
            raise ValueError(
                f"transform gives d = {d} entries a node, over a cascade's limit of {MOST_CASCADE_ENTRIES}; "
                "use a wavelet, or fewer orientations"
            )
        if self.P_u is None and not self.h.has_unit_power:
            warnings.warn(
                f"{self.h} has infinite variance, so the data's covariance overrates P_u; fit the model or set P_u",
                stacklevel=2,
            )

        P_u: EitherArray
        if self.P_u is None:
            P_u = clean_covariance(data)
        else:
            P_u = self._P_u_by_level(levels, d, _axes(data.counts)) / data.unit**2
        R = floored_noise(data.noise, P_u)
        h = stacked_by_level(self.h, levels)
        return ScaleMixture(h, P_u / power_by_level(self.h, levels), R)  # the division stands in for scaling h

    def graphs(self, tree: Tree) -> Sequence[Tree | Graph]:
        trees = [tree]
        for offset in OVERLAP_OFFSETS[1 : self.overlap]:
            shifted = tree.shifted(offset[: len(tree.branching_axes)])
            if shifted not in trees:  # in 1-D there are only two
                trees.append(shifted)

        if self.links:
            return [Graph.across_blocks(each, self.links) for each in trees]
        return trees

    def for_signal(self, y: Coefficients) -> Self:
        if self.contrast is None or self.P_u is None:
            return self
        levels = y.tree.levels
        contrast = np.asarray(self.contrast)

        h_suits = levels <= (levels_of(self.h) or levels)
        if not (h_suits and self._process_suits(levels, self.latent_size(y.d))):
            # h and the process were fitted to go together, so both are dropped.
            self._warn_of_another_transform("an unfitted cascade is used instead")
            return type(self)(
                multipliers=self.multipliers, overlap=self.overlap, links=self.links, transform=self.transform
            )
        if len(contrast) < levels or side_given(self.P_u) not in (None, y.d):
            # P_u was fitted on another transform, but h and x still carry over.
            return with_fields(self, P_u=None)

        factor = relative_power(y, contrast)
        P_u = self._P_u_by_level(len(contrast), y.d, _axes(y.tree.sizes))[-levels:]
        return with_fields(self, P_u=P_u * factor, gamma=None)

    # Draws.

    def draw(self, tree: Tree, d: int = 1, n: int = 1, *, seed: int | np.random.Generator = 0) -> Draws:
        """Draw x, u and c from the prior. An unset P_u counts as the identity.

        Parameters
        ----------
        tree
            The tree to draw on.
        d
            The number of entries at a node.
        n
            The number of independent draws.
        seed
            A seed, or a random generator.

        Returns
        -------
        Draws
            x, u and c, each with the axes (draws, nodes, entries).
        """
        self._check_no_links()
        d = whole_number("d", d)
        n = whole_number("n", n)
        rng = generator(seed)
        power = np.asarray(power_by_level(self.h, tree.levels), float)
        D = _symmetric_square_root(self._P_u_by_level(tree.levels, d, _axes(tree.sizes)) / power)

        size = self.latent_size(d)
        x = self.latent(d).draw(tree, size, n, rng)

        u = rng.standard_normal((n, tree.size, d))  # z, which becomes u = D z in place
        for m in range(tree.levels):
            nodes = tree.nodes(m)
            u[:, nodes] = u[:, nodes] @ D[m]

        if levels_of(self.h) is None:
            h = apply_in_batches(self.h, x)
        else:
            by_level = [apply_in_batches(self.h.at_level(m), x[:, tree.nodes(m)]) for m in range(-tree.levels, 0)]
            h = np.concatenate(by_level, axis=1)
        return Draws(x, u, np.tile(h, d // size) * u)

    def draw_coefficients(self, tree: Tree, d: int, rng: np.random.Generator) -> Float[np.ndarray, "nodes d"]:
        return self.draw(tree, d, seed=rng).c[0]

    @property
    def is_defined_at_every_scale(self) -> bool:
        return self._levels_given is None

    def _as_drawn(self, levels: int, d: int) -> Self:
        return with_fields(self, P_u=1.0) if self.P_u is None else self

    def scaling(self, ndim: int) -> Scaling:
        """Read the cascade as a multifractal: its exponents zeta(q), its log-cumulants and its spectral slope.

        Parameters
        ----------
        ndim
            The number of the signal's axes, 1 or 2.

        Returns
        -------
        Scaling
            Measured over the levels that the parameters are given for, or else over 12. Its `departure` says how well
            a power law holds there. It takes the coefficients to be those of an orthogonal wavelet.

        Examples
        --------
        >>> round(Cascade(mu=0.9, gamma=1.0).scaling(ndim=1).spectral_slope, 3)
        -2.0
        """
        self._check_no_links()
        ndim = whole_number("ndim", ndim, most=2)
        levels = self._levels_given or _SCALING_LEVELS
        if levels < 2:
            raise ValueError("model must have two levels or more to have exponents, got one")

        d = 2**ndim - 1
        size = self.latent_size(d)
        u_variances = np.diagonal(self._P_u_by_level(levels, d, ndim) / power_by_level(self.h, levels), 0, 1, 2)
        x_variances = np.diagonal(self.latent(d).marginals(levels, size), 0, 1, 2)
        if not (u_variances > 0).all():
            raise ValueError("model must have a P_u above 0 in every subband to have exponents")

        x = np.sqrt(x_variances)[..., None] * QUADRATURE_POINTS
        h = np.array([apply_in_batches(self.h.at_level(m - levels), x[m]) for m in range(levels)], float)
        return scaling_of(ndim, np.tile(h, (1, d // size, 1)), u_variances)

    # The parameters, as a fit sees them.

    def parameters(self) -> dict[str, PyTree[Parameter]]:
        named = {f"h.{name}": value for name, value in self.h.parameters().items()}
        if self.process is None:
            named.update(mu=self.mu, correlation=self.correlation)
        else:
            named.update(A=self.process.A, Q=self.process.Q)
            if self.process.root is not None:
                named["root"] = self.process.root
        if self.gamma is not None:
            named["gamma"] = self.gamma
        named["P_u"] = self.P_u
        return named

    def initialised(self, data: LevelSummary) -> Self:
        covariances = clean_covariance(data) * data.unit**2
        if self.P_u is not None and not self.variance_targeting:
            P_u = self.P_u
        elif self.gamma is None:
            P_u = covariances
        else:
            # One matrix serves all levels: the mean of theirs, with gamma's decay undone.
            P_u = np.mean(covariances / self._decay(len(covariances), _axes(data.counts)), axis=0)
        return with_fields(self, P_u=P_u, contrast=mean_variance(covariances))

    def _start_of_fit(self, data: LevelSummary, fixed: Collection[str]) -> Self:
        start = self.initialised(data)
        if self.P_u is not None and "P_u" in fixed:
            return with_fields(start, P_u=self.P_u)  # which variance targeting would replace
        if self.variance_targeting and self.process is not None:
            check_can_target_variance(self.process, fixed)
        return start

    def origin(self) -> dict[str, PyTree[Parameter]]:
        held = ("P_u", "gamma") if self.variance_targeting else ()
        return {name: zero_step(name, value) for name, value in self.parameters().items() if name not in held}

    def moved(self, steps: dict[str, PyTree[Parameter]]) -> Self:
        h_steps = {name.removeprefix("h."): step for name, step in steps.items() if name.startswith("h.")}
        process_steps = {name: step for name, step in steps.items() if name in ("A", "Q", "root")}
        own_names = [name for name in ("mu", "correlation", "gamma", "P_u") if name in steps]

        h = self.h.moved(h_steps)
        new = {name: moved_parameter(name, getattr(self, name), steps[name]) for name in own_names}
        if h_steps and "P_u" in new:
            new["P_u"] = _at_same_median_size(new["P_u"], self.h, h)
        if self.process is None:
            return with_fields(self, h=h, **new)

        # h can undo any scaling of x. So if h moves too, the scale of x is held.
        holds_root = bool(h_steps)
        holds_each_level = self.variance_targeting or (holds_root and is_wholly_by_level(h))
        process = moved_process(self.process, process_steps, holds_root, holds_each_level)
        return with_fields(self, h=h, process=process, **new)

    def _P_u_by_level(self, levels: int, d: int, axes: Parameter) -> EitherArray:
        """P_u with shape (levels, d, d), and with gamma's decay. If it has more levels, the finest."""
        given = 1.0 if self.P_u is None else self.P_u
        given_levels = levels_given(given)
        has_too_few_levels = given_levels is not None and given_levels < levels
        if np.ndim(given) > 3 or side_given(given) not in (None, d) or has_too_few_levels:
            cause = other_axes_in_words(side_given(given), d, is_fitted=self.transform is not None)
            raise ValueError(
                f"{cause}P_u has shape {np.shape(given)}, but the tree has {levels} levels and nodes of d = {d} "
                "entries; a fitted model needs its own transform, and signals with as many axes as it was fitted to"
            )

        if given_levels is None:
            given = repeated_by_level(given, levels)
        P_u = as_matrices(given, d)[-levels:]
        if self.gamma is None:
            return P_u
        return P_u * self._decay(levels, axes)

    def _decay(self, levels: int, axes: Parameter) -> EitherArray:
        """4^(-gamma m) for the L2 gamma, with shape (levels, 1, 1)."""
        assert self.gamma is not None
        gamma = self.gamma + axes / 2 if self.normalisation == "L1" else self.gamma
        m = np.arange(levels)[:, None, None]
        return 4.0 ** (-gamma * m)

    @property
    def _levels_given(self) -> int | None:
        """The number of levels that the parameters cover, or None if they cover any."""
        steps = None if self.process is None else self.process.steps_given
        counts = [
            levels_of(self.h),
            None if steps is None else steps + 1,
            None if self.P_u is None else levels_given(self.P_u),
        ]
        return min((count for count in counts if count is not None), default=None)

    def _process_suits(self, levels: int, size: int) -> bool:
        """Whether the parameters of x cover a tree of this depth, on which x has `size` entries."""
        if self.process is not None:
            return self.process.suits(levels, size)
        return self.correlation is None or side_given(self.correlation) in (None, size)

    def _check_no_links(self) -> None:
        if self.links:
            raise TypeError("model must have no links to fit, score or draw, as its density lacks a constant with them")


def _axes(nodes_by_level: EitherArray) -> Parameter:
    """The number of a signal's axes: each of them doubles the nodes from one level to the next."""
    xp = array_module(nodes_by_level)
    last_two = xp.maximum(nodes_by_level[-2:], 1)
    return xp.round(xp.log2(last_two[-1] / last_two[0]))


def _at_same_median_size(P_u: Array, before: Nonlinearity, after: Nonlinearity) -> Array:
    """P_u rescaled so that a step of an h by level leaves h(0)^2 P_u as it was.

    The data fix the median size of a level's coefficients far more closely than their variance. Without this, a search
    would have to follow a narrow and curved valley.
    """
    if levels_of(after) is None or levels_given(P_u) != levels_of(after):
        return P_u
    factors = power_at_median(before) / power_at_median(after)
    return P_u * factors.reshape(-1, *[1] * (np.ndim(P_u) - 1))


def _symmetric_square_root(covariances: EitherArray) -> Float[np.ndarray, "levels d d"]:
    """D with D D' = P for each matrix P. Unlike a Cholesky factor, it exists for a singular P too."""
    variances, U = np.linalg.eigh(covariances)
    deviations = np.sqrt(np.maximum(variances, 0))
    return (U * deviations[:, None]) @ U.mT
