"""Reading and writing files. Every write is whole or not at all."""

from gsmtree.files._arrays import Stored, check_writable, read_signal, write_signal
from gsmtree.files._whole import FileError, whole_file

__all__ = ["FileError", "Stored", "check_writable", "read_signal", "whole_file", "write_signal"]
