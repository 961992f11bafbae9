from collections.abc import Callable, Generator, Sequence

from fastapi import APIRouter, Request, Response

from nearsift.app.http.admission import until_replied
from nearsift.app.http.openapi import accepts, described, lines_of, lines_reply
from nearsift.app.http.responses import JsonLines
from nearsift.app.http.route import StrictRoute
from nearsift.app.routes.service import Name, Service
from nearsift.index.model.requests import GroupsRequest, PairsRequest
from nearsift.index.storage.backend import Backend

router = APIRouter(
    prefix="/collections/{collection}/duplicates",
    tags=["duplicates"],
    route_class=StrictRoute,
    default_response_class=Response,
)

_PAIRS = lines_of("One pair a line.", {"a": "a1", "b": "a2", "score": 0.8125})
_GROUPS = lines_of(
    "One group a line.", {"keep": "a1", "members": [{"id": "a2", "match": "a1", "score": 0.8125}]}
)


@router.post(
    "/pairs", **described(lines_reply(_PAIRS), accepts("PairsRequest", near={"threshold": 0.8}))
)
async def duplicate_pairs(request: Request, collection: Name) -> Response:
    """Stream each similar pair once, with its exact score. `a` was written before `b`."""
    return await _stream(
        request, lambda store, asked: store.pairs(collection, PairsRequest.parse(asked))
    )


@router.post(
    "/groups",
    **described(
        lines_reply(_GROUPS),
        accepts("GroupsRequest", components={}, to_drop={"linkage": "keep_first"}),
    ),
)
async def duplicate_groups(request: Request, collection: Name) -> Response:
    """Stream groups of similar documents. `keep` is the earliest of each."""
    return await _stream(
        request, lambda store, asked: store.groups(collection, GroupsRequest.parse(asked))
    )


async def _stream(
    request: Request, pages: Callable[[Backend, object], Generator[Sequence[object], None, None]]
) -> Response:
    service = Service.of(request)
    body = await service.body(request)
    await service.admission.joins.borrow(1, until_replied(request.scope))
    return await service.read(lambda store: JsonLines(pages(store, body.json())))
