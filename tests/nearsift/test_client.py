"""The client against a real server, through a relay that fails on purpose."""

import http.client
import json
import os
import re
import socket
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import httpx2
import pytest

import nearsift
from benchmarks.server import Server
from nearsift import _http, _transport


class Relay(BaseHTTPRequestHandler):
    """Each request takes the next of `faults`: a refusal, or a way to lose the real reply."""

    def handle(self):
        """Greet a SOCKS 5 client, and note the host that it asks for."""
        if self.rfile.peek(1)[:1] == b"\x05":
            self.rfile.read1()
            self.wfile.write(b"\x05\x00")
            self.server.seen.append(self.rfile.read1()[5:-2])
            self.wfile.write(b"\x05\x00\x00\x01" + bytes(6))
        super().handle()

    def relay(self):
        body = self.rfile.read(int(self.headers.get("content-length", 0)))
        fault = self.server.faults.pop(0) if self.server.faults else None
        self.server.seen.append((self.path, self.headers["authorization"]))
        if isinstance(fault, int):
            return self.send_error(fault)
        if fault == "overloaded":
            return self.refuse(fault)
        upstream = http.client.HTTPConnection("127.0.0.1", self.server.upstream)
        upstream.request(self.command, re.sub("^http://[^/]*", "", self.path), body)
        reply = upstream.getresponse()
        data = reply.read()
        upstream.close()
        if fault == "late 503":
            self.send_error(503)
        elif fault == "storage_unavailable":
            self.refuse(fault)
        elif fault != "lose":
            self.send_response(reply.status)
            self.send_header("content-length", len(data) + (fault == "cut"))
            self.end_headers()
            self.wfile.write(data)
        return None

    def refuse(self, code):
        self.send_response(503)
        self.end_headers()
        self.wfile.write(
            json.dumps({"error": {"code": code, "message": "no", "details": []}}).encode()
        )

    do_GET = do_POST = do_DELETE = relay  # noqa: N815

    def log_message(self, *_):
        pass


@pytest.fixture
def relay(url, shared_server):
    with ThreadingHTTPServer(("127.0.0.1", 0), Relay) as relay:
        relay.faults = []
        relay.seen = []
        relay.upstream = shared_server.port
        relay.place = f"127.0.0.1:{relay.server_port}"
        threading.Thread(target=relay.serve_forever, args=[0.01]).start()
        yield relay
        relay.shutdown()


@pytest.fixture
def flaky(relay, monkeypatch):
    monkeypatch.setattr(_http, "_FIRST_PAUSE", 0.001)
    with nearsift.Client(f"http://{relay.place}/") as client:
        yield client, relay.faults


@pytest.fixture
def environment(monkeypatch):
    """Sets variables in an environment that names no proxy."""
    for name in [name for name in os.environ if name.lower().endswith("_proxy")]:
        monkeypatch.delenv(name)

    def set_all(**variables):
        for name, value in variables.items():
            monkeypatch.setenv(name, value)

    return set_all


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
    faults += ["overloaded", 429, None, "lose"]
    assert client.delete("c", [1]).deleted == 1
    with pytest.raises(nearsift.UnreachableError, match="no whole reply"):
        client.delete("c", [2])


@pytest.mark.parametrize("fault", ["late 503", "storage_unavailable"])
def test_a_503_after_the_change_does_not_turn_into_missing(flaky, fault):
    client, faults = flaky
    client.add("c", [{"id": 1, "text": "x"}])
    for change in (lambda: client.delete("c", [1]), lambda: client.drop("c")):
        faults.append(fault)
        with pytest.raises((nearsift.UnreachableError, nearsift.StorageError), match="may have"):
            change()
    assert client.collections() == []


def test_an_export_that_is_cut_off_does_not_pass_for_whole(flaky):
    client, faults = flaky
    client.add("c", [{"id": 1, "text": "x"}])
    faults.append("cut")
    with pytest.raises(nearsift.UnreachableError, match="no whole reply"):
        list(client.export("c"))


@pytest.mark.parametrize("host", ["127.0.0.1", "localhost", "127.1"])
def test_this_machine_is_reached_whatever_the_environment(relay, shared_server, environment, host):
    environment(
        HTTP_PROXY=relay.place,
        ALL_PROXY=f"socks4://{relay.place}",
        SSL_CERT_FILE="gone.pem",
        SSL_CERT_DIR="gone",
    )
    with nearsift.Client(f"http://{host}:{shared_server.port}", api_key="k") as client:
        assert client.collections() == []
    assert relay.seen == []


def test_another_machine_is_reached_through_the_proxy(relay, environment):
    environment(HTTP_PROXY=relay.place, ALL_PROXY="socks4://unused", SSL_CERT_FILE="gone.pem")
    with nearsift.Client("http://search.invalid") as client:
        assert client.collections() == []
    assert relay.seen == [("http://search.invalid/collections", None)]


@pytest.mark.parametrize("scheme", ["socks", "socks5", "socks5h"])
def test_another_machine_is_reached_through_a_socks_proxy(relay, environment, scheme):
    environment(ALL_PROXY=f"{scheme}://{relay.place}")
    with nearsift.Client("http://search.invalid") as client:
        assert client.collections() == []
    assert relay.seen == [b"search.invalid", ("/collections", None)]


@pytest.mark.parametrize(
    ("entries", "url", "is_exempt"),
    [
        ("a, *", "http://search.invalid", True),
        ("invalid", "http://search.invalid", True),
        (".invalid", "http://search.invalid:81", True),
        ("*.invalid", "http://search.invalid", True),
        ("http://search.invalid:81", "http://search.invalid:81", True),
        ("192.0.2.0/24", "http://192.0.2.7", True),
        ("[2001:db8::1]", "http://[2001:db8::1]:81", True),
        ("https://search.invalid", "http://search.invalid", False),
        ("search.invalid:82", "http://search.invalid:81", False),
        ("arch.invalid,,192.0.2.0/24", "http://search.invalid", False),
    ],
)
def test_no_proxy(environment, entries, url, is_exempt):
    """Nothing is sent."""
    environment(HTTP_PROXY="127.0.0.1:1", NO_PROXY=entries)
    assert (_transport._proxy_for(httpx2.URL(url)) is None) == is_exempt


@pytest.mark.parametrize(
    ("name", "value", "url"),
    [
        ("SSL_CERT_FILE", "gone.pem", "https://localhost:1"),
        ("ALL_PROXY", "socks4://me:secret@127.0.0.1:1", "http://search.invalid"),
    ],
)
def test_a_variable_that_is_needed_and_wrong_is_named(environment, name, value, url):
    environment(**{name: value})
    with nearsift.Client(url) as client, pytest.raises(nearsift.UnreachableError) as caught:
        client.collections()
    assert name in caught.value.message
    assert "secret" not in caught.value.message


def test_a_user_in_the_url_is_sent_only_without_a_key(relay):
    for key in ("k", None):
        with nearsift.Client(f"http://me:pw@{relay.place}", api_key=key) as client:
            client.collections()
    assert [header for _, header in relay.seen] == ["Bearer k", "Basic bWU6cHc="]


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
