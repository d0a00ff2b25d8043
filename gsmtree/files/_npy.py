"""NumPy's .npy, with no pickle."""

from typing import BinaryIO

import numpy as np
from numpy.lib import format as npy

from gsmtree.files._stored import Format, Stored, check_size
from gsmtree.files._whole import FileError


def _read(stream: BinaryIO) -> Stored:
    read_header = npy.read_array_header_1_0 if npy.read_magic(stream) == (1, 0) else npy.read_array_header_2_0
    shape, _, dtype = read_header(stream)
    if dtype.kind not in "biuf":
        raise FileError(f"the array must hold real numbers, got dtype {dtype}")
    check_size(shape)
    stream.seek(0)
    return Stored(np.load(stream, allow_pickle=False))


def _write(stream: BinaryIO, stored: Stored) -> None:
    np.save(stream, stored.values)


NPY = Format(".npy", (".npy",), (npy.MAGIC_PREFIX,), _read, _write, ("pages",), None, None, None)
