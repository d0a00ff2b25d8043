"""One plug-in of each protocol, as release 0.1.0 let it be written. This file must never be brought up to date."""

import dataclasses
from typing import Any, ClassVar, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

import gsmtree as gt
from gsmtree import inference, models, nodewise


class Garrote(models.Rule):
    threshold: float | None = models.parameter(unit=1)
    tabulated: ClassVar = False

    def shrink(self, t):
        return (t > self.threshold) * (t - self.threshold**2 / (t + 1e-9))

    def guess(self, band):
        return {"threshold": 1 + 1 / band.power}


class Secant(models.Prior):
    scale: float | None = models.parameter(unit=1)

    def logpdf(self, b):
        return jnp.log(2 / jnp.pi / self.scale) - jnp.logaddexp(b / self.scale, -b / self.scale)


class Softplus(models.Nonlinearity):
    shift: float = 0.5
    bounds: ClassVar = {"shift": (-3, 3)}

    def __call__(self, x):
        return jax.nn.softplus(x - self.shift)


class Counts(models.ObservedProcess):
    rate: float = models.parameter(default=5.0)

    def logpdf(self, y, x):
        return jax.scipy.stats.poisson.logpmf(y, self.signal(x))

    def signal(self, x):
        return self.rate * jnp.exp(x)

    def draw_given(self, x, rng):
        return rng.poisson(self.signal(x))


class Added(models.NodeLikelihood):
    gain: Any
    noise: Any

    def loss(self, x, y):
        error = y - x * self.gain
        return (error @ error / self.noise + len(y) * jnp.log(2 * jnp.pi * self.noise)) / 2

    def moments(self, x, y):
        return x * self.gain, nodewise.Matrix.diagonal(0 * y)


class GaussianTree(models.LatentGaussian):
    gain: Any = 2.0

    def parameters(self):
        return {"gain": self.gain}

    def latent(self, d):
        return models.MAR(0.6, Q=0.64)

    def likelihood(self, data):
        return Added(self.gain / data.unit * np.ones(len(data.counts)), data.noise[:, 0, 0])

    def started(self, data):
        return self

    def origin(self):
        return {"gain": np.zeros(())}

    def moved(self, steps):
        return GaussianTree(self.gain * jnp.exp(steps.get("gain", 0.0)))

    def draw_coefficients(self, tree, d, rng):
        return self.gain * self.latent(d).draw(tree, d, 1, rng)[0]


class Variances(models.ScalarEmission):
    v: Any
    noise: Any

    def log_likelihood(self, y):
        return jax.scipy.stats.norm.logpdf(y, scale=jnp.sqrt(self.v + self.noise))

    def moments(self, y):
        gain = self.v / (self.v + self.noise)
        return gain * y, gain * self.noise

    def statistics(self, y, p):
        return (p * (y**2 - self.noise)).sum(axis=2)


class TwoStates(models.DiscreteStates):
    """For 1-D signals."""

    variances: Any = models.parameter(models.Interval(ndim=1), unit=2, default=(1.0, 20.0))

    def hidden(self, y):
        tree = y.tree
        wiring = models.Wiring(tree, np.zeros(tree.size, int), np.arange(tree.size), 1, 4096)
        assert sum(map(len, wiring.ladder.flights)) == tree.levels
        T = np.where(tree.is_root_level[:, None, None, None], 0.5, np.array([[0.9, 0.1], [0.3, 0.7]]))
        v = np.broadcast_to(np.reshape(self.variances, (2, 1)) / y.unit**2, (tree.levels, 1, 2, 1))

        def law(levels):
            m = slice(levels.start, levels.stop)
            return T[m], Variances(v[m], y.noise[m, None])

        return [models.Hidden(wiring, law)]

    def started(self, data):
        return self

    def sums(self, y, expected):
        counts, squares = np.concatenate(expected.counts), np.concatenate(expected.statistics)
        return {"counts": counts.sum(axis=(0, 1, 2)), "squares": squares.sum(axis=(0, 1))}

    def maximised(self, sums):
        return self.having(variances=sums["squares"] / sums["counts"])

    def draw_coefficients(self, tree, d, rng):
        return np.sqrt(rng.choice(self.variances, (tree.size, d))) * rng.standard_normal((tree.size, d))


@dataclasses.dataclass(frozen=True)
class Pairs(gt.Transform):
    """One level of Haar's wavelet, for 1-D signals of even length."""

    def forward(self, signal, sigma=0.0):
        even, odd = np.reshape(signal, (-1, 2)).T / 2**0.5
        tree = gt.Tree(((len(even),),), np.full(len(even), -1))
        return gt.Coefficients(tree, even - odd, sigma**2, rest=even + odd, shape=np.shape(signal))

    def inverse(self, coefficients):
        rest, detail = coefficients.rest, coefficients.values[:, 0]
        return np.stack([rest + detail, rest - detail], axis=1).ravel() / 2**0.5

    def variance(self, coefficients, cov, rest):
        return np.repeat(cov[:, 0, 0] + rest, 2) / 2

    def pinned(self, shape):
        return self

    def basis_for(self, shape):
        return self, (slice(None),)

    def rest_gain(self, coefficients):
        return 2**0.5

    def local_means(self, coefficients):
        return coefficients.rest / 2**0.5

    def maps(self, coefficients, values):
        return np.repeat(values.T, 2, axis=1)[None]


class Halved(inference.TreePosterior):
    def __init__(self, y):
        self.y = y
        self.report = inference.Report(True, np.zeros(1), np.zeros(0), np.zeros(0))

    @property
    def mean(self):
        return self.y.values / 2

    @property
    def cov(self):
        return self.y.noise[self.y.tree.level] / 2

    def draw(self, rng, white):
        return self.mean + white / 2**0.5


class Halving(inference.Solver):
    needs = models.Model

    def _solve(self, model, y):
        return Halved(y)


class Point(NamedTuple):
    trial: float


class Averaging(inference.Learner):
    def first_search(self):
        return Point(0.0)

    def model(self, point):
        return models.Wiener(point)

    def e_step(self, point):
        return lambda signals: {"squares": sum(np.sum(y.values**2) for y in signals), "count": len(signals)}

    def told(self, search, sums, tolerance):
        return Point(sums["squares"] / sums["count"])
