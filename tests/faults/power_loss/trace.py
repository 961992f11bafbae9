"""Running a workload under the recorder, and reading the trace that it leaves."""

import enum
import os
import struct
import subprocess
import sys
from pathlib import Path
from typing import NamedTuple

_HEADER = struct.Struct("4q")
_CHECKOUT = Path(__file__).parents[3]


class Kind(enum.Enum):
    #: `data` is written at `offset` of the file `inode`.
    WRITE = "W"
    #: The file `inode` is given the size `offset`.
    TRUNCATE = "T"
    #: The file or folder `inode` is synced.
    SYNC = "S"
    #: `inode` is created at the path `data`.
    CREATE_FILE = "C"
    CREATE_FOLDER = "D"
    #: The path `data` is removed.
    UNLINK = "U"
    #: `data` is the old path and the new one, a line each.
    RENAME = "R"
    #: `data` is a note from the workload.
    MARK = "M"


class Event(NamedTuple):
    kind: Kind
    inode: int
    offset: int
    data: bytes


def build_recorder(folder):
    library = folder / "recorder.so"
    source = Path(__file__).with_name("recorder.c")
    subprocess.run(["gcc", "-shared", "-fPIC", "-o", library, source, "-ldl"], check=True)
    return library


def record(recorder, root, *arguments):
    """Run workloads.py on the folder `root`, and return its events."""
    trace = root.with_name("trace")
    variables = {"LD_PRELOAD": recorder, "RECORDER_ROOT": root, "RECORDER_TRACE": trace}
    command = [sys.executable, "-m", "tests.faults.power_loss.workloads", root, *arguments]
    subprocess.run(command, env=os.environ | variables, cwd=_CHECKOUT, check=True)
    events = []
    with trace.open("rb") as file:
        while header := file.read(_HEADER.size):
            kind, inode, offset, size = _HEADER.unpack(header)
            events.append(Event(Kind(chr(kind)), inode, offset, file.read(size)))
    return events
