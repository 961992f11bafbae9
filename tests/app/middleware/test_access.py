import http.client
import re

import pytest
from fastapi.testclient import TestClient

import nearsift
from benchmarks.server import Server
from nearsift.app.main import create_app
from nearsift.app.middleware.access import Access

OPEN = {"/", "/docs", "/openapi.json", "/healthz", "/readyz"}
#: Every other route. A new one fails the test until it is put on one side.
READS = {
    *("search", "search_batch", "audit", "duplicate_pairs", "duplicate_groups", "metrics"),
    *(
        "list_collections",
        "get_collection",
        "list_documents",
        "get_document",
        "export_documents",
        "list_snapshots",
        "page_texts",
    ),
}
WRITES = {
    *(
        "create_collection",
        "delete_collection",
        "add_documents",
        "put_document",
        "delete_document",
        "delete_documents",
        "page_preview",
    ),
    *("create_snapshot", "download_snapshot", "delete_snapshot"),
}


def serving(api, **access):
    app = create_app(api.store, "test", Access(**access))
    return api.stack.enter_context(TestClient(app, base_url="http://localhost:8000"))


def test_every_route_with_no_key_the_read_key_and_the_full_key(api):
    client = serving(api, api_key="full", read_key="read")
    seen = set()
    for route in client.app.routes:
        # Whatever the names in it, even those of routes that only read.
        for filling in ("x", "search", "audit"):
            for method in route.methods:
                path = re.sub(r"\{.*?\}", filling, route.path_format)
                keys = ("", "Bearer", "Bearer ful", "Basic full", "Bearer read", "bearer full")
                replies = [
                    client.request(method, path, headers={"authorization": key}) for key in keys
                ]
                barred = [
                    each.status_code if each.status_code in (401, 403) else None for each in replies
                ]
                if path in OPEN or path.startswith("/static/"):
                    assert barred == [None] * 6
                else:
                    assert barred == [401] * 4 + [None if route.name in READS else 403, None], (
                        route.name
                    )
                    assert replies[0].headers["www-authenticate"] == "Bearer"
                    if method != "HEAD":
                        assert replies[0].json()["error"]["code"] == "unauthorized"
                    seen.add(route.name)
    assert seen == READS | WRITES
    assert (
        client.get("/static/../collections").status_code
        == client.get("/nowhere").status_code
        == 401
    )


def test_with_only_a_read_key_nobody_writes(api):
    client = serving(api, read_key="read")
    statuses = [
        client.put("/collections/c", headers={"authorization": f"Bearer {key}"}).status_code
        for key in ("", "read")
    ]
    assert statuses == [401, 403]


@pytest.mark.parametrize(
    ("origin", "host", "status"),
    [
        (None, "search.example.org", 200),
        ("http://localhost:8000", "localhost:8000", 200),
        ("http://127.0.0.1:8000", "127.0.0.1:8000", 200),
        ("http://[::1]:8000", "[::1]:8000", 200),
        ("https://friend.example", "localhost:8000", 200),
        ("https://stranger.example", "localhost:8000", 403),
        ("http://localhost:3000", "localhost:8000", 403),
        ("http://rebound.example:8000", "rebound.example:8000", 403),
        ("null", "localhost:8000", 403),
        ("http://[", "localhost:8000", 403),
    ],
)
def test_a_strangers_page_cannot_write_without_a_key(api, origin, host, status):
    client = serving(api, cors_origins=["https://friend.example"])
    headers = {"host": host} | ({"origin": origin} if origin else {})
    response = client.post(
        "/collections/c/documents", content='{"id": 1, "text": ""}', headers=headers
    )
    assert (response.status_code, "c" in api.store) == (status, status == 200)
    assert ("access-control-allow-origin" in response.headers) == (
        origin == "https://friend.example"
    )


