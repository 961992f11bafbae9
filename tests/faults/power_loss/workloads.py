"""What the store does while it is recorded. Run as: workloads.py ROOT WORKLOAD SEED [--no-sync].

Marks in the trace say where each step begins and where it is acknowledged. The second mark has the
state that the step must leave. That state comes from plain dicts, and not from the store.
"""

import copy
import ctypes
import json
import os
import random
import sys
from contextlib import contextmanager, suppress
from pathlib import Path

import msgspec

from nearsift.index.model.documents import Document
from nearsift.index.model.errors import StorageFullError
from nearsift.index.model.requests import RequestedSettings
from nearsift.index.storage.sqlite import changes, file, recovery
from nearsift.index.storage.sqlite.store import Store
from tests.index.helpers import settle
from tests.index.storage.sqlite.helpers import mapped_files, small_files

#: The data directory, within the root. Its parent does not exist at first either.
DATA = Path("srv", "data")
_SMALL_LOG_BYTES = 2**18


def empty_state():
    """Each collection's documents by id; and the same for each snapshot and replaced database."""
    return {"collections": {}, "snapshots": [], "replaced": []}


class Session:
    def __init__(self, root, seed):
        self.root = root
        self.data = root / DATA
        self.draw = random.Random(seed)
        self.recorder = ctypes.CDLL(os.environ["LD_PRELOAD"])
        self.state = empty_state()
        self.state["collections"] = self.load("collections.json")
        self.store = None

    def load(self, name):
        """Read what the test has said about the files that it put in the root."""
        path = self.root.with_name(name)
        return json.loads(path.read_text()) if path.exists() else {}

    @contextmanager
    def step(self, name):
        """The block makes a request, and changes the state that is yielded to match."""
        self.recorder.mark(msgspec.json.encode({"step": name, "acknowledged": None}))
        yield self.state
        self.recorder.mark(msgspec.json.encode({"step": name, "acknowledged": self.state}))

    def open(self):
        with self.step("open"):
            self.store = Store(self.data, threads=1, background=False)

    def close(self):
        with self.step("close"):
            self.store.close()

    def maintain(self):
        with self.step("merge and checkpoint"):
            settle(self.store)

    def create(self, name):
        with self.step("create") as state:
            self.store.create(name, RequestedSettings(hashes_per_table=2, tables=8))
            state["collections"][name] = {}

    def drop(self, name):
        with self.step("drop") as state:
            self.store.drop(name)
            del state["collections"][name]

    def documents(self, count):
        return [
            Document(str(n), f"Item {n} costs {self.draw.random()}.", metadata={"n": n})
            for n in self.draw.sample(range(max(400, count)), count)
        ]

    def upsert(self, name, count):
        documents = self.documents(count)
        with self.step(f"write {count}") as state:
            self.store.upsert(name, documents)
            held = state["collections"].setdefault(name, {})
            held |= {each.id: msgspec.to_builtins(each) for each in documents}

    def delete(self, name, count):
        with self.step(f"delete {count}") as state:
            held = state["collections"][name]
            ids = self.draw.sample(sorted(held), min(count, len(held)))
            self.store.delete(name, ids)
            for each in ids:
                del held[each]

    def overfill(self, name):
        free_bytes = ctypes.c_int64.in_dll(self.recorder, "free_bytes")
        plenty = free_bytes.value
        free_bytes.value = 2**16
        with self.step("write to a full disk"), suppress(StorageFullError):
            self.store.upsert(name, self.documents(5000))
            raise AssertionError("the write should not have fitted")
        free_bytes.value = plenty

    def maintain_on_a_full_disk(self):
        before = mapped_files(self.data)
        free_bytes = ctypes.c_int64.in_dll(self.recorder, "free_bytes")
        plenty = free_bytes.value
        free_bytes.value = 2**14
        with self.step("write a file to a full disk"), suppress(StorageFullError):
            settle(self.store)
        free_bytes.value = plenty
        assert self.store._upkeep._merger.has_put_off_work
        assert mapped_files(self.data) == before

    def take_snapshot(self):
        with self.step("take a snapshot") as state:
            name = self.store.backups.create().name
            state["snapshots"].append(copy.deepcopy(state["collections"]))
        return name

    def delete_oldest_snapshot(self):
        with self.step("delete a snapshot") as state:
            self.store.backups.delete(self.store.backups.list()[0].name)
            del state["snapshots"][0]

    def restore(self):
        with self.step("restore") as state:
            recovery.restore(self.root.with_name("snapshot.db"), self.data, replace=True)
            if state["collections"]:
                state["replaced"].append(state["collections"])
            state["collections"] = self.load("snapshot.json")


def first_writes(session):
    session.open()
    session.upsert("a", 2)
    session.close()
    session.open()
    session.upsert("a", 1)


def daily_use(session):
    session.open()
    session.create("a")
    for _ in range(4):
        session.upsert("a", 120)
        session.upsert("a", 2)
    segments = session.store.describe("a").sizes.segments
    session.maintain()
    assert session.store.describe("a").sizes.segments < segments
    session.upsert("b", 150)
    session.delete("a", 1)
    session.delete("a", 200)
    session.maintain()
    session.upsert("a", 3)
    session.drop("b")
    session.maintain()
    session.upsert("a", 1)
    session.close()


def full_disk(session):
    session.open()
    session.create("a")
    for _ in range(2):
        session.upsert("a", 20)
        session.overfill("a")
        session.upsert("a", 1)
        session.maintain()


def mapping(session):
    """Segments go to files, which are merged, compacted, lost and built again, and dropped."""
    small_files(documents=30)
    session.open()
    session.create("a")
    for _ in range(3):
        session.upsert("a", 40)
        session.maintain()
    (merged,) = mapped_files(session.data)
    session.delete("a", 60)
    session.maintain()
    (compacted,) = mapped_files(session.data)
    assert compacted != merged
    session.close()
    with session.step("lose a file"):
        compacted.unlink()
    session.open()
    session.upsert("a", 40)
    assert len(mapped_files(session.data)) == 1
    session.maintain_on_a_full_disk()
    session.drop("a")


def upgrading(session):
    """The first use of data in format 1 builds its files, from temporary parts."""
    small_files(documents=30)
    session.open()
    with session.step("build the files"):
        session.store.describe_all()
    assert mapped_files(session.data)


def snapshots(session):
    session.open()
    for _ in range(2):
        session.upsert("a", 5)
        session.take_snapshot()
    session.delete_oldest_snapshot()


def reopening(session):
    session.open()
    session.upsert("a", 3)
    session.close()


def restoring(session):
    session.restore()
    reopening(session)


def _shrink_limits(syncs):
    """Make a few hundred documents enough for segments, merges, checkpoints and vacuuming."""
    changes.BUFFER_WEIGHT = 2**10
    file._LOG_BYTES = _SMALL_LOG_BYTES
    file._PRAGMAS += (f"journal_size_limit = {_SMALL_LOG_BYTES}",)
    if not syncs:
        file._PRAGMAS += ("synchronous = OFF",)


if __name__ == "__main__":
    root, workload, seed, *options = sys.argv[1:]
    _shrink_limits(syncs="--no-sync" not in options)
    globals()[workload](Session(Path(root), int(seed)))
    # A normal exit would close the database, which is one more step.
    os._exit(0)
