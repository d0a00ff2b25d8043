"""A user's own models, as an installed package would hold them."""

from typing import ClassVar

import jax
import jax.numpy as jnp

from gsmtree import models


class Logistic(models.Prior):
    scale: float | None = models.parameter(unit=1)

    def logpdf(self, b):
        z = jnp.abs(b) / self.scale
        return -z - 2 * jax.nn.softplus(-z) - jnp.log(self.scale)


class Saturating(models.Nonlinearity):
    steepness: float = 2.0
    bounds: ClassVar = {"steepness": (0, jnp.inf)}

    def __call__(self, x):
        return jax.nn.sigmoid(self.steepness * (x - 1))


def saturating():
    return models.Cascade(Saturating(), mu=0.8)


class Counts(models.ObservedProcess):
    rate: float = models.parameter(default=5.0)

    def logpdf(self, y, x):
        return jax.scipy.stats.poisson.logpmf(y, self.signal(x))

    def signal(self, x):
        return self.rate * jnp.exp(x)

    def draw_given(self, x, rng):
        return rng.poisson(self.signal(x))


class Seen(models.ObservedProcess):
    """x in Gaussian noise of variance 1 / 4, so that every Gaussian q is exact."""

    def logpdf(self, y, x):
        return jax.scipy.stats.norm.logpdf(y, x, 0.5)
