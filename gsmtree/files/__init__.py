"""Reading and writing files. Every write is whole or not at all."""

from gsmtree.files._archive import read_archive, write_archive
from gsmtree.files._arrays import Stored, check_writable, read_signal, write_signal
from gsmtree.files._models import describe, load, save
from gsmtree.files._whole import FileError, whole_file

__all__ = [
    "FileError",
    "Stored",
    "check_writable",
    "describe",
    "load",
    "read_archive",
    "read_signal",
    "save",
    "whole_file",
    "write_archive",
    "write_signal",
]
