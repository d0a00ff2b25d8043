"""Draw synthetic signals from a model."""

import warnings

import jax.numpy as jnp
import numpy as np
from numpy.typing import ArrayLike, NDArray

from gsmtree import models
from gsmtree._checks import generator, shape_of, whole_number
from gsmtree.fitting._coarse import Downscaling
from gsmtree.fitting._synthesis import Synthesis
from gsmtree.models import Lowpass, Model
from gsmtree.signals import Signal
from gsmtree.transforms import Transform, first_transform

DEFAULT_FACTOR = 4  # by which a coarse signal is enlarged

# The most that neighbours in a draw may differ, over the range of the fitted data. The shipped models stay under 3.
_MOST_STEP = 10

LIGHTER_TAILS = "for photographs fit from cascade-photo, and for other data give a cascade a Capped h"


class DrawWarning(UserWarning):
    """A draw is plainly unlike the signals that its model was fitted to, or does not fit the file that it goes to."""


def sample(
    model: Model | str,
    shape: int | tuple[int, ...] | list[int] | None = None,
    *,
    seed: int = 0,
    n: int | None = None,
    transform: Transform | str | None = None,
    stationary: bool = False,
    coarse: ArrayLike | None = None,
) -> NDArray:
    """A signal drawn from the model.

    The detail coefficients are drawn on their tree, and the low-pass rest with the mean, deviation and spectrum of
    `model.lowpass`. The inverse transform makes a signal of the two. A model that is defined at every scale is drawn
    at every scale of the signal, unless the transform names its levels.

    Parameters
    ----------
    model
        A model or its name. One that has not been fitted has a low-pass rest of zero.
    shape
        A length, or (rows, columns). With `coarse` it may be left out, for 4 times each side of that.
    seed
        The same seed gives the same draw.
    n
        Draw this many signals, in place of one.
    transform
        By default the model's own, or else an orthogonal wavelet. A redundant transform keeps only the part of the
        drawn coefficients that some signal has, so its draws are weaker and nearer to Gaussian than the model.
    stationary
        Cut each draw from a larger one at a random offset, so that no position in the ensemble differs from another.
        Without it, all draws share one dyadic grid, which is the grid that `fit` and `score` use.
    coarse
        A small signal or picture, which the means over the draw's blocks are to equal. `shape` must be a whole multiple
        of its shape. It is in the model's units; a model whose scale is unset takes its scale from it.

    Returns
    -------
    NDArray
        Of that shape, or (n, *shape), in the model's units. It is float32, unless JAX's x64 is on, `coarse` is float64,
        or the finest details would be lost in float32's rounding. Then it is float64.

    Warns
    -----
    DrawWarning
        If neighbouring samples differ by far more than all the fitted signals spanned.

    Examples
    --------
    >>> sample(models.multifractal(c1=0.37, c2=-0.025), 1000, n=3, stationary=True).shape
    (3, 1000)
    >>> fine = sample(models.Wiener(1.0), 8, coarse=[3.0, 5.0])
    >>> fine.reshape(2, 4).mean(axis=1).round(6)
    array([3., 5.])
    """
    prior = models.get(model)
    count = 1 if n is None else n
    draws = unchecked_draws(prior, shape, seed, count, transform, stationary, coarse)
    if coarse is None:
        _warn_if_wild(prior, draws)
    return draws[0] if n is None else draws


def unchecked_draws(
    prior: Model,
    shape: int | tuple[int, ...] | list[int] | None,
    seed: int,
    n: int,
    transform: Transform | str | None,
    stationary: bool = False,
    coarse: ArrayLike | None = None,
) -> NDArray:
    """The draws of `sample`, with shape (n, *shape), for a caller that judges them itself."""
    if shape is None:
        if coarse is None:
            raise TypeError("shape must be given, as a length or (rows, columns), unless coarse is")
        shape = [DEFAULT_FACTOR * side for side in Signal.of(coarse, name="coarse").sides]
    sides = shape_of("shape", shape)
    if len(sides) > 2:
        raise ValueError(f"shape must have 1 or 2 sides, got {sides}; pass n for several draws")
    count = whole_number("n", n)
    rng = generator(seed)
    basis = first_transform(transform, prior.transform, prior.default_basis).unshifted()
    prior.check_setting(basis)
    dtype = np.dtype(jnp.result_type(float))

    if not isinstance(stationary, bool | np.bool_):
        raise TypeError(f"stationary must be True or False, got {stationary!r}")
    if stationary and coarse is not None:
        raise ValueError("stationary must be False with coarse, which gives each position a mean of its own")

    source: Synthesis | Downscaling
    if coarse is not None:
        source = Downscaling.of(prior, basis, sides, coarse, dtype)
    elif stationary:
        source = Synthesis.at_random_offsets(prior, basis, sides, dtype)
    else:
        source = Synthesis.on_fixed_grid(prior, basis, sides, dtype)

    draws = np.zeros((count, *sides), dtype)
    for k in range(count):
        draw = source.draw(rng)
        draws = draws.astype(np.result_type(draws, draw), copy=False)
        draws[k] = draw
    return draws


def _warn_if_wild(prior: Model, draws: NDArray) -> None:
    """The likelihood hardly feels a tail that the data never reach, so a fit can give it any weight."""
    span = prior.lowpass.span if isinstance(prior.lowpass, Lowpass) else None
    if not span:
        return
    largest_step = max(np.abs(np.diff(draw)).max(initial=0) for draw in draws)
    if largest_step > _MOST_STEP * span:
        message = (
            f"the draws run from {draws.min():.3g} to {draws.max():.3g}, though the fitted signals spanned only "
            f"{span:.3g}, so the model's tails are far too heavy; {LIGHTER_TAILS}"
        )
        warnings.warn(message, DrawWarning, stacklevel=3)
