"""The fitted models that come with the package. `make fitted` remakes them."""

import functools
from importlib import resources

from gsmtree.files._models import load
from gsmtree.models import Model


@functools.cache
def cascade_photo() -> Model:
    """The cascade fitted to Train400, on orthogonal wavelets."""
    with resources.as_file(resources.files("gsmtree") / "fitted" / "cascade-photo.npz") as path:
        return load(path)
