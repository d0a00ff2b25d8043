"""Models by name."""

import pkgutil
from collections.abc import Callable
from typing import NamedTuple

from gsmtree._checks import one_of
from gsmtree.models._model import Model


class _Entry(NamedTuple):
    make: Callable[[], Model] | str
    summary: str


_REGISTRY: dict[str, _Entry] = {}


def register(name: str, make: Callable[[], Model] | str, summary: str) -> None:
    """Let `name` stand for the model that `make()` returns, wherever a model is asked for.

    `make` may be given as "module:function", which is imported on first use.
    """
    if name in _REGISTRY:
        raise ValueError(f"name {name!r} is taken by: {_REGISTRY[name].summary}")
    _REGISTRY[name] = _Entry(make, summary)


def available() -> dict[str, str]:
    """Each registered name, with a line that describes its model."""
    return {name: entry.summary for name, entry in _REGISTRY.items()}


def get(model: object) -> Model:
    """The model itself, or the one that is registered under a name."""
    if isinstance(model, Model):
        return model
    if not isinstance(model, str):
        raise TypeError(f"model must be a model such as Cascade(), or a name such as 'cascade', got {model!r}")
    make = _REGISTRY[one_of("model", model, _REGISTRY)].make
    return (pkgutil.resolve_name(make) if isinstance(make, str) else make)()
