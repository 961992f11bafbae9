from collections.abc import Sequence
from typing import Annotated, Literal

import msgspec
from fastapi import APIRouter, Path, Query, Request, Response

from nearsift.app.http import schemas
from nearsift.app.http.openapi import (
    JSON,
    accepts,
    described,
    lines_of,
    lines_reply,
    reference,
    reply,
)
from nearsift.app.http.responses import NDJSON, Json, JsonLines
from nearsift.app.http.route import StrictRoute
from nearsift.app.http.upload import MEDIA_TYPES, Upload, labelled
from nearsift.app.routes.service import Name, Service
from nearsift.index.formats.detection import by_content
from nearsift.index.formats.options import Format, Options, Quoting
from nearsift.index.model import replies
from nearsift.index.model.documents import Document
from nearsift.index.model.errors import (
    Detail,
    DocumentNotFoundError,
    InvalidBatchError,
    InvalidDocumentError,
    refusal,
)
from nearsift.index.model.replies import Outcome
from nearsift.index.model.rewording import reworded

router = APIRouter(prefix="/collections/{collection}", tags=["documents"], route_class=StrictRoute)

Id = Annotated[str, Path(description='It may contain "/".', examples=["a1"])]

_TEXT = {"id": "a1", "text": "Green tea grows on the hills.", "metadata": {"lang": "en"}}
_TOKENS = {"id": "7", "tokens": ["oak", "elm", 42]}
_LINES = lines_of("One document a line.", _TEXT, _TOKENS)
_ARRAY = {
    "schema": {"type": "array", "items": reference("NewDocument")},
    "example": [_TEXT, _TOKENS],
}
_EXAMPLES = {
    "csv": "id,text,lang\na1,Green tea grows on the hills.,en\n",
    "tsv": "id\ttext\na1\tGreen tea grows on the hills.\n",
    "lines": "Green tea grows on the hills.\nPrune apple trees in late winter.\n",
    "libsvm": "1 3:0.5 17:1\n",
}
_FILES = {
    kind: {"schema": {"type": "string"}, "example": _EXAMPLES[name]}
    if name in _EXAMPLES
    else {"schema": {"type": "string", "format": "binary"}}
    for kind, name in MEDIA_TYPES.items()
}
_WRITTEN = reply(replies.Written, {"indexed": 1, "empty": 0, "failed": 0, "errors": []})
_DELETED = reply(replies.Deleted, {"deleted": 1, "missing": []})


@router.post("/documents", **described(_WRITTEN, {NDJSON: _LINES, JSON: _ARRAY} | _FILES))
async def add_documents(
    request: Request,
    collection: Name,
    on_error: Literal["fail", "skip"] = "fail",
    skip_similar: Annotated[
        float | None,
        Query(gt=0, le=1, description="Add only what scores less with every other document."),
    ] = None,
    format: Annotated[
        Literal[Format, "auto"] | None, Query(description="It overrides Content-Type.")
    ] = None,
    id_field: str | None = None,
    text_field: Annotated[list[str] | None, Query(description="Several are joined.")] = None,
    encoding: Annotated[str | None, Query(description="If the text is not UTF-8.")] = None,
    delimiter: Annotated[str | None, Query(description="One character, or `tab`.")] = None,
    quoting: Quoting | None = None,
    sheet: Annotated[
        str | None, Query(description="Of a workbook: a name, or a number from 1.")
    ] = None,
) -> Response:
    """Add or replace documents in one transaction, creating the collection if need be.

    The body may be compressed with gzip, zstd, xz or bz2. One bad record refuses the request,
    unless `on_error` is `skip`.
    """
    service = Service.of(request)
    limit = service.store.limits.max_body_bytes
    named = None if format == "auto" else format
    asked = Options(
        named,
        id_field,
        text_field or (),
        encoding,
        delimiter,
        quoting,
        over_http=True,
        most_bytes=limit,
        sheet=sheet,
    )
    options, guess = labelled(request.headers.get("content-type", ""), asked)
    body = await service.body(request)
    if format == "auto":
        guess = by_content
    upload = Upload(body.raw, options, guess)
    try:
        outcome = await service.upsert(
            collection, body, lambda: upload, on_error == "skip", skip_similar
        )
    except InvalidBatchError as error:
        raise refusal(upload.details(error.problems)) from None
    errors = upload.details(outcome.problems)
    return _written(outcome, errors, skip_similar is not None, upload.remarks)


