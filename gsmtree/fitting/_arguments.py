"""The arguments that `fit` and `score` share, checked before any file is read."""

import warnings
from typing import NamedTuple

from gsmtree import models
from gsmtree._checks import noise_level
from gsmtree.models import Model
from gsmtree.transforms import Transform, first_transform


class SharedArguments(NamedTuple):
    """The model and the transform as objects, and the noise level, which is None if it is to be estimated."""

    model: Model
    transform: Transform
    sigma: float | None


def check_arguments(model: Model | str, transform: Transform | str | None, sigma: float | None) -> SharedArguments:
    """Look up names, fill in defaults, and refuse what cannot be fitted or scored."""
    prior = models.get(model)
    prior.default_method(1)  # this raises for a model that has no density
    if sigma is not None:
        sigma = noise_level("sigma", sigma, "; pass None to estimate it")
    basis = first_transform(transform, prior.transform, prior.default_basis)
    prior.check_setting(basis.unshifted(), sigma)

    if prior.holds_noise and sigma != 0:
        message = (
            f"sigma={sigma} has no effect on the likelihood of {prior.label}, which describes the data themselves, "
            "noise included; leave sigma at 0, and make the noise a parameter of the model"
        )
        warnings.warn(message, stacklevel=3)
    return SharedArguments(prior, basis, sigma)
