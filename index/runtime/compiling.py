"""Filling the kernel cache on a first run: once, on two cores, and with one message.

numba compiles one function at a time, so each share of the kernels gets a process of its own.
A finished share leaves a list of its kernels in the cache.
"""

import os
import subprocess
import sys
import threading
from collections.abc import Callable, Sequence
from contextlib import ExitStack, suppress
from pathlib import Path

import filelock

from nearsift.hashing.jit import cache, functions
from nearsift.index.runtime.threads import usable_cores

#: The length of `warm_up.SHARES`. That module imports every kernel, so it is not asked.
SHARE_COUNT = 2

_COMPILING = "Compiling for this machine. This happens once, and takes 20 to 40 seconds."
_NO_FOLDER = (
    "Compiling for this machine. No cache folder can be written, so this happens at every start: "
    "name one with NUMBA_CACHE_DIR."
)


def compile_missing(announce: Callable[[str], object]) -> None:
    """Compile whatever the cache lacks, after one call of `announce`. Else return at once.

    This never fails. A kernel that is still missing is compiled when it is first called.
    """
    if functions.loaded or not _missing_shares():
        return
    folder = cache.writable_folder()
    announce(_NO_FOLDER if folder is None else _COMPILING)
    # In a frozen or embedded Python, the executable is some other program.
    has_python = Path(sys.executable or "").name.lower().startswith("python")
    if folder is not None and has_python:
        # A second command waits here for the first, and then finds nothing left to do.
        with suppress(OSError, NotImplementedError), filelock.FileLock(folder / "lock"):
            missing = _missing_shares()
            cores = usable_cores()
            for start in range(0, len(missing), cores):
                _compile_side_by_side(missing[start : start + cores])


def exit_with_parent() -> None:
    """For a worker. Its standard input closes when its parent ends, however that happens."""

    def wait() -> None:
        os.read(sys.stdin.fileno(), 1)
        os._exit(1)

    threading.Thread(target=wait, daemon=True).start()


def record_share(share: int) -> None:
    """Note that the kernels which this process has loaded are all those of a share."""
    cache.write(f"share-{share}", " ".join(functions.loaded).encode())


def _missing_shares() -> list[int]:
    def is_cached(share: int) -> bool:
        listed = cache.read(f"share-{share}")
        return listed is not None and all(map(cache.read, listed.decode().split()))

    return [share for share in range(SHARE_COUNT) if not is_cached(share)]


def _compile_side_by_side(shares: Sequence[int]) -> None:
    # With this process's import path, the workers find the same nearsift.
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(map(str, sys.path))}
    with ExitStack() as stack:
        workers = []
        for share in shares:
            worker = subprocess.Popen(
                [sys.executable, "-P", "-m", f"{__package__}.warm_up", str(share)],
                env=environment,
                stdin=subprocess.PIPE,
                stdout=subprocess.DEVNULL,
                stderr=subprocess.DEVNULL,
            )
            stack.enter_context(worker)
            stack.callback(worker.kill)  # If this process is interrupted.
            workers.append(worker)
        for worker in workers:
            worker.wait()
