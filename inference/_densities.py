"""A model's densities as functions that JAX can trace, for use with other optimisers and samplers."""

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike
from jaxtyping import Array, Float

from gsmtree.inference._solver import warn_unconverged
from gsmtree.inference.discrete._forest import traced_log_density
from gsmtree.inference.gaussian._evidence import log_evidence
from gsmtree.inference.gaussian._passes import TreePrior
from gsmtree.inference.gaussian._problem import Problem
from gsmtree.models import DiscreteStates, LatentGaussian, Model
from gsmtree.nodewise import Vector, whole_tree
from gsmtree.trees import Coefficients


def log_likelihood(model: Model, y: Coefficients) -> Float[Array, ""]:
    """log p(y), with the hidden variables summed or integrated out. `jit`, `grad` and `vmap` accept it.

    For discrete states it is exact. For a latent Gaussian process it is the estimate of expectation propagation, which
    has first derivatives only, and is NaN if the sites do not settle.

    Parameters
    ----------
    model
        A `DiscreteStates` model with all its parameters set, or a `LatentGaussian` one. They may be traced. A cascade's
        unset P_u is estimated from y's moments.
    y
        The coefficients, with the covariance of their noise. Their values may be traced. Every node counts, so for a
        signal's own density use a transform that does not pad it.

    Returns
    -------
    Array, shape ()
        In nats, as a density of `y.values`.

    Examples
    --------
    >>> from gsmtree import Tree, models
    >>> y = Coefficients(Tree.binary(2), [3.0, -2.0, 0.5], noise=0.25)
    >>> def of_variance(v):
    ...     return log_likelihood(models.HiddenMarkovTree(variances=[v], transitions=[[1]], root=[1]), y)
    >>> round(jax.grad(of_variance)(1.0).item(), 2)
    3.04
    """
    checked = _checked(model, y)
    if isinstance(checked, LatentGaussian):
        return _log_likelihood_of_process(checked, y)

    terms = [traced_log_density(hidden, y.values) for hidden in checked.untuned().hidden(y)]
    return jnp.stack(terms).sum()


def log_joint(model: Model, y: Coefficients, x: ArrayLike) -> Float[Array, ""]:
    """log p(y, x) of the data and the hidden variables, with all its constants. `jit`, `grad` and `vmap` accept it.

    Parameters
    ----------
    model, y
        As for `log_likelihood`.
    x
        For a latent Gaussian model, the process, of shape (nodes, `model.latent_size(d)`). For discrete states, whole
        numbers from 0: of shape (nodes, d) for a hidden Markov tree, as its `draw` gives them, and in general one for
        each node of the forests of `model.hidden(y)`, in their order.

    Returns
    -------
    Array, shape ()
        In nats. It is exact, and is minus infinity for a state that the model does not have.

    Examples
    --------
    >>> from gsmtree import Tree, models
    >>> y = Coefficients(Tree.binary(2), [3.0, -2.0, 0.5], noise=0.25)
    >>> jax.grad(log_joint, argnums=2)(models.Cascade(P_u=1.0), y, jnp.zeros((3, 1))).shape
    (3, 1)
    """
    checked = _checked(model, y)
    x = jnp.asarray(x)
    if isinstance(checked, LatentGaussian):
        return _log_joint_with_process(checked, y, x)
    return _log_joint_with_states(checked, y, x)


def _checked(model: Model, y: Coefficients) -> LatentGaussian | DiscreteStates:
    if not isinstance(model, LatentGaussian | DiscreteStates):
        got = model.label if isinstance(model, Model) else repr(model)
        raise TypeError(
            f"model must be a LatentGaussian or a DiscreteStates model, got {got}; use models.get for a name, and "
            "MixtureTree([prior], transitions=[[1]], root=[1]) for a pointwise prior. A conditional cascade's "
            "density is not traced: use gsmtree.score, or trace a Cascade"
        )
    if not isinstance(y, Coefficients):
        raise TypeError(f"y must be Coefficients, such as Wavelet().forward(signal, sigma), got {type(y).__name__}")
    if isinstance(y.values, np.ndarray) and not np.isfinite(y.values).all():
        raise ValueError("y must be finite, got NaN or infinity among its values")
    if isinstance(model, DiscreteStates) and model.unset:
        raise ValueError(f"model must have all its parameters; set {' and '.join(model.unset)}, or fit it first")
    model.default_method(y.d)  # this refuses a model that has no density
    return model


def _problem(model: LatentGaussian, y: Coefficients) -> Problem:
    """All of y's trees as one batch."""
    batch = whole_tree(y.tree)
    transitions = model.latent(y.d).transitions(y.tree, model.latent_size(y.d))
    likelihood = model.likelihood(y.summary())
    data = Vector.of(jnp.asarray(y.values, float))
    return Problem(TreePrior.on(batch, transitions), batch.by_level(likelihood), batch.by_node(data))


def _log_likelihood_of_process(model: LatentGaussian, y: Coefficients) -> Float[Array, ""]:
    estimate = _compiled_log_evidence(_problem(model, y))
    if not isinstance(estimate, jax.core.Tracer) and jnp.isnan(estimate):
        cause = "the sites did not settle, so log p(y) is NaN; check the model with gsmtree.testing.check_model"
        warn_unconverged("expectation propagation", stacklevel=3, cause=cause)
    return estimate


_compiled_log_evidence = jax.jit(log_evidence)


def _log_joint_with_process(model: LatentGaussian, y: Coefficients, x: Array) -> Float[Array, ""]:
    shape = (y.tree.size, model.latent_size(y.d))
    if x.shape != shape:
        raise ValueError(f"x must have shape {shape}, a row for each node, got {x.shape}")
    packed = whole_tree(y.tree).by_node(Vector.of(x.astype(float)))
    return _log_joint_of_batch(_problem(model, y), packed)


@jax.jit
def _log_joint_of_batch(problem: Problem, x: Vector) -> Float[Array, ""]:
    """The sum over the nodes of log p(y | x) + log N(x; A x(parent), Q)."""
    prior = problem.prior
    _, logdet_by_row = jnp.linalg.slogdet(2 * jnp.pi * prior.transitions.Q)
    return -prior.layout.total(problem.loss(x) + prior.energy(x) + logdet_by_row[:, None] / 2)


def _log_joint_with_states(model: DiscreteStates, y: Coefficients, x: Array) -> Float[Array, ""]:
    if not jnp.issubdtype(x.dtype, jnp.integer):
        raise TypeError(f"x must hold whole numbers, the states of {model.label}, got dtype {x.dtype}")
    forests = model.untuned().hidden(y)
    ends = np.cumsum([hidden.wiring.tree.size for hidden in forests])
    is_shaped_like_y = x.shape == y.values.shape and x.size == ends[-1]
    if not is_shaped_like_y and x.shape != (ends[-1],):
        like_y = f"{y.values.shape} or " if y.values.size == ends[-1] else ""
        raise ValueError(f"x must have shape {like_y}({ends[-1]},), a state for each hidden node, got {x.shape}")

    by_forest = jnp.split(x.ravel(), ends[:-1])
    terms = [traced_log_density(hidden, y.values, states) for hidden, states in zip(forests, by_forest, strict=True)]
    return jnp.stack(terms).sum()
