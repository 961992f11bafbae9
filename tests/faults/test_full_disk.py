"""A real file system of 24 MB, which only the server sees."""

import os
import shutil
import subprocess
from contextlib import suppress
from pathlib import Path

import pytest

import nearsift
from benchmarks.redis_servers import until
from benchmarks.server import Server
from nearsift.index.storage.sqlite import recovery
from tests.faults.small_files import WITH_SMALL_FILES
from tests.index.storage.sqlite.helpers import mapped_files


def documents(first, end):
    return [{"id": str(n), "tokens": list(range(10 * n, 10 * n + 10))} for n in range(first, end)]


def on_a_small_disk(data):
    """Return the start of a command, whose rest finds a small file system at `data`."""
    data.mkdir()
    prefix = [
        "unshare",
        "-rm",
        "sh",
        "-c",
        'mount -t tmpfs -o size=24m none "$0" && exec "$@"',
        data,
    ]
    if not shutil.which("unshare") or subprocess.run([*prefix, "true"]).returncode:
        pytest.skip("this user cannot mount a file system")
    return prefix


def fill(disk):
    with suppress(OSError), (disk / "filler").open("wb", buffering=0) as filler:
        while True:
            filler.write(bytes(2**16))


def test_a_full_disk_refuses_writes_whole_and_they_resume(tmp_path):
    data = tmp_path / "data"
    prefix = on_a_small_disk(data)
    with Server(data, prefix=prefix) as server, nearsift.Client(server.url, retries=0) as db:
        disk = Path(f"/proc/{server.process.pid}/root{data}")
        db.add("c", held := documents(0, 1000))

        # A write that is too large gives its room back at once.
        with pytest.raises(RuntimeError, match=r"507.*storage_full"):
            server.call("POST", "/collections/c/documents", documents(500, 50_000))
        assert (disk / "nearsift.db-wal").stat().st_size < 2**22

        fill(disk)
        refused = 0
        for n in range(1000, 1100):
            try:
                db.add("c", documents(n, n + 1))
                held += documents(n, n + 1)
            except nearsift.StorageFullError:
                refused += 1
        assert refused > 0
        for write in (lambda: db.delete("c", range(900)), lambda: db.drop("c")):
            with pytest.raises(nearsift.StorageFullError):
                write()
        with pytest.raises(RuntimeError, match="507"):
            server.call("POST", "/snapshots")
        assert list(db.export("c")) == held
        assert db.describe("c").count == len(held)
        assert db.search("c", tokens=range(10), include=["tokens"]).hits[0].id == "0"
        assert db.search("c", tokens=range(20_000, 20_010), exact=True).hits == []
        assert server.call("GET", "/readyz") == {"status": "ready"}

        (disk / "filler").unlink()
        db.add("c", documents(2000, 3000))
        server.wait_until_idle()
        shutil.copytree(disk, tmp_path / "copy")
    assert list((tmp_path / "copy").glob("snapshots/*")) == []
    assert recovery.check(tmp_path / "copy") == (1, len(held) + 1000, [], 0)


def test_searches_go_on_when_there_is_no_room_to_replace_a_damaged_file(tmp_path):
    data = tmp_path / "data"
    prefix = [*on_a_small_disk(data), *WITH_SMALL_FILES]
    with Server(data, prefix=prefix) as server, nearsift.Client(server.url, retries=0) as db:
        disk = Path(f"/proc/{server.process.pid}/root{data}")
        db.add("c", [each | {"metadata": {"id": each["id"]}} for each in documents(0, 2000)])
        until(lambda: db.describe("c").sizes.mapped_bytes)
        everything = range(20_000)
        fill(disk)
        assert db.search("c", tokens=everything, filter={"id": "999"}).hits[0].id == "999"

        # The link keeps the file's space from being freed.
        (file,) = mapped_files(disk)
        os.link(file, disk / "link")
        with file.open("r+b") as opened:
            opened.seek(2**17)
            opened.write(bytes(2**20))
        found = db.search_batch("c", [{"tokens": each["tokens"]} for each in documents(0, 2000)])
        assert [each.hits[0].id for each in found] == list(map(str, range(2000)))
        found = db.search_batch("c", [{"id": n} for n in range(2000)], threshold=0.9)
        assert [each.hits for each in found] == [[]] * 2000
        assert (db.describe("c").sizes.mapped_bytes, mapped_files(disk)) == (0, [])
