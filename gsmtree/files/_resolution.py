"""Resolutions, in pixels per inch across and then down, and the forms in which PNG, JPEG and EXIF store them."""

import math
import warnings

from gsmtree.files._exif import RESOLUTION_UNIT_FIELD, X_RESOLUTION_FIELD, Y_RESOLUTION_FIELD, exif_numbers

Resolution = tuple[float, float]
Density = tuple[int, int]  # whole numbers of pixels in some unit of length

# Units of length, in inches.
INCH = 1.0
CENTIMETRE = 1 / 2.54
METRE = 100 / 2.54

_TOLERANCE = 1e-3  # lets PNG's 2835 pixels per metre stand for 72 per inch, as it does everywhere
_EXIF_INCH = 2
_EXIF_UNITS: dict[float, float] = {_EXIF_INCH: INCH, 3: CENTIMETRE}
_LARGEST_RATIONAL = 2**32 - 1


def per_inch(across: float, down: float, unit: float) -> Resolution:
    """The resolution of so many pixels in a length of `unit` inches."""
    return across / unit, down / unit


def nearest_density(resolution: Resolution, unit: float, largest: int) -> Density | None:
    """The resolution in whole pixels per `unit`, or None if those are not from 1 to `largest`."""
    across, down = resolution
    across *= unit
    down *= unit
    if 0.5 < across < largest + 0.5 and 0.5 < down < largest + 0.5:
        return round(across), round(down)
    return None


def agree(written: Resolution | None, wanted: Resolution) -> bool:
    """Whether a resolution was written, and is the wanted one but for slight rounding."""
    if written is None:
        return False
    return all(math.isclose(a, b, rel_tol=_TOLERANCE) for a, b in zip(written, wanted, strict=True))


def warn_if_changed(format_name: str, written: Resolution | None, wanted: Resolution) -> None:
    """Say so if a file holds another resolution than the wanted one, or none."""
    if agree(written, wanted):
        return
    held = "none" if written is None else f"{written[0]:g}x{written[1]:g}"
    warnings.warn(
        f"the {format_name} file was written without the input's resolution of {wanted[0]:g}x{wanted[1]:g} dpi, which "
        f"it cannot hold, and has {held}; write a .tif file to keep it",
        stacklevel=2,
    )


def exif_resolution(block: bytes) -> Resolution | None:
    """The resolution that an EXIF block gives, if it gives one in a unit of length."""
    numbers = exif_numbers(block)
    unit = _EXIF_UNITS.get(numbers.get(RESOLUTION_UNIT_FIELD, _EXIF_INCH))
    across = numbers.get(X_RESOLUTION_FIELD, 0)
    down = numbers.get(Y_RESOLUTION_FIELD, across)
    if unit is None or across <= 0 or down <= 0:
        return None
    return per_inch(across, down, unit)


def resolution_fields(resolution: Resolution) -> dict[int, float]:
    """The EXIF fields that give this resolution, or none if a ratio of 32-bit numbers cannot."""
    if not all(1 / _LARGEST_RATIONAL <= value <= _LARGEST_RATIONAL for value in resolution):
        return {}
    across, down = resolution
    return {X_RESOLUTION_FIELD: float(across), Y_RESOLUTION_FIELD: float(down), RESOLUTION_UNIT_FIELD: _EXIF_INCH}
