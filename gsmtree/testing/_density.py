"""Whether a model's density integrates to 1, and its sampler draws from it. Both go through the model's own engine."""

from collections.abc import Iterator

import numpy as np
from jaxtyping import Float

from gsmtree.inference import as_solver
from gsmtree.models import ConditionalCascade
from gsmtree.testing._conditional import conditional_faults
from gsmtree.testing._marginal import Cdf, Marginal
from gsmtree.testing._trial import Trial
from gsmtree.trees import Coefficients, Tree

_SCALAR_DRAWS = 50_000  # to compare with the distribution function
_VECTOR_DRAWS = 1000  # only to see how large the coefficients get
_MASS_TOLERANCE = 0.01
_CDF_TOLERANCE = 0.015  # chance alone exceeds it with a probability of 1e-9
_EXACT_ERROR_TOLERANCE = 0.03  # of the squared error, if inference is exact
_APPROXIMATE_ERROR_TOLERANCE = 0.3  # and if it is not
_STANDARD_ERRORS = 4.5  # allowed on top of those, for chance
_STRONG_NOISE = 1e4  # sigma over the largest draw, at which the signal no longer shows


def density_faults(trial: Trial) -> dict[str, list[str]]:
    """The faults of "normalisation", and of "sampler" if the model has one."""
    if isinstance(trial.model, ConditionalCascade):
        return conditional_faults(trial.model, trial)

    draws = _SCALAR_DRAWS if trial.d == 1 else _VECTOR_DRAWS
    try:
        clean = trial.draw(Tree.trivial(draws))
    except TypeError:
        return {"normalisation": list(_mass_faults(_mass_without_draws(trial)))}

    if trial.d > 1:
        return {
            "normalisation": list(_mass_faults(_mass_in_strong_noise(trial, clean))),
            "sampler": list(_squared_error_faults(trial)),
        }

    marginal = Marginal(trial, clean.ravel())
    cdf = marginal.cdf()
    sampler_faults = list(_cdf_faults(cdf, marginal.draws))
    if not sampler_faults and not trial.model.holds_noise:
        sampler_faults = list(_squared_error_faults(trial))
    return {"normalisation": list(_mass_faults(cdf.mass)), "sampler": sampler_faults}


def _mass_faults(mass: float) -> Iterator[str]:
    if not abs(mass - 1) < _MASS_TOLERANCE:
        yield f"the density integrates to {mass:.4g}, not 1; check its constant"


def _mass_without_draws(trial: Trial) -> float:
    """With no draws to show whether the data are counts: the integral or the sum, whichever is nearer to 1."""
    marginal = Marginal(trial, clean=np.arange(-9.5, 10))  # a guess at the coefficients' range
    masses = marginal.integrated().mass, marginal.summed().mass
    return min(masses, key=lambda mass: abs(np.nan_to_num(mass) - 1))


def _mass_in_strong_noise(trial: Trial, clean: Float[np.ndarray, "draws d"]) -> float:
    """In noise far stronger than any draw, a node's density is the noise's own times the prior's total mass."""
    sigma = _STRONG_NOISE * np.abs(clean).max()
    white = trial.rng.standard_normal((trial.tree.size, trial.d))

    noise_log_likelihood = -np.sum(white**2 + np.log(2 * np.pi * sigma**2)) / 2
    log_likelihood = trial.log_likelihood(Coefficients(trial.tree, sigma * white, sigma**2))
    return np.exp((log_likelihood - noise_log_likelihood) / trial.tree.size)


def _cdf_faults(cdf: Cdf, draws: Float[np.ndarray, " draws"]) -> Iterator[str]:
    """The Kolmogorov-Smirnov test of the draws against the density, once that is scaled to a mass of 1."""
    found = np.searchsorted(np.sort(draws), cdf.points, side="right") / len(draws)
    wanted = cdf.values / (cdf.mass or 1)
    worst = np.argmax(np.abs(found - wanted))
    if abs(found[worst] - wanted[worst]) > _CDF_TOLERANCE:
        yield (
            f"{found[worst]:.1%} of the draws lie below {cdf.points[worst]:.3g}, "
            f"but {wanted[worst]:.1%} of the density; "
            "check the sampler, that the density is symmetric if it is a Prior's, and each parameter's unit"
        )


def _squared_error_faults(trial: Trial) -> Iterator[str]:
    """On draws from the model, the estimate's squared error has the same mean as the posterior variance."""
    clean = trial.draw(trial.tree)
    y = trial.observe(clean, noise_quantile=0.75)

    # Newton's posterior is centred on a mode, so a latent Gaussian model is solved as it is fitted.
    method = trial.model.default_method(trial.d)
    solver = method if method in ("grid", "ep", "variational") else trial.model.default_solver
    posterior = as_solver(solver).solve(trial.model, y)
    variances = posterior.variance_along(np.eye(trial.d)).sum(axis=1)
    squared_errors = ((posterior.mean - clean) ** 2).sum(axis=1)

    # Trees are independent, so the spread between them gives the standard error of the total.
    excess_by_tree = np.bincount(trial.tree.root, squared_errors - variances) / variances.sum()
    excess = excess_by_tree.sum()
    standard_error = excess_by_tree.std() * len(excess_by_tree) ** 0.5

    tolerance = _EXACT_ERROR_TOLERANCE if trial.method.exact else _APPROXIMATE_ERROR_TOLERANCE
    if not abs(excess) < tolerance + _STANDARD_ERRORS * standard_error:
        yield f"on draws from a tree, the squared error is {1 + excess:.3g} times what the posterior expects"
