"""Power loss at many points, under real SQLite and the real store. `make faults` tries far more."""

import json
import os
import platform
import random
import shutil
import tempfile
from pathlib import Path
from typing import NamedTuple

import msgspec
import pytest

from nearsift.index.model.errors import NearsiftError
from nearsift.index.model.names import DATABASE_FILE
from nearsift.index.model.queries import Query
from nearsift.index.storage.sqlite import recovery
from nearsift.index.storage.sqlite.store import Store
from tests.faults.power_loss import trace
from tests.faults.power_loss.disk import Disk, write_tree
from tests.faults.power_loss.trace import Kind
from tests.faults.power_loss.workloads import DATA, empty_state
from tests.index.helpers import disjoint, exported
from tests.index.storage.sqlite.test_migration import unpack

#: How many power losses to try during each workload's steps, besides one after each step.
LOSSES = 240 if os.environ.get("NEARSIFT_TEST_FAULTS") == "1" else 12
SEED = 1
#: Recovering is quicker here, where a sync costs nothing.
IN_MEMORY = Path("/dev/shm")


class Loss(NamedTuple):
    """What a power loss left on the disk, and the states that would be right to find there."""

    where: str
    tree: dict
    allowed: list


@pytest.fixture(scope="module")
def recorder(tmp_path_factory):
    if platform.libc_ver()[0] != "glibc" or not shutil.which("gcc"):
        pytest.skip("recording writes needs Linux, glibc and gcc")
    return trace.build_recorder(tmp_path_factory.mktemp("recorder"))


@pytest.fixture
def root(tmp_path):
    """The folder on the simulated disk. The files beside it are out of the power loss's reach."""
    folder = tmp_path.resolve() / "root"
    folder.mkdir()
    return folder


def by_id(answers):
    return {
        name: {each["id"]: each for each in collection["documents"]}
        for name, collection in answers.items()
    }


def prepare(root, start):
    """Put the data in place that a workload starts with, and return its state."""
    old = root.with_name("old")
    old.mkdir()
    answers = json.loads((unpack("9330e26", old) / "answers.json").read_text())
    (old / "snapshot.db").rename(root.with_name("snapshot.db"))
    root.with_name("snapshot.json").write_text(json.dumps(by_id(answers["snapshot"])))
    if start == "nothing":
        return empty_state()
    if start == "format 1":
        shutil.copytree(old / "data", root / DATA)
    elif start == "format 2":
        with Store(old / "data", background=False):
            shutil.copytree(old / "data", root / DATA)
    else:
        shutil.copytree(old / "data", root / "disk")
        (root / DATA).mkdir(parents=True)
        (root / DATA / DATABASE_FILE).symlink_to(f"../../disk/{DATABASE_FILE}")
    root.with_name("collections.json").write_text(json.dumps(by_id(answers["data"])))
    return empty_state() | {"collections": by_id(answers["data"])}


def power_losses(recorder, root, start, workload, *options, unsynced=()):
    """Record a workload, and yield what power losses could leave of it."""
    acknowledged = prepare(root, start)
    disk = Disk(root)
    for path in unsynced:
        disk.forget_sync(path)
    events = trace.record(recorder, root, workload, str(SEED), *options)
    draw = random.Random(SEED)
    points = choose_points(events, draw)
    marks = [json.loads(event.data) for event in events if event.kind is Kind.MARK]
    outcomes = (mark["acknowledged"] for mark in marks if mark["acknowledged"])
    for at, event in enumerate(events):
        if event.kind is Kind.MARK:
            mark = json.loads(event.data)
            if mark["acknowledged"]:
                acknowledged = mark["acknowledged"]
                yield Loss(f"after {mark['step']} (event {at})", disk.as_synced(), [acknowledged])
            else:
                allowed = [acknowledged, next(outcomes)]
            continue
        for _ in range(points.count(at)):
            yield Loss(f"during {mark['step']} (event {at})", disk.at_random(draw), allowed)
        disk.apply(event)
    # If the recorder had missed a kind of call, the simulation would prove nothing.
    assert without_log_index(disk.as_written()) == without_log_index(Disk(root).as_written())


