"""The files in a folder, and the names by which they are shown and stored."""

import errno
import glob
import os
from collections.abc import Iterable, Iterator
from pathlib import Path

from nearsift.index.model.names import DATABASE_FILE


def walk(top: str) -> Iterator[str]:
    """Yield every regular file in order, except hidden files and those of a data directory."""

    def fail(error: OSError) -> None:
        raise error

    for folder, subfolders, names in os.walk(top, onerror=fail):
        subfolders[:] = sorted(each for each in subfolders if not each.startswith("."))
        if DATABASE_FILE in names:
            # Closing a database's file would also drop this process's locks on it.
            subfolders[:] = [each for each in subfolders if each not in ("snapshots", "kernels")]
            names = [each for each in names if not each.startswith("nearsift.")]
        paths = (Path(folder, each) for each in sorted(names) if not each.startswith("."))
        yield from (str(path) for path in paths if path.is_file())


def decoded(name: str) -> str:
    """Return a file's name as valid Unicode, with any bytes that are not UTF-8 escaped."""
    return name.encode(errors="surrogateescape").decode(errors="backslashreplace")


def path_id(name: str) -> str:
    """An absolute path is unique to its file, and stays the same when the file is edited."""
    return decoded(os.path.abspath(name))  # noqa: PTH100


def expand_globs(names: Iterable[str]) -> list[str]:
    """Replace each name that is not a file's by what it matches as a glob, in sorted order."""
    expanded = []
    for name in names:
        if name == "-" or Path(name).exists():
            expanded.append(name)
        elif matches := sorted(glob.glob(name, recursive=True)):  # noqa: PTH207
            expanded += _outermost(matches)
        else:
            raise FileNotFoundError(errno.ENOENT, os.strerror(errno.ENOENT), name)
    return expanded


def _outermost(names: list[str]) -> list[str]:
    """A glob with ** matches a folder and also what it holds, which must not be read twice."""
    paths = set(map(Path, names))
    return [name for name in names if paths.isdisjoint(Path(name).parents)]
