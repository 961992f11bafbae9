"""What importing nearsift does to the rest of a program: nothing."""

import subprocess
import sys

import pytest

#: The libraries go first, since what they change at import is not ours to answer for.
EVERY_MODULE = """
import csv, gc, importlib, locale, logging, mimetypes, os, pkgutil, signal, socket, sys, threading
import warnings
import click, fastapi, filelock, httpx2, numba, numpy, prometheus_client, redis, sqlite_utils
import starlette.convertors, uvicorn

def state():
    return {
        "csv": (csv.field_size_limit(), csv.list_dialects()),
        "gc": (gc.isenabled(), gc.get_threshold(), gc.get_freeze_count()),
        "environment": dict(os.environ),
        "imports": (list(sys.path), list(sys.meta_path)),
        "interpreter": (sys.getrecursionlimit(), sys.getswitchinterval(), sys.excepthook),
        "locale": locale.setlocale(locale.LC_ALL),
        "logging": (list(logging.root.handlers), logging.root.level),
        "metrics": sorted(each.name for each in prometheus_client.REGISTRY.collect()),
        "numba": numba.config.CACHE_DIR,
        "numpy": numpy.geterr(),
        "routes": dict(starlette.convertors.CONVERTOR_TYPES),
        "signals": [signal.getsignal(each) for each in (signal.SIGINT, signal.SIGTERM)],
        "sockets": socket.getdefaulttimeout(),
        "threads": threading.active_count(),
        "warnings": list(warnings.filters),
    }

before = state()
import nearsift
names = [each.name for each in pkgutil.walk_packages(nearsift.__path__, "nearsift.")]
for name in names:
    importlib.import_module(name)
after = state()
print(len(names) > 100, [key for key in before if before[key] != after[key]])
print({"app", "index", "hashing"} & set(sys.modules))
"""
USERS_MODULES = "import app.main, hashing, index"
NEARSIFT = """
import nearsift, nearsift.app.main
with nearsift.open("data") as db:
    db.add("c", [{"id": "a", "text": "the night bus"}])
    found = db.search("c", "the night bus").hits[0].id
"""
SEARCH = """
import atexit, sys
from nearsift.cli import run
heavy = {"fastapi", "httpx2", "numba", "pyarrow", "pydantic", "scipy", "nearsift.index.join"}
atexit.register(lambda: print(sorted(heavy & set(sys.modules))))
run()
"""


def python(script, *arguments, cwd):
    return subprocess.check_output([sys.executable, "-c", script, *arguments], cwd=cwd, text=True)


def test_importing_every_module_changes_nothing_process_wide(tmp_path):
    assert python(EVERY_MODULE, cwd=tmp_path) == "True []\nset()\n"


@pytest.mark.parametrize("steps", [(USERS_MODULES, NEARSIFT), (NEARSIFT, USERS_MODULES)])
def test_users_modules_may_have_the_names_of_our_folders(tmp_path, steps):
    (tmp_path / "app").mkdir()  # Without __init__.py, any regular package would hide it.
    for name in ("app/main.py", "index.py", "hashing.py"):
        (tmp_path / name).write_text("OWNER = 'user'")
    script = "\n".join([*steps, "print(app.main.OWNER, index.OWNER, hashing.OWNER, found)"])
    assert python(script, cwd=tmp_path) == "user user user a\n"


def test_a_search_on_the_command_line_loads_only_what_it_needs(tmp_path):
    python(NEARSIFT, cwd=tmp_path)
    printed = python(SEARCH, "search", "c", "the night bus", "--data", "data", cwd=tmp_path)
    assert printed.splitlines()[2:] == [" 1.0000  a     the night bus", "[]"]
