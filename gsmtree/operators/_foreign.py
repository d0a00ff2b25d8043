"""A user's own operator: a matrix, anything with `matvec` and `rmatvec`, or a linear JAX function.

It is tried on random vectors x and u before it is trusted. It must be linear, and its adjoint must satisfy

    <H x, u> = <x, H' u>
"""

import math
from collections.abc import Callable
from typing import Protocol, TypeAlias, runtime_checkable

import jax
import jax.numpy as jnp
import numpy as np
import scipy.sparse
import scipy.sparse.linalg
from jaxtyping import Array, Inexact
from numpy.typing import ArrayLike

from gsmtree.operators._operator import (
    Data,
    LinearMap,
    Observation,
    Shape,
    Unknowns,
    as_pairs,
    from_pairs,
    real_and_imaginary,
)
from gsmtree.signals import Signal

_Vector = Inexact[np.ndarray, " size"]
_Product = Callable[[_Vector], ArrayLike]

_TRIALS = 3
_TOLERANCE = 1e-3  # of both checks, as a fraction of the usual size of what is compared; float32 needs far less


@runtime_checkable
class Products(Protocol):
    """An operator on flat vectors, as SciPy and PyLops make them."""

    def matvec(self, x: _Vector, /) -> ArrayLike:
        """H x."""

    def rmatvec(self, u: _Vector, /) -> ArrayLike:
        """H' u."""


Foreign: TypeAlias = (
    Products | Callable[[Array], Array] | np.ndarray | Array | scipy.sparse.sparray | scipy.sparse.spmatrix
)


def foreign_observation(operator: Foreign, y: ArrayLike, channel_axis: int | None, shape: Shape | None) -> Observation:
    """Check a user's operator, by itself and against the data.

    It acts on each channel in turn, unless `shape` has three axes: it then acts on all of x, whose channels
    are on `channel_axis`.
    """
    if isinstance(operator, np.ndarray | jax.Array) or scipy.sparse.issparse(operator):
        operator = _as_products(operator)
    if not isinstance(operator, Products) and not callable(operator):
        raise TypeError(
            "operator must be Blur, Downsample, FourierSamples, a matrix, a linear JAX function, or have matvec and "
            f"rmatvec, got {type(operator).__name__}"
        )

    acts_on_all = shape is not None and len(shape) == 3
    real, imaginary = real_and_imaginary(np.ravel(y), None) if acts_on_all else real_and_imaginary(y, channel_axis)
    shape = _implied_shape(operator, real) if shape is None else shape
    matvec, rmatvec = _products_of(operator, shape)

    H = _Foreign(matvec, rmatvec, shape, _axis_of_channels(shape, channel_axis))
    H.check(data_size=real.channels[0].size)
    data = real.channels.reshape(len(real.channels), -1)
    if H.is_complex:
        data = as_pairs(data, imaginary.channels.reshape(data.shape))
    elif np.nan_to_num(imaginary.channels).any():
        raise TypeError("y must be real, as this operator's results are, got complex numbers")
    return Observation(H, data, real, is_signal=False)


class _Foreign(LinearMap):
    """Its data have the shape (channels, size), with a last axis of 2 if they are complex."""

    def __init__(self, matvec: _Product, rmatvec: _Product, shape: Shape, channel_axis: int | None) -> None:
        self._matvec = matvec
        self._rmatvec = rmatvec
        self._shape = shape
        self._channel_axis = channel_axis
        self.sides = tuple(side for axis, side in enumerate(shape) if axis != channel_axis)
        self.channels = None if channel_axis is None else shape[channel_axis]
        self.is_complex = np.iscomplexobj(matvec(np.ones(math.prod(shape))))

    def forward(self, x: Unknowns) -> Data:
        if self._channel_axis is not None:
            x = np.moveaxis(x, 0, self._channel_axis)[None]
        values = np.stack([np.array(self._matvec(part.flatten())).ravel() for part in x])
        if self.is_complex:
            values = np.stack([values.real, values.imag], axis=-1)
        return values.astype(float)

    def adjoint(self, u: Data) -> Unknowns:
        values = from_pairs(u) if self.is_complex else u
        parts = [np.array(self._rmatvec(part.copy())).real for part in values]
        if parts[0].size != math.prod(self._shape):
            raise ValueError(f"the operator's rmatvec must give a signal of shape {self._shape}, got {parts[0].shape}")
        x = np.reshape(parts, (-1, *self._shape)).astype(float)
        return x if self._channel_axis is None else np.moveaxis(x[0], self._channel_axis, 0)

    def check(self, data_size: int) -> None:
        """Refuse an operator that does not fit the data, is not linear, or has a wrong adjoint."""
        rng = np.random.default_rng(0)
        for _ in range(_TRIALS):
            x, other = rng.standard_normal((2, self.channels or 1, *self.sides))
            Hx = self.forward(x)
            _check_result(Hx, data_size)

            departure = self.forward(3 * x - other) - (3 * Hx - self.forward(other))
            if not np.linalg.norm(departure) <= _TOLERANCE * np.linalg.norm(Hx):
                raise ValueError("operator must be linear, but H(3a - b) is not 3 H(a) - H(b) for random a and b")

            u = rng.standard_normal(Hx.shape)
            by_matvec = np.vdot(Hx, u)
            by_rmatvec = np.vdot(x, self.adjoint(u))
            if not abs(by_matvec - by_rmatvec) <= _TOLERANCE * np.linalg.norm(Hx):
                raise ValueError(
                    "the operator's rmatvec must be the adjoint of its matvec, but for random x and u, "
                    f"<matvec(x), u> is {by_matvec:.6g} and <x, rmatvec(u)> is {by_rmatvec:.6g}; look for a flip, a "
                    "conjugate, a factor or a border that differs, or give a JAX function, whose adjoint is derived"
                )


