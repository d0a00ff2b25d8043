"""The checks of a conditional cascade's density and sampler, at nodes of one of its own draws.

At each node, proposals c_i from a heavy-tailed density q have the weights w_i = p(c_i | context) / q(c_i). Their mean
is the mass of p. The part of it that lies where p is higher than at the drawn details is uniform on 0..1, if those
were drawn from p.
"""

from typing import NamedTuple

import jax
import numpy as np
import scipy.stats
from jaxtyping import Float

from gsmtree.models import ConditionalCascade
from gsmtree.models.conditional._contexts import AXES, gain, levels_of
from gsmtree.models.conditional._mixture import Mixture, Variates
from gsmtree.models.conditional._whitening import ContextWhitening, Whitened
from gsmtree.testing._trial import Trial
from gsmtree.trees import Coefficients

_NODES = 2000
_PILOT_DRAWS = 32  # at each node, which give q its centre and covariance
_PROPOSALS = 128  # at each node
_PROPOSAL_DEGREES = 3  # of freedom
_MASS_TOLERANCE = 0.01
_STANDARD_ERRORS = 4.5


class Nodes(NamedTuple):
    """Some nodes of the finest level of a draw, with that level's whitening."""

    whitening: ContextWhitening
    whitened: Whitened
    details: Float[np.ndarray, "nodes d"]

    @classmethod
    def drawn(cls, model: ConditionalCascade, trial: Trial) -> "Nodes":
        tree = trial.tree
        mean, std = model.lowpass or (0.0, model.unit)
        rest = trial.rng.normal(mean, std, tree.shapes[0]) * gain(tree.levels - 1, AXES[trial.d])
        y = Coefficients(tree, np.zeros((tree.size, trial.d)), rest=rest)
        y = y.replace(values=model.draw_given_rest(y, trial.rng))

        *_, (_, means, details) = levels_of(y, model.unit)
        whitening = model.fitted_parts(trial.d)[1].nearest(0)
        level = whitening.level(means, details, float)
        nodes = trial.rng.choice(level.nodes, _NODES, replace=False)
        return cls(whitening, whitening.whiten(level.contexts(nodes)), np.asarray(level.details[nodes]))


def conditional_faults(model: ConditionalCascade, trial: Trial) -> dict[str, list[str]]:
    """The faults of "normalisation" and of "sampler"."""
    nodes = Nodes.drawn(model, trial)
    network, _ = model.fitted_parts(trial.d)
    mixture = jax.jit(lambda network, inputs: network.mixture(inputs, np.zeros(_NODES, int), trial.d))(
        network, nodes.whitened.inputs
    )
    proposals, log_q = _proposals(nodes, mixture, trial.rng)

    candidates = [nodes.details, *proposals]
    r, log_jacobian = map(
        np.array, zip(*(nodes.whitening.residuals(nodes.whitened, c) for c in candidates), strict=True)
    )
    log_p = np.asarray(jax.jit(jax.vmap(Mixture.log_density, (None, 0)))(mixture, r)) + log_jacobian
    weights = np.exp(log_p[1:] - log_q)
    masses = weights.mean(axis=0)
    ranks = np.mean(weights * (log_p[1:] > log_p[0]), axis=0) / masses.mean()

    faults: dict[str, list[str]] = {"normalisation": [], "sampler": []}
    if not abs(masses.mean() - 1) < _MASS_TOLERANCE + _STANDARD_ERRORS * scipy.stats.sem(masses):
        faults["normalisation"].append(f"a node's density integrates to {masses.mean():.4g} on average, not 1")
    if not abs(ranks.mean() - 0.5) < _STANDARD_ERRORS * scipy.stats.sem(ranks):
        faults["sampler"].append(f"on average {ranks.mean():.1%} of a node's mass is denser than its draw, not 50%")
    return faults


def _proposals(
    nodes: Nodes, mixture: Mixture, rng: np.random.Generator
) -> tuple[Float[np.ndarray, "proposals nodes d"], Float[np.ndarray, "proposals nodes"]]:
    """Draws from a Student's t for each node, and their log q. The model's sampler only says where to put it."""
    d = nodes.details.shape[1]
    variates = Variates.drawn(rng, mixture.nu, d, _PILOT_DRAWS, _NODES)
    r = np.asarray(jax.jit(jax.vmap(Mixture.draw, (None, 0)))(mixture, variates))
    pilot = np.asarray(nodes.whitening.details(nodes.whitened, r, np.linalg.inv(nodes.whitening.R)))
    centre = pilot.mean(axis=0)
    root = np.linalg.cholesky(np.einsum("pni,pnj->nij", pilot - centre, pilot - centre) / _PILOT_DRAWS)

    student = scipy.stats.multivariate_t(np.zeros(d), np.eye(d), df=_PROPOSAL_DEGREES)
    white = student.rvs(_PROPOSALS * _NODES, random_state=rng).reshape(-1, d)
    log_q = student.logpdf(white).reshape(_PROPOSALS, _NODES) - np.linalg.slogdet(root).logabsdet
    return centre + np.einsum("nij,pnj->pni", root, white.reshape(_PROPOSALS, _NODES, d)), log_q
