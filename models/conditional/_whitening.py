"""The linear part of the model, which brings every node's context and details to a size of about 1.

With a level's matrices W, P and R, a node with context v and details c has

    w = v W                             the white context
    s = sqrt(mean(w^2) + floor^2)       its activity
    r = (c - v P) R / s                 the residual of the least-squares prediction, whitened

The network sees w / s, log s, the node's mean and the roughness around it, and gives the law of r. A faint edge and a
strong one then look alike to it. A context that is more active than any in the fit is scaled down to that ceiling, and
the mean and roughness are clipped to the fit's range. So a draw cannot run away, whatever it has done so far. Nor is s
taken for less than the fit's least, which would give a flat part of a rounded signal a density that it has not earned.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import equinox as eqx
import jax
import numpy as np
from numpy.typing import DTypeLike, NDArray

from gsmtree.models.conditional._contexts import ROUGHNESS_SIZE, AnyArray, Contexts, Level, context_size, neighbours

_FLOOR = 0.003  # of a level's usual activity, so that a flat context has one too
_LEAST_VARIANCE = 1e-9  # of the largest; float32 holds nothing but rounding along a direction with less
_BRIGHTNESS_GAIN = 3.0  # which gives the mean about the spread of the other inputs
_LARGEST_VALUE = 1e9  # in the model's unit; the squares of larger ones could overflow float32
_REWEIGHTINGS = 2
_TYPICAL = 0.1  # a node with less activity than this does not get a still larger weight in the least squares
_PRIOR_NODES = 5  # for each entry of the context: with so few nodes at a level, half of its correlations are believed


def input_size(ndim: int) -> int:
    """How many numbers the network gets for each node."""
    return context_size(ndim) + 2 + ROUGHNESS_SIZE + len(neighbours(ndim).on_axes)


class Whitened(NamedTuple):
    """The network's inputs (nodes, inputs), with the prediction (nodes, d) and activity (nodes,) that define r."""

    inputs: AnyArray
    prediction: AnyArray
    activity: AnyArray


