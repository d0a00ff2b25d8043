"""Expectation propagation's estimate of log p(y), as a function that `jit`, `grad` and `vmap` accept.

With the sites written as exp(b' x - x' J x / 2), the estimate is

    log p(y) ~ log E_prior[the product of the sites] + sum_s log Z(s)

At EP's fixed point it is stationary in the sites and in the marginals that the Z(s) are taken under. So its derivative
is taken with those held: the prior enters through the first term alone, and the likelihood and the data through Z.
That is not true of second derivatives, which are refused.
"""

from typing import NoReturn

import jax
import jax.numpy as jnp

from gsmtree.inference.gaussian._expectation_propagation import Sites, fixed_point, log_masses
from gsmtree.inference.gaussian._passes import Scalar
from gsmtree.inference.gaussian._problem import Problem
from gsmtree.inference.gaussian._tilted import Marginal

_TOLERANCE = 1e-7  # nats for each node
_MOST_SWEEPS = 100


@jax.custom_jvp
def log_evidence(problem: Problem) -> Scalar:
    """EP's estimate of log p(y) on one batch, in nats. It is NaN if the sites do not settle."""
    _, value = _solution(problem)
    return value


@log_evidence.defjvp
def _log_evidence_jvp(primals: tuple[Problem], tangents: tuple[Problem]) -> tuple[Scalar, Scalar]:
    (problem,) = primals
    q, value = _solution(problem)
    marginals = q.marginals(problem)
    _, derivative = jax.jvp(lambda problem: _with_sites_held(problem, marginals), primals, tangents)
    return value, derivative * jnp.where(jnp.isnan(value), jnp.nan, 1)


@jax.custom_jvp
def _solution(problem: Problem) -> tuple[Sites, Scalar]:
    """The q at EP's fixed point, and the estimate there."""
    q, converged = fixed_point(problem, _TOLERANCE, _MOST_SWEEPS)
    value = -problem.prior.layout.total(q.free_energy(problem))
    return q, jnp.where(converged, value, jnp.nan)


@_solution.defjvp
def _refuse_derivative(_primals: tuple[Problem], _tangents: tuple[Problem]) -> NoReturn:
    raise NotImplementedError(
        "expectation propagation gives only first derivatives of the log-likelihood; take differences of its gradient"
    )


def _with_sites_held(problem: Problem, marginals: Marginal) -> Scalar:
    """The estimate, up to terms that depend on the sites alone."""
    prior = problem.prior
    b = marginals.slope + marginals.J @ marginals.mean
    J, b = jax.tree.map(lambda values: jnp.where(prior.layout.filled, values, 0), (marginals.J, b))
    up = prior.upward(J, b)

    logdet_Q = jnp.linalg.slogdet(prior.transitions.Q).logabsdet[:, None]
    log_expected_sites = (up.quadratic - up.logdet - logdet_Q) / 2
    return prior.layout.total(log_expected_sites + log_masses(problem, marginals))
