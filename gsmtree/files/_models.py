"""Model files. An object is stored as its class's name and its fields, and comes back through the class's constructor.

The name is only looked up among the models, nonlinearities and transforms that are already defined, or that come with
a registered model. Nothing is imported or evaluated on a file's word.
"""

import dataclasses
import os
from collections.abc import Iterator
from typing import Any

import jax
import numpy as np
from numpy.typing import NDArray

from gsmtree.files._archive import read_archive, write_archive
from gsmtree.files._whole import FileError
from gsmtree.models import MAR, BlockFilters, Model, Nonlinearity, Scaled, import_registered
from gsmtree.transforms import Transform

_VERSION = 1
_STORABLE = (Model, Nonlinearity, MAR, BlockFilters, Transform)


def save(model: Model, path: str | os.PathLike) -> None:
    """Write a model, with its transform, to a .npz file that holds no pickle. The file is written whole or not at all.

    Examples
    --------
    >>> import tempfile
    >>> from gsmtree import models
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     save(models.Cascade(mu=0.8), f"{folder}/prior.npz")
    ...     load(f"{folder}/prior.npz").mu
    0.8
    """
    if not isinstance(model, Model):
        raise TypeError(f"model must be a model, such as the .model of a fit, got {type(model).__name__}")
    description, arrays = describe(model)
    try:
        _build(description, arrays)
    except TypeError as error:
        raise TypeError(
            f"model could not be loaded again: each class must take its fields by name ({error})"
        ) from error
    write_archive(path, "model", _VERSION, {"model": description}, arrays)


def load(path: str | os.PathLike) -> Model:
    """Read a model that `save` wrote. A damaged, foreign or newer file raises a ValueError that says which."""
    header, arrays = read_archive(path, "model", _VERSION)
    try:
        model = _build(header["model"], arrays)
    except FileError as error:
        raise FileError(f"{path}: {error}") from error
    except (LookupError, ValueError, TypeError, AttributeError, RecursionError) as error:
        raise FileError(f"{path}: the file is damaged ({error})") from error
    if not isinstance(model, Model) or not isinstance(model.transform, Transform | str | None):
        raise FileError(f"{path}: the file is damaged (it holds no whole model)")
    return model


def describe(thing: Any) -> tuple[Any, dict[str, NDArray]]:
    """A model as JSON values, and the arrays that those refer to."""
    arrays: dict[str, NDArray] = {}

    def encode(value: Any, where: str) -> Any:
        if isinstance(value, Scaled):
            raise TypeError("a plain function cannot be stored as h; write it as a subclass of models.Nonlinearity")
        if isinstance(value, _STORABLE):
            names = [field.name for field in dataclasses.fields(value)]  # type: ignore[arg-type]
            return {
                "class": _name(type(value)),
                "fields": {n: encode(getattr(value, n), f"{where}.{n}") for n in names},
            }
        if isinstance(value, np.ndarray | np.generic | jax.Array):
            if not value.ndim:
                return value.item()
            arrays[where] = np.asarray(value)
            return {"array": where}
        if isinstance(value, tuple | list):
            return [encode(item, f"{where}.{k}") for k, item in enumerate(value)]
        if value is None or isinstance(value, bool | int | float | str):
            return value
        raise TypeError(f"{where} must be numbers, arrays or text to be stored, got {type(value).__name__}")

    return encode(thing, "model"), arrays


def _build(value: Any, arrays: dict[str, NDArray]) -> Any:
    if isinstance(value, list):
        return tuple(_build(item, arrays) for item in value)
    if not isinstance(value, dict):
        return value
    if "array" in value:
        return arrays[value["array"]]
    if value["class"] not in _classes():
        import_registered()
    if value["class"] not in (known := _classes()):
        raise FileError(f"it needs the class {value['class']!r}; import or install its module, or upgrade gsmtree")
    return known[value["class"]](**{name: _build(field, arrays) for name, field in value["fields"].items()})


def _classes() -> dict[str, type]:
    return {_name(cls): cls for base in _STORABLE for cls in _family(base) if cls is not Scaled}


def _family(base: type) -> Iterator[type]:
    yield base
    subclasses: list[type] = base.__subclasses__()
    for cls in subclasses:
        yield from _family(cls)


def _name(cls: type) -> str:
    """The library's own classes go by their public names, so that their files can move."""
    return cls.__name__ if cls.__module__.startswith("gsmtree.") else f"{cls.__module__}.{cls.__qualname__}"
