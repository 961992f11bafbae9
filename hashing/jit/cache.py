"""The files that compiled kernels are kept in.

numba's own cache is not used. It misses an edit to a function that a kernel calls in another
file, and it runs whatever bytes it finds.

Here the folder is named after all the source that a kernel can call, and after everything else
that changes machine code. Each file starts with a checksum. A file that is missing, damaged or
unreadable is a cache miss, and one that cannot be written is simply not kept.
"""

import functools
import hashlib
import importlib.util
import os
import shutil
import sys
import tempfile
from collections.abc import Callable, Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

_HASHING = Path(__file__).resolve().parents[1]
#: Kernels are defined in these folders, and call nothing of ours outside them.
_SOURCES = (_HASHING, _HASHING.with_name("index"))
#: Any other NUMBA_ variable may change the code, as NUMBA_BOUNDSCHECK does.
_HARMLESS_VARIABLES = ("NUMBA_CACHE_DIR", "NUMBA_NUM_THREADS", "NUMBA_THREADING_LAYER")
_FOLDER_PREFIX = "kernels-"
_FOLDERS_KEPT = 8
_CHECKSUM_BYTES = hashlib.sha256().digest_size


def covers(function: Callable[..., Any]) -> bool:
    """Would an edit to this function change the folder's name? If not, it must not be cached."""
    source = Path(function.__code__.co_filename).resolve()
    return any(map(source.is_relative_to, _SOURCES))


def name_of(function: Callable[..., Any], signature: str) -> str:
    """Name the file of a kernel that is compiled for one signature."""
    identity = f"{function.__module__}.{function.__qualname__}{signature}"
    return f"{function.__name__.strip('_')}-{hashlib.sha256(identity.encode()).hexdigest()[:16]}"


def read(name: str) -> bytes | None:
    """Return what was written under this name, if a sound copy exists."""
    for folder in _folders():
        with suppress(OSError):
            stored = (folder / name).read_bytes()
            data = stored[_CHECKSUM_BYTES:]
            if stored[:_CHECKSUM_BYTES] == _checksum(name, data):
                return data
    return None


def write(name: str, data: bytes) -> None:
    """Keep the data in the first folder that takes it, if any does."""
    for folder in _folders():
        with suppress(OSError):
            _create(folder)
            draft = folder / f"{name}.{os.urandom(8).hex()}.draft"
            try:
                draft.write_bytes(_checksum(name, data) + data)
                draft.replace(folder / name)
            finally:
                draft.unlink(missing_ok=True)
            return


def writable_folder() -> Path | None:
    """Return the folder that `write` would use now."""
    for folder in _folders():
        with suppress(OSError):
            _create(folder)
            with tempfile.TemporaryFile(dir=folder, buffering=0) as probe:
                probe.write(b"\0")
            return folder
    return None


def numba_folder() -> Path:
    """Find numba without importing it."""
    spec = importlib.util.find_spec("numba")
    if spec is None or spec.origin is None:
        raise ModuleNotFoundError("No module named 'numba'", name="numba")
    return Path(spec.origin).parent


@functools.cache
def _folders() -> list[Path]:
    """The usual place, and then the user's cache folder, which serves a read-only install."""
    bases = [Path(os.environ.get("NUMBA_CACHE_DIR") or _HASHING / "__pycache__").absolute()]
    with suppress(RuntimeError):  # The user may have no home.
        bases.append(_user_cache() / "nearsift")
    digest = hashlib.sha256()
    for part in _inputs_of_compiling():
        digest.update(b"%d:%s" % (len(part), part))
    return [base / (_FOLDER_PREFIX + digest.hexdigest()[:16]) for base in bases]


def _user_cache() -> Path:
    variable = "LOCALAPPDATA" if sys.platform == "win32" else "XDG_CACHE_HOME"
    if named := os.environ.get(variable):
        return Path(named).absolute()
    return Path.home() / ("Library/Caches" if sys.platform == "darwin" else ".cache")


def _inputs_of_compiling() -> Iterator[bytes]:
    import llvmlite
    from llvmlite import binding

    for top in _SOURCES:
        yield from _sources_in(str(top))
    yield (numba_folder() / "_version.py").read_bytes()
    variables = {
        name: value
        for name, value in sorted(os.environ.items())
        if name.startswith("NUMBA_") and name not in _HARMLESS_VARIABLES
    }
    versions = [sys.version, np.__version__, llvmlite.__version__]
    processor = [binding.get_process_triple(), binding.get_host_cpu_name()]
    with suppress(RuntimeError):  # LLVM cannot list the features of every processor.
        processor.append(binding.get_host_cpu_features().flatten())
    yield ascii([variables, versions, processor]).encode()


def _sources_in(folder: str) -> Iterator[bytes]:
    """Yield the name and text of each module. Every start does this, and pathlib is slower."""
    with os.scandir(folder) as entries:
        for entry in sorted(entries, key=lambda each: each.name):
            if entry.is_dir() and entry.name != "__pycache__":
                yield os.fsencode(entry.name + "/")
                yield from _sources_in(entry.path)
                yield b"../"
            elif entry.name.endswith(".py") and entry.is_file():
                yield os.fsencode(entry.name)
                with open(entry.path, "rb", buffering=0) as source:  # noqa: PTH123
                    yield source.read()


def _checksum(name: str, data: bytes) -> bytes:
    """It covers the name too, so that one kernel's file never passes for another's."""
    digest = hashlib.sha256(name.encode() + b"\0")
    digest.update(data)
    return digest.digest()


def _create(folder: Path) -> None:
    """Each upgrade or edit starts a new folder, so making one removes the oldest."""
    if not folder.is_dir():
        folder.mkdir(parents=True, exist_ok=True)
        with suppress(OSError):
            ours = folder.parent.glob(_FOLDER_PREFIX + "[0-9a-f]" * 16)
            by_age = sorted(ours, key=lambda each: each.stat().st_mtime)
            for stale in by_age[:-_FOLDERS_KEPT]:
                if stale != folder:
                    shutil.rmtree(stale, ignore_errors=True)
