"""From the paths that a user gives to a sorted list of files, and the names of their outputs."""

import glob
import os
import uuid
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from fnmatch import fnmatch
from itertools import takewhile
from pathlib import Path
from typing import IO, NamedTuple

from nearsift.index.corpus.running.workspace import Workspace
from nearsift.index.formats import folders
from nearsift.index.formats.compression import CHUNK_BYTES
from nearsift.index.formats.detection import by_name
from nearsift.index.formats.inputs import open_path
from nearsift.index.model.errors import InvalidRequestError, NearsiftError


class Shard(NamedTuple):
    """One input file."""

    #: Absolute, or - for standard input.
    path: str
    #: Its name in messages and reports.
    shown: str
    #: Its name in a folder of outputs.
    mirrored: str
    #: Whether it was found in a folder, where a file that cannot be read is passed over.
    in_folder: bool
    size: int
    #: Changes when the file does.
    version: tuple[int, ...]
    #: A pipe can be read only once, so it is copied to a work file of this name.
    spool: str | None = None
    #: Whether it is only compared with, as the files of --against are.
    is_reference: bool = False

    def open(self, work: Workspace) -> IO[bytes]:
        return Path(self.path).open("rb") if self.spool is None else work.open(self.spool)

    def spooled(self, work: Workspace) -> "Shard":
        """Copy a pipe to its work file. Any other shard is returned as it is."""
        if self.spool is None:
            return self
        with open_path(self.path) as pipe, work.create(self.spool) as copy:
            while chunk := pipe.read(CHUNK_BYTES):
                copy.write(chunk)
        return self._replace(size=copy.size)

    def check_unchanged(self) -> None:
        if self.spool is not None:
            return
        try:
            is_same = _version(Path(self.path).stat()) == self.version
        except FileNotFoundError:
            is_same = False
        if not is_same:
            raise NearsiftError(f"{self.shown} changed while it was being read, so the job stopped")


def is_glob(path: str) -> bool:
    """A name that exists stands for itself, whatever characters it has."""
    return glob.escape(path) != path and not os.path.lexists(path)


def expand(inputs: Sequence[str], ours: Sequence[Path] = ()) -> list[Shard]:
    """Return the files that some files, folders and globs stand for, sorted by path, each once.

    Folders and globs leave out whatever lies in one of the folders `ours`. So a job does not read
    what an earlier run of it wrote.
    """
    if "-" in inputs and len(inputs) > 1:
        raise InvalidRequestError("standard input cannot be read together with files")
    written = [each.resolve() for each in ours]
    found: dict[Path, tuple[str, bool]] = {}
    roots = []
    for given in inputs:
        root = _absolute(_root_of(given))
        roots.append(root)
        inner = [each for each in written if not root.resolve().is_relative_to(each)]
        is_plain = not is_glob(given) and (given == "-" or not Path(given).is_dir())
        files = [
            (name, in_folder)
            for name, in_folder in _files_of(given)
            if is_plain or not any(map(_real_place(name).is_relative_to, inner))
        ]
        if not files:
            kind = "no file matches" if is_glob(given) else "there are no files in"
            raise InvalidRequestError(f"{kind} {folders.decoded(given)}")
        for name, in_folder in files:
            if not in_folder or _absolute(name) not in found:
                found[_absolute(name)] = (name, in_folder)
    # Names are taken from the deepest folder that holds all the inputs, so no two are the same.
    top = os.path.commonpath([*roots, *(path.parent for path in found)])
    distinct: dict[Path, Path] = {}
    for path in sorted(found):
        distinct.setdefault(_real_place(path), path)
    return [_shard(*found[path], str(path.relative_to(top))) for path in distinct.values()]


def would_find(given: str, folder: str) -> bool:
    """Say whether an input, as a folder or a glob, could take in the files of a folder below it."""
    root = _root_of(given)
    if root.resolve() not in Path(folder).resolve().parents:
        return False
    if not is_glob(given):
        return Path(given).is_dir()
    pattern = Path(given).parts[len(root.parts)]
    return fnmatch(Path(folder).resolve().relative_to(root.resolve()).parts[0], pattern)


