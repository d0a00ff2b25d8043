"""Models that declare their parameters as fields, and get checks, changes of unit and coordinates in return."""

import dataclasses
import functools
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple, Self

import equinox as eqx
import numpy as np
from jax import Array
from jax.core import Tracer
from numpy.typing import NDArray

from gsmtree.models._contrast import relative_power
from gsmtree.models._model import Model
from gsmtree.models._parameters import (
    Parameter,
    ParameterLike,
    as_parameter,
    concrete,
    other_axes_in_words,
    with_fields,
)
from gsmtree.models._spaces import POSITIVE, Space
from gsmtree.models.gaussian._matrices import array_module
from gsmtree.trees import Coefficients


class _Declaration(NamedTuple):
    """The arguments of `parameter` that a model keeps."""

    space: Space
    unit: int


def parameter(space: Space = POSITIVE, *, unit: int = 0, default: ParameterLike | None = None) -> Any:
    """Declare a field of a model as one of its parameters.

    Parameters
    ----------
    space
        The set that its values lie in, such as an `Interval` or a `Simplex`. By default it is the positive numbers.
    unit
        Its power of the signal's unit: 2 for a variance, -1 for a rate, and 0 for a pure number.
    default
        Its value if none is given. None leaves it unset, to be estimated from each signal.

    Returns
    -------
    dataclasses.Field
        What to assign in the body of the class, as in ``rate: float = parameter(unit=-1)``.
    """
    return eqx.field(default=default, metadata={"parameter": _Declaration(space, unit)})


