import json
from pathlib import Path
from urllib.parse import urljoin

import jsonschema
import pytest

from nearsift.app.http.errors import STATUSES
from nearsift.index.model.errors import UnreachableError

MANUAL = Path(__file__).parents[3] / "docs" / "api.md"


@pytest.fixture
def document(api):
    return api.client.get("/openapi.json").json()


def operations(document):
    for path, methods in document["paths"].items():
        for method, operation in methods.items():
            yield method.upper(), path, operation


def examples(content):
    found = [each["value"] for each in content.get("examples", {}).values()]
    return found or ([] if content["schema"].get("format") == "binary" else [content["example"]])


def check(document, content, value):
    jsonschema.validate(value, content["schema"] | {"components": document["components"]})


def test_every_body_has_examples_that_fit_its_schema(document):
    bodies = [
        content
        for _, _, operation in operations(document)
        for body in (operation.get("requestBody", {}), *operation["responses"].values())
        for content in body.get("content", {}).values()
    ]
    assert len(bodies) > 30
    for content in bodies:
        for example in examples(content):
            check(document, content, example)


def test_every_example_request_works_and_its_reply_fits_the_schema(api, document):
    for method, path, operation in operations(document):
        bodies = operation.get("requestBody", {}).get("content", {})
        requests = [(kind, each) for kind in bodies for each in examples(bodies[kind])]
        for kind, example in requests or [("", "")]:
            api.client.delete("/collections/c")
            if operation["operationId"] != "create_collection":
                api.add(a1="Green tea grows on the hills.", a2=["oak", "elm"])
            body = example if isinstance(example, str) else json.dumps(example)
            name = api.client.post("/snapshots").json()["name"] if "{name}" in path else ""
            url = path.format(collection="c", id="a1", name=name)
            response = api.client.request(method, url, content=body, headers={"content-type": kind})
            assert response.is_success, response.text
            replied = response.headers["content-type"].partition(";")[0]
            content = operation["responses"][str(response.status_code)]["content"][replied]
            check(
                document,
                content,
                response.json() if replied == "application/json" else response.text,
            )


def test_the_manual_has_every_route_and_error_code(document):
    manual = MANUAL.read_text()
    for method, path, _ in operations(document):
        assert f"{method} {path.replace('{collection}', '{c}')}`" in manual
    for kind in STATUSES:
        for each in {kind, *kind.__subclasses__()} - {UnreachableError}:
            assert f"`{each.code}`" in manual


def test_the_server_is_wherever_the_document_came_from(document):
    (server,) = document["servers"]
    assert urljoin("https://a.example/b/openapi.json", server["url"]) == "https://a.example/b/"
