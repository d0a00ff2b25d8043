"""The generalised Laplace, or generalised Gaussian, prior: a density proportional to exp(-|rate b|^shape)."""

from typing import Any, ClassVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import scipy.special
from jax import Array, lax
from jax.scipy.special import gammaln, logsumexp
from numpy.typing import NDArray

from gsmtree._checks import WIDEST_WINDOW, noise_level, odd_number
from gsmtree.models._declared import parameter
from gsmtree.models._spaces import NOT_NEGATIVE, Interval
from gsmtree.models.pointwise._prior import PANEL, Prior
from gsmtree.models.pointwise._subband import Subband

_SHAPES = np.geomspace(2, 0.2, 4096)  # those that are estimated, by rising kurtosis
_LOG_KURTOSES = scipy.special.gammaln(np.outer(1 / _SHAPES, [1, 5, 3])) @ [1, 1, -2]
_NEWTON_STEPS = 30
_ACTIVITIES, _HIGHEST_ACTIVITY = 800, 5.0


class GeneralisedLaplace(Prior):
    """The posterior mean (Simoncelli and Adelson, 1996). Unset parameters match the clean variance and kurtosis."""

    rate: Any = parameter(unit=-1)
    shape: Any = parameter(Interval(0.1, 2, "[]"))
    by_likelihood: ClassVar = False

    def guess(self, band: Subband) -> dict[str, Any]:
        xp, log_gamma = band.xp, scipy.special.gammaln if band.xp is np else gammaln
        nu = (
            xp.interp(xp.log(xp.maximum(band.kurtosis, 3)), *np.stack([_LOG_KURTOSES, _SHAPES]))
            if self.shape is None
            else self.shape
        )
        return {"shape": nu, "rate": (xp.exp(log_gamma(3 / nu) - log_gamma(1 / nu)) / band.variance) ** 0.5}

    def logpdf(self, b: Array) -> Array:
        return jnp.log(self.rate * self.shape / 2) - gammaln(1 / self.shape) - abs(self.rate * b) ** self.shape

    def draw(self, rng: np.random.Generator, size: tuple[int, ...]) -> NDArray:
        return rng.choice([-1, 1], size) * rng.gamma(1 / self.shape, size=size) ** (1 / self.shape) / self.rate

    def mode(self, t: Array) -> Array:
        """The largest root of b + pull b^(shape - 1) = t, which is convex in log b; or 0 if the peak at 0 is higher."""
        nu, found = self.shape, t > self._threshold
        t, pull = jnp.where(found, t, 2 * self._threshold + 1), nu * self.rate**nu

        def newton(_: Array, u: Array) -> Array:
            b, force = jnp.exp(u), pull * jnp.exp((nu - 1) * u)
            return u - (b + force - t) / (b + (nu - 1) * force)

        start = jnp.minimum(jnp.log(t), jnp.where(nu > 1, jnp.log(t / pull) / jnp.where(nu > 1, nu - 1, 1), jnp.inf))
        b = jnp.exp(lax.fori_loop(0, _NEWTON_STEPS, newton, jnp.maximum(start, -60)).clip(-60))
        polished = b * (1 - (b + pull * b ** (nu - 1) - t) / (b + (nu - 1) * pull * b ** (nu - 1)))
        return jnp.where(found & (b > 1e-20), polished, 0)

    @property
    def _threshold(self) -> Array:
        """The t up to which the mode is 0."""
        nu = jnp.where(self.shape < 1, self.shape, 0.5)
        jump = (2 - nu) / (2 - 2 * nu) * (2 * (1 - nu) * self.rate**nu) ** (1 / (2 - nu))
        return jnp.where(self.shape < 1, jump, jnp.where(self.shape == 1, self.rate, 0))

    def _log_ratio(self, b: Array, m: Array) -> Array:
        log_quotient = jnp.where(b > m / 2, jnp.log1p(jnp.maximum(b - m, -m / 2) / m), jnp.log(b / m))
        return -((self.rate * m) ** self.shape) * jnp.expm1(self.shape * log_quotient)