class Declared(Model):
    """A model whose parameters are the fields made by `parameter`.

    A parameter that is None is unset, and is estimated from each signal. A model's formulas run only once all are set,
    so the fields' annotations leave None out.

    Attributes
    ----------
    contrast : (levels,) or None
        The clean coefficients' variance at each level of the signals that the parameters suit; `fit` sets it. With it,
        `denoise` and `infer` scale the parameters to each signal, so that its unit does not matter.
    """

    contrast: Parameter | None = eqx.field(default=None, kw_only=True)

    def __post_init__(self) -> None:
        for name, declaration in _declarations(type(self)).items():
            setattr(self, name, _checked(name, getattr(self, name), declaration.space))
        self.contrast = _checked("contrast", self.contrast, POSITIVE)

    def parameters(self) -> dict[str, Parameter | None]:
        return {name: getattr(self, name) for name in _declarations(type(self))}

    @property
    def unset(self) -> list[str]:
        """The names of the parameters that are left to be estimated."""
        return [name for name, value in self.parameters().items() if value is None]

    @property
    def with_units(self) -> dict[str, int]:
        """The names of the parameters that have a unit, each with its power of the signal's unit."""
        declarations = _declarations(type(self))
        return {name: declared.unit for name, declared in declarations.items() if declared.unit != 0}

    def replace(self, **fields: object) -> Self:
        """Change some fields, without checking them.

        Parameters
        ----------
        **fields
            The new values, by name.

        Returns
        -------
        Declared
            A copy of the model with those values.
        """
        return with_fields(self, **fields)

    def axes_of(self, name: str) -> int:
        """Count the axes of one subband's value of a parameter.

        Parameters
        ----------
        name
            The parameter.

        Returns
        -------
        int
            0 for a number, 1 for a vector, and so on. Axes before those count levels and orientations.
        """
        return self._space_of(name).ndim

    def in_units_of(self, unit: Parameter) -> Self:
        """Express the parameters in another unit.

        Parameters
        ----------
        unit
            The new unit, measured in the present one.

        Returns
        -------
        Declared
            The model of the signal divided by `unit`. Unset parameters stay unset.
        """
        rescaled = {}
        for name, power in self.with_units.items():
            value = getattr(self, name)
            if value is not None:
                rescaled[name] = value / unit**power
        return self.replace(**rescaled)

    def encoded(self, names: Iterable[str]) -> dict[str, Array]:
        """Map some parameters to unconstrained coordinates.

        Parameters
        ----------
        names
            The parameters, which must be set.

        Returns
        -------
        dict
            The coordinates of each, in its own shape.
        """
        return {name: self._space_of(name).encode(getattr(self, name)) for name in names}

    def decoded(self, coordinates: Mapping[str, Array]) -> Self:
        """Set some parameters from unconstrained coordinates. JAX can trace it.

        Parameters
        ----------
        coordinates
            By the parameters' names, as `encoded` gives them.

        Returns
        -------
        Declared
            The model at those coordinates, with its other parameters unchanged.
        """
        values = {name: self._space_of(name).decode(point) for name, point in coordinates.items()}
        return self.replace(**values)

    def by_subband(self, name: str, levels: int, d: int) -> NDArray[np.floating]:
        """Give a parameter one value for each subband.

        Parameters
        ----------
        name
            The parameter. It may have been given once, by level, or by level and entry.
        levels
            The number of levels. If the parameter has more, its finest are taken.
        d
            The number of entries at a node.

        Returns
        -------
        ndarray
            A read-only array with the axes (levels, d), followed by those of one value. It is JAX's if the parameter
            is being traced.
        """
        value = getattr(self, name)
        if not isinstance(value, Tracer):
            value = np.asarray(value)
        subband_axes = value.ndim - self.axes_of(name)
        subband_shape = value.shape[:subband_axes]
        value_shape = value.shape[subband_axes:]
        if not _covers(subband_shape, levels, d):
            entries = subband_shape[1] if len(subband_shape) > 1 else None
            cause = other_axes_in_words(entries, d, is_fitted=self.transform is not None)
            raise ValueError(
                f"{cause}{name} has shape {value.shape}, but must cover {levels} levels of d = {d} entries"
            )

        if subband_axes == 1:
            value = value[:, None]  # the same for every entry
        if subband_axes > 0:
            value = value[len(value) - levels :]
        return array_module(value).broadcast_to(value, (levels, d, *value_shape))

    def for_signal(self, y: Coefficients) -> Self:
        if self.contrast is None:
            return self

        contrast = np.atleast_1d(self.contrast)
        if contrast.size < y.tree.levels or self._entries_given() not in (None, y.d):
            self._warn_of_another_transform("its parameters are estimated from this signal instead")
            return self._with_defaults()
        return self.in_units_of(relative_power(y, contrast) ** -0.5)

    @property
    def _is_given_by_level(self) -> bool:
        """Whether any parameter has a value for each level."""
        values = {name: getattr(self, name) for name in _declarations(type(self))}
        return any(np.ndim(value) > self.axes_of(name) for name, value in values.items() if value is not None)

    def _space_of(self, name: str) -> Space:
        return _declarations(type(self))[name].space

    def _entries_given(self) -> int | None:
        """The number of entries at a node that the parameters are for, if their shapes show it."""
        for value in self.parameters().values():
            if value is not None and np.ndim(value) > 1:
                return np.shape(value)[1]
        return None

    def _with_defaults(self) -> Self:
        """The model with no contrast, and with every parameter as its class declares it."""
        names = self.parameters()
        defaults = {field.name: field.default for field in dataclasses.fields(self) if field.name in names}
        return self.replace(contrast=None, **defaults)


@functools.cache
def _declarations(model_class: type[Declared]) -> dict[str, _Declaration]:
    fields = dataclasses.fields(model_class)
    return {field.name: field.metadata["parameter"] for field in fields if "parameter" in field.metadata}


def _checked(name: str, given: ParameterLike | None, space: Space) -> Parameter | None:
    """What was given for a parameter, as a float or an array that lies in its space."""
    if given is None:
        return None
    value = as_parameter(name, given)
    if np.ndim(value) < space.ndim:
        raise ValueError(f"{name} must have {space.ndim} or more axes, got shape {np.shape(value)}")

    numbers = concrete(value)
    if numbers is not None:
        space.check(name, numbers)
    return value


def _covers(subband_shape: tuple[int, ...], levels: int, d: int) -> bool:
    """Whether a parameter with these leading axes has a value for every subband."""
    if not subband_shape:
        return True
    return subband_shape[0] >= levels and subband_shape[1:] in ((), (d,))
