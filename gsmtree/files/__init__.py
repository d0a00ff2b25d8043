"""Reading and writing files. Every write is whole or not at all.

In reading order:

- `_stored`: `Stored`, the one form in which every format is read and written, and `Format`.
- `_signals`, `_folders`: finding a file's format and reading it, and listing a folder.
- `_results`, `_depths`, `_whole`: writing a result like its input, in its dtype, and safely.
- `_upsampled`: the layout of a result on a finer grid. `_kernels`: reading a blur's kernel.
- `_npy`, `_netpbm`, `_png`, `_jpeg`, `_tiff`, `_tables`: one `Format` each. Their parts are in the
  files whose names start alike, and `_dialect` finds a table's separator.
- `_exif`, `_orientation`, `_resolution`, `_xmp`, `_photoshop`: the metadata that several formats share.
- `_archive`, `_models`, `_shipped`: model files and checkpoints, and the models that come fitted.
- `_noise`: noise files.
"""

from gsmtree.files._archive import read_archive, write_archive
from gsmtree.files._folders import files_in
from gsmtree.files._kernels import read_kernel
from gsmtree.files._models import describe, load, save
from gsmtree.files._results import Output, check_writable, for_error_bars, write_signal, write_together
from gsmtree.files._signals import read_signal
from gsmtree.files._stored import Stored, check_size
from gsmtree.files._upsampled import for_upsampling
from gsmtree.files._whole import FileError, whole_file

__all__ = [
    "FileError",
    "Output",
    "Stored",
    "check_size",
    "check_writable",
    "describe",
    "files_in",
    "for_error_bars",
    "for_upsampling",
    "load",
    "read_archive",
    "read_kernel",
    "read_signal",
    "save",
    "whole_file",
    "write_archive",
    "write_signal",
    "write_together",
]
