"""The filter of NL-Ridge (Herbreteau and Kervrann, 2022): each patch is estimated as a blend of its group.

Let the rows of Y be a group's k noisy patches of n pixels, in white noise of variance 1, and let those
of X be the same patches of a first estimate. Of all blends Theta Y whose weights sum to 1, the one with
the least expected squared error, if X were the truth, minimises

    |Theta X - X|^2 + ridge n |Theta|^2

at a ridge of 1. With X less its mean row, that is

    Theta = I - (X X' / (ridge n) + I)^-1 + 1/k

Each pixel is then the mean of all its estimates. One that keeps little noise counts for more: its
weight is a negative power of |its row of Theta|^2.
"""

import numpy as np
from jaxtyping import Float

from gsmtree.denoising._matching import Groups, Image, dtype_for_products
from gsmtree.nodewise import map_batches

_Patches = Float[np.ndarray, "groups members pixels"]
_Matrices = Float[np.ndarray, "groups members members"]

_WEIGHT_POWER = 1.5

# So many groups' matrices stay in a core's cache.
_GROUPS_AT_ONCE = 32

_LARGEST_FOR_LAPACK = 8

# In sigmas. Over a wider range, the rounding of Theta would show beside the noise even in float64.
_WIDEST_RANGE = 1e4


def filtered(noisy: Image, first: Image, batches: list[Groups], side: int, ridge: float) -> Image:
    """The image that the groups' blends make up. `first` stands where the noise is too small to compute with."""

    def sums_of(groups: Groups) -> Float[np.ndarray, "2 rows columns"]:
        return _weighted_sums(noisy[groups.window], first[groups.window], groups, side, ridge)

    sums = np.zeros((2, *noisy.shape))
    for groups, batch_sums in zip(batches, map_batches(sums_of, batches), strict=True):
        sums[:, *groups.window] += batch_sums

    changes, weights = sums
    return first + np.divide(changes, weights, out=changes, where=weights > 0)


def _weighted_sums(
    noisy: Image, first: Image, groups: Groups, side: int, ridge: float
) -> Float[np.ndarray, "2 rows columns"]:
    """For each pixel of a batch's window, the weighted sum of its estimates less `first`, and that of the weights."""
    if np.ptp(first) > _WIDEST_RANGE:
        return np.zeros((2, *first.shape))

    dtype = dtype_for_products(first)
    level = first.mean()
    y = (noisy - level).astype(dtype).ravel()
    x = (first - level).astype(dtype).ravel()
    offsets = np.add.outer(first.shape[1] * np.arange(side), np.arange(side)).ravel()

    change_sums = np.zeros_like(x)
    corner_weights = np.zeros_like(x)
    for start in range(0, len(groups.corners), _GROUPS_AT_ONCE):
        corners = groups.corners[start : start + _GROUPS_AT_ONCE]
        pixels = corners[..., None] + offsets
        X = x.take(pixels)
        Theta = _blends(X, ridge)
        changes = Theta @ y.take(pixels) - X
        weights = np.einsum("gij,gij->gi", Theta, Theta) ** -_WEIGHT_POWER

        changes *= weights[..., None]
        np.add.at(change_sums, pixels.ravel(), changes.ravel())
        np.add.at(corner_weights, corners.ravel(), weights.ravel())

    weight_sums = np.zeros_like(x)
    for offset in offsets:
        weight_sums[offset:] += corner_weights[: x.size - offset]
    return np.stack([change_sums, weight_sums]).reshape(2, *first.shape)


def _blends(X: _Patches, ridge: float) -> _Matrices:
    """Theta."""
    _, k, n = X.shape
    identity = np.eye(k, dtype=X.dtype)
    centred = (X - X.mean(axis=1, keepdims=True)) * (ridge * n) ** -0.5
    # Without the copies NumPy would call BLAS's symmetric product, which is slower at this size.
    W = _inverse_cholesky(centred @ centred.mT.copy() + identity)
    return (identity + 1 / k) - W.mT.copy() @ W


def _inverse_cholesky(A: _Matrices) -> _Matrices:
    """L^-1, where L L' = A. Halving turns most of the work into matrix products, which outrun LAPACK at this size."""
    size = A.shape[-1]
    if size <= _LARGEST_FOR_LAPACK:
        return np.linalg.inv(np.linalg.cholesky(A))

    top = slice(size // 2)
    bottom = slice(size // 2, size)
    W = np.zeros_like(A)
    W[:, top, top] = _inverse_cholesky(A[:, top, top])
    lower_left = A[:, bottom, top] @ W[:, top, top].mT
    W[:, bottom, bottom] = _inverse_cholesky(A[:, bottom, bottom] - lower_left @ lower_left.mT)
    W[:, bottom, top] = -W[:, bottom, bottom] @ lower_left @ W[:, top, top]
    return W
