import shutil
import sqlite3
from contextlib import closing

from nearsift.index.model.names import DATABASE_FILE
from nearsift.index.segment import merge_policy
from nearsift.index.segment.mapped import writing
from nearsift.index.storage.sqlite import changes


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


def small_files(assign=setattr, documents=100):
    """Make about so many small documents enough for a mapped file, and shrink the other limits."""
    size = merge_policy.size_of(0, documents)
    assign(changes, "BUFFER_WEIGHT", size // 16)
    assign(merge_policy, "MAPPED_SIZE", size)
    assign(merge_policy, "LOADING_SIZE", 2 * size)
    assign(merge_policy, "LARGEST_SIZE", 16 * size)
    assign(writing, "CHUNK_ITEMS", size // 2)


def mapped_files(folder):
    return sorted(folder.glob("nearsift.mapped/*"))
