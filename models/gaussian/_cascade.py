"""The Gaussian scale mixture (GSM) cascade of Wainwright, Simoncelli and Willsky (2001).

x(s) = A x(parent) + B w(s)     the premultiplier, a MAR process
c(s) = h(x(s)) * u(s)           the coefficients, entry by entry; u ~ N(0, P_u) is white from node to node
y(s) = c(s) + v(s)              the data; v ~ N(0, R)
"""

import warnings
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike
from jaxtyping import Array
from numpy.typing import NDArray

from gsmtree._checks import MOST_CASCADE_ENTRIES, generator, noise_level, whole_number
from gsmtree.models._contrast import clean_covariance, mean_variance, relative_power
from gsmtree.models._model import LatentGaussian
from gsmtree.models._parameters import as_lowpass, as_number, as_parameter, check_covariance, with_fields
from gsmtree.models.gaussian._coordinates import (
    correlation_origin,
    covariance_origin,
    moved_correlation,
    moved_covariance,
    within,
)
from gsmtree.models.gaussian._mar import MAR
from gsmtree.models.gaussian._nonlinearities import Exp, Nonlinearity, Scaled
from gsmtree.models.gaussian._scale_mixture import ScaleMixture
from gsmtree.trees import Coefficients, Graph, LevelSummary, Tree

_NOISE_FLOOR = 1e-12  # of a level's power, for data without noise: keeps S invertible where h = 0
_COVARIANCES = ("P_u", "Q", "root")
_OFFSETS = (0, 0), (1, 1), (0, 1), (1, 0)  # of overlapping trees
_CHUNK = 1 << 15  # h is applied to this many values at a time, so that a new size compiles nothing


class Draws(NamedTuple):
    """Draws of a cascade on a tree, each of shape (n, nodes, entries), with c = h(x) * u."""

    x: NDArray
    u: NDArray
    c: NDArray


