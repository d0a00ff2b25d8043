"""Hand arrays over to JAX."""

from typing import TypeVar

import jax
import jax.numpy as jnp
import numpy as np

Values = TypeVar("Values")


def on_device(arrays: Values) -> Values:
    """Turn NumPy arrays into JAX arrays.

    Parameters
    ----------
    arrays
        Any pytree of them.

    Returns
    -------
    pytree
        Of the same structure, with its floats in JAX's working precision.
    """
    dtype = jnp.result_type(float)

    def in_working_precision(array: np.ndarray) -> np.ndarray:
        return array.astype(dtype, copy=False) if array.dtype.kind == "f" else array

    return jax.device_put(jax.tree.map(in_working_precision, arrays))
