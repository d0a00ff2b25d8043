"""Operations that treat each node apart from the others: selection and derivatives."""

from collections.abc import Callable
from typing import TypeVar

import jax
import jax.numpy as jnp
from jax.typing import ArrayLike

from gsmtree.nodewise._algebra import Entry, Matrix, Vector

Values = TypeVar("Values")


def where(condition: ArrayLike, a: Values, b: Values) -> Values:
    """Choose between two values, node by node.

    Parameters
    ----------
    condition : (*nodes,)
        True at the nodes that take `a`.
    a, b
        Vectors, matrices, or any two like pytrees of arrays over nodes.

    Returns
    -------
    pytree
        `a` where the condition holds, and `b` elsewhere.
    """
    return jax.tree.map(lambda u, v: jnp.where(condition, u, v), a, b)


def computed_once(entry: Entry) -> Entry:
    """Mark a value as worth keeping in memory.

    XLA repeats cheap arithmetic for every result that uses it, but never a division. So this
    divides by 1, in a way that the compiler cannot see through.

    Parameters
    ----------
    entry : (*nodes,)
        A value that several results use.

    Returns
    -------
    Array, shape (*nodes,)
        The same value.
    """
    return entry / jnp.where(jnp.isnan(entry), entry, 1)


def gradient(loss: Callable[[Vector], Entry], x: Vector) -> Vector:
    """The gradient of a sum of terms, by autodiff.

    Parameters
    ----------
    loss
        It maps x to an array of terms, usually one for each node.
    x
        Where to differentiate.

    Returns
    -------
    Vector
        The gradient of `loss(x).sum()`. If each node's term depends on its own x alone, this is
        each node's gradient of its own term.
    """
    return jax.grad(lambda x: loss(x).sum())(x)


def value_and_gradient(loss: Callable[[Vector], Entry], x: Vector) -> tuple[Entry, Vector]:
    """The terms `loss(x)`, and their `gradient`, from one pass."""
    value, loss_vjp = jax.vjp(loss, x)
    (g,) = loss_vjp(jnp.ones_like(value))
    return value, g


def gradient_and_hessian(loss: Callable[[Vector], Entry], x: Vector) -> tuple[Vector, Matrix]:
    """Each node's gradient and Hessian of its own loss, by autodiff.

    Parameters
    ----------
    loss
        It maps x to each node's loss, which must depend on that node's x alone.
    x
        Where to differentiate.

    Returns
    -------
    gradient : Vector
        The d first derivatives.
    hessian : Matrix
        The d x d second derivatives, stored as symmetric.
    """
    gradient_at = jax.jit(lambda x: gradient(loss, x), inline=True)  # traced once for all columns

    def gradient_and_column(j: int) -> tuple[Vector, Vector]:
        # Varying one entry alone, in place of a one-hot tangent, lets JAX drop the zero terms.
        def with_entry(value: Entry) -> Vector:
            entries = list(x)
            entries[j] = value
            return gradient_at(Vector(entries))

        return jax.jvp(with_entry, (x[j],), (jnp.ones_like(x[j]),))

    columns = []
    gradients = []
    for j in range(len(x)):
        g, column = gradient_and_column(j)
        gradients.append(g)
        columns.append(column)

    return gradients[0], Matrix.build(len(x), lambda i, j: columns[i][j], symmetric=True)
