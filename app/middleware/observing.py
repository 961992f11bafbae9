"""The outermost layer: it gives each request an id, times it, and logs it."""

import logging
import re
import secrets
import time
from collections.abc import Awaitable
from itertools import count

from starlette.types import ASGIApp, Message, Receive, Scope, Send

from nearsift.app.http.admission import UNTIL_REPLIED
from nearsift.app.middleware.access import PROBES
from nearsift.app.middleware.logs import Log, request_id
from nearsift.app.middleware.metrics import Metrics

_USABLE_ID = re.compile(rb"[\w.:-]{1,64}")
_METHODS = {"GET", "HEAD", "POST", "PUT", "DELETE", "OPTIONS"}


class Observer:
    def __init__(self, app: ASGIApp, metrics: Metrics, log: Log | None) -> None:
        self._app = app
        self._metrics = metrics
        self._log = log
        id_template = secrets.token_hex(4) + "-{:x}"
        self._ids = map(id_template.format, count(1))

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            await self._app(scope, receive, send)
            return
        started = time.perf_counter()
        status = 500
        given = dict(scope["headers"]).get(b"x-request-id", b"")
        name = given.decode() if _USABLE_ID.fullmatch(given) else next(self._ids)
        request_id.set(name)

        def send_with_id(message: Message) -> Awaitable[None]:
            nonlocal status
            if message["type"] == "http.response.start":
                status = message["status"]
                message["headers"] = [*message["headers"], (b"x-request-id", name.encode())]
            return send(message)

        try:
            await self._app(scope, receive, send_with_id)
        finally:
            if UNTIL_REPLIED in scope:
                scope[UNTIL_REPLIED].close()
            self._record(scope, name, status, time.perf_counter() - started)

    def _record(self, scope: Scope, name: str, status: int, seconds: float) -> None:
        """Record the route's template and not the path, which may hold a document's id."""
        method = scope["method"] if scope["method"] in _METHODS else "other"
        route = getattr(scope.get("route"), "path_format", "other")
        self._metrics.latency(method, route, status).observe(seconds)
        if self._log is not None:
            if status >= 500:
                level = logging.WARNING
            elif status < 400 and scope["path"] in (*PROBES, "/metrics"):
                level = logging.DEBUG
            else:
                level = logging.INFO
            self._log.add(
                level,
                request_id=name,
                method=method,
                route=route,
                collection=scope.get("path_params", {}).get("collection") if status < 400 else None,
                status=status,
                ms=round(1000 * seconds, 2),
            )
