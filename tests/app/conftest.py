from contextlib import ExitStack
from functools import partial

import pytest
from fastapi.testclient import TestClient

from nearsift.app.main import create_app
from nearsift.index.model.limits import Limits
from nearsift.index.storage.redis.store import RedisStore
from nearsift.index.storage.sqlite.store import Store


class Api:
    """The application on a real store, with shorthands for the collection "c"."""

    def __init__(self, open_store):
        self.open_store = open_store
        self.stack = ExitStack()
        self.restart()

    def restart(self, **limits):
        self.stack.close()
        self.store = self.stack.enter_context(self.open_store(Limits(**limits)))
        self.client = self.stack.enter_context(TestClient(create_app(self.store, "test")))

    def call(self, method, path="", status=200, collection="c", **options):
        response = self.client.request(method, f"/collections/{collection}{path}", **options)
        assert response.status_code == status, response.text
        return response.json()

    def refused(self, method, path, status, code, **options):
        reply = self.call(method, path, status, **options)
        assert list(reply) == ["error"]
        assert list(reply["error"]) == ["code", "message", "details"]
        assert reply["error"]["code"] == code
        assert len(reply["error"]["message"]) < 500
        return reply["error"]

    def add(self, collection="c", **contents):
        documents = [{"id": name, **_content(each)} for name, each in contents.items()]
        return self.call("POST", "/documents", collection=collection, json=documents)

    def search(self, content=None, collection="c", **query):
        query |= {} if content is None else _content(content)
        hits = self.call("POST", "/search", collection=collection, json=query)["hits"]
        return [(hit["id"], hit["score"]) for hit in hits]


def _content(value):
    return {"text": value} if isinstance(value, str) else {"tokens": list(value)}


def pytest_generate_tests(metafunc):
    if "api" in metafunc.fixturenames and metafunc.definition.get_closest_marker("contract"):
        metafunc.parametrize("api", ["sqlite", "redis"], indirect=True)


@pytest.fixture
def api(request, tmp_path):
    on_redis = getattr(request, "param", None) == "redis"
    api = Api(
        partial(RedisStore, request.getfixturevalue("redis").url)
        if on_redis
        else partial(Store, tmp_path)
    )
    with api.stack:
        yield api
