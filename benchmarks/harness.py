"""What every measurement needs: a clock, a folder on a real disk, and cores to itself."""

import multiprocessing
import os
import tempfile
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from contextlib import contextmanager
from pathlib import Path
from typing import ParamSpec, TypeVar

Params = ParamSpec("Params")
Result = TypeVar("Result")


def timed(
    work: Callable[Params, Result], *arguments: Params.args, **options: Params.kwargs
) -> tuple[float, Result]:
    started = time.perf_counter()
    result = work(*arguments, **options)
    return time.perf_counter() - started, result


def stolen_seconds() -> float:
    """For how long, in all, a hypervisor has kept this machine's cores waiting."""
    return int(Path("/proc/stat").read_text().split()[8]) / os.sysconf("SC_CLK_TCK")


@contextmanager
def data_folder() -> Iterator[Path]:
    """Under the working directory, because the system's temporary folder may be in memory."""
    with tempfile.TemporaryDirectory(prefix="nearsift-data-", dir=".") as folder:
        yield Path(folder)


@contextmanager
def confined(cores: int) -> Iterator[None]:
    """Hold this thread, and all that it starts, to so many cores."""
    allowed = os.sched_getaffinity(0)
    os.sched_setaffinity(0, sorted(allowed)[-cores:])
    try:
        yield
    finally:
        os.sched_setaffinity(0, allowed)


def isolated(cores: int, work: Callable[[], Result]) -> Result:
    """Run in a new process on so many cores, with no heap or thread pool left by another."""
    spawn = multiprocessing.get_context("spawn")
    with confined(cores), ProcessPoolExecutor(1, spawn) as process:
        return process.submit(work).result()
