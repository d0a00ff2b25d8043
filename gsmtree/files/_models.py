"""Model files. An object is stored as its class's name and its fields, and comes back through the class's constructor.

The name is only looked up among the models, nonlinearities and transforms that are already defined, or that come with
a registered model. Nothing is imported or evaluated on a file's word. The constructors check each field's type, range
and size; what is checked here is the structure of the file.
"""

import dataclasses
import math
import os
import reprlib
from collections.abc import Iterator, Mapping
from typing import TypeAlias

import jax
import numpy as np
from numpy.typing import NDArray

from gsmtree._checks import LimitError
from gsmtree.files._archive import holds, read_archive, write_archive
from gsmtree.files._noise import load_noise, save_noise
from gsmtree.files._whole import FileError
from gsmtree.models import MAR, BlockFilters, Lowpass, Model, Nonlinearity, Scaled, import_registered
from gsmtree.models.conditional._network import ContextNetwork
from gsmtree.models.conditional._whitening import ContextWhitening
from gsmtree.signals import Noise
from gsmtree.transforms import Transform, as_transform

_VERSION = 3  # 2 added `Lowpass`, and 3 truncated block filters
_STORABLE = (Model, Nonlinearity, MAR, BlockFilters, ContextNetwork, ContextWhitening, Lowpass, Transform)
_DEEPEST = 32  # objects and lists inside each other; the library's own models need 4
_MOST_OBJECTS = 1000
_LONGEST_FIELD_NAME = 200

_Scalar: TypeAlias = bool | int | float | str | None
_Json: TypeAlias = "_Scalar | list[_Json] | dict[str, _Json]"
_Storable: TypeAlias = (
    Model | Nonlinearity | MAR | BlockFilters | ContextNetwork | ContextWhitening | Lowpass | Transform
)
_Array: TypeAlias = NDArray[np.generic] | np.generic | jax.Array
_Field: TypeAlias = "_Scalar | _Storable | _Array | tuple[_Field, ...] | list[_Field]"


def save(model: Model | Noise, path: str | os.PathLike) -> None:
    """Write a model with its transform, or a `Noise`, to a .npz file that holds no pickle.

    Parameters
    ----------
    model
        Any model whose fields are numbers, arrays, text, nonlinearities or transforms, such as the `.model` of a fit;
        or any `Noise`.
    path
        The file's exact name; no suffix is added. The file is written whole or not at all.

    Examples
    --------
    >>> import tempfile
    >>> from gsmtree import models
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     save(models.Cascade(mu=0.8), f"{folder}/prior.npz")
    ...     load(f"{folder}/prior.npz").mu
    0.8
    """
    if isinstance(model, Noise):
        save_noise(model, path)
        return
    if not isinstance(model, Model):
        raise TypeError(f"model must be a model, such as the .model of a fit, or a Noise, got {type(model).__name__}")
    description, arrays = describe(model)
    try:
        rebuilt = _Builder(arrays).model(description)
    except TypeError as error:
        raise TypeError(
            f"model could not be loaded again: each class must take its fields by name ({error})"
        ) from error
    _check_transform(rebuilt)
    write_archive(path, "model", _VERSION, {"model": description}, arrays)


def load(path: str | os.PathLike) -> Model | Noise:
    """Read a model or a `Noise` that `save` wrote.

    Parameters
    ----------
    path
        The file.

    Returns
    -------
    Model or Noise
        What was saved. A model has its transform.

    Raises
    ------
    ValueError
        If the file is damaged, of another kind or of a later version, or if a size in it is over its limit. The
        message says which.
    """
    try:
        return load_model(path)
    except FileError:
        if not holds(path, "noise"):
            raise
    return load_noise(path)


def load_model(path: str | os.PathLike) -> Model:
    """`load`, for a file that must hold a model."""
    header, arrays = read_archive(path, "model", _VERSION)
    try:
        model = _Builder(arrays).model(header["model"])
        _check_transform(model)
    except (FileError, LimitError) as error:
        raise FileError(f"{path}: {error}") from error
    except (LookupError, ValueError, TypeError, AttributeError, ArithmeticError) as error:
        raise FileError(f"{path}: the file is damaged ({error})") from error
    return model


def describe(thing: _Field) -> tuple[_Json, dict[str, NDArray[np.generic]]]:
    """Take a model apart into what a file can hold.

    Parameters
    ----------
    thing
        A model, or any part of one, such as its nonlinearity or its transform.

    Returns
    -------
    description
        JSON values. An object is ``{"class": name, "fields": {...}}``, and an array is ``{"array": name}``.
    arrays : dict
        The arrays by those names, which are paths such as "model.process.A".
    """
    arrays: dict[str, NDArray[np.generic]] = {}
    description = _encode(thing, "model", arrays)
    return description, arrays


