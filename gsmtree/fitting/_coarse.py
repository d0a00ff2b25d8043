"""Draws whose means over blocks are a given coarse signal.

With B for the means over blocks, and U for a smooth interpolation that keeps them (B U = I):

1. The transform of U coarse gives the coefficients that are coarser than a block. They count as known. U B weakens
   those just above the block's size, so as evidence they are divided by its gain.
2. The finer ones are drawn given those. If the model has a hidden tree, that is a draw from its posterior, with next to
   no noise in the known coefficients and next to infinite noise in the others. So detail is strong where the coarse
   signal is busy.
3. The inverse transform x is corrected to x + U (coarse - B x).

On Haar's wavelet with blocks of 2^k samples, the known coefficients are just the block means, and step 3 changes
nothing. For other bases and sizes it is small, and makes the means exact.
"""

import math
import warnings
from dataclasses import dataclass
from typing import Self

import numpy as np
from jaxtyping import Bool, Float
from numpy.typing import ArrayLike, NDArray

from gsmtree.fitting._rest import cell_side
from gsmtree.fitting._synthesis import Shape, Synthesis, full_depth, in_whole_cells, inverse
from gsmtree.inference import TreePosterior, as_solver, warn_unconverged
from gsmtree.models import DiscreteStates, LatentGaussian, Model
from gsmtree.signals import Signal
from gsmtree.transforms import Transform
from gsmtree.trees import Coefficients

_KNOWN_LEVELS = 5  # further ones tell next to nothing of the detail
_LEAST_GAIN = 0.5  # a known subband that seems to keep less has too few nodes to tell

# The noise variances of step 2, over the level's variance under the prior.
_KNOWN_NOISE = 1e-4
_UNKNOWN_NOISE = 1e6

# The root mean square of `coarse` over that of a fitted model's local means, beyond which their units seem to differ.
_USUAL_SIZES = (1 / 50, 8)


@dataclass(frozen=True)
class Downscaling:
    """Draws of one model under one coarse signal.

    Attributes
    ----------
    synthesis
        The model, its basis and its domain.
    coarse, factor
        The block means, and the side of a block.
    y
        The transform of U coarse.
    is_known : (levels, d)
        The subbands that the block means determine.
    scale
        What a value of 1 in the model's draws stands for, in the units of `coarse`.
    posterior
        The law of the details given the known ones, or None if the model has no hidden tree.
    """

    synthesis: Synthesis
    coarse: NDArray[np.float64]
    factor: int
    y: Coefficients
    is_known: Bool[np.ndarray, "levels d"]
    scale: float
    posterior: TreePosterior | None

    @classmethod
    def of(cls, model: Model, basis: Transform, sides: Shape, coarse: ArrayLike, dtype: np.dtype) -> Self:
        """Check `coarse`, and do what all draws share: step 1, and the posterior of step 2."""
        signal = Signal.of(coarse, name="coarse")
        factor = _factor_between(signal, sides)
        means = signal.channels.reshape(signal.sides)
        _warn_of_other_units(model, means)
        basis.basis_for(sides)  # this refuses a redundant transform

        synthesis = _over_blocks(model, basis, sides, factor, np.result_type(dtype, signal.dtype))
        is_known = synthesis.basis.resolutions(synthesis.template) >= factor
        y = _smooth_coefficients(synthesis, means, factor)
        if model.depends_on_rest:
            return cls(synthesis, means, factor, y, is_known, scale=1.0, posterior=None)

        typical = synthesis.template.replace(values=model.draw_coefficients(y.tree, y.d, np.random.default_rng(0)))
        evidence = y.replace(values=y.values / _gains(synthesis, typical, factor)[y.tree.level])
        scale = _relative_size(evidence, typical, is_known) if _has_unset_parameters(model) else 1.0
        posterior = _posterior(model, evidence.replace(values=evidence.values / scale), typical, is_known)
        return cls(synthesis, means, factor, y, is_known, scale, posterior)

    def draw(self, rng: np.random.Generator) -> NDArray:
        """Steps 2 and 3."""
        y = self.y.replace(rest=self._rest(rng))
        details = np.where(self.is_known[y.tree.level], y.values, self._details(y, rng))
        whole = inverse(self.synthesis.basis, y.replace(values=details), self.synthesis.template.values.dtype)

        x = self.synthesis.cut(whole)
        correction = _interpolated(self.coarse - _block_means(x, self.factor), self.factor)
        return (x + correction).astype(x.dtype)

    def _details(self, y: Coefficients, rng: np.random.Generator) -> NDArray:
        if self.posterior is None:
            return self.scale * self.synthesis.model.draw_given_rest(y, rng)
        return self.scale * self.posterior.draw(rng, rng.standard_normal(y.values.shape))

    def _rest(self, rng: np.random.Generator) -> NDArray:
        """The known rest. If a block spans several of its cells, it gains what a drawn rest has within the blocks."""
        basis = self.synthesis.basis
        if cell_side(self.y, basis) >= self.factor:
            return self.y.rest

        drawn = basis.inverse(self.y.replace(values=np.zeros_like(self.y.values), rest=self.synthesis.draw_rest(rng)))
        kept = self.synthesis.cut(drawn)
        kept -= _interpolated(_block_means(kept, self.factor), self.factor)
        return self.y.rest + basis.forward(drawn).rest


