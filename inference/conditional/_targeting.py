"""The last step of a fit, which gives the draws the data's variance at each scale.

The likelihood judges a node in a context from the data. In a draw the context has been drawn too, and small faults add
up: a coarse level that is a little too strong makes every finer one so. So the levels are drawn in turn, under rests
like the data's, and the spread of each one's classes is multiplied by a factor t. With V(t) for the power of the
Laplacian of what has been drawn so far, over that of the data at the same resolution,

    log t = -log V(1) slope / (slope^2 + ridge)         slope = d log V / d log t

A level that its context all but determines has little slope, and is left alone.
"""

import itertools
import math
from collections.abc import Iterator, Sequence

import numpy as np
import scipy.fft
import scipy.ndimage
from numpy.typing import NDArray

from gsmtree.inference.conditional._examples import Crop
from gsmtree.inference.em._learner import Progress
from gsmtree.models._parameters import with_fields
from gsmtree.models.conditional._contexts import merge, split
from gsmtree.models.conditional._draws import capacity_for, draw_level
from gsmtree.models.conditional._network import ContextNetwork
from gsmtree.models.conditional._whitening import ContextWhitening

_SAMPLES = {1: 2**18, 2: 2**21}  # that the draws cover, by the number of axes
_MOST_WINDOWS = 160
_MOST_WINDOWS_OF_A_CROP = 16
_PROBE = 0.85  # the factor at which the slope is measured
_RIDGE = 0.1
_FACTORS = (0.6, 1.25)  # the least and the largest


def with_targeted_variance(
    network: ContextNetwork, whitening: ContextWhitening, crops: Sequence[Crop], progress: Progress
) -> tuple[ContextNetwork, float]:
    """The network with each level's factor in its `log_spread`, and the log V that is left at the worst level."""
    rng = np.random.default_rng(0)
    pyramids = list(_pyramids(crops, whitening.levels, rng))
    drawn = {k: _with_random_signs(pyramid[-1], rng) for k, pyramid in enumerate(pyramids)}

    misses = []
    for height in progress(range(max(map(len, pyramids)) - 1)[::-1]):
        deep_enough = [k for k, pyramid in enumerate(pyramids) if len(pyramid) > height + 1]
        means = [drawn[k] for k in deep_enough]
        of_data = _log_power([pyramids[k][height] for k in deep_enough])
        plain = _log_power(_refined(network, whitening, height, means))
        probed = _log_power(_refined(_scaled(network, height, _PROBE), whitening, height, means))

        slope = max((probed - plain) / math.log(_PROBE), 0)
        factor = np.clip(math.exp((of_data - plain) * slope / (slope**2 + _RIDGE)), *_FACTORS)
        network = _scaled(network, height, factor)
        misses.append(plain - of_data + slope * math.log(factor))
        if height > 0:
            drawn.update(zip(deep_enough, _refined(network, whitening, height, means), strict=True))
    return network, max(misses, key=abs)


def _pyramids(crops: Sequence[Crop], levels: int, rng: np.random.Generator) -> Iterator[list[NDArray]]:
    """Windows of whole trees at random places, each followed by its means at every level."""
    order = np.tile(rng.permutation(len(crops)), _MOST_WINDOWS_OF_A_CROP)
    samples = 0
    for k in itertools.islice(order, _MOST_WINDOWS):
        means = crops[k].values
        depth = min(levels, max(min(means.shape).bit_length() - 2, 1))
        sides = np.maximum(np.array(means.shape) // 2**depth - 1, 1) * 2**depth
        corner = rng.integers(np.array(means.shape) - sides + 1)
        means = means[tuple(map(slice, corner, corner + sides))]
        samples += means.size

        pyramid = [means]
        for _ in range(depth):
            means, _details = split(means)
            pyramid.append(means)
        yield pyramid
        if samples >= _SAMPLES[means.ndim]:
            return


def _with_random_signs(rest: NDArray, rng: np.random.Generator) -> NDArray:
    """A rest like one that `sample` draws: it has this one's mean and spectrum, but not its edges."""
    signs = rng.choice([-1, 1], rest.shape)
    signs.flat[0] = 1
    return scipy.fft.idctn(signs * scipy.fft.dctn(rest))


def _refined(network: ContextNetwork, whitening: ContextWhitening, height: int, means: list[NDArray]) -> list[NDArray]:
    """Each of these means with one level of details drawn, from the same random numbers at every call."""
    rng = np.random.default_rng(height)
    return [merge(each, draw_level(network, whitening, height, each, capacity_for(each.shape), rng)) for each in means]


def _scaled(network: ContextNetwork, height: int, factor: float) -> ContextNetwork:
    log_spread = np.array(network.log_spread)
    log_spread[height] += math.log(factor)
    return with_fields(network, log_spread=log_spread)


def _log_power(signals: list[NDArray]) -> float:
    return math.log(sum(float(np.sum(scipy.ndimage.laplace(signal) ** 2)) for signal in signals))
