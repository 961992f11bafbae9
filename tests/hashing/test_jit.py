"""The kernel cache, on a copy of the package with two small kernels added to it."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from nearsift.hashing import ragged
from nearsift.hashing.jit import functions

ROOT = Path(__file__).parents[2]
CALLEE = """
from nearsift.hashing.jit import inline
@inline
def answer(): return {}
"""
CALLER = """
import numpy as np
from nearsift.hashing.jit import kernel
from nearsift.index.east.callee import answer
@kernel
def ask(values):
    if len(values) == 0:
        raise ValueError("no values")
    return values + answer()
"""
ASK = """
import sys, numpy as np
from nearsift.index.west.caller import ask
{}
print(ask(np.zeros(1, np.int64))[0], "numba" in sys.modules)
"""


class Installed:
    def __init__(self, folder):
        self.folder = folder
        self.package = folder / "site" / "nearsift"
        ignored = shutil.ignore_patterns("__pycache__")
        shutil.copytree(ROOT / "hashing", self.package / "hashing", ignore=ignored)
        for name in ("east", "west"):
            (self.package / "index" / name).mkdir(parents=True)
        (self.package / "__init__.py").touch()
        (self.package / "index/west/caller.py").write_text(CALLER)
        self.answer(1)
        self.environment = {
            **{name: value for name, value in os.environ.items() if "NUMBA_" not in name},
            "PYTHONPATH": str(folder / "site"),
            "XDG_CACHE_HOME": str(folder / "user"),
        }

    def answer(self, number):
        (self.package / "index/east/callee.py").write_text(CALLEE.format(number))

    def ask(self, first="", **environment):
        """Return the kernel's answer, and whether numba was imported for it."""
        command = [sys.executable, "-BP", "-W", "error", "-c", ASK.format(first)]
        output = subprocess.check_output(command, env=self.environment | environment, text=True)
        number, used_numba = output.split()
        return int(number), used_numba == "True"

    def make_read_only(self):
        """A file in the folder's place stops even root."""
        (self.package / "hashing/__pycache__").touch()

    def cached(self):
        (file,) = self.folder.rglob("kernels-*/ask-*")
        return file


@pytest.fixture
def installed(tmp_path):
    return Installed(tmp_path)


@pytest.mark.parametrize("read_only", [False, True])
def test_the_cache_serves_until_a_callee_in_a_sibling_folder_changes(installed, read_only):
    if read_only:
        installed.make_read_only()
    assert [installed.ask(), installed.ask()] == [(1, True), (1, False)]
    assert installed.cached().is_relative_to(installed.folder / "user") == read_only
    installed.answer(2)
    assert installed.ask() == (2, True)


def test_a_damaged_file_is_compiled_again_and_replaced(installed):
    installed.ask()
    sound = installed.cached().read_bytes()
    flipped = bytearray(sound)
    flipped[500] ^= 1
    for damaged in (b"", sound[: len(sound) // 2], flipped):
        installed.cached().write_bytes(damaged)
        assert installed.ask() == (1, True)
    assert installed.ask() == (1, False)


def test_without_a_writable_folder_each_start_compiles(installed):
    installed.make_read_only()
    (installed.folder / "user").touch()
    assert [installed.ask(), installed.ask()] == [(1, True), (1, True)]


def test_a_write_that_fails_half_way_leaves_nothing(installed):
    no_room = "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (1000, 1000))"
    assert installed.ask(no_room) == (1, True)
    assert list(installed.folder.rglob("kernels-*/*")) == []


def test_bounds_checks_get_code_of_their_own(installed):
    assert [installed.ask(), installed.ask(NUMBA_BOUNDSCHECK="1")] == [(1, True), (1, True)]


def test_only_the_newest_folders_are_kept(installed):
    base = installed.folder / "named"
    for age in range(12):
        (old := base / f"kernels-{age:016x}").mkdir(parents=True)
        os.utime(old, (1000 - age, 1000 - age))
    (base / "kernels-of-the-user").mkdir()
    installed.ask(NUMBA_CACHE_DIR=str(base))
    kept = {f"kernels-{age:016x}" for age in range(7)} | {"kernels-of-the-user"}
    assert {each.name for each in base.iterdir()} == kept | {installed.cached().parent.name}


RAISES = """
try:
    ask(np.zeros(0, np.int64))
except ValueError as error:
    assert error.args == ("no values",)
else:
    sys.exit("it did not raise")
"""
OWN_KERNEL = "import numba; assert numba.njit(lambda n: np.arange(n) * 2)(3).tolist() == [0, 2, 4]"
ELSEWHERE = "import numba; from nearsift.hashing.jit import loader; loader.load = lambda *_: None"


def test_cached_code_raises_errors_and_runs_beside_numba(installed):
    installed.ask()
    written = installed.cached().stat().st_ino
    assert installed.ask(RAISES) == (1, False)
    assert installed.ask(f"{OWN_KERNEL}\n{RAISES}") == (1, True)
    assert installed.ask(f"{RAISES}\n{OWN_KERNEL}") == (1, True)
    assert installed.ask(f"{ELSEWHERE}\n{RAISES}") == (1, True)
    assert installed.cached().stat().st_ino == written


def test_arguments_of_different_types_never_share_code():
    import numba

    square = np.zeros((4, 4), np.int64)
    values = [
        *(True, 1, 2**63, 1.0, np.uint64(1), np.int64(1), np.float32(1), np.uint8(1)),
        *(square, square.T, square[::2], square[0], square[:, 0], square[:1], square[:, :1]),
        *(square.view(np.uint64), square.view(np.float64), square.view(np.int32)),
        *(np.frombuffer(bytes(8), np.int64), np.zeros(1, [("a", "i8")])),
        *(np.zeros(1, [("b", "i8")]), (1, 2), (1, 2.0), ((1,), 2), (square[0], square[0])),
        ragged.Ragged(square[0], square[0]),
    ]
    for describe in (functions._signature, lambda value: functions._key((value,))):
        types = {}
        for value in values:
            assert types.setdefault(describe(value), numba.typeof(value)) == numba.typeof(value)
    with pytest.raises(TypeError, match="not list"):
        functions._signature(([1],))
