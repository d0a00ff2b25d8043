"""Draw synthetic signals from a model."""

import jax.numpy as jnp
import numpy as np
from numpy.typing import NDArray

from gsmtree import models
from gsmtree._checks import generator, shape_of, whole_number
from gsmtree.fitting._rest import draw_rest
from gsmtree.models import Model
from gsmtree.transforms import Transform, first_transform


def sample(
    model: Model | str,
    shape: int | tuple[int, ...] | list[int],
    *,
    seed: int = 0,
    n: int | None = None,
    transform: Transform | str | None = None,
) -> NDArray:
    """A signal drawn from the model.

    The detail coefficients are drawn on their tree, and the low-pass rest with the mean, deviation and spectrum of
    `model.lowpass`. The inverse transform makes a signal of the two.

    Parameters
    ----------
    model
        A model or its name. One that has not been fitted has a low-pass rest of zero.
    shape
        A length, or (rows, columns).
    seed
        The same seed gives the same draw.
    n
        Draw this many signals, in place of one.
    transform
        By default the model's own, or else an orthogonal wavelet. A redundant transform keeps only the part of the
        drawn coefficients that some signal has, so its draws are weaker and nearer to Gaussian than the model.

    Returns
    -------
    NDArray
        Of that shape, or (n, *shape), in the model's units. It is float32, or float64 if JAX's x64 is on.

    Examples
    --------
    >>> sample(models.Cascade(models.Power(2), mu=0.95, gamma=1.5), 1000, n=3, transform="db4").shape
    (3, 1000)
    """
    prior = models.get(model)
    sides = shape_of("shape", shape)
    if len(sides) > 2:
        raise ValueError(f"shape must have 1 or 2 sides, got {sides}; pass n for several draws")
    count = 1 if n is None else whole_number("n", n)
    rng = generator(seed)
    (rest_rng,) = rng.spawn(1)  # so that a seed gives the details that it gives on the bare tree
    basis = first_transform(transform, prior.transform, prior.default_basis).unshifted()
    prior.check_setting(basis)
    basis, _ = basis.for_fitting(sides)

    dtype = jnp.result_type(float)
    template = basis.forward(np.zeros(sides, dtype))  # it gives the tree, and the shape of the rest

    draws = np.empty((count, *sides), dtype)
    for k in range(count):
        rest = draw_rest(prior.lowpass, template, basis, rest_rng)
        details = prior.draw_given_rest(template.replace(rest=rest), rng).astype(dtype)
        draws[k] = basis.inverse(template.replace(values=details, rest=rest))

    if n is None:
        return draws[0]
    return draws
