"""Reading an uploaded Parquet file in a process with limited memory and time.

A few bytes of Parquet can expand to gigabytes, and the file's metadata does not always show it.
The process runs this module:

    python -m nearsift.index.formats.parquet.upload MOST_BYTES < file > lines
"""

import io
import os
import subprocess
import sys
from collections.abc import Iterator
from contextlib import suppress

from nearsift.index.formats.compression import check_size
from nearsift.index.model.errors import InvalidBodyError

#: The process's exit codes.
_UNREADABLE = 3
_TOO_LARGE = 4

_SECONDS_TO_READ = 120
_BASE_MEMORY_BYTES = 2**29
_MEMORY_PER_OUTPUT_BYTE = 6
#: Stops libraries from reserving memory and starting threads in advance. Both would count
#: against the process's memory limit.
_LOW_MEMORY_ENVIRONMENT = {
    "ARROW_DEFAULT_MEMORY_POOL": "system",
    "OPENBLAS_NUM_THREADS": "1",
    "PYTHONUNBUFFERED": "",
}


def lines(file: bytes, most_bytes: int) -> Iterator[bytes]:
    """Return what `rows.lines` would, provided that it is no longer than `most_bytes`."""
    # The process must find this same nearsift, however this one found it.
    search_path = {"PYTHONPATH": os.pathsep.join(map(str, sys.path))}
    try:
        done = subprocess.run(
            [sys.executable, "-P", "-m", __name__, str(most_bytes)],
            input=file,
            capture_output=True,
            env=os.environ | _LOW_MEMORY_ENVIRONMENT | search_path,
            timeout=_SECONDS_TO_READ,
        )
    except subprocess.TimeoutExpired:
        raise InvalidBodyError(f"reading it as Parquet takes over {_SECONDS_TO_READ} s") from None
    if done.returncode == _TOO_LARGE:
        check_size(most_bytes + 1, most_bytes)
    if done.returncode == _UNREADABLE:
        raise ValueError(done.stderr.decode(errors="replace"))
    if done.returncode:
        raise ValueError("it is damaged, or too large once decompressed")
    return io.BytesIO(done.stdout)


def _main(most_bytes: int) -> int:
    with suppress(ImportError, ValueError, OSError):  # Not every system has this limit.
        import resource

        memory = _BASE_MEMORY_BYTES + _MEMORY_PER_OUTPUT_BYTE * most_bytes
        resource.setrlimit(resource.RLIMIT_DATA, (memory, memory))
    from nearsift.index.formats.parquet import rows

    written = 0
    try:
        for line in rows.lines(io.BytesIO(sys.stdin.buffer.read())):
            written += len(line)
            if written > most_bytes:
                return _TOO_LARGE
            sys.stdout.buffer.write(line)
    except MemoryError:
        return _TOO_LARGE
    except ValueError as error:
        sys.stderr.write(str(error))
        return _UNREADABLE
    return 0


if __name__ == "__main__":
    sys.exit(_main(int(sys.argv[1])))