def outputs_of(inputs: Sequence[str], shards: Sequence[Shard], output: str) -> list[str] | None:
    """Return the path of each shard's output in the folder `output`, or None if that is a file."""
    is_folder = output != "-" and (Path(output).is_dir() or output.endswith(("/", os.sep)))
    names_one_file = len(inputs) == 1 and not is_glob(inputs[0]) and not shards[0].in_folder
    if len(shards) == 1 and not is_folder and (names_one_file or output == "-" or by_name(output)):
        return None
    if output == "-":
        raise InvalidRequestError("there are several input files: name a folder for them with -o")
    if Path(output).exists() and not Path(output).is_dir():
        raise InvalidRequestError(f"{output} is a file, but several inputs need a folder")
    if not is_folder and by_name(output) not in (None, "text"):
        raise InvalidRequestError(
            f"several inputs are written to a folder, each under its own name, but {output} looks "
            f"like a file: name a folder, or write {output}/ if you mean one"
        )
    if any(shard.path == "-" for shard in shards):
        raise InvalidRequestError(f"standard input has no name to take in the folder {output}")
    paths = [str(_absolute(output) / shard.mirrored) for shard in shards]
    check_apart(shards, paths)
    return paths


def check_apart(shards: Sequence[Shard], outputs: Sequence[str]) -> None:
    """Refuse outputs that would replace one of the shards, or each other."""
    taken = {Path(shard.path).resolve(): f"the input {shard.shown}" for shard in shards}
    for path in outputs:
        real = Path(path).resolve()
        shown = folders.decoded(path)
        if real in taken:
            raise InvalidRequestError(f"{shown} would replace {taken[real]}: write it elsewhere")
        taken[real] = f"the output {shown}"


@contextmanager
def blaming_changes(shards: Sequence[Shard]) -> Iterator[None]:
    """A file that changes under a job can cause any error. Report the change instead."""
    try:
        yield
    except Exception:
        for shard in shards:
            shard.check_unchanged()
        raise


def _files_of(given: str) -> Iterator[tuple[str, bool]]:
    """Yield each name, and whether it was found in a folder."""
    if given == "-":
        yield given, False
        return
    for name in glob.glob(given, recursive=True) if is_glob(given) else [given]:  # noqa: PTH207
        if Path(name).is_dir():
            yield from ((each, True) for each in folders.walk(name))
        else:
            yield name, False


def _root_of(given: str) -> Path:
    path = Path(given)
    if is_glob(given):
        return Path(*takewhile(lambda part: glob.escape(part) == part, path.parts))
    return path if given != "-" and path.is_dir() else path.parent


def _absolute(path: str | Path) -> Path:
    """Links are not followed, so that a linked file keeps the name that the user knows."""
    path = Path(path)
    return _real_place(path).resolve() if path.name == ".." else _without_dots(path.absolute())


def _without_dots(path: Path) -> Path:
    """After a link, `..` leads elsewhere than it seems to, so only then is a path resolved."""
    return _real_place(path) if ".." in path.parts else path


def _real_place(name: str | Path) -> Path:
    return Path(name).parent.resolve() / Path(name).name


def _shard(name: str, in_folder: bool, mirrored: str) -> Shard:
    if name == "-":
        return Shard(name, "standard input", mirrored, False, 0, (), _spool_name())
    path = _absolute(name)
    status = path.stat()
    spool = None if path.is_file() else _spool_name()
    shown = folders.decoded(name)
    return Shard(str(path), shown, mirrored, in_folder, status.st_size, _version(status), spool)


def _spool_name() -> str:
    """It is new each time, so a job that reads a pipe never resumes."""
    return f"pipes/{uuid.uuid4().hex}"


def _version(status: os.stat_result) -> tuple[int, ...]:
    """The time of the last change of status catches an edit whose own time was set back."""
    return status.st_size, status.st_mtime_ns, status.st_ctime_ns
