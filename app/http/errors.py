"""Turning exceptions into error replies, which have the same shape for every status."""

from collections.abc import Mapping, Sequence
from http import HTTPStatus

from fastapi import FastAPI, Request, Response
from fastapi.exceptions import RequestValidationError
from starlette.exceptions import HTTPException
from starlette.requests import ClientDisconnect
from starlette.routing import Match, Route
from starlette.types import Scope

from nearsift.app.http.responses import Json
from nearsift.index.model import errors
from nearsift.index.model.errors import Detail, InvalidBodyError, NearsiftError, quote
from nearsift.index.model.replies import Error, Fault
from nearsift.index.model.validation import summarise

STATUSES: dict[type[NearsiftError], int] = {
    errors.InvalidBodyError: 400,
    errors.AccessError: 401,
    errors.ForbiddenError: 403,
    errors.NotFoundError: 404,
    errors.RequestTimeoutError: 408,
    errors.ConflictError: 409,
    errors.BodyTooLargeError: 413,
    errors.UnsupportedMediaTypeError: 415,
    errors.InvalidRequestError: 422,
    NearsiftError: 500,
    errors.NotSupportedError: 501,
    errors.OverloadedError: 503,
    errors.StorageError: 503,
    errors.StorageFullError: 507,
}
_HEADERS = {
    401: {"www-authenticate": "Bearer"},
    408: {"connection": "close"},
    503: {"retry-after": "1"},
}


def install(app: FastAPI) -> None:
    @app.exception_handler(NearsiftError)
    async def ours(request: Request, error: NearsiftError) -> Response:
        return reply_to(error)

    @app.exception_handler(RequestValidationError)
    async def parameters(request: Request, error: RequestValidationError) -> Response:
        return await ours(request, errors.InvalidRequestError(*summarise(error.errors())))

    @app.exception_handler(HTTPException)
    async def routing(request: Request, error: HTTPException) -> Response:
        status = HTTPStatus(error.status_code)
        message = f"there is no route {request.method} {quote(request.scope['path'])}; see /docs"
        headers = error.headers
        if status == HTTPStatus.METHOD_NOT_ALLOWED:
            headers = {"allow": ", ".join(_allowed_methods(app, request.scope))}
        return _reply(status, status.name.lower(), message, headers=headers)

    @app.exception_handler(ClientDisconnect)
    async def gone(request: Request, error: ClientDisconnect) -> Response:
        return await ours(request, InvalidBodyError("the client left before the body ended"))

    @app.exception_handler(Exception)
    async def unexpected(request: Request, error: Exception) -> Response:
        return await ours(request, NearsiftError("an unexpected error; the server's log has more"))


def reply_to(error: NearsiftError) -> Response:
    # The most specific class that has a status decides.
    status = next(STATUSES[kind] for kind in type(error).__mro__ if kind in STATUSES)
    return _reply(status, error.code, error.message, error.details, _HEADERS.get(status))


def _allowed_methods(app: FastAPI, scope: Scope) -> list[str]:
    """Gather the methods of every route for this path. Starlette names only the first route's."""
    methods: set[str] = set()
    for route in app.routes:
        match, _ = route.matches(scope)
        if isinstance(route, Route) and match is not Match.NONE:
            methods |= route.methods or set()
    return sorted(methods)


def _reply(
    status: int,
    code: str,
    message: str,
    details: Sequence[Detail] = (),
    headers: Mapping[str, str] | None = None,
) -> Response:
    return Json(Error(Fault(code, message, list(details))), status, headers)
