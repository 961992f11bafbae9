"""Offers to upgrade, and clients that fall silent, on a real socket."""

import json
import shutil
import socket
import subprocess
import threading
import time

import pytest
import uvicorn

import nearsift
from nearsift.app.http import body, protocol
from nearsift.app.main import create_app

SETTINGS = b'{"threshold": 0.7}'
OFFER = b"Connection: Upgrade, HTTP2-Settings\r\nUpgrade: h2c\r\nHTTP2-Settings: AAMAAABk\r\n"
JAVA = """
import java.io.ByteArrayInputStream;
import java.net.URI;
import java.net.http.*;
import java.net.http.HttpRequest.BodyPublishers;

public class Put {
    public static void main(String[] arguments) throws Exception {
        byte[] body = arguments[1].getBytes();
        var plain = BodyPublishers.ofByteArray(body);
        var chunked = BodyPublishers.ofInputStream(() -> new ByteArrayInputStream(body));
        var client = HttpClient.newHttpClient();
        for (var publisher : java.util.List.of(plain, chunked)) {
            var address = URI.create(arguments[0] + (publisher == plain ? "plain" : "chunked"));
            var request = HttpRequest.newBuilder(address).PUT(publisher).build();
            client.send(request, HttpResponse.BodyHandlers.discarding());
        }
    }
}
"""


def thresholds(url):
    with nearsift.Client(url) as db:
        return {each.name: each.threshold for each in db.collections()}


def put(name, headers=OFFER, chunked=False):
    head = b"PUT /collections/%s HTTP/1.1\r\nHost: localhost\r\n%s" % (name, headers)
    if chunked:
        chunk = b"%x\r\n%s\r\n0\r\n\r\n" % (len(SETTINGS), SETTINGS)
        return head + b"Transfer-Encoding: chunked\r\n\r\n" + chunk
    return head + b"Content-Length: %d\r\n\r\n%s" % (len(SETTINGS), SETTINGS)


def exchange(port, *pieces):
    """Return all that the server sends before it closes the connection."""
    with socket.create_connection(("127.0.0.1", port), 60) as client:
        client.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        for piece in pieces:
            client.sendall(piece)
            time.sleep(0.001)
        return b"".join(iter(lambda: client.recv(2**16), b""))


@pytest.mark.skipif(not shutil.which("javac"), reason="javac is not installed")
def test_javas_client(url, tmp_path):
    source = tmp_path / "Put.java"
    source.write_text(JAVA)
    subprocess.run(["java", source, f"{url}/collections/", SETTINGS], check=True, timeout=120)
    assert thresholds(url) == {"plain": 0.7, "chunked": 0.7}


@pytest.mark.parametrize("framing", [[], ["-H", "Transfer-Encoding: chunked"]])
def test_curl_with_http2(url, framing):
    """The upload is large enough for curl to wait for 100 Continue."""

    def curl(method, path, data):
        command = ["curl", "-s", "--http2", "-X", method, "--data-binary", "@-", *framing]
        return json.loads(subprocess.check_output([*command, url + path], input=data, timeout=60))

    assert curl("PUT", "/collections/c", SETTINGS)["threshold"] == 0.7
    lines = b"".join(b'{"id": %d, "text": "%s"}\n' % (n, b"x" * 999) for n in range(2000))
    assert curl("POST", "/collections/c/documents", lines)["indexed"] == 2000


@pytest.mark.parametrize("piece_bytes", [1, 7, 10**6])
def test_pipelined_offers_however_they_are_cut(url, shared_server, piece_bytes):
    data = b"".join(
        [
            put(b"a"),
            put(b"b", chunked=True),
            put(b"c", b""),
            put(b"d", b"Connection: close, upgrade\r\nUpgrade: websocket\r\n"),
        ]
    )
    pieces = [data[start : start + piece_bytes] for start in range(0, len(data), piece_bytes)]
    assert exchange(shared_server.port, *pieces).count(b"HTTP/1.1 201") == 4
    assert thresholds(url) == dict.fromkeys("abcd", 0.7)


def test_connect_is_refused(shared_server):
    reply = exchange(shared_server.port, b"CONNECT localhost:1 HTTP/1.1\r\n\r\n")
    assert reply.startswith(b"HTTP/1.1 400")


@pytest.fixture
def impatient_port(api, monkeypatch):
    """The port of a server that waits a tenth of a second for a silent client."""
    monkeypatch.setattr(body, "STALL_SECONDS", 0.1)
    monkeypatch.setattr(protocol, "STALL_SECONDS", 0.1)
    config = uvicorn.Config(create_app(api.store, "test"), http=protocol.Protocol, log_config=None)
    server = uvicorn.Server(config)
    with socket.create_server(("127.0.0.1", 0)) as listener:
        thread = threading.Thread(target=server.run, args=[[listener]])
        thread.start()
        yield listener.getsockname()[1]
        server.should_exit = True
        thread.join()


@pytest.mark.parametrize(
    ("sent", "reply"),
    [
        (put(b"c", b"")[:-3], b"HTTP/1.1 408"),
        (put(b"c", b"", chunked=True)[:-5], b"HTTP/1.1 408"),
        (put(b"c")[:-3], b"HTTP/1.1 408"),
        (put(b"c")[:30], b""),
        (b"", b""),
    ],
)
def test_a_silent_client_is_cut_off(api, impatient_port, sent, reply):
    assert exchange(impatient_port, sent)[:12] == reply
    assert "c" not in api.store


def test_a_slow_reply_is_not_taken_for_silence(api, impatient_port, monkeypatch):
    monkeypatch.setattr(api.store, "describe_all", lambda: time.sleep(0.5) or [])
    request = b"GET /collections HTTP/1.1\r\nConnection: close\r\n\r\n"
    assert exchange(impatient_port, request).endswith(b'{"collections":[]}')
