"""Orthonormal wavelets on the interval, after Cohen, Daubechies and Vial (1993).

One level of the periodic transform is an orthogonal matrix W, whose first and last few rows wrap round. Here those rows
are replaced by others that span the same space, but each stay at one end:

- the low-pass rows span what the inner rows leave of the polynomials, so the details keep their vanishing moments;
- the high-pass rows span the remainder;
- within each span, the rows are the orthonormal ones nearest to the means over the cells, or to the mirrored high-pass
  filters. That puts each row over its own cell.

The new matrix is W U, where U is orthogonal and mixes only samples near the ends. So a level is U, and then the
periodic filter bank. An axis too short to have two separate ends has all its rows replaced together.
"""

import functools

import numpy as np
import pywt
import scipy.linalg
from jaxtyping import Float

from gsmtree.transforms._exact_filters import exact_wavelet
from gsmtree.transforms._filter_bank import MODE, Subbands, merge, split

_Array = Float[np.ndarray, "..."]
_Rows = Float[np.ndarray, "rows samples"]

# Near an end, polynomials of higher degree are too nearly dependent for float64.
_MOST_MOMENTS = 10


def split_on_interval(signal: _Array, name: str, scale: int) -> Subbands:
    """The subbands at this scale, from the low-pass subband of the scale before."""
    for axis, side in enumerate(signal.shape):
        signal = _mixed_at_ends(signal, _correction(name, scale, side), axis)
    return split_centred(signal, name)


def merge_on_interval(subbands: Subbands, name: str, scale: int) -> _Array:
    """The inverse of `split_on_interval`."""
    signal = merge_centred(subbands, name)
    for axis, side in enumerate(signal.shape):
        signal = _mixed_at_ends(signal, _correction(name, scale, side).T, axis)
    return signal


def split_centred(signal: _Array, name: str) -> Subbands:
    """W: one periodic level, with each filter over its own cell."""
    shift = _shift(name)
    subbands = split(_rolled(signal, [shift] * signal.ndim), name)
    return {key: _rolled(subband, [-shift * (kind == "d") for kind in key]) for key, subband in subbands.items()}


def merge_centred(subbands: Subbands, name: str) -> _Array:
    """The inverse of `split_centred`."""
    shift = _shift(name)
    subbands = {key: _rolled(subband, [shift * (kind == "d") for kind in key]) for key, subband in subbands.items()}
    signal = merge(subbands, name)
    return _rolled(signal, [-shift] * signal.ndim)


def levelled(rest: _Array, name: str, levels: int, direction: int) -> _Array:
    """Rotate the rest so that a constant signal gives a constant one (+1), or rotate it back (-1).

    The rows at the ends have slightly other gains than the inner ones. The least rotation that takes the unit vector
    u to v is I - w w' / (1 + u'v) + 2 v u', with w = u + v.
    """
    dtype = rest.dtype
    for axis, cells in enumerate(rest.shape):
        flat = np.full(cells, cells**-0.5)
        u, v = (_rest_of_constant(name, levels, cells), flat)[::direction]
        w = u + v
        x = np.moveaxis(rest, axis, -1)
        x = x - np.multiply.outer(x @ w, w) / (1 + u @ v) + 2 * np.multiply.outer(x @ u, v)
        rest = np.moveaxis(x, -1, axis)
    return rest.astype(dtype)


@functools.lru_cache(maxsize=64)
def _rest_of_constant(name: str, levels: int, cells: int) -> Float[np.ndarray, " cells"]:
    """The rest of a constant signal of norm 1."""
    samples = cells * 2**levels
    return _approximation(np.full(samples, samples**-0.5), name, levels)


def _approximation(signal: Float[np.ndarray, " samples"], name: str, levels: int) -> Float[np.ndarray, " cells"]:
    for scale in range(1, levels + 1):
        signal = split_on_interval(signal, name, scale)["a"]
    return signal


def _rolled(array: _Array, shifts: list[int]) -> _Array:
    return np.roll(array, shifts, axis=range(array.ndim)) if any(shifts) else array


