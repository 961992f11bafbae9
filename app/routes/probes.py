from fastapi import APIRouter, Request, Response
from prometheus_client import CONTENT_TYPE_PLAIN_0_0_4, generate_latest

from nearsift.app.http.openapi import described, reply
from nearsift.app.http.responses import Json
from nearsift.app.routes.service import Service
from nearsift.index.model import replies
from nearsift.index.runtime.announcement import INSTANCE_HEADER

router = APIRouter(tags=["probes"])

_TEXT = {"schema": {"type": "string"}, "example": 'nearsift_documents{collection="a"} 10.0\n'}


@router.get("/healthz", **described(reply(replies.Status, {"status": "ok"})))
async def health(request: Request) -> Response:
    """The process is answering."""
    token = getattr(request.app.state, "token", "")
    return Json(replies.Status("ok"), headers={INSTANCE_HEADER: token})


@router.get("/readyz", **described(reply(replies.Status, {"status": "ready"})))
async def readiness(request: Request) -> Response:
    """The data is loaded, the kernels are compiled and the database can be read. Otherwise 503."""
    await Service.of(request).probe(lambda store: store.check())
    return Json(replies.Status("ready"))


@router.get(
    "/metrics",
    response_class=Response,
    **described({"description": "OK", "content": {"text/plain": _TEXT}}),
)
async def metrics(request: Request) -> Response:
    """In Prometheus's text format."""
    service = Service.of(request)
    text = await service.probe(lambda _: generate_latest(service.metrics.registry))
    return Response(text, media_type=CONTENT_TYPE_PLAIN_0_0_4)