class GeneralisedLaplaceMAP(GeneralisedLaplace):
    """The posterior mode. For a shape under 1 it is 0 up to a threshold, and jumps there."""

    def shrink(self, t: Array) -> Array:
        return self.mode(t)

    @property
    def cutoff(self) -> Any:
        return self._threshold


class ProbShrink(GeneralisedLaplace):
    """y times the probability that |b| is over `threshold` times sigma (Pizurica and Philips, 2004)."""

    threshold: Any = parameter(NOT_NEGATIVE, default=1.0)

    def shrink(self, t: Array) -> Array:
        small, large = self._log_joints(t)
        return t * jnp.where(self.threshold > 0, jax.nn.sigmoid(large - small), 1)

    def _log_joints(self, t: Array, whole: bool = False) -> tuple[Array, Array]:
        """log p(t, |b| under the threshold) and log p(t, over it); less a common term unless `whole`."""
        _, terms, common = self.quadrature(t, jnp.where(self.threshold > 0, self.threshold, 1))
        small, large = (logsumexp(part, axis=-1) + whole * common for part in jnp.split(terms, [PANEL], axis=-1))
        return small, large


class AdaptiveProbShrink(ProbShrink):
    """`ProbShrink`, with the odds multiplied by the evidence of the neighbours' mean size.

    Parameters
    ----------
    window
        The side of the square of neighbours: by default 3, and 7 in an undecimated subband.
    trust
        The power to which their likelihood ratio is raised. The paper takes them as independent, which is 1. They are
        not, and the default, chosen on Train400, is 0.5 over the root of their number.
    """

    window: int | None = eqx.field(static=True, default=None, kw_only=True)
    trust: float | None = eqx.field(static=True, default=None, kw_only=True)

    def __check_init__(self) -> None:
        if self.window is not None:
            odd_number("window", self.window, most=WIDEST_WINDOW)
        if self.trust is not None:
            noise_level("trust", self.trust)

    def adapt(self, e: Array, band: Subband) -> Array:
        xp, side = band.xp, self.window or (7 if band.oversampled else 3)
        neighbours = side**band.axes - 1
        if not neighbours:
            return e
        activity = (band.window_sum(band.t, side) - band.t) / neighbours
        trust = 0.5 / neighbours**0.5 if self.trust is None else self.trust
        evidence = trust * xp.interp(activity, *map(xp.asarray, self.log_evidence(neighbours)))
        p = xp.where(band.t > 0, e, 0.5) / xp.where(band.t > 0, band.t, 1)
        p = xp.where(p < 1, p, 1)  # unlike minimum, this gives a certain coefficient its whole slope
        return (e / (p + (1 - p) * xp.exp(-xp.clip(evidence, -60, 60)))).astype(e.dtype)

    @jax.jit(static_argnames="neighbours")
    def log_evidence(self, neighbours: int) -> tuple[Array, Array]:
        """A table of the neighbours' mean size z, and of log p(z | all are large) - log p(z | all are small)."""
        h, j = _HIGHEST_ACTIVITY * neighbours / _ACTIVITIES, jnp.arange(_ACTIVITIES)
        one = jnp.stack(self._log_joints((j + 0.5) * h, whole=True))
        cut = (self.rate * jnp.where(self.threshold > 0, self.threshold, 1)) ** self.shape
        small = jax.scipy.special.gammainc(1 / self.shape, cut)
        large = jnp.maximum(jax.scipy.special.gammaincc(1 / self.shape, cut), 1e-30)
        total = one = one - jnp.log(jnp.stack([small, large]))[:, None]
        for digit in f"{neighbours:b}"[1:]:
            total = _convolve(total, total)
            total = _convolve(total, one) if digit == "1" else total
        return (j + neighbours / 2) * h / neighbours, total[1] - total[0]


def _convolve(f: Array, g: Array) -> Array:
    """Of rows of log-densities. An FFT would lose their tails."""
    lag = np.subtract.outer(*[np.arange(f.shape[-1], dtype=np.int32)] * 2)
    return logsumexp(f[:, None] + g[:, np.maximum(lag, 0)], axis=-1, where=lag >= 0)
