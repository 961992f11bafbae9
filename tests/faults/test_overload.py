import asyncio
import gzip
import http.client
import json
import socket
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack

import pytest

from benchmarks.server import Server
from nearsift.app.http import admission, body
from nearsift.app.http.admission import Budget, Queue
from nearsift.index.ingest.memory_budget import MemoryBudget
from nearsift.index.model.documents import Document
from nearsift.index.model.errors import OverloadedError


def test_a_full_queue_is_declined_and_the_probes_still_answer(api, monkeypatch):
    """More long searches than there are threads to run them."""
    api.restart(max_queue=40)
    api.add(a=[1])
    release = threading.Event()
    real = api.store.search
    monkeypatch.setattr(api.store, "search", lambda *asked: release.wait(60) and real(*asked))
    queue = api.client.app.state.service.admission.queue
    with ThreadPoolExecutor(40) as clients:
        # A search that reads stored documents is never answered on the event loop.
        waiting = [clients.submit(api.search, [1], include=["tokens"]) for _ in range(40)]
        try:
            while queue.length < 40:
                assert not any(each.done() for each in waiting)
                assert api.client.get("/healthz").status_code == 200
            response = api.client.post("/collections/c/search", json={"id": "a"})
            assert (response.status_code, response.headers["retry-after"]) == (503, "1")
            api.refused("PUT", "/documents/b", 503, "overloaded", json={"text": "x"})
            assert api.client.get("/readyz").status_code == 200
            assert "nearsift_queue_length 40.0" in api.client.get("/metrics").text
            assert api.search([1]) == [("a", 1)]
        finally:
            release.set()
    assert [each.result() for each in waiting] == [[("a", 1)]] * 40
    assert (queue.length, api.add(b="x")["indexed"]) == (0, 1)


def test_a_budget_is_lent_in_order_and_comes_back_whole(monkeypatch):
    monkeypatch.setattr(admission, "MOST_SECONDS_TO_WAIT", 0.05)

    async def scene():
        budget = Budget(10, Queue(9))
        served = []

        async def use(name, amount, seconds):
            with ExitStack() as until:
                await budget.borrow(amount, until)
                served.append(name)
                await asyncio.sleep(seconds)

        await asyncio.gather(use("a", 6, 0), use("b", 6, 0), use("c", 1, 0))
        leaving = asyncio.ensure_future(use("left", 10, 0))
        _, late = await asyncio.gather(
            use("d", 10, 0.2), use("late", 10, 0), return_exceptions=True
        )
        await leaving
        await use("e", 10, 0)
        return served, type(late)

    assert asyncio.run(scene()) == (["a", "b", "c", "left", "d", "e"], OverloadedError)


def test_writes_share_one_bound_on_their_records():
    budget = MemoryBudget(2000 * 409)
    records = [Document(1, "")] * 1500
    with budget.reserving(records, 1) as first:
        assert list(first) == records
        with pytest.raises(OverloadedError), budget.reserving(records, 1) as second:
            list(second)
    with budget.reserving(records, 1) as third:
        assert list(third) == records


def test_an_upload_that_stalls_gives_its_share_back(api, monkeypatch):
    monkeypatch.setattr(body, "STALL_SECONDS", 0.01)
    sent = []

    async def stall():
        async def send(message):
            sent.append(message.get("status"))

        headers = [(b"content-length", b"104857600")]
        scope = {
            "type": "http",
            "method": "POST",
            "path": "/collections/c/documents",
            "query_string": b"",
            "headers": headers,
        }
        await api.client.app(scope, asyncio.Event().wait, send)

    for _ in range(3):
        api.client.portal.call(stall)
    assert sent == [408, None] * 3


@pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")
def test_many_large_uploads_stay_in_bounded_memory_and_one_that_is_left_writes_nothing(tmp_path):
    line = json.dumps({"id": 1, "text": "x" * 9999}).encode() + b"\n"
    large = line * 1500

    def upload(number):
        connection = http.client.HTTPConnection("127.0.0.1", server.port, timeout=120)
        forms = (lambda: large, lambda: iter([large]), lambda: packed)
        connection.request("POST", "/collections/c/documents", forms[number % 3]())
        with connection.getresponse() as response:
            status = response.status
        connection.close()
        return status

    packed = gzip.compress(large)
    with Server(tmp_path, "--max-body-bytes", str(2**24)) as server:
        for _ in range(3):
            with socket.create_connection(("127.0.0.1", server.port), 60) as leaving:
                head = b"POST /collections/left/documents HTTP/1.1\r\nContent-Length: %d\r\n\r\n"
                leaving.sendall(head % len(large) + line * 1000)
        before = server.memory()[1]
        with ThreadPoolExecutor(60) as clients:
            assert set(clients.map(upload, range(60))) == {200}
        # Together they are 900 MB, and twice that once parsed.
        assert server.memory()[1] - before < 500e6
        assert [each["name"] for each in server.call("GET", "/collections")["collections"]] == ["c"]
