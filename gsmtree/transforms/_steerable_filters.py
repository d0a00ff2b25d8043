"""The frequency responses of the steerable pyramid (Simoncelli and Freeman, 1995).

A frequency omega has the radius r and the angle theta. The low-pass response L(r) is 1 up to
pi / 2 and 0 from pi, and the high-pass response is H = sqrt(1 - L^2). Then, with K orientations,

    octave j:            L(2^j r) H(2^(j + 1) r) G_k(theta)        for j = 0 to levels - 1
    high-pass residual:  H(r) G_k(theta)
    low-pass rest:       L(2^levels r)
    G_k(theta) = gain (-i)^(K - 1) cos(theta - pi k / K)^(K - 1)   for k = 0 to K - 1

The gain makes the |G_k|^2 sum to 1, so the squares of all the filters sum to 1 at every frequency.
Signals are real, so only the half of a spectrum that `rfftn` gives is kept.
"""

import dataclasses
import functools
import math
from dataclasses import dataclass

import numpy as np
from jaxtyping import Bool, Complex, Float, Inexact, Int

from gsmtree.transforms._borders import Grid
from gsmtree.transforms._transform import LevelCovariances, Shape

# One array for each axis. Together they broadcast to a half spectrum.
_Indices = tuple[Int[np.ndarray, "*#half"], ...]
_Frequencies = list[Float[np.ndarray, "*#half"]]

_Mask = Bool[np.ndarray, "*half"]

_EXACT_DTYPE = np.dtype(np.complex128)

# The high-pass residual is numbered as the octave before the first.
_HIGHPASS_OCTAVE = -1

# In radians. It puts two opposite directions that are square to a filter's own on opposite sides.
_TIE_BREAK = 1e-9


@dataclass(frozen=True)
class LevelFilters:
    """The filters of one level.

    Attributes
    ----------
    shape
        The grid that the level is sampled on.
    frequencies
        The index that takes the level's half spectrum out of the signal's.
    responses
        Each filter's response at those frequencies.
    """

    shape: Shape
    frequencies: _Indices | tuple[slice, ...]
    responses: Complex[np.ndarray, "d *half"]


@functools.lru_cache(maxsize=4)
def filter_bank(grid: Grid, orientations: int, quadrature: bool, dtype: np.dtype) -> list[LevelFilters]:
    """The filters of the rest, of each octave from the coarsest, and of the high-pass residual.

    With `quadrature`, a level's filters are followed by their Hilbert transforms.
    """
    if dtype != _EXACT_DTYPE:
        exact = filter_bank(grid, orientations, quadrature, _EXACT_DTYPE)
        return [dataclasses.replace(level, responses=level.responses.astype(dtype)) for level in exact]

    octaves = reversed(range(_HIGHPASS_OCTAVE, grid.levels + 1))
    return [_level_filters(grid, octave, orientations, quadrature) for octave in octaves]


@functools.lru_cache(maxsize=64)
def white_noise_covariance(grid: Grid, orientations: int, quadrature: bool) -> LevelCovariances:
    """By Parseval's theorem, the mean of F_k conj(F_l) over each level's spectrum."""
    _, *levels = filter_bank(grid, orientations, quadrature, _EXACT_DTYPE)
    covariances = []
    for level in levels:
        # Each column of a half spectrum stands for its conjugate too, but for the two at the ends.
        copies = np.full(level.responses.shape[-1], 2.0)
        copies[[0, -1]] = 1

        F = (level.responses * np.sqrt(copies)).reshape(len(level.responses), -1)
        covariances.append((F @ F.conj().T).real / math.prod(level.shape))
    return np.stack(covariances)


