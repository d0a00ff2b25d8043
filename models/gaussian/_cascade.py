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
from collections.abc import Callable, Hashable, Sequence
from typing import NamedTuple, Self

import equinox as eqx
import numpy as np
from jaxtyping import Array, Float, PyTree

from gsmtree._checks import MOST_CASCADE_ENTRIES, generator, noise_level, whole_number
from gsmtree.models._contrast import clean_covariance, mean_variance, relative_power
from gsmtree.models._lowpass import as_lowpass
from gsmtree.models._model import LatentGaussian
from gsmtree.models._parameters import (
    Parameter,
    ParameterLike,
    as_number,
    as_parameter,
    check_covariance,
    with_fields,
)
from gsmtree.models.gaussian._coordinates import moved_parameter, zero_step
from gsmtree.models.gaussian._mar import MAR
from gsmtree.models.gaussian._matrices import EitherArray, as_matrices, levels_given, repeated_by_level, side_given
from gsmtree.models.gaussian._nonlinearities import as_nonlinearity
from gsmtree.models.gaussian._nonlinearity_base import (
    Nonlinearity,
    apply_in_batches,
    is_wholly_by_level,
    levels_of,
    power_by_level,
    stacked_by_level,
    typical_power,
)
from gsmtree.models.gaussian._scale_mixture import ScaleMixture, floored_noise
from gsmtree.models.gaussian._unit_variance import (
    is_free_at_each_level,
    moved_at_unit_variances,
    with_unit_root_variance,
)
from gsmtree.trees import Coefficients, Graph, LevelSummary, Tree

# These suit photographs.
_DEFAULT_MU = 0.95
_DEFAULT_CORRELATION = 0.8

