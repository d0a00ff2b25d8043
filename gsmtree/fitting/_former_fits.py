"""A fit that began under a version 1 checkpoint goes on as it began, although the defaults have changed since.

Such a fit mirrored the signals' borders. By default it took the variational E-step for a cascade on images, and "sym8"
for a pointwise prior. And "cascade-photo" named an earlier model.
"""

import os
from typing import NamedTuple

from gsmtree.files._shipped import cascade_photo, former_cascade_photo
from gsmtree.fitting._checkpoint import former_settings
from gsmtree.fitting._identity import digest_of
from gsmtree.models import Model
from gsmtree.transforms import Transform


class Choices(NamedTuple):
    """The arguments of `fit` whose defaults have changed, and whether the fit began before they did."""

    model: Model
    transform: Transform | str | None
    method: str | None
    is_former: bool = False


def as_begun(folder: str | os.PathLike[str] | None, choices: Choices) -> Choices:
    """The caller's choices, with the former defaults filled in if the folder holds a fit that began with them."""
    stored = None if folder is None else former_settings(folder)
    if stored is None:
        return choices

    model, transform, method, _ = choices
    if stored.get("model") == digest_of(former_cascade_photo()) and digest_of(model) == digest_of(cascade_photo()):
        model = former_cascade_photo()
    has_default_transform = transform is None and model.transform is None
    if has_default_transform and str(stored.get("transform")).startswith("Wavelet(name='sym8'"):
        transform = "sym8"
    if method is None and stored.get("method") == "variational":
        method = "variational"
    return Choices(model, transform, method, is_former=True)
