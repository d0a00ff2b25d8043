"""Transforms by name."""

from typing import Protocol

import pywt

from gsmtree._checks import one_of
from gsmtree.transforms._steerable import Steerable
from gsmtree.transforms._transform import Transform
from gsmtree.transforms._wavelet import Wavelet


def as_transform(transform: object) -> Transform:
    """The transform itself, or the one that a name stands for: "steerable", or a wavelet's such as "sym8"."""
    if isinstance(transform, Transform):
        return transform
    if not isinstance(transform, str):
        raise TypeError(f"transform must be a Transform such as Wavelet('sym8'), or a name, got {transform!r}")
    name = one_of("transform", transform, ["steerable", *pywt.wavelist(kind="discrete")])
    return Steerable() if name == "steerable" else Wavelet(name)


class _Prefers(Protocol):
    @property
    def transform(self) -> object: ...

    def default_transform(self, ndim: int) -> str: ...


def transform_for(model: _Prefers, given: object, ndim: int) -> Transform:
    """The transform that the caller gave, or else the one that the model remembers, or else its default."""
    if given is None:
        given = model.default_transform(ndim) if model.transform is None else model.transform
    return as_transform(given)