def choose_points(events, draw):
    """Choose the events before which the power fails. One may be chosen several times.

    Most events are writes. Most faults show just before a sync or a change of names.
    """
    writes = [at for at, event in enumerate(events) if event.kind is Kind.WRITE]
    others = [at for at, event in enumerate(events) if event.kind not in (Kind.WRITE, Kind.MARK)]
    rounds, rest = divmod(LOSSES * 3 // 4, len(others))
    return others * rounds + draw.sample(others, rest) + draw.choices(writes, k=LOSSES // 4)


def without_log_index(tree):
    """SQLite writes that file through a memory map, and builds it anew after a crash."""
    return {
        name: without_log_index(contents) if isinstance(contents, dict) else contents
        for name, contents in tree.items()
        if not name.endswith("-shm")
    }


def collections_in(store):
    """Return all the documents, and verify that some of them can be found."""
    collections = {}
    for described in store.describe_all():
        documents = exported(store, described.name)
        assert described.count == len(documents)
        for document in [each for each in documents[-3:] if each.text or each.tokens]:
            query = Query(text=document.text, tokens=document.tokens, threshold=1, exact=False)
            assert document.id in [hit.id for hit in store.search(described.name, [query])[0].hits]
        collections[described.name] = {each.id: msgspec.to_builtins(each) for each in documents}
    return collections


def collections_at(directory):
    with Store(directory, background=False) as store:
        return collections_in(store)


def check_before_opening(data):
    """Return the number of documents. A database that was being created has none."""
    try:
        found = recovery.check(data)
    except NearsiftError as error:
        if error.message == "it is empty" or "there is no data directory" in error.message:
            return 0
        raise
    assert found.findings == []
    return found.documents


def recover(folder):
    """Start again on what a power loss left, and return the state that is found."""
    data = folder / DATA
    state = empty_state()
    checked = check_before_opening(data)
    with Store(data, background=False) as store:
        state["collections"] = collections_in(store)
        snapshots = [store.backups.path(each.name) for each in store.backups.list()]
        store.upsert("later", disjoint(0, 1))
    assert checked == sum(map(len, state["collections"].values()))
    assert recovery.check(data)[1:3] == (checked + 1, [])
    for snapshot in snapshots:
        recovery.restore(snapshot, folder / snapshot.name, replace=False)
        state["snapshots"].append(collections_at(folder / snapshot.name))
    state["replaced"] = list(map(collections_at, sorted(folder.rglob("replaced-*"))))
    return state


def fault_in(loss):
    """Say what is wrong after a power loss. Return None if all is well."""
    with tempfile.TemporaryDirectory(dir=IN_MEMORY if IN_MEMORY.is_dir() else None) as scratch:
        folder = Path(scratch, "root")
        write_tree(loss.tree, folder)
        try:
            state = recover(folder)
        except (NearsiftError, AssertionError) as error:
            return f"{loss.where}: {error!r}"
    return None if state in loss.allowed else f"{loss.where}: a request is lost or half applied"


@pytest.mark.parametrize(
    ("start", "workload"),
    [
        ("nothing", "first_writes"),
        ("nothing", "daily_use"),
        ("nothing", "full_disk"),
        ("nothing", "mapping"),
        ("nothing", "snapshots"),
        ("nothing", "restoring"),
        ("format 1", "reopening"),
        ("format 1", "upgrading"),
        ("format 1", "restoring"),
        ("a link", "restoring"),
    ],
)
def test_no_acknowledged_write_is_lost_and_none_is_half_applied(recorder, root, start, workload):
    losses = power_losses(recorder, root, start, workload)
    faults = list(map(fault_in, losses))
    print(f"{len(faults)} power losses")
    assert len(faults) > LOSSES
    assert list(filter(None, faults)) == []


def test_a_start_makes_durable_what_a_killed_process_had_not_synced(recorder, root):
    log = root / DATA / f"{DATABASE_FILE}-wal"
    losses = power_losses(recorder, root, "format 2", "reopening", unsynced=[log])
    after_the_start = next(loss for loss in losses if loss.where.startswith("after open"))
    assert fault_in(after_the_start) is None


def test_a_loss_is_found_if_sqlite_does_not_sync(recorder, root):
    losses = power_losses(recorder, root, "format 2", "reopening", "--no-sync")
    after_the_write = next(loss for loss in losses if loss.where.startswith("after write"))
    assert "a request is lost" in fault_in(after_the_write)
