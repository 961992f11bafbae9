"""The files that the tasks of a job pass to each other.

A file appears whole under its name, or not at all. So a task can be run again after any failure.
"""

import errno
import io
import mmap
import os
import shutil
import tempfile
import threading
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO, Any

import filelock
import numpy as np
from numpy.typing import DTypeLike, NDArray

from nearsift.index.model.errors import DirectoryInUseError, NearsiftError, StorageFullError

#: Inside the user's work directory, nothing but this folder is ever written or deleted.
_FOLDER = "nearsift-work"
#: Marks that folder as ours, and says which job its files belong to.
_MARKER = "nearsift-job"


class StoppedError(Exception):
    """Ends a task whose job has failed or was interrupted."""


class Workspace:
    """Files stay in memory up to `held` bytes in all. The folder is made when one does not fit.

    Without a `folder`, a temporary one is used. If `durable`, files survive a loss of power.
    """

    def __init__(self, folder: Path | None = None, held: int = 0, durable: bool = False) -> None:
        self.durable = durable
        self._folder = folder
        self._is_temporary = folder is None
        self._room = held
        self._held: dict[str, bytes] = {}
        self._lock = threading.Lock()
        self._is_stopped = False

    def __reduce__(self) -> tuple[Any, ...]:
        """Another process sees the same folder."""
        return Workspace, (self.folder(), 0, self.durable)

    def folder(self) -> Path:
        with self._lock:
            if self._folder is None:
                self._folder = Path(tempfile.mkdtemp(prefix="nearsift-"))
            return self._folder

    def stop(self) -> None:
        """Make running tasks end at their next `check`."""
        self._is_stopped = True

    def check(self) -> None:
        if self._is_stopped:
            raise StoppedError

    def close(self) -> None:
        self._held.clear()
        if self._is_temporary and self._folder is not None:
            shutil.rmtree(self._folder, ignore_errors=True)

    @contextmanager
    def create(self, name: str) -> Iterator["Draft"]:
        """A name is like "step/file"."""
        draft = Draft(self, name)
        try:
            yield draft
            if (content := draft.finish()) is not None:
                self._held[name] = content
        finally:
            draft.abandon()

    def write(self, name: str, content: bytes | NDArray[Any]) -> None:
        with self.create(name) as draft:
            draft.write(content)

    def exists(self, name: str) -> bool:
        return name in self._held or (self._folder is not None and (self._folder / name).exists())

    def open(self, name: str) -> IO[bytes]:
        if name in self._held:
            return io.BytesIO(self._held[name])
        return (self.folder() / name).open("rb")

    def read(self, name: str, dtype: DTypeLike) -> NDArray[Any]:
        """Return a file as a read-only array. It is mapped, so only the parts in use are read."""
        self.check()
        if name in self._held:
            return np.frombuffer(self._held[name], dtype)
        with self.open(name) as file:
            if os.fstat(file.fileno()).st_size == 0:
                return np.frombuffer(b"", dtype)
            return np.frombuffer(mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ), dtype)

    def delete(self, name: str) -> None:
        if name in self._held:
            self.reserve(-len(self._held.pop(name)))
        else:
            (self.folder() / name).unlink(missing_ok=True)

    def discard(self, step: str) -> None:
        """Delete a step's files, once every task that reads them has finished."""
        for name in [name for name in self._held if name.startswith(f"{step}/")]:
            self.delete(name)
        if self._folder is not None:
            shutil.rmtree(self._folder / step, ignore_errors=True)

    def reserve(self, size: int) -> bool:
        """Take room for holding files in memory, if there is that much left."""
        with self._lock:
            if size > self._room:
                return False
            self._room -= size
            return True

    def mapped_zeros(self, count: int, dtype: DTypeLike) -> NDArray[Any]:
        """Return an array that lives in a nameless file, so that the system can page it out."""
        size = max(1, count) * np.dtype(dtype).itemsize
        with self.reporting_full(), tempfile.TemporaryFile(dir=self.folder()) as file:
            # The space is taken now. On a full disk, a write to the array would kill the process.
            if hasattr(os, "posix_fallocate"):
                os.posix_fallocate(file.fileno(), 0, size)
            else:
                file.truncate(size)
            return np.frombuffer(mmap.mmap(file.fileno(), size), dtype)[:count]

    @contextmanager
    def reporting_full(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            if error.errno not in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
                raise
            raise StorageFullError(
                f"there is no space left for work files in {self.folder().parent} "
                f"({error.strerror}): free some, or name a larger disk with --work-dir"
            ) from None


class Draft:
    """A work file that is being written."""

    def __init__(self, work: Workspace, name: str) -> None:
        self._work = work
        self._name = name
        self._chunks: list[bytes] = []
        self._file: IO[bytes] | None = None
        self.size = 0

    def write(self, content: bytes | NDArray[Any]) -> None:
        self._work.check()
        if isinstance(content, np.ndarray):
            data = np.ascontiguousarray(content).reshape(-1).view(np.uint8).data
        else:
            data = memoryview(content)
        self.size += len(data)
        # Twice the room is taken until the end, when the chunks are joined.
        if self._file is None and self._work.reserve(2 * len(data)):
            self._chunks.append(bytes(data))
            return
        with self._work.reporting_full():
            self._on_disk().write(data)

    def finish(self) -> bytes | None:
        """Give the file its name, or else return its content to be held in memory."""
        if self._chunks and self.size:
            content = b"".join(self._chunks)
            self._chunks = []
            self._work.reserve(-self.size)
            return content
        if self._file is None and self._work.reserve(1):
            return b""
        with self._work.reporting_full(), self._on_disk() as file:
            if self._work.durable:
                file.flush()
                os.fsync(file.fileno())
        Path(file.name).replace(self._work.folder() / self._name)
        self._file = None
        return None

    def abandon(self) -> None:
        self._release_chunks()
        if self._file is not None:
            with suppress(OSError):
                self._file.close()
            Path(self._file.name).unlink(missing_ok=True)

    def _on_disk(self) -> IO[bytes]:
        if self._file is None:
            path = self._work.folder() / f"{self._name}.{uuid.uuid4().hex}.draft"
            path.parent.mkdir(exist_ok=True)
            self._file = path.open("wb")
            self._file.writelines(self._chunks)
            self._release_chunks()
        return self._file

    def _release_chunks(self) -> None:
        self._work.reserve(-2 * sum(map(len, self._chunks)))
        self._chunks = []


def version() -> str:
    """Only the release that wrote a work file is sure to understand it."""
    from importlib import metadata

    try:
        return metadata.version("nearsift")
    except metadata.PackageNotFoundError:
        return ""


def folder_in(directory: str) -> Path:
    """Return our own folder in the user's work directory."""
    return Path(directory).absolute() / _FOLDER


@contextmanager
def resumable(directory: str, job: str, remarks: list[str]) -> Iterator[Workspace]:
    """Keep work files in the user's directory, until the job that `job` identifies succeeds."""
    folder = folder_in(directory)
    folder.mkdir(parents=True, exist_ok=True)
    marker = folder / _MARKER
    files = folder / "files"
    if not marker.exists() and any(folder.iterdir()):
        raise NearsiftError(f"{folder} holds files that are not ours: name another --work-dir")
    marker.touch()
    lock = filelock.FileLock(folder / "lock", blocking=False)
    try:
        lock.acquire()
    except filelock.Timeout:
        raise DirectoryInUseError(f"another job is using the work directory {directory}") from None
    try:
        if files.exists() and marker.read_bytes() == job.encode():
            remarks.append(f"Resumed the job in {directory}.")
            for draft in files.glob("*/*.draft"):
                draft.unlink(missing_ok=True)
        elif files.exists():
            remarks.append(f"The job in {directory} had other inputs or options, so it began anew.")
            shutil.rmtree(files)
        if not files.exists():
            with marker.open("wb") as file:
                file.write(job.encode())
                file.flush()
                os.fsync(file.fileno())
            files.mkdir()
        yield Workspace(files, durable=True)
        # Without its job's name, a half-deleted folder is never resumed.
        marker.write_bytes(b"")
        shutil.rmtree(files)
    finally:
        lock.release()
    (folder / "lock").unlink(missing_ok=True)
    marker.unlink()
    with suppress(OSError):
        folder.rmdir()
