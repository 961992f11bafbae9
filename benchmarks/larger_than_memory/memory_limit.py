"""Holding a command's memory, its page cache included, under a limit."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

_ROOT = Path("/sys/fs/cgroup")


@contextmanager
def limited_to(size: int) -> Iterator[list[str] | None]:
    """Yield the words to put before a command, or None if the machine allows no such cgroup.

    The group is made inside this process's own, so the limits of that one still hold.
    """
    parent, limit_file = _own_group()
    group = parent / f"nearsift-benchmark-{os.getpid()}"
    try:
        group.mkdir()
    except OSError:
        yield None
        return
    try:
        if (group / limit_file).exists():
            (group / limit_file).write_text(str(size))
            yield ["sh", "-c", 'echo $$ > "$0" && exec "$@"', str(group / "cgroup.procs")]
        else:
            yield None
    finally:
        group.rmdir()


def _own_group() -> tuple[Path, str]:
    """Return its folder and the name of its limit, in version 1 or 2 of cgroups."""
    lines = Path("/proc/self/cgroup").read_text().splitlines()
    paths = {name: path.lstrip("/") for _, name, path in (each.split(":", 2) for each in lines)}
    if "memory" in paths:
        return _ROOT / "memory" / paths["memory"], "memory.limit_in_bytes"
    return _ROOT / paths.get("", ""), "memory.max"
