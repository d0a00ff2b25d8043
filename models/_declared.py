"""Models that declare their parameters as fields, and get checks, changes of unit and coordinates in return."""

import dataclasses
import functools
from collections.abc import Iterable
from typing import Any, NamedTuple, Self

import equinox as eqx
import numpy as np
from numpy.typing import NDArray

from gsmtree.models._contrast import relative_power
from gsmtree.models._model import Model
from gsmtree.models._parameters import as_parameter, concrete, with_fields
from gsmtree.models._spaces import Interval, Space
from gsmtree.trees import Coefficients

_POSITIVE = Interval()


class _Declaration(NamedTuple):
    space: Space
    unit: int


def parameter(space: Space = _POSITIVE, *, unit: int = 0, default: Any = None) -> Any:
    """A field that holds a parameter. `unit` is its power of the signal's unit: 2 for a variance, -1 for a rate."""
    return eqx.field(default=default, metadata={"parameter": _Declaration(space, unit)})


class Declared(Model):
    """A model whose parameters are the fields made by `parameter`. One that is None is estimated from each signal.

    Attributes
    ----------
    contrast
        The clean coefficients' variance at each level of the signals that the parameters suit; `fit` sets it. With it,
        `denoise` and `infer` scale the parameters to each signal, so that its unit does not matter.
    """

    contrast: Any = eqx.field(default=None, kw_only=True)

    def __post_init__(self) -> None:
        for name, (space, _) in {**_declarations(type(self)), "contrast": _Declaration(_POSITIVE, 2)}.items():
            if getattr(self, name) is not None:
                setattr(self, name, value := as_parameter(name, getattr(self, name)))
                if np.ndim(value) < space.ndim:
                    raise ValueError(f"{name} must have {space.ndim} or more axes, got shape {np.shape(value)}")
                if (numbers := concrete(value)) is not None:
                    space.check(name, numbers)

    def parameters(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in _declarations(type(self))}

    @property
    def unset(self) -> list[str]:
        """The parameters that are left to be estimated."""
        return [name for name, value in self.parameters().items() if value is None]

    @property
    def with_units(self) -> dict[str, int]:
        """The parameters that have a unit, with its power."""
        return {name: power for name, (_, power) in _declarations(type(self)).items() if power}

    def replace(self, **fields: Any) -> Self:
        """A copy with some fields changed, and not checked again."""
        return with_fields(self, **fields)

    def axes_of(self, name: str) -> int:
        """The number of axes of one subband's value of a parameter."""
        return _declarations(type(self))[name].space.ndim

    def in_units_of(self, unit: Any) -> Self:
        """The model of the signal divided by `unit`."""
        powers = self.with_units
        given = {name: value for name in powers if (value := getattr(self, name)) is not None}
        return self.replace(**{name: value / unit ** powers[name] for name, value in given.items()})

    def encoded(self, names: Iterable[str]) -> dict[str, Any]:
        """Coordinates without constraints for these parameters."""
        return {name: _declarations(type(self))[name].space.encode(getattr(self, name)) for name in names}

    def decoded(self, coordinates: dict[str, Any]) -> Self:
        """The model at those coordinates. JAX can trace it."""
        spaces = _declarations(type(self))
        return self.replace(**{name: spaces[name].space.decode(values) for name, values in coordinates.items()})

    def by_subband(self, name: str, levels: int, d: int) -> NDArray:
        """A parameter with leading axes (levels, d). It may have been given once, by level, or by level and entry."""
        value, ndim = np.asarray(getattr(self, name)), self.axes_of(name)
        leading, own = value.shape[: value.ndim - ndim], value.shape[value.ndim - ndim :]
        if not _covers(leading, levels, d):
            raise ValueError(f"{name} has shape {value.shape}, but must cover {levels} levels of d = {d} entries")
        value = value.reshape(*leading, *[1] * (2 - len(leading)), *own)
        return np.broadcast_to(value[len(value) - levels :] if leading else value, (levels, d, *own))

    def for_signal(self, y: Coefficients) -> Self:
        if self.contrast is None:
            return self
        shapes = (np.shape(value)[1:2] for value in self.parameters().values() if np.ndim(value) > 1)
        if np.size(self.contrast) < y.tree.levels or next(shapes, (y.d,)) != (y.d,):  # fitted on another transform
            self._warn_of_another_transform("its parameters are estimated from this signal instead")
            fresh = {f.name: f.default for f in dataclasses.fields(self) if f.name in self.parameters()}
            return self.replace(contrast=None, **fresh)
        return self.in_units_of(relative_power(y, np.atleast_1d(self.contrast)) ** -0.5)


def _covers(shape: tuple[int, ...], levels: int, d: int) -> bool:
    return not shape or (shape[0] >= levels and shape[1:] in ((), (d,)))


@functools.cache
def _declarations(kind: type) -> dict[str, _Declaration]:
    return {f.name: f.metadata["parameter"] for f in dataclasses.fields(kind) if "parameter" in f.metadata}