@router.get("/documents", **described(reply(replies.Page, {"documents": [_TEXT], "next": "a1"})))
async def list_documents(
    request: Request,
    collection: Name,
    after: str = "",
    limit: Annotated[int, Query(ge=1, le=10_000)] = 100,
) -> Response:
    """Page through the documents in order of id."""
    found = await Service.of(request).read(lambda store: store.page(collection, after, limit + 1))
    last = str(found[limit - 1].id) if len(found) > limit else None
    return Json(replies.Page(found[:limit], last))


@router.put("/documents/{id:path}", **described(_WRITTEN, accepts("Replacement", text=_TEXT)))
async def put_document(request: Request, collection: Name, id: Id) -> Response:
    """Add or replace one whole document, creating the collection if need be."""
    service = Service.of(request)
    body = await service.body(request)
    outcome = await service.upsert(collection, body, lambda: [_document_with_id(body.json(), id)])
    return _written(outcome, [])


@router.get("/documents/{id:path}", **described(reply(Document, _TEXT)))
async def get_document(request: Request, collection: Name, id: Id) -> Response:
    return Json(await Service.of(request).read(lambda store: store.get(collection, id)))


@router.delete("/documents/{id:path}", **described(_DELETED))
async def delete_document(request: Request, collection: Name, id: Id) -> Response:
    deleted = await Service.of(request).commit(lambda store: store.delete_soon(collection, [id]))
    if deleted.missing:
        raise DocumentNotFoundError.of(collection, id)
    return Json(deleted)


@router.post("/delete", **described(_DELETED, accepts("Ids", ids={"ids": ["a1", 7]})))
async def delete_documents(request: Request, collection: Name) -> Response:
    service = Service.of(request)
    body = await service.body(request)
    deleted = await service.write(
        lambda store: store.delete(collection, schemas.Ids.parse(body.json()).ids)
    )
    return Json(deleted)


@router.get(
    "/export",
    response_class=Response,
    **described(lines_reply(_LINES)),
)
async def export_documents(request: Request, collection: Name) -> Response:
    """Stream the collection as of one moment, in a form that the bulk route takes back."""
    return await Service.of(request).read(lambda store: JsonLines(store.export(collection)))


def _document_with_id(fields: object, document_id: str) -> Document:
    """Return the document in a PUT's body, with the id from the request's path."""
    unknown = False
    if isinstance(fields, dict):
        fields = {"id": document_id, **fields}
        unknown = not fields.keys() <= set(Document.__struct_fields__)
    try:
        document = msgspec.convert(fields, Document)
    except msgspec.ValidationError as error:
        hint = '; a document has "id", "text" or "tokens", and the rest in "metadata"'
        raise InvalidDocumentError(reworded(error) + (hint if unknown else "")) from None
    if str(document.id) != document_id:
        raise InvalidDocumentError("the id in the body is not the id in the path")
    return document


def _written(
    outcome: Outcome, errors: list[Detail], with_skipped: bool = False, warnings: Sequence[str] = ()
) -> Response:
    written = replies.Written(
        outcome.indexed,
        outcome.empty,
        outcome.failed,
        errors,
        list(outcome.skipped),
        list(warnings),
    )
    fields = msgspec.structs.asdict(written)
    if not with_skipped:
        del fields["skipped"]
    if not warnings:
        del fields["warnings"]
    return Json(fields)
