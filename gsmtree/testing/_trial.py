"""A model made ready to be checked."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gsmtree.inference import as_method
from gsmtree.models import Model
from gsmtree.transforms import first_transform
from gsmtree.trees import Coefficients, LevelSummary, Tree


@dataclass(frozen=True, eq=False)
class Trial:
    """The model with every parameter set, and a forest that suits it, with `d` entries at a node."""

    model: Any
    tree: Tree
    d: int
    has_density: bool
    rng: np.random.Generator

    @classmethod
    def of(cls, model: Any, rng: np.random.Generator) -> Trial:
        tree, d = Tree.binary(3, roots=4000), getattr(model, "multipliers", None) or 1
        if model.transform is not None:
            blanks = (first_transform(model.transform).unshifted().forward(np.zeros(s)) for s in [(256, 256), 32_768])
            tree, d = next((y.tree, y.d) for y in blanks if _can_draw(model, y))
        try:
            model.default_method(d)
        except TypeError:
            return cls(model, tree, d, False, rng)
        if any(value is None for value in model.parameters().values()):
            unit = np.broadcast_to(np.eye(d), (tree.levels, d, d))
            model = model.initialised(LevelSummary(tree.sizes, unit, 0 * unit, 1.0))
        return cls(model, tree, d, True, rng)

    def draw(self, tree: Tree) -> NDArray:
        return np.asarray(self.model.draw_coefficients(tree, self.d, self.rng), float)

    def log_likelihood(self, y: Coefficients) -> float:
        return as_method(self.model.default_method(self.d), self.model).log_likelihood(self.model, y)


def _can_draw(model: Model, y: Coefficients) -> bool:
    """A model that was fitted to 1-D signals may refuse an image's coefficients."""
    try:
        model.draw_coefficients(y.tree, y.d, np.random.default_rng(0))
    except (ValueError, TypeError):
        return len(y.shape) == 1
    return True
