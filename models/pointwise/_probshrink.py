"""ProbShrink under a generalised Laplace prior (Pizurica and Philips, 2004).

A clean coefficient is large, or significant, if |b| > T, and otherwise small. The estimate is t times the probability
that it is large. The adaptive rule also looks at the activity z, which is the mean t of the N neighbours, and takes
them to be all large or all small as the coefficient is:

    odds = p(t, large) / p(t, small)
    adaptive odds = odds (p(z | large) / p(z | small))^trust
    e = t odds / (1 + odds)

The density of N z is the N-fold convolution of the density of one t.
"""

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import gammainc, gammaincc, logsumexp
from jaxtyping import Array, Float

from gsmtree._checks import WIDEST_WINDOW, noise_level, odd_number
from gsmtree.models._declared import parameter
from gsmtree.models._parameters import Parameter, plain
from gsmtree.models._spaces import NOT_NEGATIVE, TINY
from gsmtree.models.pointwise._generalised_laplace import GeneralisedLaplace
from gsmtree.models.pointwise._quadrature import NODES_PER_PANEL
from gsmtree.models.pointwise._subband import Subband

_TABLE_SIZE = 800  # the number of activities at which the neighbours' evidence is computed
_HIGHEST_ACTIVITY = 5.0  # in units of sigma; the evidence is held constant beyond the table
_LARGEST_LOG_EVIDENCE = 60  # so that its exponential stays inside float32's range


class ProbShrink(GeneralisedLaplace):
    """y times the probability that b is significant, under a generalised Laplace prior (Pizurica and Philips, 2004).

    Parameters
    ----------
    threshold
        The size above which a clean coefficient is significant, in units of sigma. With 0, every one is.
    """

    threshold: Parameter = parameter(NOT_NEGATIVE, default=1.0)

    def shrink(self, t: Array) -> Array:
        log_small, log_large, _ = self._log_joints(t)
        probability = jax.nn.sigmoid(log_large - log_small)
        return t * jnp.where(self.threshold > 0, probability, 1)

    @property
    def _positive_threshold(self) -> Array:
        """The threshold, or 1 in place of 0, which would leave no small coefficients to integrate over."""
        return jnp.where(self.threshold > 0, self.threshold, 1)

    def _log_joints(self, t: Array) -> tuple[Array, Array, Array]:
        """log p(t, small) and log p(t, large), each less a common term; and that term."""
        _, log_terms, log_factor = self.quadrature(t, edge=self._positive_threshold)
        first_panel, other_panels = jnp.split(log_terms, [NODES_PER_PANEL], axis=-1)
        log_small = logsumexp(first_panel, axis=-1)
        log_large = logsumexp(other_panels, axis=-1)
        return log_small, log_large, log_factor


class AdaptiveProbShrink(ProbShrink):
    """`ProbShrink`, with the odds multiplied by the evidence of the neighbours' mean size (Pizurica and Philips, 2004).

    Parameters
    ----------
    window
        The side of the square of neighbours, in coefficients. It must be odd. By default it is 3, and 7 in an
        undecimated subband.
    trust
        The power to which their likelihood ratio is raised. The paper takes them as independent, which is 1. They are
        not, and the default, chosen on Train400, is 0.5 over the root of their number.
    """

    window: int | None = eqx.field(static=True, converter=plain, default=None, kw_only=True)
    trust: float | None = eqx.field(static=True, converter=plain, default=None, kw_only=True)

    def __check_init__(self) -> None:
        if self.window is not None:
            odd_number("window", self.window, most=WIDEST_WINDOW)
        if self.trust is not None:
            noise_level("trust", self.trust)

    def adapt(self, e: Array, band: Subband) -> Array:
        xp = band.xp
        side = self.window
        if side is None:
            side = 7 if band.oversampled else 3
        neighbours = side**band.axes - 1
        if neighbours == 0:
            return e

        activity = (band.window_sum(band.t, side) - band.t) / neighbours
        activities, log_ratios = self.log_evidence(neighbours)
        trust = 0.5 / neighbours**0.5 if self.trust is None else self.trust
        log_evidence = trust * xp.interp(activity, xp.asarray(activities), xp.asarray(log_ratios))
        log_evidence = xp.clip(log_evidence, -_LARGEST_LOG_EVIDENCE, _LARGEST_LOG_EVIDENCE)

        # e is t p, for the probability p that the coefficient is large. Its odds are multiplied by the evidence.
        p = xp.where(band.t > 0, e, 0.5) / xp.where(band.t > 0, band.t, 1)
        p = xp.where(p < 1, p, 1)  # unlike minimum, this gives a certain coefficient its whole slope
        adapted = e / (p + (1 - p) * xp.exp(-log_evidence))
        return adapted.astype(e.dtype)

    @jax.jit(static_argnames="neighbours")
    def log_evidence(self, neighbours: int) -> tuple[Array, Array]:
        """Tabulate what the neighbours' mean size says of a coefficient. The parameters must be in units of sigma.

        Parameters
        ----------
        neighbours
            Their number, not counting the coefficient itself.

        Returns
        -------
        activities : Array, shape (800,)
            Rising values of the mean size z, in units of sigma.
        log_ratios : Array, shape (800,)
            log p(z | all are large) - log p(z | all are small) at each.
        """
        spacing = _HIGHEST_ACTIVITY * neighbours / _TABLE_SIZE
        cells = jnp.arange(_TABLE_SIZE)
        log_small, log_large, log_factor = self._log_joints((cells + 0.5) * spacing)
        log_joints = jnp.stack([log_small + log_factor, log_large + log_factor])

        # Under the prior, |rate b|^shape has a gamma law.
        gamma_threshold = (self.rate * self._positive_threshold) ** self.shape
        prior_small = gammainc(1 / self.shape, gamma_threshold)
        prior_large = jnp.maximum(gammaincc(1 / self.shape, gamma_threshold), TINY)
        log_conditionals = log_joints - jnp.log(jnp.stack([prior_small, prior_large]))[:, None]

        # Each t lies at the middle of its cell, so their sum lies half a cell higher for each neighbour.
        activities = (cells + neighbours / 2) * spacing / neighbours
        given_small, given_large = _log_density_of_sum(log_conditionals, neighbours)
        return activities, given_large - given_small


def _log_density_of_sum(log_density: Float[Array, "rows cells"], terms: int) -> Float[Array, "rows cells"]:
    """Each row's convolution power, by doubling along the binary digits of the number of terms."""
    total = log_density
    for digit in f"{terms:b}"[1:]:
        total = _log_convolve(total, total)
        if digit == "1":
            total = _log_convolve(total, log_density)
    return total


def _log_convolve(f: Float[Array, "rows cells"], g: Float[Array, "rows cells"]) -> Float[Array, "rows cells"]:
    """The convolution of each row of two arrays of log-densities. An FFT would lose their tails."""
    cells = np.arange(f.shape[-1], dtype=np.int32)
    lag = cells[:, None] - cells
    return logsumexp(f[:, None] + g[:, np.maximum(lag, 0)], axis=-1, where=lag >= 0)
