from fastapi import APIRouter, Request, Response

from nearsift.app.http import queries
from nearsift.app.http.openapi import accepts, described, reply
from nearsift.app.http.responses import Json
from nearsift.app.http.route import StrictRoute
from nearsift.app.routes.service import Name, Service
from nearsift.index.model import replies
from nearsift.index.model.queries import Query
from nearsift.index.model.replies import Result
from nearsift.index.model.requests import AuditRequest

router = APIRouter(prefix="/collections/{collection}", tags=["search"], route_class=StrictRoute)

_QUERIES = {
    "text": {"text": "Green tea grows on the hills of the south.", "include": ["text"]},
    "tokens": {"tokens": ["oak", "elm"], "threshold": 0.6, "exact": True},
    "id": {"id": "a1", "limit": 5, "filter": {"lang": "en", "year": {"gte": 2020}}},
    "passage": {"text": "tea grows on", "measure": "containment", "include": ["passage"]},
}
_RESULT = {
    "hits": [{"id": "a2", "score": 0.8125}],
    "candidates": 37,
    "expected_recall": 0.9904,
    "took_ms": 0.1,
    "method": "buckets",
}
_AUDIT = {
    "threshold": 0.5,
    "sampled": 1000,
    "matched": 500,
    "true_matches": 4000,
    "found": 3992,
    "recall": 0.998,
    "recall_interval": [0.987, 0.9999],
    "confidence": 0.95,
    "expected_recall": 0.9904,
    "candidates": 104.2,
    "top_k": 10,
    "top_k_recall": 1.0,
}


@router.post("/search", **described(reply(replies.Result, _RESULT), accepts("Query", **_QUERIES)))
async def search(request: Request, collection: Name) -> Response:
    """Find the most similar documents. Hits go by exact score, then by id."""
    service = Service.of(request)
    body = await service.body(request)
    if body.is_small:
        result = await service.coalescer.search(collection, queries.read_one(body))
        if result:
            service.metrics.searched([result])
            return Json(result)
    # The search is too much work for the event loop, so it runs on a thread.
    return await service.read(
        lambda _: Json(_search(service, collection, [queries.read_one(body)])[0])
    )


@router.post(
    "/search/batch",
    **described(
        reply(replies.Results, {"results": [_RESULT]}),
        accepts("Queries", mixed={"queries": list(_QUERIES.values())}),
    ),
)
async def search_batch(request: Request, collection: Name) -> Response:
    """Answer many queries, in order, from one state of the collection."""
    service = Service.of(request)
    body = await service.body(request)
    return await service.read(
        lambda _: Json(replies.Results(_search(service, collection, queries.read_batch(body))))
    )


@router.post(
    "/audit",
    **described(
        reply(replies.Audit, _AUDIT),
        accepts("AuditRequest", defaults={}, lower={"threshold": 0.3, "sample": 200}),
    ),
)
async def audit(request: Request, collection: Name) -> Response:
    """Measure real recall: search for a sample of the documents, with the tables and exactly."""
    service = Service.of(request)
    body = await service.body(request)
    return await service.read(
        lambda store: Json(store.audit(collection, AuditRequest.parse(body.json())))
    )


def _search(service: Service, collection: str, asked: list[Query]) -> list[Result]:
    results = service.store.search(collection, asked)
    service.metrics.searched(results)
    return results
