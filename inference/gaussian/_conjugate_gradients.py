"""The Gaussian solve on a graph with cycles, by preconditioned conjugate gradients.

The graph is a spanning tree plus links. A link (s, t) adds weight |x(s) - x(t)|^2 / 2 to the
energy, so the mean solves

    (K + L) x = b,    K = P_x^-1 + J

where K lies on the tree and L is the Laplacian of the links. The smoother inverts K exactly, and so
is the preconditioner (Sudderth, Wainwright and Willsky, 2004). With the residual r, the search
direction p, z = K^-1 r and rho = r' z, a step is

    alpha = rho / p' (K + L) p,    x += alpha p,    r -= alpha (K + L) p
    beta = new rho / old rho,      p = z + beta p

It takes at most d steps for each link, and far fewer if the links are weak or the evidence strong.
"""

from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.typing import ArrayLike
from jaxtyping import Array, Bool, Float, Int

from gsmtree._checks import noise_level, whole_number
from gsmtree.inference._solver import warn_unconverged
from gsmtree.inference.gaussian._passes import ByNode, Scalar, Solution, TreePrior
from gsmtree.inference.gaussian._smoother import checked_evidence
from gsmtree.models import MAR, Transitions
from gsmtree.nodewise import Batch, Matrix, Vector, gradient, where, whole_tree
from gsmtree.trees import Graph

_NEWTON_TOLERANCE = 1e-3  # a solve for one of Newton's steps need not be exact
_NEWTON_MAX_STEPS = 200  # what such a solve then still lacks is counted in Newton's gap
_DEFAULT_TOLERANCE = 10  # in epsilons of the working precision


class IterativeSolution(NamedTuple):
    """What `conjugate_gradients` returns.

    Attributes
    ----------
    mean : (nodes, d)
        The posterior mean, or the last estimate of it.
    converged
        Whether the residual met the tolerance.
    steps
        The number of steps taken.
    """

    mean: Float[Array, "nodes d"]
    converged: Bool[Array, ""]
    steps: Int[Array, ""]


class _State(NamedTuple):
    """The state of conjugate gradients, in the symbols above. Kp is K p."""

    steps: Int[Array, ""]
    x: Vector
    r: Vector
    rho: Scalar
    p: Vector
    Kp: Vector


class GraphPrior(TreePrior):
    """A `TreePrior` with links. Its covariances are those of the tree alone, and so too large.

    Attributes
    ----------
    ends
        The flat slots of the two nodes that each link joins.
    weights
        The precision that each link puts on the difference between its ends.
    """

    ends: Int[Array | np.ndarray, "2 links"]
    weights: Float[Array | np.ndarray, " links"]

    @classmethod
    def over(cls, graph: Graph, transitions: Transitions) -> tuple[Batch, "GraphPrior"]:
        """The whole graph as one batch, and the prior on it."""
        batch = whole_tree(graph.tree)

        # Trees that are linked count as one, so that they share a line search.
        component_root = batch.slots[graph.component[batch.node]]
        root = np.where(batch.layout.filled, component_root, batch.layout.root)
        layout = eqx.tree_at(lambda layout: layout.root, batch.layout, root)

        ends = batch.slots[graph.links.T]
        return batch, cls(layout, batch.by_level(transitions), ends, graph.weights)

    def energy(self, x: Vector) -> ByNode:
        """The tree's energy, with each link's energy added at its first node."""
        by_node = super().energy(x)
        with_links = by_node.ravel().at[self.ends[0]].add(self._link_energy(x))
        return with_links.reshape(by_node.shape)

    def solve(self, J: Matrix, b: Vector, curvature_floor: ByNode | None = None) -> Solution:
        """Solve (K + L) x = b, well enough for one of Newton's steps."""
        M = self.upward(J, b, curvature_floor).M
        end, converged = self.iterate(M, b, _NEWTON_TOLERANCE, _NEWTON_MAX_STEPS)
        # b' x is too small by r' (K + L)^-1 r, which is at most rho = r' K^-1 r.
        return Solution(end.x, b @ end.x, quadratic_error=jnp.where(converged, 0, end.rho))

    def iterate(self, M: Matrix, b: Vector, tolerance: float, max_steps: int) -> tuple[_State, Array]:
        """Run conjugate gradients from x = 0, with the M that the upward pass found for K.

        It returns the last state, and whether sqrt(rho) fell by the factor `tolerance`.
        """
        b = where(self.layout.filled, b, 0 * b)
        z = self.solve_again(M, b)
        rho = self.layout.total(b @ z)
        goal = tolerance**2 * rho

        def is_unfinished(state: _State) -> Array:
            return (state.rho > goal) & (state.steps < max_steps)

        def step(state: _State) -> _State:
            product = state.Kp + gradient(self._link_energy, state.p)  # (K + L) p
            alpha = state.rho / self.layout.total(state.p @ product)
            x = state.x + state.p * alpha
            r = state.r - product * alpha

            z = self.solve_again(M, r)
            rho = self.layout.total(r @ z)
            beta = rho / state.rho
            p = z + state.p * beta
            Kp = r + state.Kp * beta  # as K z = r, so K itself is never applied
            return _State(state.steps + 1, x, r, rho, p, Kp)

        start = _State(steps=jnp.asarray(0), x=0 * b, r=b, rho=rho, p=z, Kp=b)
        end = lax.while_loop(is_unfinished, step, start)

        # An overflow makes the goal infinite, and an indefinite J can make rho negative.
        converged = jnp.isfinite(end.rho) & (abs(end.rho) <= goal)
        return end, converged

    def _link_energy(self, x: Vector) -> Float[Array, " links"]:
        """Each link's term of x' L x / 2."""
        difference = x.map(lambda entry: entry.ravel()[self.ends[0]] - entry.ravel()[self.ends[1]])
        return (difference @ difference) * self.weights / 2


