"""The OpenAPI document. Routes read their own bodies, so they describe them through `described`."""

from typing import Any

import msgspec
from fastapi import FastAPI
from pydantic import BaseModel
from pydantic.json_schema import models_json_schema

from nearsift.app.http import schemas
from nearsift.app.http.responses import NDJSON
from nearsift.index.evaluation.audit import AuditRequest
from nearsift.index.join.listing import GroupsRequest, PairsRequest
from nearsift.index.model.settings import RequestedSettings

JSON = "application/json"

_REFERENCE = "#/components/schemas/{model}"
_REQUESTS = (
    RequestedSettings,
    AuditRequest,
    PairsRequest,
    GroupsRequest,
    schemas.Query,
    schemas.Queries,
    schemas.Ids,
    schemas.NewDocument,
    schemas.Replacement,
)
_ERROR = {"code": "collection_not_found", "message": "there is no collection 'x'", "details": []}


def reference(model: type[BaseModel]) -> dict[str, str]:
    return {"$ref": _REFERENCE.format(model=model.__name__)}


def reply(model: type[BaseModel], example: object, description: str = "OK") -> dict[str, Any]:
    return {"model": model, "description": description, "content": {JSON: {"example": example}}}


def lines_of(description: str, *examples: object) -> dict[str, Any]:
    """The content of an NDJSON body."""
    example = msgspec.json.Encoder().encode_lines(examples).decode()
    return {"schema": {"type": "string", "description": description}, "example": example}


def lines_reply(content: dict[str, Any]) -> dict[str, Any]:
    return {"description": "OK", "content": {NDJSON: content}}


def accepts(model: type[BaseModel], **examples: object) -> dict[str, Any]:
    named = {name: {"value": value} for name, value in examples.items()}
    return {JSON: {"schema": reference(model), "examples": named}}


def described(
    ok: dict[str, Any] | None,
    body: dict[str, Any] | None = None,
    created: dict[str, Any] | None = None,
) -> dict[str, Any]:
    """Return the arguments that document a route: its 200 reply, its body and its 201 reply."""
    error = reply(schemas.Error, {"error": _ERROR}, "Any error")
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

    def with_requests() -> dict[str, Any]:
        _, requests = models_json_schema(
            [(model, "validation") for model in _REQUESTS], ref_template=_REFERENCE
        )
        document = generate()
        document["components"]["schemas"] |= requests["$defs"]
        document["components"]["securitySchemes"] = {"key": {"type": "http", "scheme": "bearer"}}
        document["security"] = [{"key": []}, {}]
        return document

    app.openapi = with_requests  # type: ignore[method-assign]
