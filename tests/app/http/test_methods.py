import pytest


@pytest.mark.parametrize(
    "path",
    [
        "/healthz",
        "/readyz",
        "/collections",
        "/collections/c",
        "/collections/c/documents?limit=1",
        "/collections/c/documents/a",
        "/collections/c/documents/missing",
        "/collections/c/export",
        "/collections/missing/export",
    ],
)
def test_head_is_get_without_the_body(api, path):
    api.add(a="x", b="y")
    named = {"x-request-id": "same"}
    got = api.client.get(path, headers=named)
    head = api.client.head(path, headers=named)
    assert (head.status_code, head.headers, head.content) == (got.status_code, got.headers, b"")


def test_head_of_an_export_does_not_read_it_all(api, monkeypatch):
    pages = iter([[1], [2], [3]])
    monkeypatch.setattr(api.store, "export", lambda _: (page for page in pages))
    assert api.client.head("/collections/c/export").status_code == 200
    assert list(pages) == [[2], [3]]


@pytest.mark.parametrize(
    ("path", "allowed"),
    [
        ("/collections/c", "DELETE, GET, HEAD, PUT"),
        ("/collections/c/documents", "GET, HEAD, POST"),
        ("/collections/c/documents/a/b", "DELETE, GET, HEAD, PUT"),
        ("/collections/c/search", "POST"),
        ("/", "GET, HEAD"),
    ],
)
def test_allow_names_every_method(api, path, allowed):
    response = api.client.patch(path)
    assert (response.status_code, response.headers["allow"]) == (405, allowed)