_OVERLAP_OFFSETS = ((0, 0), (1, 1), (0, 1), (1, 0))  # of each overlapping tree, in cells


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
        Scales P_u by 4^(-gamma m) at level m, which makes the signal dyadically self-similar.
    contrast : (levels,)
        The clean coefficients' variance at each level of the signals that P_u suits; `fit` sets it.
        With it, `denoise` and `infer` scale P_u by one factor to suit each signal, so that the
        signal's unit does not matter, and drop the fitted parameters that do not suit the signal's
        tree. Draws and scores always take P_u as it is.
    variance_targeting
        Make a fit set P_u to the data's covariance, and keep x at unit variance in every level, so that draws have the
        data's variance. The likelihood alone hardly feels the rare large coefficients that decide it. A process must
        then have A and Q by level, and a root.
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
            self.correlation = _as_correlation(_DEFAULT_CORRELATION if correlation is None else correlation)
        elif not isinstance(process, MAR):
            raise TypeError(f"process must be a MAR, got {process!r}")
        elif mu is not None or correlation is not None:
            raise TypeError("process replaces mu and correlation; give it or them, not both")
        else:
            self.mu = None
            self.correlation = None
        self.process = process

        self.P_u = None if P_u is None else _as_P_u(P_u)
        self.gamma = None if gamma is None else as_number("gamma", gamma)
        self.contrast = None if contrast is None else _as_contrast(contrast)

        self.variance_targeting = bool(variance_targeting)
        if variance_targeting and process is not None and not is_free_at_each_level(process):
            raise ValueError("variance_targeting needs mu, or a process with A and Q for each step and a root")

        self.multipliers = None if multipliers is None else whole_number("multipliers", multipliers)
        self.overlap = _as_overlap(overlap)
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

        P_u = clean_covariance(data) if self.P_u is None else self._P_u_by_level(levels, d) / data.unit**2
        R = floored_noise(data.noise, P_u)
        h = stacked_by_level(self.h, levels)
        return ScaleMixture(h, P_u / power_by_level(self.h, levels), R)  # the division stands in for scaling h

    def graphs(self, tree: Tree) -> Sequence[Tree | Graph]:
        trees = [tree]
        for offset in _OVERLAP_OFFSETS[1 : self.overlap]:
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
        P_u = self._P_u_by_level(len(contrast), y.d)[-levels:]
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
        D = _symmetric_square_root(self._P_u_by_level(tree.levels, d) / power)

        size = self.latent_size(d)
        x = self.latent(d).draw(tree, size, n, rng)

        u = rng.standard_normal((n, tree.size, d))  # z, which becomes u = D z in place
        c = np.empty_like(u)
        for m in range(tree.levels):
            nodes = tree.nodes(m)
            u[:, nodes] = u[:, nodes] @ D[m]
            multipliers = apply_in_batches(self.h.at_level(m - tree.levels), x[:, nodes])
            c[:, nodes] = np.tile(multipliers, d // size) * u[:, nodes]
        return Draws(x, u, c)

    def draw_coefficients(self, tree: Tree, d: int, rng: np.random.Generator) -> Float[np.ndarray, "nodes d"]:
        return self.draw(tree, d, seed=rng).c[0]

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
            m = np.arange(len(covariances))[:, None, None]
            P_u = np.mean(covariances * 4.0 ** (self.gamma * m), axis=0)
        return with_fields(self, P_u=P_u, contrast=mean_variance(covariances))

    def origin(self) -> dict[str, PyTree[Parameter]]:
        held = ("P_u", "gamma") if self.variance_targeting else ()
        return {name: zero_step(name, value) for name, value in self.parameters().items() if name not in held}

    def moved(self, steps: dict[str, PyTree[Parameter]]) -> Self:
        h_steps = {name.removeprefix("h."): step for name, step in steps.items() if name.startswith("h.")}
        h = self.h.moved(h_steps)

        old = self.parameters()
        new = {}
        for name, step in steps.items():
            if not name.startswith("h."):
                new[name] = moved_parameter(name, old[name], step)
        if h_steps and levels_of(h) is not None and levels_given(new.get("P_u", 0.0)) == levels_of(h):
            # The data fix the typical size of a level's coefficients far more closely than their variance. So the
            # steps of h keep that size, or the search would have to follow a narrow and curved valley.
            factors = typical_power(self.h) / typical_power(h)
            new["P_u"] = new["P_u"] * factors.reshape(-1, *[1] * (np.ndim(new["P_u"]) - 1))
        if self.process is None:
            return with_fields(self, h=h, **new)

        process_fields = {name: new.pop(name) for name in ("A", "Q", "root") if name in new}
        process = with_fields(self.process, **process_fields)

        # h can undo any scaling of x. So if both are free to move, the scale of x is held fixed.
        scale_is_free = "Q" in steps and (process.root is None or "root" in steps)
        each_scale_is_free = scale_is_free and "A" in steps and is_free_at_each_level(process)
        if each_scale_is_free and (self.variance_targeting or (h_steps and is_wholly_by_level(h))):
            process = moved_at_unit_variances(self.process, steps)
        elif h_steps and scale_is_free:
            process = with_unit_root_variance(process)
        return with_fields(self, h=h, process=process, **new)

    def _P_u_by_level(self, levels: int, d: int) -> EitherArray:
        """P_u with shape (levels, d, d), and with gamma's decay. If it has more levels, the finest."""
        given = 1.0 if self.P_u is None else self.P_u
        given_levels = levels_given(given)
        has_too_few_levels = given_levels is not None and given_levels < levels
        if np.ndim(given) > 3 or side_given(given) not in (None, d) or has_too_few_levels:
            raise ValueError(
                f"P_u has shape {np.shape(given)}, but the tree has {levels} levels and nodes of d = {d} entries; "
                "a fitted model needs its own transform, and signals with as many axes as it was fitted to"
            )

        if given_levels is None:
            given = repeated_by_level(given, levels)
        P_u = as_matrices(given, d)[-levels:]
        if self.gamma is None:
            return P_u
        m = np.arange(levels)[:, None, None]
        return P_u * 4.0 ** (-self.gamma * m)

    def _process_suits(self, levels: int, size: int) -> bool:
        """Whether the parameters of x cover a tree of this depth, on which x has `size` entries."""
        if self.process is not None:
            return self.process.suits(levels, size)
        return self.correlation is None or side_given(self.correlation) in (None, size)

    def _check_no_links(self) -> None:
        if self.links:
            raise TypeError("model must have no links to fit, score or draw, as its density lacks a constant with them")


def _symmetric_square_root(covariances: EitherArray) -> Float[np.ndarray, "levels d d"]:
    """D with D D' = P for each matrix P. Unlike a Cholesky factor, it exists for a singular P too."""
    variances, U = np.linalg.eigh(covariances)
    deviations = np.sqrt(np.maximum(variances, 0))
    return (U * deviations[:, None]) @ U.mT


def _as_correlation(value: ParameterLike) -> Parameter:
    correlation = as_parameter("correlation", value)
    if np.ndim(correlation) == 0:
        return as_number("correlation", correlation, -1, 1)

    is_matrix = np.ndim(correlation) == 2
    is_traced = not isinstance(correlation, np.ndarray)
    if not is_matrix or not (is_traced or np.allclose(np.diag(correlation), 1)):
        raise ValueError(f"correlation must be a number or a matrix with ones on its diagonal, got {value!r}")
    check_covariance("correlation", correlation)
    return correlation


def _as_P_u(value: ParameterLike) -> Parameter:
    P_u = as_parameter("P_u", value)
    check_covariance("P_u", P_u, definite=False)
    return P_u


def _as_contrast(value: ParameterLike) -> Parameter:
    contrast = as_parameter("contrast", np.atleast_1d(np.asarray(value)))
    check_covariance("contrast", np.ravel(contrast))
    return contrast


def _as_overlap(value: int) -> int:
    overlap = whole_number("overlap", value)
    if overlap > len(_OVERLAP_OFFSETS):
        raise ValueError(
            f"overlap must be at most {len(_OVERLAP_OFFSETS)}, the number of siblings in a quadtree, got {value}"
        )
    return overlap