class Cascade(LatentGaussian):
    """The GSM cascade: Gaussian coefficients times multipliers that persist down the tree.

    Parameters
    ----------
    h
        `Exp`, `Power`, `Abs`, `Spline`, a `Family`, or any JAX function of each entry. Its scale does not matter.
        The default is Exp(0.65), which suits photographs, as do mu = 0.95 and a correlation of 0.8.
    mu
        The correlation of x between parent and child: A = mu I and Q = (1 - mu^2) P.
    correlation
        P, the correlation of x between a node's entries: one number for all pairs, or the matrix.
    process
        Any `MAR`, in place of `mu` and `correlation`.
    P_u
        The covariance of u, in the signal's units squared: a variance or a (d, d) matrix, or one of those for each
        level, coarsest first. By default each level's is estimated, as the data's covariance less the noise's.
    gamma
        Scales P_u by 4^(-gamma m) at level m, which makes the signal dyadically self-similar.
    contrast
        The clean coefficients' variance at each level of the signals that P_u suits; `fit` sets it. With it, `denoise`
        and `infer` scale P_u by one factor to suit each signal, so that the signal's unit does not matter, and
        drop the fitted parameters that do not suit the signal's tree. Draws and scores always take P_u as it is.
    multipliers
        The number of entries of x, if it is to be fewer than d. It must divide d, and entry i takes x[i % multipliers].
    overlap
        Denoise with the mean over this many trees, up to 4, whose families are shifted against each other.
    links
        The weight of links between neighbours that are not siblings: see `Graph`. Such a cascade only denoises.
    transform, lowpass
        See `Model`.

    Examples
    --------
    >>> Cascade(mu=0.8, correlation=0.7).latent(2).Q.round(3)
    array([[0.36 , 0.252],
           [0.252, 0.36 ]])
    """

    h: Nonlinearity
    mu: Any
    correlation: Any
    process: MAR | None
    P_u: Any
    gamma: Any
    contrast: Any
    multipliers: int | None = eqx.field(static=True)
    overlap: int = eqx.field(static=True)
    links: float = eqx.field(static=True)

    def __init__(
        self,
        h: Callable[[Array], Array] | None = None,
        mu: float | None = None,
        *,
        correlation: ArrayLike | None = None,
        process: MAR | None = None,
        P_u: ArrayLike | None = None,
        gamma: float | None = None,
        contrast: ArrayLike | None = None,
        multipliers: int | None = None,
        overlap: int = 1,
        links: float = 0.0,
        transform: Any = None,
        lowpass: tuple[float, float] | None = None,
    ) -> None:
        self.h = Exp() if h is None else h if isinstance(h, Nonlinearity) else Scaled(h)
        if process is None:
            self.mu = as_number("mu", 0.95 if mu is None else mu, -1, 1)
            self.correlation = _as_correlation(0.8 if correlation is None else correlation)
        elif not isinstance(process, MAR):
            raise TypeError(f"process must be a MAR, got {process!r}")
        elif mu is not None or correlation is not None:
            raise TypeError("process replaces mu and correlation; give it or them, not both")
        else:
            self.mu = self.correlation = None
        self.process = process
        self.P_u = None if P_u is None else as_parameter("P_u", P_u)
        if self.P_u is not None:
            check_covariance("P_u", self.P_u, definite=False)
        self.gamma = None if gamma is None else as_number("gamma", gamma)
        self.contrast = None if contrast is None else as_parameter("contrast", np.atleast_1d(contrast))
        if self.contrast is not None:
            check_covariance("contrast", self.contrast.ravel())
        self.multipliers = None if multipliers is None else whole_number("multipliers", multipliers)
        self.overlap, self.links = whole_number("overlap", overlap), noise_level("links", links)
        if self.overlap > len(_OFFSETS):
            raise ValueError(f"overlap must be at most {len(_OFFSETS)}, the places in a family, got {overlap}")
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

    def latent_size(self, d: int) -> int:
        if d % (self.multipliers or d):
            raise ValueError(f"multipliers must divide the d = {d} entries of a node, got {self.multipliers}")
        return self.multipliers or d

    def graphs(self, tree: Tree) -> Sequence[Tree | Graph]:
        offsets = (offset[: len(tree.branching_axes)] for offset in _OFFSETS[1 : self.overlap])
        trees = list(dict.fromkeys([tree, *map(tree.shifted, offsets)]))
        return [Graph.across_blocks(each, self.links) for each in trees] if self.links else trees

    def latent(self, d: int) -> MAR:
        if self.process is not None:
            return self.process
        d = self.latent_size(d)
        if np.shape(self.correlation) not in ((), (d, d)):
            raise ValueError(f"correlation has shape {self.correlation.shape}, but the nodes hold d = {d} entries")
        P = self.correlation * (1 - np.eye(d)) + np.eye(d)
        check_covariance(f"correlation, for d = {d},", P)
        return MAR(self.mu, (1 - self.mu**2) * P, root=P)

    def likelihood(self, data: LevelSummary) -> ScaleMixture:
        levels, d = data.noise.shape[:2]
        if d > MOST_CASCADE_ENTRIES:
            raise ValueError(
                f"transform gives d = {d} entries a node, over a cascade's limit of {MOST_CASCADE_ENTRIES}; "
                "use a wavelet, or fewer orientations"
            )
        if self.P_u is None and not self.h.has_unit_power:
            message = (
                f"{self.h} has infinite variance, so the data's covariance overrates P_u; fit the model or set P_u"
            )
            warnings.warn(message, stacklevel=2)
        P_u = clean_covariance(data) if self.P_u is None else self._P_u_by_level(levels, d) / data.unit**2
        power = mean_variance(P_u)[:, None, None]
        silent = ~data.noise.any(axis=(1, 2), keepdims=True)
        R = data.noise + silent * _NOISE_FLOOR * (power + (power == 0)) * np.eye(d)
        h = jax.tree.map(lambda leaf: leaf * np.ones((levels, *np.shape(leaf))), self.h)
        return ScaleMixture(h, P_u / self.h.power, R)

    def for_signal(self, y: Coefficients) -> Self:
        if self.contrast is None or self.P_u is None:
            return self
        levels, d = y.tree.levels, self.latent_size(y.d)
        if np.shape(self.correlation) not in ((), (d, d)) or (self.process and not self.process.suits(levels, d)):
            self._warn_of_another_transform("an unfitted cascade is used instead")
            options = {name: getattr(self, name) for name in ("multipliers", "overlap", "links", "transform")}
            return type(self)(**options)  # h was fitted to go with that process
        if len(self.contrast) < levels or np.shape(self.P_u)[1:][-1:] not in ((), (y.d,)):
            return with_fields(self, P_u=None)  # it was fitted on another transform; h and x still carry over
        factor = relative_power(y, self.contrast)
        P_u = self._P_u_by_level(len(self.contrast), y.d)[-levels:]
        return with_fields(self, P_u=P_u * factor, gamma=None)

    def draw(self, tree: Tree, d: int = 1, n: int = 1, *, seed: int | np.random.Generator = 0) -> Draws:
        """`n` draws of x, u and c on a tree whose nodes hold `d` entries. An unset P_u counts as the identity."""
        self._check_no_links()
        d, n = whole_number("d", d), whole_number("n", n)
        rng = generator(seed)
        variances, U = np.linalg.eigh(self._P_u_by_level(tree.levels, d) / float(self.h.power))
        roots = (U * np.sqrt(np.maximum(variances, 0))[:, None]) @ U.swapaxes(1, 2)
        x, u = self.latent(d).draw(tree, self.latent_size(d), n, rng), rng.standard_normal((n, tree.size, d))
        for m, D in enumerate(roots):
            u[:, tree.nodes(m)] = u[:, tree.nodes(m)] @ D
        chunks = np.pad(x.ravel(), (0, -x.size % _CHUNK)).reshape(-1, _CHUNK).astype(jnp.result_type(float))
        multipliers = np.concatenate([_apply(self.h, chunk) for chunk in chunks])[: x.size]
        return Draws(x, u, np.tile(multipliers.reshape(x.shape), d // x.shape[2]) * u)

    def draw_coefficients(self, tree: Tree, d: int, rng: np.random.Generator) -> NDArray:
        return self.draw(tree, d, seed=rng).c[0]

    def parameters(self) -> dict[str, Any]:
        latent = {"mu": self.mu, "correlation": self.correlation} if self.process is None else vars(self.process)
        optional = {name: value for name, value in {**latent, "gamma": self.gamma}.items() if value is not None}
        return {**{f"h.{name}": value for name, value in self.h.parameters().items()}, **optional, "P_u": self.P_u}

    def initialised(self, data: LevelSummary) -> Self:
        seen = clean_covariance(data) * data.unit**2
        P_u = seen if self.P_u is None else self.P_u
        if self.P_u is None and self.gamma is not None:
            P_u = np.mean(seen * 4.0 ** (self.gamma * np.arange(len(seen)))[:, None, None], axis=0)
        return with_fields(self, P_u=P_u, contrast=mean_variance(seen))

    def origin(self) -> dict[str, Any]:
        special = dict.fromkeys(_COVARIANCES, covariance_origin) | {"correlation": correlation_origin}
        plain = lambda value: jax.tree.map(lambda leaf: np.zeros(np.shape(leaf)), value)  # noqa: E731
        return {name: special.get(name, plain)(value) for name, value in self.parameters().items()}

    def moved(self, steps: dict[str, Any]) -> Self:
        moves: dict[str, Callable] = {"mu": lambda mu, step: within(mu, step, -1, 1), "correlation": moved_correlation}
        moves |= dict.fromkeys(_COVARIANCES, moved_covariance)
        h = self.h.moved({name[2:]: step for name, step in steps.items() if name.startswith("h.")})
        old = self.parameters()
        new = {name: moves.get(name, jnp.add)(old[name], step) for name, step in steps.items() if "." not in name}
        if self.process is None:
            return with_fields(self, h=h, **new)
        process = with_fields(self.process, **{name: new.pop(name) for name in ("A", "Q", "root") if name in new})
        if any("." in name for name in steps) and {"Q", "root"} & old.keys() <= steps.keys():
            # Scaling x can be undone by h, so its variance at the root is held at 1.
            scale = jnp.diag(process.marginals((process.steps_given or 0) + 1)[0]).mean()
            process = with_fields(process, Q=process.Q / scale, root=jax.tree.map(lambda P: P / scale, process.root))
        return with_fields(self, h=h, process=process, **new)

    def _check_no_links(self) -> None:
        if self.links:
            raise TypeError("model must have no links to fit, score or draw, as its density lacks a constant with them")

    def _P_u_by_level(self, levels: int, d: int) -> Any:
        P_u: Any = 1.0 if self.P_u is None else self.P_u
        shape = np.shape(P_u)
        if len(shape) > 3 or (len(shape) > 1 and shape[-1] != d) or (len(shape) % 2 and shape[0] < levels):
            raise ValueError(f"P_u has shape {shape}, but the tree has {levels} levels and nodes of d = {d} entries")
        P_u = P_u[-levels:] if len(shape) % 2 else P_u * np.ones((levels, 1, 1) if shape else levels)
        P_u = P_u if len(shape) > 1 else P_u[:, None, None] * np.eye(d)
        return P_u if self.gamma is None else P_u * 4.0 ** (-self.gamma * np.arange(levels)[:, None, None])


def _as_correlation(value: ArrayLike) -> Any:
    if np.ndim(value) == 0:
        return as_number("correlation", value, -1, 1)
    matrix = as_parameter("correlation", value)
    if matrix.ndim != 2 or (isinstance(matrix, np.ndarray) and not np.allclose(np.diag(matrix), 1)):
        raise ValueError(f"correlation must be a number or a matrix with ones on its diagonal, got {value!r}")
    check_covariance("correlation", matrix)
    return matrix


_apply = jax.jit(lambda h, x: h(x))