def _mixed_at_ends(signal: _Array, U: _Rows, axis: int) -> _Array:
    """Apply U to the first and last samples along an axis, half of its size from each end."""
    ends = np.r_[: len(U) // 2, -len(U) // 2 : 0]
    mixed = signal.copy()
    along_last = np.moveaxis(mixed, axis, -1)
    along_last[..., ends] = along_last[..., ends] @ U.T
    return mixed


@functools.cache
def _shift(name: str) -> int:
    """How many samples the low-pass filter is moved to centre it on its cell. The high-pass moves the other way."""
    taps = np.array(exact_wavelet(name).rec_lo)
    offset = np.average(np.arange(len(taps)), weights=taps**2) - (len(taps) - 1) / 2
    return int(np.sign(offset) * np.floor(abs(offset) + 0.25))  # a nearly symmetric filter stays as PyWavelets has it


def _rows_at_an_end(name: str) -> int:
    """How many rows of each filter are replaced. They lie within three times as many samples."""
    return exact_wavelet(name).dec_len // 2 + abs(_shift(name))


def _correction(name: str, scale: int, side: int) -> _Rows:
    """U for an axis of this length. It is the same for all that have two separate ends."""
    return _correction_of_short_axis(name, scale, min(side, 6 * _rows_at_an_end(name)))


@functools.lru_cache(maxsize=256)
def _correction_of_short_axis(name: str, scale: int, side: int) -> _Rows:
    count = _rows_at_an_end(name)
    periodic = _filter_rows(name, side, "wrap")
    if side < 4 * count:
        rows = _new_rows(np.eye(side), _polynomials(name, scale, side), _wanted_rows(name, scale, side))
        rows[1] = _localised(rows[1])
    else:
        # The two ends' rows may overlap, but they are orthogonal all the same.
        on_long_axis = _rows_with_separate_ends(name, scale)
        rows = periodic.copy()
        rows[:, :count] = on_long_axis[:, :count, :side]
        rows[:, -count:] = on_long_axis[:, -count:, -side:]
    return periodic.reshape(side, side).T @ rows.reshape(side, side)


def _rows_with_separate_ends(name: str, scale: int) -> Float[np.ndarray, "2 cells samples"]:
    """The rows on the shortest axis where those of each end lie in their own half."""
    count = _rows_at_an_end(name)
    side = 6 * count
    rows = _filter_rows(name, side, "wrap").copy()
    polynomials = _polynomials(name, scale, side)
    wanted = _wanted_rows(name, scale, side)

    inner = rows[:, count:-count].reshape(-1, side)
    projector = np.eye(side) - inner.T @ inner  # it has one block for each end
    for cells, samples in [(np.s_[:count], np.s_[: side // 2]), (np.s_[-count:], np.s_[side // 2 :])]:
        _, vectors = np.linalg.eigh(projector[samples, samples])
        space = np.zeros((2 * count, side))
        space[:, samples] = vectors[:, -2 * count :].T
        rows[:, cells] = _new_rows(space, polynomials, wanted[:, cells])
    return rows


def _localised(rows: _Rows) -> _Rows:
    """The orthonormal rows with the same span that are least spread out, in the order of their centres."""
    position = (rows * np.arange(rows.shape[1])) @ rows.T
    _, rotation = np.linalg.eigh(position)
    localised = rotation.T @ rows
    largest = np.take_along_axis(localised, np.abs(localised).argmax(axis=1)[:, None], axis=1)
    return localised * np.sign(largest)


def _wanted_rows(name: str, scale: int, side: int) -> Float[np.ndarray, "2 cells samples"]:
    """The means over the cells, and the mirrored high-pass filters."""
    _, mirrored = _filter_rows(name, side, "reflect")
    return np.stack([_cell_means(name, scale, side), mirrored])


def _new_rows(
    space: _Rows, polynomials: _Rows, wanted: Float[np.ndarray, "2 cells samples"]
) -> Float[np.ndarray, "2 cells samples"]:
    """Divide the span of some orthonormal rows into low-pass and high-pass rows, as many of each."""
    cells = len(space) // 2
    moments = min(len(polynomials), cells)
    Q, _ = np.linalg.qr(space @ polynomials[:moments].T, mode="complete")
    space = Q.T @ space

    # After the polynomials come the directions that hold most of the cells' means.
    by_gain, _, _ = np.linalg.svd(space[moments:] @ wanted[0].T)
    space[moments:] = by_gain.T @ space[moments:]
    return np.stack([_nearest_rows(space[:cells], wanted[0]), _nearest_rows(space[cells:], wanted[1])])


def _nearest_rows(space: _Rows, wanted: _Rows) -> _Rows:
    """The orthonormal rows with the same span that are nearest to those wanted."""
    rotation, _ = scipy.linalg.polar(wanted @ space.T)
    return rotation @ space


def _filter_rows(name: str, side: int, extension: str) -> Float[np.ndarray, "2 cells side"]:
    """The low-pass and the high-pass rows of one level, on an axis that is extended by this mode of `numpy.pad`."""
    wavelet = exact_wavelet(name)
    margin = 2 * wavelet.dec_len
    sources = np.pad(np.arange(side), margin, extension)  # type: ignore[call-overload]
    impulses = np.eye(side)[sources]

    shift = _shift(name)
    low, high = pywt.dwt(np.roll(impulses, shift, axis=0), wavelet, MODE, axis=0)
    rows = np.stack([low, np.roll(high, -shift, axis=0)])
    return rows[:, margin // 2 : -margin // 2]


def _cell_means(name: str, scale: int, side: int) -> _Rows:
    """What the finer scales have made of the indicator of each cell of this scale."""
    indicators = (np.repeat(cell, 2**scale) for cell in np.eye(side // 2))
    return np.stack([_approximation(indicator, name, scale - 1) for indicator in indicators])


def _polynomials(name: str, scale: int, side: int) -> _Rows:
    """What the finer scales have made of the polynomials that the wavelet annuls, by rising degree."""
    moments = min(pywt.Wavelet(name).vanishing_moments_psi or 1, _MOST_MOMENTS)
    t = np.linspace(-1, 1, side * 2 ** (scale - 1))
    legendre = (np.polynomial.Legendre.basis(degree)(t) for degree in range(moments))
    return np.stack([_approximation(polynomial, name, scale - 1) for polynomial in legendre])
