from typing import Annotated

from fastapi import APIRouter, Path, Request, Response
from starlette.responses import FileResponse

from nearsift.app.http.openapi import described, reply
from nearsift.app.http.responses import Json
from nearsift.app.http.route import StrictRoute
from nearsift.app.routes.service import Service
from nearsift.index.model import replies

router = APIRouter(prefix="/snapshots", tags=["snapshots"], route_class=StrictRoute)

_TYPE = "application/vnd.sqlite3"
_EXAMPLE = {
    "name": "20260301T120000.000000Z.db",
    "bytes": 98_352,
    "created": "2026-03-01T12:00:00Z",
}
_FILE = {
    "description": "OK",
    "content": {_TYPE: {"schema": {"type": "string", "format": "binary"}}},
}

Name = Annotated[str, Path(examples=[_EXAMPLE["name"]])]


@router.post(
    "", status_code=201, **described(None, created=reply(replies.SnapshotFile, _EXAMPLE, "Created"))
)
async def create_snapshot(request: Request) -> Response:
    """Copy every collection, as of one moment, to a file in the data directory. Writes go on."""
    return Json(await Service.of(request).write(lambda store: store.backups.create()), 201)


@router.get("", **described(reply(replies.Snapshots, {"snapshots": [_EXAMPLE]})))
async def list_snapshots(request: Request) -> Response:
    found = await Service.of(request).read(lambda store: store.backups.list())
    return Json(replies.Snapshots(found))


@router.get("/{name}", response_class=Response, **described(_FILE))
async def download_snapshot(request: Request, name: Name) -> Response:
    """The file that `nearsift restore` takes."""
    path = await Service.of(request).read(lambda store: store.backups.path(name))
    return FileResponse(path, media_type=_TYPE, filename=name)


@router.delete("/{name}", **described(reply(replies.Dropped, {"deleted": True})))
async def delete_snapshot(request: Request, name: Name) -> Response:
    await Service.of(request).write(lambda store: store.backups.delete(name))
    return Json(replies.Dropped(deleted=True))
