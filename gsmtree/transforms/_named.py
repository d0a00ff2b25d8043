"""Transforms by name."""

import pywt

from gsmtree._checks import one_of
from gsmtree.transforms._blocks import Blocks
from gsmtree.transforms._cycle_spinning import CycleSpun
from gsmtree.transforms._steerable import Steerable
from gsmtree.transforms._transform import Transform
from gsmtree.transforms._wavelet import Wavelet

_NAMED = {
    "steerable": Steerable(),
    "blocks": Blocks(),
    "spun": CycleSpun("sym4"),
}


def as_transform(transform: Transform | str) -> Transform:
    """Turn a name into a transform, and let a transform through.

    Parameters
    ----------
    transform
        A transform; or "steerable", "blocks" or "spun"; or a wavelet's name, such as "sym8".

    Returns
    -------
    Transform
        The transform itself; or `Steerable()`, `Blocks()` or `CycleSpun("sym4")`; or that
        `Wavelet`.
    """
    if isinstance(transform, Transform):
        return transform
    if not isinstance(transform, str):
        raise TypeError(f"transform must be a Transform such as Wavelet('sym8'), or a name, got {transform!r}")

    name = one_of("transform", transform, [*_NAMED, *pywt.wavelist(kind="discrete")])
    if name in _NAMED:
        return _NAMED[name]
    return Wavelet(name)


def first_transform(*choices: Transform | str | None) -> Transform:
    """Choose a transform by order of preference.

    Parameters
    ----------
    *choices
        Transforms, names or None, and not all None. The usual order is the caller's choice, the
        transform that the model was fitted with, and the model's default.

    Returns
    -------
    Transform
        The first choice that is not None, through `as_transform`.
    """
    given = (choice for choice in choices if choice is not None)
    return as_transform(next(given))
