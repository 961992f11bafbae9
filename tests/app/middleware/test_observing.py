import json
import os
import re
import signal
import subprocess
from concurrent.futures import Future, ThreadPoolExecutor

import httpx2
import pytest
from fastapi.testclient import TestClient
from prometheus_client.parser import text_string_to_metric_families

from benchmarks.server import COMMAND, Server
from nearsift.app.main import create_app
from tests.index.helpers import settle


def samples(api):
    families = text_string_to_metric_families(api.client.get("/metrics").text)
    return {
        (each.name, *sorted(each.labels.values())): each.value
        for family in families
        for each in family.samples
    }


def test_metrics_count_by_template_and_follow_the_collections(api):
    api.add(**{str(n): [1, 2] if n < 3 else [n] for n in range(1000)})
    settle(api.store)  # The inverted lists add to the memory.
    api.search([1, 2], exact=False)
    queries = [{"tokens": [5], "exact": False}, {"id": 0, "exact": False}]
    api.call("POST", "/search/batch", json={"queries": queries})
    for n in range(5):
        api.call("GET", f"/documents/{n}")
        api.client.request(f"ODD{'X' * n}", f"/nowhere/{n}")
    found = samples(api)
    count = "nearsift_request_duration_seconds_count"
    assert found[count, "/collections/{collection}/documents/{id}", "200", "GET"] == 5
    assert found[count, "404", "other", "other"] == 5
    assert (found["nearsift_query_candidates_count",], found["nearsift_query_candidates_sum",]) == (
        3,
        6,
    )
    sizes = api.call("GET")["sizes"]
    assert [
        found[f"nearsift_{name}", "c"] for name in ("documents", "segments", "memory_bytes")
    ] == [1000, 1, sizes["memory_bytes"]]
    api.call("DELETE")
    assert ("nearsift_documents", "c") not in samples(api)


def test_each_reply_has_an_id_and_a_usable_one_is_kept(api):
    ids = [
        api.client.get("/nowhere", headers={"x-request-id": each}).headers["x-request-id"]
        for each in ("mine-1", "", '"\t', "x" * 99)
    ]
    assert (ids[0], len(set(ids)), max(map(len, ids)) < 20) == ("mine-1", 4, True)


def test_the_log_has_ids_and_nothing_of_the_documents(tmp_path, capfd):
    with Server(tmp_path, NEARSIFT_LOG_LEVEL="info", NEARSIFT_API_KEY="secret-key") as server:
        with httpx2.Client(
            base_url=server.url, headers={"authorization": "Bearer secret-key"}
        ) as client:
            replies = [
                client.put("/collections/c/documents/secret-id", json={"text": "secret text"}),
                client.post("/collections/secret!/documents?id_field=secret", content="secret"),
            ]
            client.get("/healthz")
        server.process.send_signal(signal.SIGTERM)
        assert server.process.wait(60) == 0
    log = capfd.readouterr().err
    assert "secret" not in log
    lines = list(map(json.loads, log.splitlines()))
    assert [(each["request_id"], each["status"]) for each in lines] == [
        (each.headers["x-request-id"], each.status_code) for each in replies
    ]
    assert (lines[0]["route"], lines[0]["collection"]) == (
        "/collections/{collection}/documents/{id}",
        "c",
    )


def test_a_log_that_nobody_reads_holds_up_nothing(tmp_path):
    command = [COMMAND, "serve", "--data", tmp_path, "--port", "0"]
    with subprocess.Popen(
        command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True
    ) as server:
        try:
            address = next(line for line in server.stdout if " at http" in line).split()[-1]
            with httpx2.Client(base_url=address, headers={"x-request-id": "x" * 64}) as client:
                assert {client.get("/nowhere").status_code for _ in range(600)} == {404}
        finally:
            server.terminate()
        assert server.wait(60) == 0


def test_until_the_store_is_open_it_is_not_ready_and_requests_wait(api):
    with (
        TestClient(create_app(store := Future(), "test")) as client,
        ThreadPoolExecutor(1) as other,
    ):
        early = other.submit(client.get, "/collections")
        response = client.get("/readyz")
        assert (response.status_code, response.json()["error"]["code"]) == (503, "not_ready")
        assert (client.get("/healthz").status_code, client.get("/").status_code, early.done()) == (
            200,
            200,
            False,
        )
        store.set_result(api.store)
        assert (early.result(60).json(), client.get("/readyz").status_code) == (
            {"collections": []},
            200,
        )


@pytest.mark.skipif(not hasattr(os, "sched_getaffinity"), reason="needs taskset")
def test_a_first_start_answers_probes_warns_of_no_key_and_stops_at_once(tmp_path, monkeypatch):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path / "cold"))
    command = [
        "taskset",
        "-c",
        str(min(os.sched_getaffinity(0))),
        COMMAND,
        "serve",
        "--data",
        tmp_path,
        "--port",
        "0",
        "--host",
        "0.0.0.0",
    ]
    with subprocess.Popen(
        command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True
    ) as server:
        try:
            port = re.search(r"0\.0\.0\.0:(\d+)", server.stdout.readline())[1]
            statuses = [
                httpx2.get(f"http://127.0.0.1:{port}/{probe}", timeout=60).status_code
                for probe in ("healthz", "readyz")
            ]
        finally:
            server.terminate()
        shown, logged = server.communicate(timeout=60)
    assert (statuses, server.returncode, "is serving" in shown) == ([200, 503], 0, False)
    assert "WARNING: nearsift is listening on 0.0.0.0 without a key" in logged
