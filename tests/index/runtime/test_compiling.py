import os
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

import pytest

from benchmarks.redis_servers import until
from benchmarks.server import COMMAND
from nearsift.index.runtime import compiling, warm_up

#: The command, which then says whether it had to import the compiler.
WATCHED = """
import atexit, sys
from nearsift.cli import run
atexit.register(lambda: "numba" in sys.modules and print("numba was imported", file=sys.stderr))
run()
"""


def test_every_share_is_counted():
    assert len(warm_up.SHARES) == compiling.SHARE_COUNT


def test_the_first_command_compiles_for_all_and_damage_is_mended(tmp_path):
    (tmp_path / "notes.txt").write_text("The night bus leaves at ten.\nCafe\u0301 au lait\n" * 2)
    environment = {name: value for name, value in os.environ.items() if "NEARSIFT_" not in name}
    environment["NUMBA_CACHE_DIR"] = str(tmp_path / "cache")
    options = {"cwd": tmp_path, "env": environment, "capture_output": True, "text": True}

    def messages(*arguments):
        done = subprocess.run([sys.executable, "-c", WATCHED, *arguments], check=True, **options)
        assert "numba was imported" not in done.stderr
        return done.stderr.count("Compiling")

    assert messages("index", "c", "notes.txt") == 1
    for arguments in (
        ["search", "c", "the night bus", "--exact"],
        ["dedupe", "notes.txt"],
        ["duplicates", "c", "--pairs"],
        ["audit", "c"],
        ["tune", "notes.txt"],
        ["check"],
    ):
        assert messages(*arguments) == 0

    (damaged,) = tmp_path.glob("cache/*/random_words-*")
    damaged.write_bytes(damaged.read_bytes()[:-1])
    assert [messages("collections"), messages("collections")] == [1, 0]
    found = subprocess.run([COMMAND, "search", "c", "The night bus leaves at ten"], **options)
    assert "1.0000" in found.stdout


@pytest.mark.skipif(sys.platform != "linux", reason="it reads /proc, which needs Linux")
def test_the_workers_end_with_a_command_that_is_killed(tmp_path):
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
    script = "import nearsift; nearsift.open('data')"
    options = {"cwd": tmp_path, "env": environment, "stderr": subprocess.DEVNULL}
    with subprocess.Popen([sys.executable, "-c", script], **options) as command:
        children = Path(f"/proc/{command.pid}/task/{command.pid}/children")
        until(children.read_text)
        worker = Path("/proc", children.read_text().split()[0], "cmdline")
        command.kill()

    def has_ended():
        with suppress(OSError):
            return not worker.read_text()
        return True

    until(has_ended)
    assert list(tmp_path.glob("*/share-*")) == []
