"""Noise files. The header names the case, "noise", "poisson" or "correlated", and the arrays are its parts."""

import os

import numpy as np
from numpy.typing import ArrayLike, NDArray

from gsmtree.files._archive import read_archive, write_archive
from gsmtree.files._whole import FileError
from gsmtree.signals import Correlated, Noise, Poisson

_VERSION = 1
_OPTIONAL_PARTS = ("brightness", "mixing", "field")


def save_noise(noise: Noise, path: str | os.PathLike) -> None:
    """Write a noise whole or not at all."""
    if isinstance(noise, Poisson):
        header = {"case": "poisson", "gain": float(noise.gain), "offset": float(noise.offset)}
        write_archive(path, "noise", _VERSION, header, {})
        return

    arrays: dict[str, ArrayLike] = {f"spectrum{k}": spectrum for k, spectrum in enumerate(noise.spectra)}
    arrays["sigma"] = noise.sigma[:, 0] if noise.brightness is None else noise.sigma
    arrays |= {name: getattr(noise, name) for name in _OPTIONAL_PARTS if getattr(noise, name) is not None}
    case = "correlated" if isinstance(noise, Correlated) else "noise"
    write_archive(path, "noise", _VERSION, {"case": case, "mosaic": noise.mosaic}, arrays)


def load_noise(path: str | os.PathLike) -> Noise:
    """Read what `save_noise` wrote. The constructors check each part."""
    header, arrays = read_archive(path, "noise", _VERSION)
    try:
        return _built(header, arrays)
    except (LookupError, ValueError, TypeError) as error:
        raise FileError(f"{path}: the file is damaged ({error})") from error


def _built(header: dict, arrays: dict[str, NDArray[np.generic]]) -> Noise:
    if header["case"] == "poisson":
        return Poisson(header["gain"], header["offset"])
    if header["case"] == "correlated":
        return Correlated(arrays["spectrum0"])
    if header["case"] != "noise":
        raise ValueError(f"it names no case of noise, but {header['case']!r}")

    count = sum(name.startswith("spectrum") for name in arrays)
    return Noise(
        arrays["sigma"],
        brightness=arrays.get("brightness"),
        spectrum=[Correlated(arrays[f"spectrum{k}"]) for k in range(count)] or None,
        mixing=arrays.get("mixing"),
        field=arrays.get("field"),
        mosaic=header["mosaic"],
    )
