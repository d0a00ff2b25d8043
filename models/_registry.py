"""Models by name: the library's own, those of a call to `register`, and those of installed plug-ins."""

import functools
import pkgutil
import warnings
from collections.abc import Callable
from typing import NamedTuple

from gsmtree._checks import one_of
from gsmtree.models._model import Model

_ENTRY_POINTS = "gsmtree.models"


class _Entry(NamedTuple):
    make: Callable[[], Model] | str
    summary: str

    def maker(self) -> Callable[[], Model]:
        return pkgutil.resolve_name(self.make) if isinstance(self.make, str) else self.make


_REGISTRY: dict[str, _Entry] = {}


def register(name: str, make: Callable[[], Model] | str, summary: str | None = None) -> None:
    """Let `name` stand for the model that `make()` returns, wherever a model is asked for.

    `make` may be given as "module:function", which is imported on first use. An installed package does the same with
    an entry point in the group "gsmtree.models". The summary is by default the first line of `make`'s docstring.
    """
    if not isinstance(name, str) or not (isinstance(make, str) or callable(make)) or isinstance(make, Model):
        raise TypeError(f"register takes a name, and a class or function that makes the model; got {name!r}, {make!r}")
    if name in _REGISTRY and not str(_REGISTRY[name].make).startswith(f"{getattr(make, '__module__', '')}:"):
        raise ValueError(f"name {name!r} is taken by: {_REGISTRY[name].summary}")
    _REGISTRY[name] = _Entry(make, summary or (make if isinstance(make, str) else make.__doc__ or name).split("\n")[0])


def available() -> dict[str, str]:
    """Each registered name, with a line that describes its model."""
    _register_plug_ins()
    return {name: entry.summary for name, entry in _REGISTRY.items()}


def get(model: object) -> Model:
    """The model itself, or the one that is registered under a name."""
    if isinstance(model, Model):
        return model
    if not isinstance(model, str):
        raise TypeError(f"model must be a model such as Cascade(), or a name such as 'cascade', got {model!r}")
    entry = _REGISTRY.get(model) or _REGISTRY[one_of("model", model, available())]
    try:
        made = entry.maker()()
    except (ImportError, AttributeError) as error:
        raise ValueError(f"model {model!r} is registered as {entry.make!r}, which fails: {error}") from error
    if not isinstance(made, Model):
        raise TypeError(f"model {model!r} is registered as {entry.make!r}, which must make a model, got {made!r}")
    return made


def import_registered() -> None:
    """Import the code behind every name, so that a model file can find its classes. A broken plug-in only warns."""
    for name in available():
        try:
            _REGISTRY[name].maker()
        except Exception as error:
            warnings.warn(f"the plug-in {name!r} cannot be imported: {error}", stacklevel=2)


@functools.cache
def _register_plug_ins() -> None:
    from importlib.metadata import entry_points

    for point in entry_points(group=_ENTRY_POINTS):
        if point.name not in _REGISTRY:
            register(point.name, f"{point.module}:{point.attr or ''}", f"a plug-in: {point.value}")
        elif getattr(_REGISTRY[point.name].make, "__module__", None) != point.module:  # it may also call `register`
            warnings.warn(f"the plug-in {point.value} is left out, as its name {point.name!r} is taken", stacklevel=3)
