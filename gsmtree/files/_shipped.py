"""The fitted models that come with the package. `make fitted` remakes them."""

import dataclasses
import functools
from importlib import resources

from gsmtree.files._models import load_model
from gsmtree.models import BlockTree, Model
from gsmtree.transforms import Blocks


def cascade_photo() -> Model:
    """The cascade fitted to Train400, on orthogonal wavelets."""
    return _shipped("cascade-photo")


def former_cascade_photo() -> Model:
    """The cascade of release 0.1.0. It has no name, and is kept for the checkpoints of fits that started from it."""
    return _shipped("cascade-photo-0.1.0")


def block_tree() -> Model:
    """The block tree fitted and tuned on Train400."""
    return _shipped("block-tree")


@functools.cache
def full_block_tree() -> Model:
    """The same, with every eigenvector of every class, on twice the shifts."""
    model = block_tree()
    assert isinstance(model, BlockTree)
    assert model.tuned is not None
    return model.replace(tuned=dataclasses.replace(model.tuned, truncated=None), transform=Blocks())


def conditional_photo() -> Model:
    """The conditional cascade fitted to Train400."""
    return _shipped("conditional-photo")


@functools.cache
def _shipped(name: str) -> Model:
    with resources.as_file(resources.files("gsmtree") / "fitted" / f"{name}.npz") as path:
        return load_model(path)
