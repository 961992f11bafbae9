"""Requests that arrive before the data is loaded and the kernels are compiled."""

import asyncio

from starlette.types import ASGIApp, Receive, Scope, Send

from nearsift.app.http import errors
from nearsift.app.http.admission import Queue
from nearsift.app.middleware.access import OPEN
from nearsift.index.model.errors import NotReadyError, OverloadedError
from nearsift.index.model.limits import Limits

_MOST_SECONDS_TO_WAIT = 240


class Starting:
    """Holds early requests until the server is ready.

    A program can therefore send requests as soon as the port is open or /healthz answers. The
    exceptions are /readyz and /metrics, which are refused at once, and the other paths that need
    no key, which are served at once.
    """

    def __init__(self, app: ASGIApp, ready: asyncio.Event) -> None:
        self._app = app
        self._ready = ready
        self._queue = Queue(Limits.max_queue)

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if not self._ready.is_set() and scope["type"] == "http":
            try:
                await self._wait(scope["path"])
            except (TimeoutError, OverloadedError):
                error = NotReadyError("the server is loading its data and compiling its kernels")
                await errors.reply_to(error)(scope, receive, send)
                return
        await self._app(scope, receive, send)

    async def _wait(self, path: str) -> None:
        if path in ("/readyz", "/metrics"):
            raise TimeoutError
        if path not in OPEN:
            with self._queue.joined():
                await asyncio.wait_for(self._ready.wait(), _MOST_SECONDS_TO_WAIT)
