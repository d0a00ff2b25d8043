"""Reading and writing files. Every write is whole or not at all."""

from gsmtree.files._archive import read_archive, write_archive
from gsmtree.files._folders import files_in
from gsmtree.files._models import describe, load, save
from gsmtree.files._results import Output, check_writable, for_error_bars, write_signal, write_together
from gsmtree.files._signals import read_signal
from gsmtree.files._stored import Stored, check_size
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
    "load",
    "read_archive",
    "read_signal",
    "save",
    "whole_file",
    "write_archive",
    "write_signal",
    "write_together",
]
