"""The Gaussian step on a graph with cycles, by conjugate gradients.

The precision is K + L, where K = P_x^-1 + J lies on the spanning tree and L is the Laplacian of the links. The smoother
inverts K exactly, and so is the preconditioner (Sudderth, Wainwright and Willsky, 2004). It takes at most d steps for
each link, and far fewer if the links are weak or the evidence is strong.
"""

from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike
from jaxtyping import Float, Int

from gsmtree._checks import noise_level, whole_number
from gsmtree.inference._solver import warn_unconverged
from gsmtree.inference.gaussian._passes import ByNode, TreePrior
from gsmtree.inference.gaussian._smoother import checked_evidence
from gsmtree.models import MAR, Transitions
from gsmtree.nodewise import Batch, Matrix, Vector, gradient, where, whole_tree
from gsmtree.trees import Graph

_INEXACT, _MOST_STEPS = 1e-3, 200  # the tolerance for one of Newton's steps, which need not be exact


class IterativeSolution(NamedTuple):
    """What `conjugate_gradients` returns."""

    mean: Float[Array, "nodes d"]
    converged: Array
    steps: Array


class GraphPrior(TreePrior):
    """A `TreePrior` with links, whose `ends` are slots. Its covariances are the tree's, and so too large."""

    ends: Int[Array, "2 links"]
    weights: Float[Array, " links"]

    @classmethod
    def over(cls, graph: Graph, transitions: Transitions) -> tuple[Batch, "GraphPrior"]:
        """The whole graph as one batch, in which trees that are linked count as one."""
        batch = whole_tree(graph.tree)
        root = np.where(batch.layout.filled, batch.slots[graph.component[batch.node]], batch.layout.root)
        layout = eqx.tree_at(lambda layout: layout.root, batch.layout, root)
        return batch, cls(layout, batch.by_level(transitions), batch.slots[graph.links.T], graph.weights)  # type: ignore[arg-type]

    def energy(self, x: Vector) -> ByNode:
        """Each link's term goes to its first node."""
        by_node = super().energy(x)
        return by_node.ravel().at[self.ends[0]].add(self._stretch(x)).reshape(by_node.shape)

    def solve(self, J: Matrix, b: Vector, firmness: ByNode | None = None) -> tuple[Vector, ByNode, Array]:
        x, converged, _, size = self.iterate(self.upward(J, b, firmness).M, b, _INEXACT, _MOST_STEPS)
        # The product lacks r' (K + L)^-1 r, which is at most r' K^-1 r.
        return x, b @ x, jnp.where(converged, 0, size)

    def iterate(
        self, M: Matrix, b: Vector, tolerance: ArrayLike, steps: ArrayLike
    ) -> tuple[Vector, Array, Array, Array]:
        """The solution, whether its residual r fell by the factor `tolerance`, the steps taken, and r' K^-1 r."""

        def step(state: tuple) -> tuple:
            k, x, residual, size, p, Kp = state
            image = Kp + gradient(self._stretch, p)
            length = size / self.layout.total(p @ image)
            residual = residual - image * length
            z = self.solve_again(M, residual)
            new_size = self.layout.total(residual @ z)
            # K z is the residual, so K p follows from its own recurrence, and K is never applied.
            return (
                k + 1,
                x + p * length,
                residual,
                new_size,
                z + p * (new_size / size),
                residual + Kp * (new_size / size),
            )

        b = where(self.layout.filled, b, 0 * b)
        z = self.solve_again(M, b)
        size = self.layout.total(b @ z)
        goal = tolerance**2 * size
        start: tuple = 0, 0 * b, b, size, z, b
        k, x, _, size, *_ = lax.while_loop(lambda s: (s[3] > goal) & (s[0] < steps), step, start)
        # An overflow makes the goal infinite, and evidence that is not positive semi-definite can make a size negative.
        return x, jnp.isfinite(size) & (abs(size) <= goal), k, size

    def _stretch(self, x: Vector) -> Float[Array, " links"]:
        gap = x.map(lambda entry: entry.ravel()[self.ends[0]] - entry.ravel()[self.ends[1]])
        return self.weights * (gap @ gap) / 2


def conjugate_gradients(
    graph: Graph, prior: MAR, J: ArrayLike, b: ArrayLike, *, tolerance: float | None = None, max_steps: int = 5000
) -> IterativeSolution:
    """The posterior mean on a graph with cycles. J and b are the evidence at each node, as for `smooth`.

    Parameters
    ----------
    tolerance
        Stop when the residual, in the preconditioner's norm, has fallen by this factor. The default is near rounding.

    Examples
    --------
    >>> import networkx as nx
    >>> ring, seen = Graph.from_networkx(nx.cycle_graph(3), root=0), np.array([[0.0], [1.0], [0.0]])
    >>> found = conjugate_gradients(ring, MAR(1.0, Q=1.0, root=1.0), J=seen[..., None], b=8 * seen)
    >>> np.ravel(np.asarray(found.mean, float)).round(3)
    array([3., 5., 4.])
    """
    if not isinstance(graph, Graph):
        raise TypeError(f"graph must be a Graph, got {type(graph).__name__}; for a Tree, use smooth")
    J, b = checked_evidence(graph.tree, prior, J, b)
    tolerance = 10 * float(jnp.finfo(b.dtype).eps) if tolerance is None else noise_level("tolerance", tolerance)
    batch, packed = GraphPrior.over(graph, prior.transitions(graph.tree, b.shape[1]))
    result = _solve(packed, batch.node, batch.slots, J, b, tolerance, whole_number("max_steps", max_steps))
    if not isinstance(result.converged, jax.core.Tracer) and not result.converged:
        cause = ""
        if result.steps < max_steps:
            cause = "J must be positive semi-definite, and J and b finite and small enough to be squared"
        warn_unconverged("conjugate_gradients", stacklevel=2, cause=cause)
    return result


@jax.jit
def _solve(
    prior: GraphPrior, node: Array, slots: Array, J: Array, b: Array, tolerance: float, steps: int
) -> IterativeSolution:
    evidence = Vector.of(b[node])
    M = prior.upward(Matrix.of(J[node], symmetric=True), evidence).M
    mean, converged, taken, _ = prior.iterate(M, evidence, tolerance, steps)
    return IterativeSolution(mean.map(lambda entry: entry.ravel()[slots]).array(), converged, taken)
