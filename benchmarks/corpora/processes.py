"""Running a job as a whole process on two cores, and measuring its time and its heap."""

import os
import subprocess
import tempfile
import threading
import time
from collections.abc import Iterator, Sequence
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from benchmarks.harness import confined

_SECONDS_BETWEEN_SAMPLES = 0.02
#: An installed package has its bytecode written. The rest tells the peers not to report their use.
_ENVIRONMENT = {
    "PYTHONDONTWRITEBYTECODE": "",
    "DO_NOT_TRACK": "true",
    "DAFT_ANALYTICS_ENABLED": "0",
    "DAFT_PROGRESS_BAR": "0",
    "HF_HUB_OFFLINE": "1",
}

Command = Sequence[str | Path | int]


class Cost(NamedTuple):
    seconds: float
    #: The most anonymous memory, in bytes, that all the job's processes held together.
    heap: int


def measure(command: Command) -> Cost:
    """Run the command to its end. What earlier jobs wrote is flushed before the clock starts."""
    os.sync()
    samples = [0]
    finished = threading.Event()

    def watch(process: int) -> None:
        while not finished.wait(_SECONDS_BETWEEN_SAMPLES):
            samples.append(sum(map(_heap_of, _with_descendants(process))))

    words = list(map(str, command))
    with confined(2), tempfile.TemporaryFile() as log:
        started = time.perf_counter()
        with subprocess.Popen(words, stdout=log, stderr=log, env=os.environ | _ENVIRONMENT) as job:
            watcher = threading.Thread(target=watch, args=[job.pid])
            watcher.start()
            try:
                job.wait()
                seconds = time.perf_counter() - started
            finally:
                finished.set()
                watcher.join()
        if job.returncode:
            log.seek(0)
            ending = log.read()[-3000:].decode(errors="replace")
            raise RuntimeError(f"{' '.join(words)} ended with status {job.returncode}:\n{ending}")
    return Cost(seconds, max(samples))


def without_network(command: Command) -> Command:
    as_root = [] if os.geteuid() == 0 else ["--map-root-user"]
    return ["unshare", "--net", *as_root, *command]


def _with_descendants(process: int) -> Iterator[int]:
    yield process
    with suppress(OSError):  # It has just ended.
        for thread in Path(f"/proc/{process}/task").iterdir():
            with suppress(OSError):
                for child in (thread / "children").read_text().split():
                    yield from _with_descendants(int(child))


def _heap_of(process: int) -> int:
    """Pages of mapped files are left out, since the system can take those back at any time."""
    try:
        status = Path(f"/proc/{process}/status").read_text().splitlines()
    except OSError:
        return 0
    held = [line for line in status if line.startswith(("RssAnon:", "RssShmem:", "VmSwap:"))]
    return 1024 * sum(int(line.split()[1]) for line in held)
