"""Which files are read, and where results go. No file that is read, or written once, is written over."""

import os
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

from gsmtree.files import files_in

# The formats for error bars, which rounding would spoil.
FLOAT_SUFFIXES = (".tif", ".tiff", ".npy", ".csv", ".tsv", ".txt", ".dat")


class Job(NamedTuple):
    """One file to denoise or restore, and the paths of its result and of any error bars."""

    source: Path
    target: Path
    std: Path | None


def files_of(inputs: list[Path]) -> list[Path]:
    """The inputs, with each folder replaced by its files."""
    files: list[Path] = []
    for path in inputs:
        files += files_in(path) if path.is_dir() else [path]
    return files


def are_many(inputs: list[Path]) -> bool:
    """Whether the inputs are several, or a folder, so that their results go to a folder."""
    return len(inputs) > 1 or inputs[0].is_dir()


def jobs_for(inputs: list[Path], output: Path, std: Path | None) -> list[Job]:
    """One job for each file. Several go to folders, under their own names; a folder's layout is kept."""
    has_many = are_many(inputs)
    jobs = []
    for path in inputs:
        folder = path if path.is_dir() else path.parent
        for source in files_of([path]):
            name = source.relative_to(folder)
            target = _placed(output, name, has_many)
            error_bars = None if std is None else _placed(std, _name_of_error_bars(name), has_many)
            jobs.append(Job(source, target, error_bars))
    if not jobs:
        raise ValueError(f"{inputs[0]}: the folder holds no files")

    if has_many:
        _check_is_folder("-o", output, jobs)
        if std is not None:
            _check_is_folder("--std", std, jobs)
    return jobs


def _placed(destination: Path, name: Path, has_many: bool) -> Path:
    """The file `name` in the `destination` if that is a folder, and otherwise the destination itself."""
    if has_many or destination.is_dir():
        return destination / name
    return destination


def _name_of_error_bars(name: Path) -> Path:
    if name.suffix.lower() in FLOAT_SUFFIXES:
        return name
    return name.with_name(name.name + ".tif")


def _check_is_folder(flag: str, path: Path, jobs: list[Job]) -> None:
    """Refuse a `path` that is a file, or that is named like the inputs and so was meant as one."""
    if path.is_dir():
        return
    suffixes = {job.source.suffix for job in jobs if job.source.suffix}
    if path.exists() or path.suffix in suffixes:
        raise ValueError(f"{path}: {flag} must be a folder when there are several inputs")


def check_distinct(read: Iterable[Path | None], written: Iterable[Path | None]) -> None:
    """Refuse outputs that would replace an input, or each other."""
    objections = {_identity(path): "is an input" for path in read if path}
    for path in filter(None, written):
        identity = _identity(path)
        if identity in objections:
            raise ValueError(f"{path} {objections[identity]}; choose another name or folder for the output")
        objections[identity] = "would be written twice"


def lead_to_one_place(first: Path, second: Path) -> bool:
    """Whether two paths are the same once their links are followed."""
    return os.path.realpath(first) == os.path.realpath(second)  # `Path.resolve` fails on a loop of links


def _identity(path: Path) -> tuple[int, int] | str:
    """A key that is the same for two names of one file, as on a disk that ignores case."""
    if not path.exists():
        return os.path.realpath(path)
    status = path.stat()
    return status.st_dev, status.st_ino
