"""The real command, over a real socket."""

import http.client
import json
import random
import shlex
import signal
import socket
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

import nearsift
from benchmarks.server import COMMAND, Server
from nearsift.cli.commands.serve import serve


def run(*arguments):
    return subprocess.run([COMMAND, *arguments], capture_output=True, text=True, timeout=120)


def answers(server, queries):
    results = server.call("POST", "/collections/c/search/batch", {"queries": queries})["results"]
    return [(each["hits"], each["candidates"]) for each in results]


def test_answers_survive_kill_9_and_another_hash_seed(tmp_path):
    texts = [" ".join(f"wörd{n + step}" for step in range(20)) for n in range(1000)]
    queries = [{"text": text} for text in texts[::7]] + [{"tokens": ["oak", "elm"]}]
    with Server(tmp_path, PYTHONHASHSEED="1") as server:
        documents = [{"id": n, "text": text} for n, text in enumerate(texts)]
        server.call("POST", "/collections/c/documents", documents)
        server.call("POST", "/collections/c/delete", {"ids": list(range(0, 1000, 5))})
        server.call("PUT", "/collections/c/documents/last", {"tokens": ["elm", "oak"]})
        before = answers(server, queries)
    assert all(hits for hits, _ in before)
    with Server(tmp_path, PYTHONHASHSEED="2") as server:
        assert answers(server, queries) == before


def test_many_clients_each_get_their_own_answers_and_lose_no_write(tmp_path):
    def client(number):
        collection = f"/collections/c{number % 2}"
        for n in range(100 * number, 100 * number + 20):
            assert (
                server.call("PUT", f"{collection}/documents/{n}", {"tokens": [n]})["indexed"] == 1
            )
            hits = server.call("POST", f"{collection}/search", {"tokens": [n]})["hits"]
            assert hits == [{"id": str(n), "score": 1.0}]
            with pytest.raises(RuntimeError, match="422"):
                server.call("PUT", f"{collection}/documents/bad", {})
            if n % 2:
                assert server.call("DELETE", f"{collection}/documents/{n}")["deleted"] == 1

    with Server(tmp_path) as server, ThreadPoolExecutor(16) as clients:
        list(clients.map(client, range(16)))
    with Server(tmp_path) as server:
        assert [server.count("c0"), server.count("c1")] == [80, 80]


def test_the_example_is_loaded_once_and_its_curl_line_finds_something(tmp_path):
    with Server(tmp_path, "--example") as server:
        line = next(line for line in server.process.stdout if line.startswith("curl"))
        _, url, _, body = shlex.split(line)
        path = url.removeprefix(f"http://127.0.0.1:{server.port}")
        assert server.call("POST", path, body.encode())["hits"][0]["id"] == "bus/summer"
        server.call("DELETE", "/collections/example")
    with Server(tmp_path, "--example") as server:
        assert server.call("GET", "/collections") == {"collections": []}


@pytest.mark.parametrize("stop", [signal.SIGTERM, signal.SIGINT])
def test_a_signal_closes_the_database(tmp_path, stop):
    with Server(tmp_path, "--example") as server:
        server.call("GET", "/readyz")
        server.process.send_signal(stop)
        assert server.process.wait(60) == 0
    assert not list(tmp_path.glob("*-wal"))


def test_a_busy_directory_or_port_is_refused_plainly(tmp_path):
    with Server(tmp_path) as server:
        same_data = run("serve", "--data", tmp_path, "--port", "0")
        same_port = run("serve", "--data", tmp_path / "other", "--port", str(server.port))
    assert (same_data.returncode, same_port.returncode) == (1, 1)
    assert (
        same_data.stderr == f"Error: cannot open {tmp_path}: another nearsift process is using it\n"
    )
    assert same_port.stderr.startswith(f"Error: cannot listen on 127.0.0.1 port {server.port}: ")


def test_limits_from_the_environment_and_clients_that_leave(tmp_path, capfd):
    line = json.dumps({"id": "a", "text": "x"}).encode() + b"\n"
    head = b"POST /collections/c/documents HTTP/1.1\r\nHost: x\r\nContent-Length: %d\r\n\r\n"
    with Server(tmp_path, NEARSIFT_MAX_BODY_BYTES="1000") as server:
        with socket.create_connection(("127.0.0.1", server.port), 60) as client:
            client.sendall(head % 1001)
            assert client.recv(99).startswith(b"HTTP/1.1 413")
        with socket.create_connection(("127.0.0.1", server.port), 60) as client:
            client.sendall(head % 1000 + line)
            client.shutdown(socket.SHUT_WR)
            client.recv(99)
        assert server.call("GET", "/collections") == {"collections": []}
    assert capfd.readouterr().err == ""


@pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")
def test_work_on_duplicates_ends_when_the_client_leaves(url, shared_server):
    """Either would go on for minutes: sets that all share buckets, and seldom match."""
    draw = random.Random(1)
    documents = [{"id": n, "tokens": draw.sample(range(60), 24)} for n in range(200_000)]
    shared_server.call("PUT", "/collections/c", {"hashes_per_table": 1, "tables": 1})
    shared_server.call("POST", "/collections/c/documents", documents)
    for kind in ("pairs", "groups"):
        connection = http.client.HTTPConnection("127.0.0.1", shared_server.port, timeout=60)
        connection.request("POST", f"/collections/c/duplicates/{kind}", '{"exact": true}')
        assert connection.getresponse().status == 200
        time.sleep(1)
        assert any(shared_server.is_busy() for _ in range(100))
        connection.close()
        assert shared_server.wait_until_idle() < 30


def test_an_id_in_a_path_is_decoded_once(tmp_path):
    with Server(tmp_path) as server:
        server.call("PUT", "/collections/c/documents/..%2F%252F/x", {"text": ""})
        assert server.call("GET", "/collections/c/documents")["documents"][0]["id"] == "../%2F/x"


def test_help_imports_nothing_heavy():
    script = (
        "import sys, nearsift.cli; list(nearsift.cli.main.commands.values()); "
        "print({'numba', 'numpy', 'fastapi', 'pydantic', 'httpx2', 'pyarrow'} & {*sys.modules})"
    )
    assert subprocess.check_output([sys.executable, "-c", script], text=True) == "set()\n"
    assert "serve" in run("--help").stdout
    assert nearsift.__version__ in run("--version").stdout


def test_the_manual_has_every_option():
    manual = (Path(__file__).parents[2] / "docs" / "operations.md").read_text()
    assert [each.opts[0] for each in serve.params if f"`{each.opts[0]}`" not in manual] == []
