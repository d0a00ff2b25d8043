"""The parameters that a block tree's fit starts from.

EM cannot separate states that start alike. So the classes are random variations on the data's mean covariance, each
parent state favours leaves near one scale, and each root state favours a few neighbouring parent states.
"""

import numpy as np
import scipy.linalg
import scipy.special
from jaxtyping import Float

from gsmtree.models.discrete._block_grids import CHILDREN

# Over the squared contrast. Those past the first 14 are for what photographs lack, such as a star on a dark sky.
RELATIVE_SCALES = np.append(np.geomspace(2.5e-5, 1, 14), [8, 150, 2e4, 1e9])

_FAVOURED_SHARE = 0.75  # of the scales, from the smallest: the parent states' favourites are spread over these
_SCALE_SPREAD = 12  # a scale's logit falls by 1 at this squared distance from the favourite, counted in scales
_PARENT_CONCENTRATION = 15  # a parent state's logit falls by this much at the far end of the range from the favourite


def random_covariances(
    S: Float[np.ndarray, "d d"], classes: int, rng: np.random.Generator
) -> Float[np.ndarray, "classes d d"]:
    """L expm(A) L' for random symmetric A, where L L' is the data's covariance S scaled to a mean variance of 1."""
    d = len(S)
    L = np.linalg.cholesky(S / S.diagonal().mean())
    normals = rng.normal(0, d**-0.5, (classes, d, d))
    variations = np.array([scipy.linalg.expm((A + A.T) / 2) for A in normals])
    return L @ variations @ L.T


def random_to_leaves(
    parent_states: int, classes: int, scales: int, rng: np.random.Generator
) -> Float[np.ndarray, "4 parent_states classes*scales"]:
    """Transitions in which each parent state favours some classes at random, and the scales near one of its own."""
    class_logits = rng.normal(size=(parent_states, classes, 1))

    favourite_scale = np.linspace(0, _FAVOURED_SHARE * scales, parent_states)
    distance = np.arange(scales) - favourite_scale[:, None, None]
    scale_logits = -(distance**2) / _SCALE_SPREAD

    return _same_for_each_child((class_logits + scale_logits).reshape(parent_states, -1))


def random_to_parents(
    root_states: int, parent_states: int, rng: np.random.Generator
) -> Float[np.ndarray, "4 root_states parent_states"]:
    """Transitions in which each root state favours the parent states that lie as far along their range as it does."""
    distance = np.arange(parent_states) / parent_states - np.arange(root_states)[:, None] / root_states
    logits = rng.normal(size=(root_states, parent_states)) - _PARENT_CONCENTRATION * distance**2
    return _same_for_each_child(logits)


def _same_for_each_child(logits: Float[np.ndarray, "rows states"]) -> Float[np.ndarray, "4 rows states"]:
    return np.stack([scipy.special.softmax(logits, axis=-1)] * CHILDREN)