def _over_blocks(model: Model, basis: Transform, sides: Shape, factor: int, dtype: np.dtype) -> Synthesis:
    """A domain on which the blocks lie under the transform's low-pass atoms."""
    unknown_levels = (factor - 1).bit_length()
    start = math.trunc(_lag(basis, len(sides)) * (factor - 1)) % factor
    domain = tuple(start + side for side in sides)

    if model.depends_on_rest:
        # The coarse signal itself is then the rest, under as few levels as reach it.
        basis = basis.with_fixed_levels(sides).with_fixed_levels((2**unknown_levels,) * len(sides))
    elif levels := full_depth(model, basis, sides):
        if _has_unset_parameters(model):  # otherwise the depth sets the scale
            levels = min(levels, unknown_levels + _KNOWN_LEVELS)
        basis = basis.with_default_levels(levels)
        domain = in_whole_cells(domain, 2**levels)

    basis, _ = basis.with_fixed_levels(domain).for_fitting(domain)
    return Synthesis(model, basis, sides, basis.forward(np.zeros(domain, dtype)), range(start, start + 1))


def _lag(basis: Transform, ndim: int) -> float:
    """How many samples one level's low-pass atom lies off its cell. On cells of f samples it is f - 1 times that."""
    shape = (256, 64)[:ndim]
    one_level, _ = basis.with_fixed_levels((2,) * ndim).for_fitting(shape)
    ramp = np.indices(shape)[0] - (shape[0] - 1) / 2
    ramp[np.abs(ramp) > shape[0] / 4] = 0  # which keeps it from the atoms at the ends
    means = one_level.local_means(one_level.forward(ramp))
    middle = means.size // 2
    return float(means[middle - 1 : middle + 1].mean())


def _smooth_coefficients(synthesis: Synthesis, coarse: NDArray, factor: int) -> Coefficients:
    """The transform of U coarse, on the whole domain."""
    return synthesis.basis.forward(synthesis.extended(_interpolated(coarse, factor)))


def _gains(synthesis: Synthesis, typical: Coefficients, factor: int) -> Float[np.ndarray, "levels d"]:
    """How much of each subband's root mean square U B leaves, in a draw from the prior."""
    basis = synthesis.basis
    x = synthesis.cut(basis.inverse(typical))
    before = _powers(basis.forward(synthesis.extended(x)))
    after = _powers(_smooth_coefficients(synthesis, _block_means(x, factor), factor))
    gains = np.sqrt(np.divide(after, before, out=np.ones_like(after), where=before > 0))
    return gains.clip(_LEAST_GAIN, 1 / _LEAST_GAIN)


def _powers(c: Coefficients) -> Float[np.ndarray, "levels d"]:
    return np.diagonal(c.summary().second_moments, 0, 1, 2)


