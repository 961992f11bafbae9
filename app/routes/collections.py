from fastapi import APIRouter, Request, Response

from nearsift.app.http.openapi import accepts, described, reply
from nearsift.app.http.responses import Json
from nearsift.app.http.route import StrictRoute
from nearsift.app.routes.service import Name, Service
from nearsift.index.model import replies
from nearsift.index.model.requests import RequestedSettings

router = APIRouter(prefix="/collections", tags=["collections"], route_class=StrictRoute)

_EXAMPLE = {
    "name": "example",
    "threshold": 0.5,
    "recall": 0.99,
    "hashes_per_table": 4,
    "tables": 72,
    "scheme": "improved",
    "seed": 1,
    "shingle": {"unit": "word", "size": 3},
    "count": 1000,
    "sizes": {"elements": 60_000, "segments": 1, "memory_bytes": 1_130_000, "mapped_bytes": 0},
    "warnings": [],
    "strip_html": False,
    "fold_accents": False,
    "keep_symbols": False,
}


@router.get("", **described(reply(replies.Collections, {"collections": [_EXAMPLE]})))
async def list_collections(request: Request) -> Response:
    found = await Service.of(request).read(lambda store: store.describe_all())
    return Json(replies.Collections(found))


@router.put(
    "/{collection}",
    **described(
        reply(replies.Collection, _EXAMPLE, "It exists with these settings"),
        accepts(
            "RequestedSettings",
            defaults={},
            titles={"threshold": 0.7, "scheme": "rehash", "shingle": {"unit": "char", "size": 3}},
            pages={"strip_html": True, "fold_accents": True},
            explicit={"hashes_per_table": 3, "tables": 7},
        ),
        created=reply(replies.Collection, _EXAMPLE, "Created"),
    ),
)
async def create_collection(request: Request, collection: Name) -> Response:
    """Settings are fixed at creation: asking again with others is a 409."""
    service = Service.of(request)
    body = await service.body(request)
    description, created = await service.write(
        lambda store: store.create(collection, RequestedSettings.parse(body.json()))
    )
    return Json(description, 201 if created else 200)


@router.get("/{collection}", **described(reply(replies.Collection, _EXAMPLE)))
async def get_collection(request: Request, collection: Name) -> Response:
    return Json(await Service.of(request).read(lambda store: store.describe(collection)))


@router.delete("/{collection}", **described(reply(replies.Dropped, {"deleted": True})))
async def delete_collection(request: Request, collection: Name) -> Response:
    await Service.of(request).write(lambda store: store.drop(collection))
    return Json(replies.Dropped(deleted=True))
