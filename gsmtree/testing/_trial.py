"""A model made ready to be checked."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from jaxtyping import Float

from gsmtree.inference import Method, as_method
from gsmtree.models import ConditionalCascade, DiscreteStates, LatentGaussian, Model, Prior
from gsmtree.transforms import first_transform
from gsmtree.trees import Coefficients, LevelSummary, Tree

_ROOTS = 4000  # independent trees, enough for a mean over them to be steady
_IMAGE_SHAPE = (256, 256)
_SIGNAL_LENGTH = 32_768


@dataclass(frozen=True, eq=False)
class Trial:
    """What every check works with.

    Attributes
    ----------
    model
        If it has a density, every parameter is set.
    tree, d
        A forest that suits the model, and the number of entries at a node.
    has_density
        False for a rule that only shrinks.
    rng
        The source of all the checks' random numbers.
    """

    model: Model
    tree: Tree
    d: int
    has_density: bool
    rng: np.random.Generator

    @classmethod
    def of(cls, model: Model, rng: np.random.Generator) -> Trial:
        """Choose a forest for the model, and set its unset parameters as for data of unit variance."""
        tree, d = _forest_for(model)
        has_density = _has_density(model, d)

        has_unset = any(value is None for value in model.parameters().values())
        if (
            has_density
            and has_unset
            and isinstance(model, ConditionalCascade | DiscreteStates | LatentGaussian | Prior)
        ):
            identity = np.broadcast_to(np.eye(d), (tree.levels, d, d))
            summary = LevelSummary(counts=tree.sizes, second_moments=identity, noise=0 * identity, unit=1.0)
            model = model.initialised(summary)
        return cls(model, tree, d, has_density, rng)

    @property
    def method(self) -> Method:
        """The method that fits and scores the model by default."""
        return as_method(self.model.default_method(self.d), self.model)

    def draw(self, tree: Tree) -> Float[np.ndarray, "nodes d"]:
        """Clean coefficients from the model. A model that has no sampler raises a TypeError."""
        return np.asarray(self.model.draw_coefficients(tree, self.d, self.rng), float)

    def with_noise(self, clean: Float[np.ndarray, "*shape"], sigma: float) -> Float[np.ndarray, "*shape"]:
        """The values plus white Gaussian noise."""
        return clean + sigma * self.rng.standard_normal(clean.shape)

    def observe(self, clean: Float[np.ndarray, "nodes d"], noise_quantile: float) -> Coefficients:
        """A draw on `tree` as noisy coefficients. Sigma is that quantile of the draw's magnitudes, unless that is 0."""
        sigma = float(np.quantile(np.abs(clean), noise_quantile) or clean.std())
        return Coefficients(self.tree, self.with_noise(clean, sigma), sigma**2)

    def log_likelihood(self, y: Coefficients) -> float:
        """log p(y) in nats, or a lower bound on it, by the model's own engine."""
        return self.method.log_likelihood(self.model, y)


def _forest_for(model: Model) -> tuple[Tree, int]:
    """A forest and a d: those of the model's own transform, if it belongs to one."""
    if model.transform is None:
        d = getattr(model, "multipliers", None) or 1  # a cascade needs an entry for each of its multipliers
        return Tree.binary(3, roots=_ROOTS), d

    transform = first_transform(model.transform).unshifted()
    y = transform.forward(np.zeros(_IMAGE_SHAPE))
    if not _can_draw(model, y):  # a model that was fitted to 1-D signals may refuse an image's coefficients
        y = transform.forward(np.zeros(_SIGNAL_LENGTH))
    return y.tree, y.d


def _can_draw(model: Model, y: Coefficients) -> bool:
    try:
        model.draw_coefficients(y.tree, y.d, np.random.default_rng(0))
    except (ValueError, TypeError):
        return False
    return True


def _has_density(model: Model, d: int) -> bool:
    try:
        model.default_method(d)
    except TypeError:
        return False
    return True