def conjugate_gradients(
    graph: Graph,
    prior: MAR,
    J: ArrayLike,
    b: ArrayLike,
    *,
    tolerance: float | None = None,
    max_steps: int = 5000,
) -> IterativeSolution:
    """The posterior mean of a MAR process on a graph with cycles.

    Parameters
    ----------
    graph
        A spanning tree, and the weighted links that close its cycles.
    prior
        The process that runs down the spanning tree.
    J : (nodes, d, d)
        The precision of each node's evidence, as for `smooth`. It must be positive semi-definite.
    b : (nodes, d)
        The linear term of each node's evidence.
    tolerance
        Stop when the residual, in the preconditioner's norm, has fallen by this factor. The default
        is near rounding.
    max_steps
        Stop after this many steps, with a `ConvergenceWarning`.

    Returns
    -------
    IterativeSolution
        The mean, whether it converged, and the number of steps.

    Examples
    --------
    >>> import networkx as nx
    >>> ring = Graph.from_networkx(nx.cycle_graph(3), root=0)
    >>> seen = np.array([[0.0], [1.0], [0.0]])
    >>> found = conjugate_gradients(ring, MAR(1.0, Q=1.0, root=1.0), J=seen[..., None], b=8 * seen)
    >>> np.ravel(np.asarray(found.mean, float)).round(3)
    array([3., 5., 4.])
    """
    if not isinstance(graph, Graph):
        raise TypeError(f"graph must be a Graph, got {type(graph).__name__}; for a Tree, use smooth")
    J, b = checked_evidence(graph.tree, prior, J, b)
    if tolerance is None:
        tolerance = _DEFAULT_TOLERANCE * float(jnp.finfo(b.dtype).eps)
    tolerance = noise_level("tolerance", tolerance)
    max_steps = whole_number("max_steps", max_steps)

    batch, graph_prior = GraphPrior.over(graph, prior.transitions(graph.tree, b.shape[1]))
    result = _solve(graph_prior, batch.node, batch.slots, J, b, tolerance, max_steps)

    is_traced = isinstance(result.converged, jax.core.Tracer)
    if not is_traced and not result.converged:
        cause = ""
        if result.steps < max_steps:
            cause = "J must be positive semi-definite, and J and b finite and small enough to be squared"
        warn_unconverged("conjugate_gradients", stacklevel=2, cause=cause)
    return result


@jax.jit
def _solve(
    prior: GraphPrior,
    node: Int[Array, "rows width"],
    slots: Int[Array, " nodes"],
    J: Float[Array, "nodes d d"],
    b: Float[Array, "nodes d"],
    tolerance: float,
    max_steps: int,
) -> IterativeSolution:
    """Pack the evidence by the batch's `node`, solve, and unpack the mean by its `slots`."""
    packed_b = Vector.of(b[node])
    packed_J = Matrix.of(J[node], symmetric=True)
    M = prior.upward(packed_J, packed_b).M
    end, converged = prior.iterate(M, packed_b, tolerance, max_steps)
    mean = end.x.map(lambda entry: entry.ravel()[slots]).array()
    return IterativeSolution(mean, converged, end.steps)
