"""How a file would be read if it were added. The route is internal to the web page."""

from typing import Annotated

from fastapi import APIRouter, Query, Request, Response

from nearsift.app.http.preview import Sample, preview
from nearsift.app.http.responses import Json
from nearsift.app.http.route import StrictRoute
from nearsift.app.routes.service import Service
from nearsift.index.formats.detection import by_name
from nearsift.index.formats.options import Format, Options, Quoting
from nearsift.index.model.errors import BodyTooLargeError

router = APIRouter(prefix="/page", route_class=StrictRoute, include_in_schema=False)


@router.post("/preview")
async def page_preview(
    request: Request,
    name: str = "",
    size: int = 0,
    suggest: bool = False,
    format: Format | None = None,
    id_field: str | None = None,
    text_field: Annotated[list[str] | None, Query()] = None,
    encoding: str | None = None,
    delimiter: str | None = None,
    quoting: Quoting | None = None,
    sheet: str | None = None,
) -> Response:
    """Read the first records of a file, and store nothing.

    The body is the file called `name`, or only its start if the file's `size` is larger. With
    `suggest`, the reply lists the file's columns and suggests its id and text. The other parameters
    are those of an upload.
    """
    service = Service.of(request)
    limit = service.store.limits.max_body_bytes
    options = Options(
        format=format or by_name(name),
        id_field=id_field,
        text_field=text_field or (),
        encoding=encoding,
        delimiter=delimiter,
        quoting=quoting,
        sheet=sheet,
        over_http=True,
        most_bytes=limit,
    )
    body = await service.body(request)
    if size > limit:
        raise BodyTooLargeError(
            f"the file is over this server's limit of {limit:,} bytes: "
            "split it, or load it with the command nearsift index"
        )
    sample = Sample(body.raw, file_size=size)
    return Json(await service.read(lambda store: preview(sample, options, store.limits, suggest)))
