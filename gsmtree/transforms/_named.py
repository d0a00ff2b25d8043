"""Transforms by name."""

import pywt

from gsmtree._checks import one_of
from gsmtree.transforms._blocks import Blocks
from gsmtree.transforms._spun import CycleSpun
from gsmtree.transforms._steerable import Steerable
from gsmtree.transforms._transform import Transform
from gsmtree.transforms._wavelet import Wavelet

_NAMED = {"steerable": Steerable(), "blocks": Blocks(), "spun": CycleSpun("sym4")}


def as_transform(transform: object) -> Transform:
    """The transform itself, or the one that a name stands for: "steerable", "blocks", "spun", or a wavelet's."""
    if isinstance(transform, Transform):
        return transform
    if not isinstance(transform, str):
        raise TypeError(f"transform must be a Transform such as Wavelet('sym8'), or a name, got {transform!r}")
    name = one_of("transform", transform, [*_NAMED, *pywt.wavelist(kind="discrete")])
    return _NAMED[name] if name in _NAMED else Wavelet(name)


def first_transform(*choices: object) -> Transform:
    """The first choice that is not None: the caller's, then the one that a model remembers, then its default."""
    return as_transform(next(choice for choice in choices if choice is not None))
