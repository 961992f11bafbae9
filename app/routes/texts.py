"""The texts of many documents at once. The route is internal to the web page."""

from collections.abc import Generator
from contextlib import suppress
from itertools import islice
from typing import Annotated

from fastapi import APIRouter, Request, Response
from pydantic import Field

from nearsift.app.http.columns import as_text
from nearsift.app.http.responses import JsonLines
from nearsift.app.http.route import StrictRoute
from nearsift.app.routes.service import Name, Service
from nearsift.index.model.errors import DocumentNotFoundError
from nearsift.index.model.validation import Strict
from nearsift.index.storage.backend import Backend

router = APIRouter(prefix="/page", route_class=StrictRoute, include_in_schema=False)

_IDS_IN_A_PAGE = 200


class TextsRequest(Strict):
    ids: Annotated[list[str], Field(max_length=10_000)]
    #: Each text is cut to this many characters.
    length: Annotated[int, Field(ge=1, le=2**15)]


@router.post("/collections/{collection}/texts")
async def page_texts(request: Request, collection: Name) -> Response:
    """Stream a line of `[id, text]` for each of the documents that still exists."""
    service = Service.of(request)
    body = await service.body(request)
    return await service.read(
        lambda store: JsonLines(_pages(store, collection, TextsRequest.parse(body.json())))
    )


def _pages(
    store: Backend, collection: str, asked: TextsRequest
) -> Generator[list[tuple[str, str]], None, None]:
    remaining = iter(asked.ids)
    while ids := list(islice(remaining, _IDS_IN_A_PAGE)):
        page = []
        for document_id in ids:
            with suppress(DocumentNotFoundError):
                text = as_text(store.get(collection, document_id))
                page.append((document_id, text[: asked.length]))
        yield page
