"""Which files are read, and where results go. No file that is read, or written once, is written over."""

from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

from gsmtree.files import files_in

FLOAT_SUFFIXES = ".tif", ".tiff", ".npy", ".csv", ".tsv", ".txt", ".dat"  # for error bars, which rounding would spoil


class Job(NamedTuple):
    source: Path
    target: Path
    std: Path | None


def collection(inputs: list[Path]) -> list[Path] | Path:
    """A lone input must exist; among several, an absent one is skipped like any other that cannot be read."""
    return inputs if len(inputs) > 1 else inputs[0]


def files_of(inputs: list[Path]) -> list[Path]:
    """With each folder opened."""
    return [file for path in inputs for file in (files_in(path) if path.is_dir() else [path])]


def jobs_for(inputs: list[Path], output: Path, std: Path | None) -> list[Job]:
    """One job for each file. Several go to folders, under their own names; a folder's layout is kept."""
    many = len(inputs) > 1 or inputs[0].is_dir()
    named = [(file, file.relative_to(p if p.is_dir() else p.parent)) for p in inputs for file in files_of([p])]
    if not named:
        raise ValueError(f"{inputs[0]}: the folder holds no files")
    for flag, path in ("-o", output), ("--std", std):
        like_a_file = path and (path.exists() or path.suffix in {source.suffix or None for source, _ in named})
        if many and path and like_a_file and not path.is_dir():
            raise ValueError(f"{path}: {flag} must be a folder when there are several inputs")

    def job(source: Path, name: Path) -> Job:
        bars = name if name.suffix.lower() in FLOAT_SUFFIXES else name.with_name(name.name + ".tif")
        target = output / name if many or output.is_dir() else output
        return Job(source, target, std / bars if std and (many or std.is_dir()) else std)

    return [job(*pair) for pair in named]


def check_distinct(read: Iterable[Path | None], written: Iterable[Path | None]) -> None:
    """Refuse outputs that would replace an input, or each other."""
    taken = {_identity(path): "is an input" for path in read if path}
    for path in filter(None, written):
        if (identity := _identity(path)) in taken:
            raise ValueError(f"{path} {taken[identity]}; choose another name or folder for the output")
        taken[identity] = "would be written twice"


def _identity(path: Path) -> object:
    """The same for two names of one file, as on a disk that ignores case."""
    return (path.stat().st_dev, path.stat().st_ino) if path.exists() else path.resolve()
