"""Draw synthetic signals from a model."""

from typing import Any

import jax.numpy as jnp
import numpy as np
from numpy.typing import NDArray

from gsmtree import models
from gsmtree._checks import generator, shape_of, whole_number
from gsmtree.models import Model
from gsmtree.transforms import Transform, first_transform


def sample(
    model: Model | str, shape: Any, *, seed: int = 0, n: int | None = None, transform: Transform | str | None = None
) -> NDArray:
    """A signal drawn from the model. The same seed gives the same draw.

    Parameters
    ----------
    model
        A model or its name. One that has not been fitted has a low-pass rest of zero.
    shape
        A length, or (rows, columns).
    n
        Draw this many, as an array (n, *shape).
    transform
        By default the model's own, or else an orthogonal wavelet. A redundant transform keeps only the part of the
        drawn coefficients that some signal has, so its draws are weaker and nearer to Gaussian than the model.

    Returns
    -------
    float32, or float64 if JAX's x64 is on.

    Examples
    --------
    >>> sample(models.Cascade(models.Power(2), mu=0.95, gamma=1.5), 1000, n=3, transform="db4").shape
    (3, 1000)
    """
    prior, sides = models.get(model), shape_of("shape", shape)
    if len(sides) > 2:
        raise ValueError(f"shape must have 1 or 2 sides, got {sides}; pass n for several draws")
    count, rng = 1 if n is None else whole_number("n", n), generator(seed)
    basis = first_transform(transform, prior.transform, prior.default_basis).unshifted()
    dtype = jnp.result_type(float)
    blank = basis.forward(np.zeros(sides, dtype))
    mean, std = prior.lowpass or (0.0, 0.0)

    draws = np.empty((count, *sides), dtype)
    for draw in draws:
        values = prior.draw_coefficients(blank.tree, blank.d, rng).astype(dtype)
        rest = basis.rest_gain(blank) * rng.normal(mean, std, blank.rest.shape)
        draw[...] = basis.inverse(blank.replace(values=values, rest=rest))
    return draws[0] if n is None else draws
