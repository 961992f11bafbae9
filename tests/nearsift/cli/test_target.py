"""A command on a directory that a server holds."""

import shutil
from pathlib import Path

import msgspec

from benchmarks.server import Server
from nearsift.index.runtime.announcement import announced

NOTE = '{"id": "a", "text": "x"}'


def test_it_goes_through_the_server_and_needs_its_key(local):
    with Server(Path("nearsift-data"), NEARSIFT_API_KEY="full", NEARSIFT_READ_KEY="read") as server:
        assert "needs a key" in local.run("collections", code=1).stderr
        assert (
            "read key"
            in local.run("index", "c", "-", "--api-key", "read", stdin=NOTE, code=1).stderr
        )
        assert server.url in local.run("index", "c", "-", "--api-key", "full", stdin=NOTE).stderr
        assert local.json("search", "c", "x", "--api-key", "read")["hits"][0]["id"] == "a"
        shutil.copytree("nearsift-data", "copy")
        assert "server" not in local.run("delete", "c", "a", "--data", "copy").stderr
    assert len(local.exported()) == 1  # The server was killed, and left its file behind.


def test_another_server_on_the_same_port_is_not_taken_for_it(local, url, shared_server):
    Server(Path("nearsift-data")).kill()
    stale = msgspec.structs.replace(announced(Path("nearsift-data")), port=shared_server.port)
    Path("nearsift-data/nearsift.server").write_bytes(msgspec.json.encode(stale))
    local.run("index", "c", "-", stdin=NOTE)
    assert shared_server.call("GET", "/collections") == {"collections": []}
