"""Reading and writing files. Every write is whole or not at all."""

from gsmtree.files._archive import read_archive, write_archive
from gsmtree.files._folders import files_in
from gsmtree.files._models import describe, load, save
from gsmtree.files._signals import check_writable, for_error_bars, read_signal, write_signal
from gsmtree.files._stored import Stored, check_size
from gsmtree.files._whole import FileError, whole_file

__all__ = [
    "FileError",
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
]
