"""The web page and the API browser. They load nothing from any other host."""

from importlib import resources
from pathlib import Path

from fastapi import FastAPI, Request, Response
from starlette.responses import FileResponse

_OURS = Path(__file__).parents[1] / "static"
_SWAGGER = Path(str(resources.files("fastapi_swagger.resources")))
# The system's table of media types is not used. On Windows it may call JavaScript plain text.
_TYPES = {
    ".html": "text/html",
    ".css": "text/css",
    ".js": "text/javascript",
    ".svg": "image/svg+xml",
}
_HEADERS = {
    "content-security-policy": "default-src 'self'; img-src 'self' data:; "
    "base-uri 'none'; frame-ancestors 'none'",
    "x-content-type-options": "nosniff",
    "cache-control": "no-cache",
}

#: Each file by the path of its URL. These files hold no user's data.
FILES = {
    "/": _OURS / "index.html",
    "/docs": _OURS / "docs.html",
    **{
        f"/static/{file.name}": file
        for file in (*_SWAGGER.iterdir(), *_OURS.iterdir())
        if file.suffix in _TYPES.keys() - {".html"}
    },
}


def install(app: FastAPI) -> None:
    for path, file in FILES.items():

        async def send(request: Request, file: Path = file) -> Response:
            return FileResponse(file, headers=_HEADERS, media_type=_TYPES[file.suffix])

        app.add_route(path, send, include_in_schema=False)