def _encode(value: _Field, where: str, arrays: dict[str, NDArray[np.generic]]) -> _Json:
    """The description of the value at the path `where`. Its arrays are added to `arrays`."""
    if isinstance(value, Scaled):
        raise TypeError("a plain function cannot be stored as h; write it as a subclass of models.Nonlinearity")
    if isinstance(value, _STORABLE):
        fields = {name: _encode(getattr(value, name), f"{where}.{name}", arrays) for name in _field_names(type(value))}
        return {"class": _name(type(value)), "fields": fields}
    if isinstance(value, np.ndarray | np.generic | jax.Array):
        array = np.asarray(value)
        if array.ndim == 0:
            return array.item()
        arrays[where] = array
        return {"array": where}
    if isinstance(value, tuple | list):
        return [_encode(item, f"{where}.{index}", arrays) for index, item in enumerate(value)]
    if value is None or isinstance(value, bool | int | float | str):
        return value
    raise TypeError(f"{where} must be numbers, arrays or text to be stored, got {type(value).__name__}")


def _field_names(cls: type) -> list[str]:
    if cls is Lowpass:
        return ["mean", "std", "frequencies", "amplitudes", "span"]
    return [field.name for field in dataclasses.fields(cls)]


class _Builder:
    """The inverse of `describe`. It keeps count, so that a small description cannot ask for much work."""

    def __init__(self, arrays: Mapping[str, NDArray[np.generic]]) -> None:
        self._arrays = arrays
        self._used_arrays: set[str] = set()
        self._objects = 0
        self._classes = _storable_classes()

    def model(self, description: _Json) -> Model:
        model = self._build(description, "model", depth=0)
        if not isinstance(model, Model):
            raise ValueError("it holds no whole model")
        return model

    def _build(self, value: _Json, where: str, depth: int) -> _Field:
        if depth > _DEEPEST:
            raise FileError(f"{reprlib.repr(where)} is nested more deeply than the limit of {_DEEPEST}")
        if isinstance(value, float) and not math.isfinite(value):
            raise ValueError(f"{where} must be finite, got {value}")
        if isinstance(value, list):
            return tuple(self._build(item, f"{where}.{index}", depth + 1) for index, item in enumerate(value))
        if not isinstance(value, dict):
            return value
        match value:
            case {"array": str(name)}:
                return self._array(name, where)
            case {"class": str(name), "fields": dict(fields)}:
                return self._object(name, fields, where, depth)
        raise ValueError(f"{where} is neither an array nor an object")

    def _array(self, name: str, where: str) -> NDArray[np.generic]:
        # `describe` gives every field an array of its own. One that was shared could be copied without end.
        if name in self._used_arrays:
            raise ValueError(f"{where} uses the array {name!r} a second time, and the limit is once")
        self._used_arrays.add(name)
        return self._arrays[name]

    def _object(self, class_name: str, fields: dict[str, _Json], where: str, depth: int) -> _Storable:
        self._objects += 1
        if self._objects > _MOST_OBJECTS:
            raise FileError(f"with {where} it holds more objects than the limit of {_MOST_OBJECTS:,}")
        if class_name not in self._classes:
            import_registered()
            self._classes = _storable_classes()
        if class_name not in self._classes:
            raise FileError(f"it needs the class {class_name!r}; import or install its module, or upgrade gsmtree")

        arguments = {}
        for name, field in fields.items():
            if not name.isidentifier() or len(name) > _LONGEST_FIELD_NAME:
                raise ValueError(f"{where} has a field with the name {reprlib.repr(name)}")
            arguments[name] = self._build(field, f"{where}.{name}", depth + 1)
        return self._classes[class_name](**arguments)


def _check_transform(model: Model) -> None:
    """A model takes its transform as a mere label, so its constructor does not check that one."""
    if model.transform is not None:
        as_transform(model.transform)


def _storable_classes() -> dict[str, type]:
    return {_name(cls): cls for base in _STORABLE for cls in _family(base) if cls is not Scaled}


def _family(base: type) -> Iterator[type]:
    """A class and all that derive from it."""
    yield base
    subclasses: list[type] = base.__subclasses__()
    for subclass in subclasses:
        yield from _family(subclass)


def _name(cls: type) -> str:
    """The library's own classes go by their public names, so that their files can move."""
    if cls.__module__.startswith("gsmtree."):
        return cls.__name__
    return f"{cls.__module__}.{cls.__qualname__}"
