"""Writing a file whole or not at all, and the error for a file that cannot be used."""

import io
import os
import secrets
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING, BinaryIO

if TYPE_CHECKING:
    from _typeshed import ReadableBuffer

_unfinished: set[Path] = set()


class FileError(ValueError):
    """A file's content cannot be used. The message names the file and the cause."""


@contextmanager
def whole_file(path: str | os.PathLike) -> Iterator[BinaryIO]:
    """Open a stream whose content replaces a file only if every byte of it reaches the disk.

    Parameters
    ----------
    path
        The file to write. A symbolic link is written through. A file that is replaced keeps its permissions, and its
        owner and extended attributes where the system allows.

    Yields
    ------
    BinaryIO
        A seekable stream. It has no file descriptor, so that every write passes through Python.

    Raises
    ------
    OSError
        If any write fails, even one that the caller passed over. The error names `path`, which is left as it was.
    """
    target = Path(os.path.realpath(path))
    try:
        is_special = target.exists() and not target.is_file()
        writer = _into_device if is_special else _in_place_of
        with writer(target) as stream:
            yield stream
    except OSError as error:
        raise OSError(error.errno, error.strerror or str(error), os.fspath(path)) from error


def remove_unfinished() -> None:
    """Remove what the writes under way have written so far. It is for a process that must end at once."""
    for partial in list(_unfinished):
        partial.unlink(missing_ok=True)


class _WatchedFile(io.FileIO):
    """A file that remembers a failed write.

    Given a descriptor, NumPy and Pillow write through C and can miss a full disk. So they are not given one.
    """

    failure: OSError | None = None

    def fileno(self) -> int:
        raise io.UnsupportedOperation("fileno")

    def write(self, content: "ReadableBuffer", /) -> int:
        try:
            return super().write(content)
        except OSError as error:
            self.failure = error
            raise


@contextmanager
def _in_place_of(target: Path) -> Iterator[BinaryIO]:
    """Write a hidden file beside the target, and then give it the target's name."""
    partial = target.with_name(f".{secrets.token_hex(6)}.part")
    mode = 0o600 if target.exists() else 0o666  # what replaces a private file is never open to others
    file = _WatchedFile(partial, "x", opener=lambda name, flags: os.open(name, flags, mode))
    _unfinished.add(partial)
    try:
        with io.BufferedWriter(file) as stream:
            yield stream
        if file.failure is not None:
            raise file.failure
        with partial.open("rb+") as written:
            os.fsync(written.fileno())
        if target.exists():
            _copy_permissions(target, partial)
        partial.replace(target)
    except Exception as error:
        if file.failure is None or file.failure is error:
            raise
        raise file.failure from error  # an encoder may report a full disk as a fault of its own
    finally:
        partial.unlink(missing_ok=True)
        _unfinished.discard(partial)


@contextmanager
def _into_device(target: Path) -> Iterator[BinaryIO]:
    """A device or a pipe must not be replaced by a file, so it is handed the content once that is complete."""
    content = io.BytesIO()
    yield content
    with target.open("wb") as stream:
        stream.write(content.getbuffer())


def _copy_permissions(old: Path, new: Path) -> None:
    """Give the new file the old one's owner, group, mode and access lists, as far as this user may."""
    status = old.stat()
    if hasattr(os, "chown"):
        with suppress(OSError):
            os.chown(new, -1, status.st_gid)
            os.chown(new, status.st_uid, -1)
    with suppress(OSError):  # some disks have no permissions to keep
        shutil.copystat(old, new)
        os.utime(new)
