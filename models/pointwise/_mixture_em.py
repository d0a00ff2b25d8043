"""EM for a mixture of Gaussians of mean 0 under standard normal noise (Boubchir, Fadili and Bloyet, 2004).

Component j has the weight P_j and the clean variance v_j. The means are over a histogram of the subband:

    E-step    r_j(t) is proportional to P_j N(t; 0, 1 + v_j)
    M-step    P_j = mean(r_j)
              v_j = max(mean(r_j t^2) / P_j - 1, 0)

The "- 1" takes the noise off. The paper leaves it in, and so counts the noise twice.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.nn import sigmoid, softplus
from jaxtyping import Array, Bool, Float

from gsmtree.models._parameters import Parameter
from gsmtree.models._spaces import floored_log
from gsmtree.models.pointwise._quadrature import LOG_ROOT_2PI
from gsmtree.models.pointwise._subband import Subband

_EM_STEPS = 100
_LEAST_WEIGHT = 1e-12  # so that a component with no data has a variance


def log_joints(
    log_P: Float[Array, " components"], log_v: Float[Array, " components"], t: Float[Array, "*t"]
) -> Float[Array, "*t components"]:
    """log(P_j N(t; 0, 1 + v_j)) for each component j."""
    log_noisy_variance = softplus(log_v)  # log(1 + v)
    precision = sigmoid(-log_v)  # 1 / (1 + v)
    return log_P - log_noisy_variance / 2 - t[..., None] ** 2 * precision / 2 - LOG_ROOT_2PI


def fit_by_em(
    band: Subband,
    *,
    given_P: Parameter | None,
    given_v: Parameter | None,
    initial_P: Parameter,
    initial_v: Parameter,
    first_is_spike: bool = False,
) -> tuple[Float[Array, " components"], Float[Array, " components"]]:
    """The weights P and the variances v that suit a subband.

    Those that are given are held, and the others move from their initial values. A spike keeps its variance of 0.
    """
    P = initial_P if given_P is None else given_P
    v = initial_v if given_v is None else given_v

    is_P_free = given_P is None
    is_v_free = np.full(np.shape(v), given_v is None)
    if first_is_spike:
        is_v_free[0] = False

    t, counts = band.histogram
    return _em(t, counts, P, v, is_P_free, is_v_free)


@jax.jit
def _em(
    t: Float[Array, " bins"],
    counts: Float[Array, " bins"],
    P: Float[Array, " components"],
    v: Float[Array, " components"],
    is_P_free: Bool[Array, ""],
    is_v_free: Bool[Array, " components"],
) -> tuple[Float[Array, " components"], Float[Array, " components"]]:
    def step(_: Array, mixture: tuple[Array, Array]) -> tuple[Array, Array]:
        P, v = mixture
        responsibilities = jax.nn.softmax(log_joints(floored_log(P), floored_log(v), t))
        shares = responsibilities * (counts / counts.sum())[:, None]  # of the subband, by bin and component

        new_P = jnp.maximum(shares.sum(axis=0), _LEAST_WEIGHT)
        new_v = jnp.maximum(t**2 @ shares / new_P - 1, 0)
        return jnp.where(is_P_free, new_P, P), jnp.where(is_v_free, new_v, v)

    return lax.fori_loop(0, _EM_STEPS, step, (P.astype(float), v.astype(float)))
