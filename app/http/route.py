"""The class of every API route, and the routes for HEAD."""

import copy
import inspect
import re
from collections.abc import Callable, Coroutine
from typing import Any
from urllib.parse import unquote_to_bytes

from fastapi import Request, Response
from fastapi.routing import APIRoute
from starlette.types import Receive, Scope, Send

from nearsift.index.model.errors import InvalidRequestError, quote


class StrictRoute(APIRoute):
    """Refuses what would otherwise be silently ignored or replaced in a URL."""

    def __init__(self, path: str, endpoint: Callable[..., Any], **options: Any) -> None:
        super().__init__(path, endpoint, **options)
        # Otherwise {id:path} drops a final line break, and takes the id "a\n" for "a".
        self.path_regex = re.compile(self.path_regex.pattern, re.DOTALL)
        self._known = {field.alias for field in self.dependant.query_params}
        arguments = inspect.signature(endpoint).parameters.keys()
        if arguments == {"request", *self.param_convertors} and not self.dependencies:
            self.app = self._call_directly

    def get_route_handler(self) -> Callable[[Request], Coroutine[Any, Any, Response]]:
        handle = super().get_route_handler()

        async def check_and_handle(request: Request) -> Response:
            self._check(request)
            return await handle(request)

        return check_and_handle

    async def _call_directly(self, scope: Scope, receive: Receive, send: Send) -> None:
        """Skip FastAPI's handling of arguments, which takes as long as a search.

        This serves the routes whose only arguments are the request and strings from the path.
        """
        request = Request(scope, receive)
        self._check(request)
        response = await self.endpoint(request, **scope["path_params"])
        await response(scope, receive, send)

    def _check(self, request: Request) -> None:
        if request.scope["query_string"] and (unknown := request.query_params.keys() - self._known):
            raise InvalidRequestError(f"unknown query parameter {quote(min(unknown))}")
        if "\ufffd" in request.scope["path"]:
            try:
                unquote_to_bytes(request.scope["raw_path"]).decode()
            except UnicodeDecodeError:
                raise InvalidRequestError("the path is not percent-encoded UTF-8") from None


def for_head(route: APIRoute) -> APIRoute:
    """Return a twin of a GET route that answers HEAD. The server leaves out the reply's body."""
    twin = copy.copy(route)
    twin.methods = {"HEAD"}
    twin.include_in_schema = False
    return twin
