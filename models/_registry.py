"""Models by name: the library's own, those of a call to `register`, and those of installed plug-ins."""

import functools
import pkgutil
import warnings
from collections.abc import Callable
from typing import NamedTuple, TypeAlias

from gsmtree._checks import hint_to_load, one_of
from gsmtree.models._model import Model

# A class or function that makes a model with no arguments, or its path "module:function".
Factory: TypeAlias = Callable[[], Model] | str

_ENTRY_POINT_GROUP = "gsmtree.models"


class _Entry(NamedTuple):
    make: Factory
    summary: str

    def imported(self) -> Callable[[], Model]:
        """`make` itself, imported if it was given by its path."""
        if isinstance(self.make, str):
            return pkgutil.resolve_name(self.make)
        return self.make


_REGISTRY: dict[str, _Entry] = {}


def register(name: str, make: Factory, summary: str | None = None) -> None:
    """Let a name stand for a model, wherever a model is asked for.

    An installed package does the same with an entry point in the group "gsmtree.models".

    Parameters
    ----------
    name
        A name that is not yet taken.
    make
        A class or function that returns the model when it is called with no arguments. It may be given as
        "module:function", which is imported on first use.
    summary
        The line that `available` shows. By default it is the first line of `make`'s docstring.
    """
    is_factory = isinstance(make, str) or (callable(make) and not isinstance(make, Model))
    if not (isinstance(name, str) and is_factory):
        raise TypeError(f"register takes a name, and a class or function that makes the model; got {name!r}, {make!r}")
    if name in _REGISTRY and not _is_path_into_module_of(_REGISTRY[name].make, make):
        raise ValueError(f"name {name!r} is taken by: {_REGISTRY[name].summary}")

    if not summary:
        description = make if isinstance(make, str) else (make.__doc__ or name)
        summary = description.partition("\n")[0]
    _REGISTRY[name] = _Entry(make, summary)


def available() -> dict[str, str]:
    """List the models that have a name, those of installed plug-ins included.

    Returns
    -------
    dict
        Each registered name, with a line that describes its model.
    """
    _register_plug_ins()
    return {name: entry.summary for name, entry in _REGISTRY.items()}


def get(model: Model | str) -> Model:
    """Find the model that a name stands for.

    Parameters
    ----------
    model
        One of the names that `available` lists, or a model.

    Returns
    -------
    Model
        The model that is registered under the name. A model comes back as it is.
    """
    if isinstance(model, Model):
        return model
    if not isinstance(model, str):
        message = f"model must be a model such as Cascade(), or a name such as 'cascade', got {model!r}"
        hint = hint_to_load(model)
        raise TypeError(message if hint is None else f"{message}; {hint}")
    if model not in _REGISTRY:
        one_of("model", model, available(), hint_to_load(model))  # only now are the installed plug-ins looked for

    entry = _REGISTRY[model]
    try:
        make = entry.imported()
        made = make()
    except (ImportError, AttributeError) as error:
        raise ValueError(f"model {model!r} is registered as {entry.make!r}, which fails: {error}") from error
    if not isinstance(made, Model):
        raise TypeError(f"model {model!r} is registered as {entry.make!r}, which must make a model, got {made!r}")
    return made


def import_registered() -> None:
    """Import the code behind every name, so that a model file can find its classes. A broken plug-in only warns."""
    for name in available():
        try:
            _REGISTRY[name].imported()
        except Exception as error:
            warnings.warn(f"the plug-in {name!r} cannot be imported: {error}", stacklevel=2)


def _is_path_into_module_of(registered: Factory, make: Factory) -> bool:
    """Whether a name was registered by a path into `make`'s module, which may then register it again on import."""
    module = getattr(make, "__module__", "")
    return isinstance(registered, str) and registered.startswith(f"{module}:")


@functools.cache
def _register_plug_ins() -> None:
    """Register the entry points of the installed packages, once."""
    from importlib.metadata import entry_points

    for point in entry_points(group=_ENTRY_POINT_GROUP):
        if point.name not in _REGISTRY:
            register(point.name, f"{point.module}:{point.attr or ''}", f"a plug-in: {point.value}")
            continue

        # The plug-in's own module may have taken the name, by calling `register`.
        taken_by = getattr(_REGISTRY[point.name].make, "__module__", None)
        if taken_by != point.module:
            warnings.warn(f"the plug-in {point.value} is left out, as its name {point.name!r} is taken", stacklevel=3)
