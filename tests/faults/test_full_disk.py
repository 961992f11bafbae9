"""A real file system of 24 MB, which only the server sees."""

import shutil
import subprocess
from contextlib import suppress
from pathlib import Path

import pytest

import nearsift
from benchmarks.server import Server
from nearsift.index.storage.sqlite import recovery


def documents(first, end):
    return [{"id": str(n), "tokens": list(range(10 * n, 10 * n + 10))} for n in range(first, end)]


def test_a_full_disk_refuses_writes_whole_and_they_resume(tmp_path):
    (data := tmp_path / "data").mkdir()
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
    with Server(data, prefix=prefix) as server, nearsift.Client(server.url, retries=0) as db:
        disk = Path(f"/proc/{server.process.pid}/root{data}")
        db.add("c", held := documents(0, 1000))

        # A write that is too large gives its room back at once.
        with pytest.raises(RuntimeError, match=r"507.*storage_full"):
            server.call("POST", "/collections/c/documents", documents(500, 50_000))
        assert (disk / "nearsift.db-wal").stat().st_size < 2**22

        with suppress(OSError), (disk / "filler").open("wb", buffering=0) as filler:
            while True:
                filler.write(bytes(2**16))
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
    assert recovery.check(tmp_path / "copy") == (1, len(held) + 1000, [])
