"""The OpenAPI document. Routes read their own bodies, so they describe them through `described`."""

from typing import Any

import msgspec
from fastapi import FastAPI
from pydantic.json_schema import models_json_schema

from nearsift.app.http import schemas
from nearsift.app.http.responses import NDJSON
from nearsift.index.model import replies
from nearsift.index.model.requests import (
    AuditRequest,
    GroupsRequest,
    PairsRequest,
    RequestedSettings,
)
from nearsift.index.model.settings import Settings

JSON = "application/json"

_REFERENCE = "#/components/schemas/{name}"
_REQUESTS = (
    RequestedSettings,
    AuditRequest,
    PairsRequest,
    GroupsRequest,
    schemas.Query,
    schemas.Queries,
    schemas.Ids,
)
_REPLIES = (
    replies.Audit,
    replies.Collections,
    replies.Deleted,
    replies.Dropped,
    replies.Error,
    replies.Page,
    replies.Results,
    replies.Snapshots,
    replies.Status,
    replies.Written,
)
#: A detail is a plain dict in Python. These are the keys that it may have over HTTP.
_DETAIL = {
    "title": "Detail",
    "type": "object",
    "properties": {
        "line": {"type": "integer"},
        "record": {"type": "integer", "description": "The place in a JSON array, from 1."},
        "field": {"type": "string"},
        "message": {"type": "string"},
    },
    "required": ["message"],
}
_ERROR = {"code": "collection_not_found", "message": "there is no collection 'x'", "details": []}


def reference(name: str) -> dict[str, str]:
    return {"$ref": _REFERENCE.format(name=name)}


def reply(kind: type[msgspec.Struct], example: object, description: str = "OK") -> dict[str, Any]:
    """Describe a JSON reply, whose type is one of `_REPLIES`."""
    content = {"schema": reference(kind.__name__), "example": example}
    return {"description": description, "content": {JSON: content}}


def lines_of(description: str, *examples: object) -> dict[str, Any]:
    """The content of an NDJSON body."""
    example = msgspec.json.Encoder().encode_lines(examples).decode()
    return {"schema": {"type": "string", "description": description}, "example": example}


def lines_reply(content: dict[str, Any]) -> dict[str, Any]:
    return {"description": "OK", "content": {NDJSON: content}}


def accepts(name: str, **examples: object) -> dict[str, Any]:
    """Describe a JSON body by the name of its schema."""
    named = {title: {"value": value} for title, value in examples.items()}
    return {JSON: {"schema": reference(name), "examples": named}}


def described(
    ok: dict[str, Any] | None,
    body: dict[str, Any] | None = None,
    created: dict[str, Any] | None = None,
) -> dict[str, Any]:
    """Return the arguments that document a route: its 200 reply, its body and its 201 reply."""
    error = reply(replies.Error, {"error": _ERROR}, "Any error")
    return {
        "responses": {
            **({200: ok} if ok else {}),
            **({201: created} if created else {}),
            "default": error,
        },
        "openapi_extra": {"requestBody": {"required": True, "content": body}} if body else None,
    }


def install(app: FastAPI) -> None:
    generate = app.openapi

    def with_schemas() -> dict[str, Any]:
        document = generate()
        components = document.setdefault("components", {})
        components["schemas"] = _reply_schemas() | _request_schemas()
        components["securitySchemes"] = {"key": {"type": "http", "scheme": "bearer"}}
        document["security"] = [{"key": []}, {}]
        # This is relative to the document's own address, so it holds behind a path prefix.
        document["servers"] = [{"url": "."}]
        return document

    app.openapi = with_schemas  # type: ignore[method-assign]


def _request_schemas() -> dict[str, Any]:
    _, found = models_json_schema(
        [(model, "validation") for model in _REQUESTS],
        ref_template=_REFERENCE.format(name="{model}"),
    )
    requests: dict[str, Any] = found["$defs"]
    return requests


def _reply_schemas() -> dict[str, Any]:
    """These come from the types that the routes encode, made exact where a type is loose."""
    _, found = msgspec.json.schema_components([*_REPLIES, Settings], ref_template=_REFERENCE)
    found["Collection"]["properties"] |= found.pop("Settings")["properties"]
    # Not every tool reads the schema of a tuple.
    interval = {"type": "array", "items": {"type": "number"}, "minItems": 2, "maxItems": 2}
    found["Audit"]["properties"]["recall_interval"] = {"anyOf": [interval, {"type": "null"}]}
    found["Result"]["properties"]["method"] = {"type": "string", "enum": ["buckets", "lists"]}
    found["Result"]["required"].append("method")
    found["Detail"] = _DETAIL
    found["Fault"]["properties"]["details"]["items"] = reference("Detail")
    found["Written"]["properties"]["errors"]["items"] = reference("Detail")

    # A document is sent in the same shape that it comes back in, but its id may be an integer.
    sent = found["Document"] | {"description": "Give exactly one of `text` and `tokens`."}
    found["NewDocument"] = sent | {"title": "NewDocument"}
    found["Replacement"] = sent | {
        "title": "Replacement",
        "description": sent["description"] + " An `id` must be the one in the path.",
        "required": [],
    }
    found["Document"]["properties"] = sent["properties"] | {"id": {"type": "string"}}
    return found