def _level_filters(grid: Grid, octave: int, orientations: int, quadrature: bool) -> LevelFilters:
    """The filters of one octave. The rest is numbered as the octave after the last."""
    halvings = max(octave, 0)
    shape = grid.halved(halvings)
    indices = _half_spectrum_indices(shape)
    omega = [2 * np.pi * k / n for k, n in zip(indices, grid.shape, strict=True)]
    radius = np.sqrt(sum(w**2 for w in omega))

    # Each sample is taken at the centre of its cell, so that children surround their parent.
    cell_side = 2**halvings
    phases = (np.exp(0.5j * (cell_side - 1) * w) for w in omega)
    responses = functools.reduce(np.multiply, phases)[None]

    if octave > _HIGHPASS_OCTAVE:
        responses = responses * _lowpass(radius * 2**octave)
    if octave < grid.levels:
        highpass = np.sqrt(1 - _lowpass(radius * 2 ** (octave + 1)) ** 2)
        responses = responses * highpass * _angular(omega, orientations, quadrature)

    if halvings == 0:
        whole_spectrum = (slice(None),) * grid.ndim  # unlike an index, a slice copies nothing
        return LevelFilters(shape, whole_spectrum, responses)
    return LevelFilters(shape, indices, responses)


def _half_spectrum_indices(shape: Shape) -> _Indices:
    """The signed frequency numbers along each axis of a real FFT of this shape."""
    full_axes = [np.fft.fftfreq(n, 1 / n).round().astype(int) for n in shape[:-1]]
    last_axis = np.arange(shape[-1] // 2 + 1)
    return np.ix_(*full_axes, last_axis)


def _lowpass(radius: Float[np.ndarray, "*half"]) -> Float[np.ndarray, "*half"]:
    """L(r), which falls from 1 to 0 as a cosine in log frequency."""
    return np.sin(-np.pi / 2 * np.log2(np.clip(radius / np.pi, 0.5, 1)))


def _angular(
    omega: _Frequencies,
    orientations: int,
    quadrature: bool,
) -> Inexact[np.ndarray, "d *#half"]:
    """The factors G_k, which have real impulse responses. A 1-D signal has the single factor 1."""
    if len(omega) == 2:
        return _oriented(omega, orientations, quadrature)
    if not quadrature:
        return np.ones(1)

    (frequencies,) = omega
    flat = np.ones((1, len(frequencies)))
    return _with_hilbert_transforms(flat, half_plane=1, own_conjugate=_is_nyquist(frequencies))


def _oriented(
    omega: _Frequencies,
    orientations: int,
    quadrature: bool,
) -> Inexact[np.ndarray, "d *half"]:
    """The factors G_k for an image."""
    down, across = np.broadcast_arrays(*omega)
    nyquist_row = _is_nyquist(down)
    nyquist_column = _is_nyquist(across)

    # pi and -pi are one frequency. Its sign is chosen to give conjugate points opposite directions.
    theta = np.arctan2(down, np.where(nyquist_column & (down < 0), -across, across))
    relative_angles = theta - np.pi * np.arange(orientations)[:, None, None] / orientations

    order = orientations - 1
    gain = math.sqrt(4**order / math.comb(2 * order, order) / orientations)
    cosines = np.cos(relative_angles)
    lobes = gain * math.prod([cosines] * order, start=np.ones_like(cosines))  # faster than a power

    # At a point that is its own conjugate, the response must be real.
    own_conjugate = (nyquist_row | (down == 0)) & (nyquist_column | (across == 0))
    responses = np.where(own_conjugate, np.abs(lobes), (-1j) ** order * lobes)
    if not quadrature:
        return responses

    half_plane = np.sign(np.cos(relative_angles + _TIE_BREAK))
    return _with_hilbert_transforms(responses, half_plane, own_conjugate)


def _with_hilbert_transforms(
    responses: Inexact[np.ndarray, "K *half"],
    half_plane: Float[np.ndarray, "K *half"] | int,
    own_conjugate: _Mask,
) -> Complex[np.ndarray, "2*K *half"]:
    """The filters and then their Hilbert transforms, with the same total power.

    `half_plane` is 1 at the frequencies on the side that a filter points to, and -1 on the other.
    """
    hilbert = responses * np.where(own_conjugate, 1, -1j * half_plane)
    both = np.concatenate([responses, hilbert])
    both /= math.sqrt(2)
    return both


def _is_nyquist(omega: Float[np.ndarray, "*half"]) -> _Mask:
    return np.isclose(np.abs(omega), np.pi, rtol=0, atol=1e-12)