CHROME = {"user-agent": "Mozilla/5.0 (X11; Linux x86_64) Chrome/156.0", "accept-language": "en"}
DISGUISED_FIREFOX = {"user-agent": "node", "accept-language": "*", "x-forwarded-for": "1"}
NODE = {"user-agent": "node", "accept-language": "*", "sec-fetch-mode": "cors"}
POWERSHELL = {"user-agent": "Mozilla/5.0 (Windows NT 10.0; en-US) PowerShell/7.4.1"}
SWIFT = {"user-agent": "App/1 CFNetwork/1490 Darwin/23", "accept-language": "en"}


@pytest.mark.parametrize(
    ("client", "host", "status"),
    [
        (CHROME, "rebound.example:8000", 403),
        (CHROME, "rebound.example", 403),
        (CHROME, "localhost.rebound.example", 403),
        (CHROME, "127.0.0.1.rebound.example", 403),
        (CHROME, "rebound.", 403),
        (CHROME, "[", 403),
        (DISGUISED_FIREFOX, "rebound.example:8000", 403),
        ({"sec-fetch-site": "same-origin"}, "rebound.example", 403),
        (CHROME, "localhost:8000", 200),
        (CHROME, "localhost.:8000", 200),
        (CHROME, "app.localhost", 200),
        (CHROME, "[::1]:8000", 200),
        (CHROME, "Search.Example.org.:8443", 200),
        (CHROME, "friend.example", 200),
        (CHROME | {"origin": "https://friend.example"}, "proxy.example", 200),
        ({}, "proxy.example:8000", 200),
        (NODE, "proxy.example:8000", 200),
        (POWERSHELL, "proxy.example:8000", 200),
        (SWIFT, "proxy.example", 200),
    ],
)
def test_a_strangers_page_cannot_read_without_a_key(api, client, host, status):
    access = {"cors_origins": ["https://friend.example"], "allowed_hosts": ["search.example.org"]}
    server = serving(api, **access)
    response = server.get("/collections", headers=client | {"host": host})
    assert (response.status_code, "--allow-host" in response.text) == (status, status == 403)
    assert server.get("/readyz", headers=client | {"host": host}).status_code == 200


@pytest.mark.parametrize(
    ("allowed", "origin", "host", "status"),
    [
        ("search.example.org", "https://search.example.org", "search.example.org", 201),
        ("search.example.org", "https://search.example.org", "127.0.0.1:8000", 201),
        ("search.example.org", "https://stranger.example", "search.example.org", 403),
        ("*", "https://search.example.org", "search.example.org", 201),
        ("*", "https://stranger.example", "search.example.org", 403),
    ],
)
def test_the_page_may_write_under_an_allowed_name(api, allowed, origin, host, status):
    client = serving(api, allowed_hosts=[allowed])
    headers = CHROME | {"origin": origin, "host": host}
    assert client.put("/collections/c", headers=headers).status_code == status


def test_with_a_key_any_host_will_do(api):
    headers = CHROME | {"host": "search.example.org", "authorization": "Bearer k"}
    assert serving(api, api_key="k").get("/collections", headers=headers).status_code == 200


def test_cors_is_off_until_asked_for(api):
    asking = {
        "origin": "https://friend.example",
        "access-control-request-method": "POST",
        "access-control-request-headers": "authorization",
    }
    for origins in ([], ["https://friend.example"]):
        response = serving(api, api_key="k", cors_origins=origins).options(
            "/collections/c/search", headers=asking
        )
        assert response.headers.get_list("access-control-allow-origin") == origins


def test_on_a_socket_a_key_is_checked_before_the_body_comes(tmp_path):
    with Server(tmp_path, NEARSIFT_API_KEY="full\n", NEARSIFT_READ_KEY="read") as server:
        connection = http.client.HTTPConnection("127.0.0.1", server.port, timeout=60)
        connection.request("POST", "/collections/c/documents", headers={"content-length": "999"})
        assert connection.getresponse().status == 401
        connection.close()
        with nearsift.Client(server.url, api_key="full") as db:
            db.create("c")
        with (
            nearsift.Client(server.url, api_key="read") as db,
            pytest.raises(nearsift.AccessError, match="read key"),
        ):
            db.drop(db.collections()[0].name)
