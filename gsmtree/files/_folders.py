"""The files of a folder."""

import collections
from collections.abc import Iterator
from pathlib import Path


def files_in(folder: Path) -> Iterator[Path]:
    """The files of a folder at any depth, but for hidden ones.

    Links to folders are followed. A folder that several paths lead to is opened once, so a link that points back up the
    tree adds nothing. A subfolder that cannot be opened is listed as if it were a file, so that whoever reads the list
    meets its error and names it.

    Parameters
    ----------
    folder
        Where to look.

    Returns
    -------
    Iterator[Path]
        The paths in sorted order, each starting with `folder`.
    """
    files: list[Path] = []
    opened: set[Path] = set()
    waiting = collections.deque([folder])
    while waiting:
        current = waiting.popleft()
        if current.resolve() in opened:
            continue
        opened.add(current.resolve())
        try:
            entries = sorted(entry for entry in current.iterdir() if not entry.name.startswith("."))
            subfolders = {entry for entry in entries if entry.is_dir()}
        except OSError:
            if current == folder:
                raise
            files.append(current)
            continue
        for entry in entries:
            if entry not in subfolders:
                files.append(entry)
            elif entry.is_symlink():
                waiting.append(entry)  # last, so that a folder goes by its own name and not by a link's
            else:
                waiting.appendleft(entry)
    return iter(sorted(files))
