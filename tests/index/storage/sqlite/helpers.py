import shutil
import sqlite3
from contextlib import closing

from nearsift.index.model.names import DATABASE_FILE


def run_sql(folder, script):
    with closing(sqlite3.connect(folder / DATABASE_FILE)) as connection:
        connection.executescript(script)


def files_in(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir() if path.is_file()}


def copy_as_if_killed(folder, target):
    """Copy the directory of an open store, with the writes that are still in its log."""
    shutil.copytree(folder, target)
    assert (target / f"{DATABASE_FILE}-wal").stat().st_size > 0
    return target