def _check_result(Hx: Data, data_size: int) -> None:
    if Hx.shape[1] != data_size:
        raise ValueError(f"y must hold the {Hx.shape[1]} values that the operator gives, got {data_size}")
    if not np.isfinite(Hx).all():
        raise ValueError("operator must be linear and give finite values, got NaN or infinity for a random signal")
    if not Hx.any():
        raise ValueError("operator must measure something, but gives only zeros")


def _as_products(matrix: np.ndarray | Array | scipy.sparse.sparray | scipy.sparse.spmatrix) -> Products:
    if matrix.ndim != 2:
        raise ValueError(f"operator must be a matrix of two axes, got shape {matrix.shape}; for a kernel, use Blur")
    return scipy.sparse.linalg.aslinearoperator(matrix if scipy.sparse.issparse(matrix) else np.asarray(matrix))


def _columns_of(operator: Foreign) -> int | None:
    """The size of the signals that an operator takes, if it says so."""
    shape: Shape = getattr(operator, "shape", ())
    return int(shape[1]) if len(shape) == 2 else None


def _implied_shape(operator: Foreign, y: Signal) -> Shape:
    """The shape that a PyLops operator names; or else the data's own, if it may be."""
    dims = tuple(getattr(operator, "dims", ()))
    if len(dims) == 2:
        return dims
    columns = _columns_of(operator)
    if columns not in (None, math.prod(y.sides)):
        raise ValueError(
            f"shape must be given for this operator, which takes {columns} samples: pass shape=(rows, columns) for "
            f"an image, or shape={columns} for a 1-D signal"
        )
    return y.sides


def _axis_of_channels(shape: Shape, channel_axis: int | None) -> int | None:
    """The axis of `shape` that holds channels, if it has one."""
    if len(shape) <= 2:
        return None
    return Signal.of(np.zeros(shape, bool), channel_axis, "shape").channel_axis


def _products_of(operator: Foreign, shape: Shape) -> tuple[_Product, _Product]:
    """`matvec` and `rmatvec`, for flat vectors."""
    if not isinstance(operator, Products):
        assert callable(operator)
        return _derived_products(operator, shape)

    columns = _columns_of(operator)
    if columns not in (None, math.prod(shape)):
        raise ValueError(f"shape must hold the {columns} samples that the operator takes, got {shape}")

    def rmatvec(u: _Vector) -> ArrayLike:
        try:
            return operator.rmatvec(u)
        except NotImplementedError as error:
            raise TypeError("operator must define rmatvec, the adjoint of its matvec") from error

    return operator.matvec, rmatvec


def _derived_products(function: Callable[[Array], Array], shape: Shape) -> tuple[_Product, _Product]:
    """A linear function is its own derivative, so JAX's pull-back is its transpose."""

    def on_flat(x: Array) -> Array:
        return jnp.ravel(function(x.reshape(shape)))

    zero = jnp.zeros(math.prod(shape))
    try:
        result = jax.eval_shape(on_flat, zero)
    except (TypeError, ValueError, IndexError) as error:
        reason = str(error).partition("\n")[0]
        raise TypeError(
            f"operator must be a function that JAX can trace on a signal of shape {shape}, or else have matvec and "
            f"rmatvec; pass shape if the signal has another. It raised: {reason}"
        ) from error

    def rmatvec(u: Array) -> Array:
        _, transpose = jax.vjp(on_flat, zero)
        return transpose(jnp.conj(u).astype(result.dtype))[0]

    return jax.jit(on_flat), jax.jit(rmatvec)
