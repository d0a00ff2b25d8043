"""What the iterative solvers work on, and what they find.

The model has a Gaussian prior N(0, P_x) on the latent x, and each node's data y depend on that
node's x alone. So, up to a constant, -log p(x | y) is

    f(x) = sum_s l(x(s)) + x' P_x^-1 x / 2,    l(x) = -log p(y | x)

l is called the loss, and the second term the prior's energy. A `Problem` holds both for one batch
of trees. A solver approximates the posterior exp(-f) by a Gaussian q(x), which is a `GaussianApproximation`.
"""

from abc import abstractmethod
from collections.abc import Callable
from typing import NamedTuple, TypeVar, TypeVarTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from gsmtree.inference.gaussian._cubature import expectation
from gsmtree.inference.gaussian._passes import ByNode, TreePrior
from gsmtree.models import NodeLikelihood
from gsmtree.nodewise import Matrix, Vector, gradient_and_hessian, map_nodes, square_root

Result = TypeVar("Result")
Inputs = TypeVarTuple("Inputs")

_ROUNDING_EPSILONS = 8  # about the most that rounding puts into a loss, relative to its size


class Expansion(NamedTuple):
    """Each node's loss at some x, with its gradient g and its Hessian W there."""

    loss: ByNode
    g: Vector
    W: Matrix


class Problem(eqx.Module):
    """One batch of trees: the prior on x, each row's likelihood, and each node's data."""

    prior: TreePrior
    likelihood: NodeLikelihood
    y: Vector

    def at_nodes(self, function: Callable[[NodeLikelihood, Vector, *Inputs], Result], *inputs: *Inputs) -> Result:
        """`function(likelihood, y, *inputs)` at every node."""
        return map_nodes(function, self.prior.layout, self.likelihood, self.y, *inputs)

    def loss(self, x: Vector) -> ByNode:
        """l(x) at each node, in nats."""
        return self.at_nodes(lambda likelihood, y, x: likelihood.loss(x, y), x)

    def expand_loss(self, x: Vector) -> Expansion:
        """The Taylor expansion of each node's loss about x, to second order, by autodiff."""

        def node(likelihood: NodeLikelihood, y: Vector, x: Vector) -> Expansion:
            loss = likelihood.loss(x, y)
            g, W = gradient_and_hessian(lambda x: likelihood.loss(x, y), x)
            return Expansion(loss, g, W)

        return self.at_nodes(node, x)

    @jax.jit
    def start(self) -> Vector:
        """The model's first guess of x, which may have fewer entries than y."""
        d = self.prior.transitions.A.shape[-1]
        return self.at_nodes(lambda likelihood, y: Vector(likelihood.start(y).entries[:d]))

    def full(self, value: float) -> ByNode:
        """The same value at every node. Unlike `jnp.full`, it compiles nothing."""
        shape = self.prior.layout.filled.shape
        return jax.device_put(np.full(shape, value, jnp.result_type(float)))


class GaussianApproximation(eqx.Module):
    """A solver's Gaussian approximation q(x) to the posterior on one batch."""

    mean: eqx.AbstractVar[Vector]

    @abstractmethod
    def conditional_covariance(self, problem: Problem) -> Matrix:
        """M, each node's covariance given its parent. The downward pass turns it into the rest."""

    def average(
        self,
        problem: Problem,
        M: Matrix,
        function: Callable[[NodeLikelihood, Vector, Vector, *Inputs], Result],
        *inputs: *Inputs,
    ) -> Result:
        """At each node, the posterior expectation over x of `function(likelihood, y, x, *inputs)`."""

        def node(likelihood: NodeLikelihood, y: Vector, mean: Vector, C: Matrix, inputs: tuple[*Inputs]) -> Result:
            return expectation(lambda x, _z: function(likelihood, y, x, *inputs), mean, square_root(C))

        C = problem.prior.covariances(M).C
        return problem.at_nodes(node, self.mean, C, inputs)

    def estimate(self, problem: Problem) -> Vector:
        """The estimate of the clean coefficients: their mean given x, averaged over x."""

        def change_from_y(likelihood: NodeLikelihood, y: Vector, x: Vector) -> Vector:
            c_mean, _ = likelihood.moments(x, y)
            return c_mean - y

        # Averaging the change keeps a large y that is not shrunk exactly as it is.
        return problem.y + self.average(problem, self.conditional_covariance(problem), change_from_y)


def rounding_error(loss: ByNode) -> ByNode:
    """About the most that rounding puts into each node's loss, in nats."""
    return _ROUNDING_EPSILONS * jnp.finfo(loss.dtype).eps * (1 + abs(loss))
