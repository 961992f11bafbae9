"""The client against a real server, through a relay that fails on purpose."""

import http.client
import socket
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pytest

import nearsift
from benchmarks.server import Server
from nearsift import _http


class Relay(BaseHTTPRequestHandler):
    """Each request takes the next of `faults`: a status, or a way to lose the real reply."""

    def relay(self):
        body = self.rfile.read(int(self.headers.get("content-length", 0)))
        fault = self.server.faults.pop(0) if self.server.faults else None
        if isinstance(fault, int):
            return self.send_error(fault)
        upstream = http.client.HTTPConnection("127.0.0.1", self.server.upstream)
        upstream.request(self.command, self.path, body)
        reply = upstream.getresponse()
        data = reply.read()
        upstream.close()
        if fault != "lose":
            self.send_response(reply.status)
            self.send_header("content-length", len(data) + (fault == "cut"))
            self.end_headers()
            self.wfile.write(data)
        return None

    do_GET = do_POST = relay  # noqa: N815

    def log_message(self, *_):
        pass


@pytest.fixture
def flaky(url, shared_server, monkeypatch):
    monkeypatch.setattr(_http, "_FIRST_PAUSE", 0.001)
    with ThreadingHTTPServer(("127.0.0.1", 0), Relay) as relay:
        relay.faults = []
        relay.upstream = shared_server.port
        threading.Thread(target=relay.serve_forever, args=[0.01]).start()
        with nearsift.Client(f"http://127.0.0.1:{relay.server_port}/") as client:
            yield client, relay.faults
        relay.shutdown()


def test_a_write_is_sent_again_until_it_is_acknowledged(flaky):
    client, faults = flaky
    faults += ["lose", 503, 502, "cut", 429]
    assert client.add("c", [{"id": 1, "text": "x"}]).indexed == 1
    assert (faults, client.describe("c").count) == ([], 1)
    faults += [503] * 7
    with pytest.raises(nearsift.UnreachableError, match="503"):
        client.collections()
    assert faults == [503]


def test_a_delete_is_sent_again_only_if_it_was_declined(flaky):
    client, faults = flaky
    client.add("c", [{"id": n, "text": "x"} for n in (1, 2)])
    faults += [503, None, "lose"]
    assert client.delete("c", [1]).deleted == 1
    with pytest.raises(nearsift.UnreachableError, match="no whole reply"):
        client.delete("c", [2])


def test_an_export_that_is_cut_off_does_not_pass_for_whole(flaky):
    client, faults = flaky
    client.add("c", [{"id": 1, "text": "x"}])
    faults.append("cut")
    with pytest.raises(nearsift.UnreachableError, match="no whole reply"):
        list(client.export("c"))


def test_batches_shrink_to_a_servers_limit(tmp_path):
    documents = [{"id": n, "text": "word " * (30_000 if n == 500 else 1000)} for n in range(1000)]
    with (
        Server(tmp_path, "--max-body-bytes", "100000") as server,
        nearsift.Client(server.url) as client,
    ):
        written = client.add("c", documents, on_error="skip")
        assert (written.indexed, server.count("c")) == (999, 999)
    assert [(each["record"], "too large" in each["message"]) for each in written.errors] == [
        (501, True)
    ]


def test_a_closed_port_is_named_without_the_password():
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        place = f"127.0.0.1:{closed.getsockname()[1]}"
        with (
            nearsift.Client(f"http://me:secret@{place}", retries=0) as client,
            pytest.raises(nearsift.UnreachableError, match=f"cannot connect to http://{place}"),
        ):
            client.collections()


@pytest.mark.parametrize(
    "address", ["localhost:8000", "", "http://", "http://a:b", "http://a:99999", "http://a/?b"]
)
def test_what_is_no_url(address):
    with pytest.raises(nearsift.InvalidRequestError, match="not a server's URL"):
        nearsift.Client(address)