class ContextWhitening(eqx.Module):
    """The matrices of one level; or of all levels, from the finest, along a first axis.

    Attributes
    ----------
    W : (context size, context size)
        It whitens a context.
    P : (context size, d)
        It predicts the details from a context.
    R : (d, d)
        It whitens the error of that prediction.
    log_activity : (2,)
        The logarithms of the least and the largest activity.
    middle, log_range : ()
        The middle of the range of the means, and the logarithm of half its width.
    roughness : (3, 6)
        The least, the median and the largest of each measure of roughness.
    """

    W: AnyArray
    P: AnyArray
    R: AnyArray
    log_activity: AnyArray
    middle: AnyArray
    log_range: AnyArray
    roughness: AnyArray

    @classmethod
    def plain(cls, ndim: int, deviation: float) -> "ContextWhitening":
        """For a level of which only the deviation of the details is known."""
        size = context_size(ndim)
        d = 2**ndim - 1
        return cls(
            W=np.eye(size) / deviation,
            P=np.zeros((size, d)),
            R=np.eye(d) / deviation,
            log_activity=np.array([math.log(_FLOOR), 0.0]),
            middle=np.zeros(()),
            log_range=np.zeros(()),
            roughness=np.zeros((3, ROUGHNESS_SIZE)),
        )

    @classmethod
    def fitted_to(cls, contexts: Contexts, details: NDArray) -> "ContextWhitening":
        """By least squares, with each node weighted by 1 / s^2 so that the strongest edges do not decide everything."""
        v = np.asarray(contexts.values, float)
        nodes, size = v.shape
        weights = np.ones((nodes, 1))
        for _ in range(_REWEIGHTINGS):
            white = v @ _inverse_root(v, weights)
            weights = 1 / (np.mean(white**2, axis=1, keepdims=True) + _TYPICAL**2)

        W = _inverse_root(v, weights)
        white = v @ W
        belief = nodes / (nodes + _PRIOR_NODES * size)
        P = belief * W @ (white * weights).T @ details / weights.sum()
        activity = np.sqrt(np.mean(white**2, axis=1, keepdims=True) + _FLOOR**2)
        R = _inverse_root((details - v @ P) / np.maximum(activity, _TYPICAL), np.ones((nodes, 1)))

        low = float(contexts.mean.min())
        high = float(contexts.mean.max())
        half_range = max((high - low) / 2, float(details.std()))
        log_activity = np.log([activity.min(), activity.max()])
        roughness = np.quantile(contexts.roughness, [0, 0.5, 1], axis=0)
        return cls(W, P, R, log_activity, np.array((low + high) / 2), np.log(half_range), roughness)

    @staticmethod
    def stacked(levels: Sequence["ContextWhitening"]) -> "ContextWhitening":
        """Several levels in one, in float32."""
        return jax.tree.map(lambda *values: np.array(values, np.float32), *levels)

    @property
    def levels(self) -> int:
        """How many levels are stacked."""
        return len(self.W)

    def nearest(self, height: int) -> "ContextWhitening":
        """One of the stacked levels, counted from the finest. The coarsest stands for all above it."""
        level = min(height, self.levels - 1)
        return jax.tree.map(lambda values: values[level], self)

    def level(self, means: NDArray, details: NDArray, dtype: DTypeLike) -> Level:
        """A level with its means taken from the middle of their range, so that no offset costs float32 its digits."""
        if not max(np.ptp(means), np.abs(details).max()) < _LARGEST_VALUE:
            raise ValueError(
                f"signals must be in the units that the model was fitted in, and these vary over {_LARGEST_VALUE:.0e} "
                "times more than its own did; bring them to its scale, or fit a model to them"
            )
        return Level.of((means - float(self.middle)).astype(dtype), details.astype(dtype))

    def whiten(self, contexts: Contexts) -> Whitened:
        """What the network sees of each node of a `level`, and what its answer is relative to."""
        xp = contexts.values.__array_namespace__()
        white = contexts.values @ self.W
        least_activity, ceiling = xp.exp(self.log_activity)
        activity = xp.maximum(xp.sqrt(xp.mean(white**2, axis=1) + _FLOOR**2), least_activity)
        capped = xp.minimum(activity, ceiling)
        prediction = contexts.values @ self.P * (capped / activity)[:, None]

        brightness = xp.clip(contexts.mean / xp.exp(self.log_range), -1, 1)
        scalars = xp.stack([xp.log(capped), _BRIGHTNESS_GAIN * brightness], axis=1)
        least, median, largest = self.roughness
        roughness = xp.clip(contexts.roughness, least, largest) - median
        inputs = xp.concatenate([white / activity[:, None], scalars, roughness, contexts.outside], axis=1)
        return Whitened(inputs, prediction, capped)

    def residuals(self, whitened: Whitened, details: AnyArray) -> tuple[AnyArray, AnyArray]:
        """Each node's r, and log |det dr/dc|."""
        r = (details - whitened.prediction) @ self.R / whitened.activity[:, None]
        _, log_det = np.linalg.slogdet(self.R)
        return r, log_det - len(self.R) * np.log(whitened.activity)

    def details(self, whitened: Whitened, r: AnyArray, R_inverse: AnyArray) -> AnyArray:
        """The inverse of `residuals`."""
        return whitened.prediction + whitened.activity[:, None] * r @ R_inverse


def _inverse_root(rows: NDArray, weights: NDArray) -> NDArray:
    """The matrix that whitens these rows. Being symmetric, it gives an input one meaning at any level."""
    nodes, size = rows.shape
    variances, U = np.linalg.eigh((rows * weights).T @ rows / weights.sum())
    least = max(variances.max() * _LEAST_VARIANCE, np.finfo(np.float32).tiny)
    if nodes < _PRIOR_NODES * size:  # directions that so few rows happen to miss must not be magnified
        least = max(least, variances.mean())
    return U / np.sqrt(np.maximum(variances, least)) @ U.T
