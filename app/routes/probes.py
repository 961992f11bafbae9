from fastapi import APIRouter, Request, Response

from app import schemas
from app.openapi import described, reply
from app.responses import Json
from app.service import Service

router = APIRouter(tags=["probes"])


@router.get("/healthz", **described(reply(schemas.Status, {"status": "ok"})))
async def health() -> Response:
    """The process is answering."""
    return Json({"status": "ok"})


@router.get("/readyz", **described(reply(schemas.Status, {"status": "ready"})))
async def readiness(request: Request) -> Response:
    """The collections are loaded and the database can be read. Otherwise 503."""
    await Service.of(request).read(lambda store: store.check())
    return Json({"status": "ready"})
