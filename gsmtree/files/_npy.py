"""NumPy's .npy, with no pickle."""

import io
import math
import os
from typing import IO, BinaryIO, NamedTuple, Self

import numpy as np
from numpy.lib import format as npy

from gsmtree.files._stored import BARE_ARRAY, Format, Stored, check_size
from gsmtree.files._whole import FileError

_LONGEST_HEADER = 1 << 16  # bytes; NumPy's own limit is lower, but it reads a header before it measures it


class NpyHeader(NamedTuple):
    """What a .npy file declares, and the bytes that it takes to do so."""

    shape: tuple[int, ...]
    dtype: np.dtype[np.generic]
    size: int

    @classmethod
    def read(cls, stream: IO[bytes]) -> Self:
        """The header that a stream starts with."""
        start = io.BytesIO(stream.read(_LONGEST_HEADER))
        if npy.read_magic(start) == (1, 0):
            shape, _, dtype = npy.read_array_header_1_0(start)
        else:
            shape, _, dtype = npy.read_array_header_2_0(start)
        if any(side < 0 for side in shape):
            raise FileError(f"the header is damaged: it declares the shape {shape}")
        return cls(shape, dtype, start.tell())

    def check_fits(self, file_size: int) -> None:
        """Refuse an array that a file of so many bytes cannot hold, before memory is taken for it."""
        # An empty string takes no room, but counts as a byte so that those cannot be had in any number.
        needed = math.prod(self.shape) * max(self.dtype.itemsize, 1)
        held = file_size - self.size
        if needed > held:
            raise FileError(f"it is cut short: its shape {self.shape} needs {needed:,} bytes, and it holds {held:,}")


def _read(stream: BinaryIO) -> Stored:
    header = NpyHeader.read(stream)
    if header.dtype.kind not in "biuf":
        raise FileError(f"the array must hold real numbers, got dtype {header.dtype}")
    check_size(header.shape)
    file_size = stream.seek(0, os.SEEK_END)
    header.check_fits(file_size)
    stream.seek(0)
    values = npy.read_array(stream, allow_pickle=False)
    tags = {}
    if file_size > header.size + values.nbytes:  # as when several arrays were saved to one open file
        tags["data after the first array"] = True
    return Stored(values, tags=tags, style={BARE_ARRAY: True})


def _write(stream: BinaryIO, stored: Stored) -> None:
    np.save(stream, stored.values, allow_pickle=False)


NPY = Format(
    name=".npy",
    suffixes=(".npy",),
    signatures=(npy.MAGIC_PREFIX,),
    read=_read,
    write=_write,
    holds=("pages",),
    ndim=None,
    channels=None,
    depths=None,
)