def _block_means(x: NDArray, factor: int) -> NDArray[np.float64]:
    """B x."""
    blocks = x.reshape([count for side in x.shape for count in (side // factor, factor)])
    return blocks.mean(axis=tuple(range(1, blocks.ndim, 2)), dtype=float)


def _interpolated(means: NDArray, factor: int) -> NDArray[np.float64]:
    """U means: along each axis, the differences of a cubic spline through the running sums."""
    import scipy.interpolate

    overall = means.mean()
    x = means - overall  # so that the sums stay small
    for axis, cells in enumerate(means.shape):
        sums = np.insert(x.cumsum(axis), 0, 0, axis)
        spline = scipy.interpolate.CubicSpline(np.arange(cells + 1), sums, axis, bc_type="natural")
        edges = np.arange(cells * factor + 1) / factor
        x = factor * np.diff(spline(edges), axis=axis)
    return x + overall


def _posterior(model: Model, y: Coefficients, typical: Coefficients, is_known: NDArray) -> TreePosterior | None:
    """The law of all details given the known ones. `typical` is a draw from the prior."""
    model = model._as_drawn(y.tree.levels, y.d)
    has_hidden_tree = isinstance(model, LatentGaussian | DiscreteStates) and not model.holds_noise
    if not has_hidden_tree or _has_unset_parameters(model) or not is_known.any():
        return None

    variances = _powers(typical).mean(axis=1)
    variances[variances == 0] = 1
    noise = variances[:, None] * np.where(is_known, _KNOWN_NOISE, _UNKNOWN_NOISE)
    values = np.where(is_known[y.tree.level], y.values, 0)
    observed = y.replace(values=values, noise=noise[:, None] * np.eye(y.d))

    # The mode of a cascade's x lies below its mean, so Newton's posterior would draw too little detail.
    solver = as_solver("ep" if isinstance(model, LatentGaussian) else model.default_solver)
    posterior = solver.solve(model, observed)
    if not posterior.report.converged:
        cause = "the draws keep the block means, but their detail may not follow coarse; check that the model suits it"
        warn_unconverged(type(solver).__name__, stacklevel=4, cause=cause)
    return posterior


def _has_unset_parameters(model: Model) -> bool:
    return any(value is None for value in model.parameters().values())


def _relative_size(y: Coefficients, typical: Coefficients, is_known: NDArray) -> float:
    """The root mean square of y's finest known level over that of a draw. It is 1 if either has no such detail."""
    (known_levels,) = np.nonzero(is_known.any(axis=1))
    if not known_levels.size:
        return 1.0
    level = known_levels[-1]
    given, drawn = (np.linalg.norm(c.bands[level][..., is_known[level]]) for c in (y, typical))
    return float(given / drawn) if given > 0 and drawn > 0 else 1.0


def _factor_between(coarse: Signal, sides: Shape) -> int:
    """The side of a block."""
    if coarse.missing:
        raise ValueError(f"coarse must have no missing samples, got {coarse.missing}; fill them with denoise first")
    factor = sides[0] // coarse.sides[0]
    if factor < 2 or tuple(factor * side for side in coarse.sides) != sides:
        example = tuple(4 * side for side in coarse.sides)
        raise ValueError(
            f"shape must be coarse's shape {coarse.sides} times one whole number of 2 or more, such as {example}, "
            f"got {sides}"
        )
    return factor


def _warn_of_other_units(model: Model, coarse: NDArray) -> None:
    if model.lowpass is None or not any(model.lowpass):
        return
    ratio = math.sqrt(np.mean(np.square(coarse))) / math.hypot(*model.lowpass)
    least, most = _USUAL_SIZES
    if ratio > 0 and not least < ratio < most:
        mean, std = model.lowpass
        warnings.warn(
            f"coarse runs from {coarse.min():.3g} to {coarse.max():.3g}, but the model was fitted to signals near "
            f"{mean:.3g} +- {std:.3g}, and draws its detail in their units; scale coarse to them",
            stacklevel=4,
        )
