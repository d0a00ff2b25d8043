"""Denoise a signal, or infer its whole posterior."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from gsmtree.denoising._pipeline import posterior_of
from gsmtree.denoising._posterior import Posterior
from gsmtree.denoising._tiles import DEFAULT_TILE_SIDE
from gsmtree.inference import Solver
from gsmtree.models import Model
from gsmtree.signals import Noise, Signal
from gsmtree.transforms import Transform


def denoise(
    y: ArrayLike,
    sigma: ArrayLike | None = None,
    *,
    model: Model | str | None = None,
    transform: Transform | str | None = None,
    channel_axis: int | None = None,
    solver: Solver | str | None = None,
    noise: Noise | str | None = None,
    tile: int = DEFAULT_TILE_SIDE,
    effort: str = "normal",
) -> NDArray[np.floating]:
    """Estimate the clean signal from a noisy one.

    The signal is transformed, its clean coefficients are estimated under the model, and the
    transform is inverted. `denoise(y)` chooses all of that, and measures the noise too.
    `infer` takes the same arguments, and gives error bars and draws as well.

    A model's first call may compile for some seconds. Later calls reuse that, at other sizes too.

    Parameters
    ----------
    y
        The noisy signal: a 1-D or 2-D array of any size and real dtype, with one more axis if it
        has channels. Lists, masked arrays, JAX arrays and pandas tables will do. NaN and masked
        samples are missing, and are filled. Nothing is rescaled or clipped, and `y` is not changed.
    sigma
        The standard deviation of the noise, in the units of `y`: one number, or one for each
        channel. None measures it. With 0, only missing samples change. For `Poisson` noise it is the
        Gaussian read noise, and None means 0. Leave it out with "auto" or a whole `Noise`.
    model
        The prior on the clean signal: a model, fitted or not, or a name from `models.available()`.
        By default it is "block-tree" for an image of at least 8x8, and "hmt" for a smaller image or
        a 1-D signal. If you give a transform or a solver that the block tree cannot use, the
        default is "cascade".
    transform
        The transform whose coefficients the model describes, or its name: "blocks", "steerable",
        "spun" (16 shifts of "sym4"), or a wavelet's, such as "sym8". By default it is the one that
        the model was fitted with, or else the one that the model prefers.
    channel_axis
        The axis of `y` that holds channels, such as -1 for a colour image. The channels are
        denoised together, by way of their principal components. An array of three axes needs it.
    solver
        The algorithm that computes the posterior: a solver from `gsmtree.inference`, or a name such
        as "newton", "variational", "ep" or "grid". It must suit the model, which has its own default.
    noise
        The kind of noise. By default it is white; and if `sigma` is left out too, it may depend on
        brightness or place and be shared by channels, where the data clearly show that. "auto"
        measures its spectrum as well, as a camera's grain needs. "gaussian" means white, even and
        independent. Known noise is a `Noise`, as from `estimate_noise`; "poisson" if `y` holds
        counts, or else `Poisson(gain, offset)`; or `Correlated(spectrum)`.
    tile
        A signal with more than `tile`^2 samples in a channel is denoised in overlapping tiles of
        about that many, which share their parameters. Lower it to save memory; the least is 256.
        A 1-D signal's tiles are shorter if its transform is redundant: 67,000 samples by default.
    effort
        "fast", "normal" or "high". "fast" is for previews and large stacks: unless you name a
        transform, it averages over fewer shifts. "high" adds a second stage that finds repeating
        patterns in an image. A level that means nothing to the model or the signal does no harm.

    Returns
    -------
    NDArray
        The estimate, as a new array with the shape and the units of `y`. It is float64 if `y` is,
        and float32 otherwise.

    Raises
    ------
    TypeError
        If `y` is not real, an argument has the wrong type, or the solver does not suit the model.
    ValueError
        If `y` is empty, has too many axes, holds an infinity or has a wholly missing channel; or if
        a name is unknown, or a number is out of its range.

    Warns
    -----
    ConvergenceWarning
        If the solver stopped before it met its tolerance. The result is then its last estimate, and
        the message says what to try.
    MissingDataWarning
        If missing samples were filled. The message counts them.
    AmbiguousInputWarning
        If the shape most likely means something else, as (2000, 2) does without `channel_axis`.
        Also if some values, such as -9999, lie so far from all others that they most likely stand
        for no data. Those come back as they were; make them NaN to have them filled.
    NoiseWarning
        If grain or streaks were left in, if what "auto" measured may be texture, or if uneven noise
        has been clipped. The message says what to try.
    SubstitutionWarning
        If the model that you gave does not suit the signal or the transform, so that another model
        or other parameters were used. The message says which.

    Examples
    --------
    >>> clean = np.repeat([0.0, 10.0, 4.0, 7.0], 125)
    >>> noisy = clean + np.random.default_rng(0).standard_normal(500)
    >>> estimate = denoise(noisy, sigma=1.0)
    >>> bool(np.std(estimate - clean) < 0.6 * np.std(noisy - clean))
    True
    """
    signal = Signal.of(y, channel_axis)
    return posterior_of(signal, sigma, model, transform, solver, noise, tile, effort).mean


def infer(
    y: ArrayLike,
    sigma: ArrayLike | None = None,
    *,
    model: Model | str | None = None,
    transform: Transform | str | None = None,
    channel_axis: int | None = None,
    solver: Solver | str | None = None,
    noise: Noise | str | None = None,
    tile: int = DEFAULT_TILE_SIDE,
    effort: str = "normal",
) -> Posterior:
    """Infer the posterior of the clean signal: its estimate, error bars and draws.

    It takes the arguments of `denoise`, whose result is this posterior's `mean`. The error bars and
    draws cost nothing until they are asked for. They need a model that has a density, which a mere
    thresholding rule does not.

    Parameters
    ----------
    y
        The noisy signal: a 1-D or 2-D array of any size and real dtype, with one more axis if it
        has channels. Lists, masked arrays, JAX arrays and pandas tables will do. NaN and masked
        samples are missing, and are filled. Nothing is rescaled or clipped, and `y` is not changed.
    sigma
        The standard deviation of the noise, in the units of `y`: one number, or one for each
        channel. None measures it. With 0, only missing samples change. For `Poisson` noise it is the
        Gaussian read noise, and None means 0. Leave it out with "auto" or a whole `Noise`.
    model
        The prior on the clean signal: a model, fitted or not, or a name from `models.available()`.
        By default it is "block-tree" for an image of at least 8x8, and "hmt" for a smaller image or
        a 1-D signal. If you give a transform or a solver that the block tree cannot use, the
        default is "cascade".
    transform
        The transform whose coefficients the model describes, or its name: "blocks", "steerable",
        "spun" (16 shifts of "sym4"), or a wavelet's, such as "sym8". By default it is the one that
        the model was fitted with, or else the one that the model prefers.
    channel_axis
        The axis of `y` that holds channels, such as -1 for a colour image. The channels are
        denoised together, by way of their principal components. An array of three axes needs it.
    solver
        The algorithm that computes the posterior: a solver from `gsmtree.inference`, or a name such
        as "newton", "variational", "ep" or "grid". It must suit the model, which has its own default.
    noise
        The kind of noise. By default it is white; and if `sigma` is left out too, it may depend on
        brightness or place and be shared by channels, where the data clearly show that. "auto"
        measures its spectrum as well, as a camera's grain needs. "gaussian" means white, even and
        independent. Known noise is a `Noise`, as from `estimate_noise`; "poisson" if `y` holds
        counts, or else `Poisson(gain, offset)`; or `Correlated(spectrum)`.
    tile
        A signal with more than `tile`^2 samples in a channel is denoised in overlapping tiles of
        about that many, which share their parameters. Lower it to save memory; the least is 256.
        A 1-D signal's tiles are shorter if its transform is redundant: 67,000 samples by default.
    effort
        "fast", "normal" or "high". "fast" is for previews and large stacks: unless you name a
        transform, it averages over fewer shifts. "high" adds a second stage that finds repeating
        patterns in an image. A level that means nothing to the model or the signal does no harm.

    Returns
    -------
    Posterior
        Its `mean` is the estimate and its `std` the error bars, both with the shape and the units
        of `y`. `sample(n)` draws n clean signals. `converged` says whether the solver met its
        tolerance, and `sigma`, `noise`, `model`, `transform` and `solver` say what was used.

    Raises
    ------
    TypeError
        If `y` is not real, an argument has the wrong type, or the solver does not suit the model.
    ValueError
        If `y` is empty, has too many axes, holds an infinity or has a wholly missing channel; or if
        a name is unknown, or a number is out of its range.

    Warns
    -----
    ConvergenceWarning
        If the solver stopped before it met its tolerance. The result is then its last estimate, and
        the message says what to try.
    MissingDataWarning
        If missing samples were filled. The message counts them.
    AmbiguousInputWarning
        If the shape most likely means something else, as (2000, 2) does without `channel_axis`.
        Also if some values, such as -9999, lie so far from all others that they most likely stand
        for no data. Those come back as they were; make them NaN to have them filled.
    NoiseWarning
        If grain or streaks were left in, if what "auto" measured may be texture, or if uneven noise
        has been clipped. The message says what to try.
    SubstitutionWarning
        If the model that you gave does not suit the signal or the transform, so that another model
        or other parameters were used. The message says which.

    Examples
    --------
    >>> post = infer(np.random.default_rng(0).standard_normal(500), sigma=1.0)
    >>> post.converged, post.std.shape, post.sample(3).shape
    (True, (500,), (3, 500))
    """
    signal = Signal.of(y, channel_axis)
    return posterior_of(signal, sigma, model, transform, solver, noise, tile, effort)
