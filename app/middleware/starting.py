"""Requests that arrive before the data is loaded and the kernels are compiled."""

import asyncio

from starlette.types import ASGIApp, Receive, Scope, Send

from nearsift.app.http import errors
from nearsift.app.http.admission import Queue
from nearsift.app.middleware.access import OPEN
from nearsift.index.model.errors import NotReadyError, OverloadedError
from nearsift.index.model.limits import Limits

_SECONDS_OF_PATIENCE = 240


class Starting:
    """They wait, so that a program which sees the port open or /healthz answer can go ahead."""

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
                await asyncio.wait_for(self._ready.wait(), _SECONDS_OF_PATIENCE)
