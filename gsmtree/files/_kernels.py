"""Reading a blur's kernel from any file that can hold a signal."""

import os

import numpy as np
from numpy.typing import NDArray

from gsmtree.files._signals import read_as_matrix
from gsmtree.files._stored import Stored
from gsmtree.files._whole import FileError

_ZERO_SUM = 1e-6  # of the sum of the magnitudes: what rounding to float32 can leave of a sum of zero


def read_kernel(path: str | os.PathLike, *, decimal: str | None = None) -> NDArray[np.float64]:
    """Read a blur's kernel, or point spread function.

    Parameters
    ----------
    path
        A grey picture, a .npy array, or a table. A table of several rows and columns with no header is a matrix.
    decimal
        Of a table, "." or ",". By default it is worked out from the text.

    Returns
    -------
    (length,) or (rows, columns)
        The kernel, scaled to sum to 1, since a picture of one may have any brightness.

    Raises
    ------
    FileError
        If the file holds anything but one finite kernel whose sum is not zero. The message names it.
    """
    stored = read_as_matrix(path, decimal)
    try:
        return _with_unit_sum(_weights(stored))
    except FileError as error:
        raise FileError(f"{path}: {error}") from None


def _weights(stored: Stored) -> NDArray[np.float64]:
    shape = stored.values.shape
    if stored.pages or stored.further_series:
        count = sum(int(np.prod(part.pages)) for part in stored.series())
        raise FileError(f"a kernel must be one picture, got {count} pages")
    if stored.ndim not in (1, 2):
        raise FileError(f"a kernel must have 1 or 2 axes, got shape {shape}")
    if not stored.values.size:
        raise FileError(f"the kernel is empty: it has shape {shape}")
    if stored.ndim == 1 and stored.channels > 1:
        raise FileError(f"a kernel must be one column, or a matrix with no header; got {stored.channels} named columns")
    if stored.gaps is not None:
        raise FileError("a kernel must have no gaps, but the file declares that some of its samples hold no data")
    if stored.alpha is not None and np.ptp(stored.alpha) > 0:
        raise FileError("a kernel must be opaque, but parts of this are transparent; save it on black")

    weights = stored.values.astype(float)
    if not np.isfinite(weights).all():
        faulty = np.count_nonzero(~np.isfinite(weights))
        raise FileError(f"a kernel must be finite, with no gaps; {faulty} of its {weights.size} values are not")
    if stored.channel_axis is None:
        return weights
    if (weights != weights[..., :1]).any():
        raise FileError(f"a kernel must be grey, but its {stored.channels} channels differ")
    return weights[..., 0]


def _with_unit_sum(weights: NDArray[np.float64]) -> NDArray[np.float64]:
    largest = np.abs(weights).max()
    if largest > 0:
        weights = weights / largest  # so that the sum cannot overflow
    if abs(weights.sum()) <= _ZERO_SUM * np.abs(weights).sum():
        raise FileError("the kernel sums to zero, so it is no blur: it leaves nothing of the signal's level")
    return weights / weights.sum()
