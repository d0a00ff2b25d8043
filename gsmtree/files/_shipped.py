"""The fitted models that come with the package. `make fitted` remakes them."""

import functools
from importlib import resources

from gsmtree.files._models import load_model
from gsmtree.models import Model


def cascade_photo() -> Model:
    """The cascade fitted to Train400, on orthogonal wavelets."""
    return _shipped("cascade-photo")


def former_cascade_photo() -> Model:
    """The cascade of release 0.1.0. It has no name, and is kept for the checkpoints of fits that started from it."""
    return _shipped("cascade-photo-0.1.0")


def block_tree() -> Model:
    """The block tree fitted and tuned on Train400."""
    return _shipped("block-tree")


def conditional_photo() -> Model:
    """The conditional cascade fitted to Train400."""
    return _shipped("conditional-photo")


@functools.cache
def _shipped(name: str) -> Model:
    with resources.as_file(resources.files("gsmtree") / "fitted" / f"{name}.npz") as path:
        return load_model(path)
