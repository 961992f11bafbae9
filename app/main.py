"""The ASGI application."""

import asyncio
from collections.abc import AsyncIterator
from concurrent.futures import Future
from contextlib import asynccontextmanager
from typing import cast

from fastapi import FastAPI
from fastapi.routing import APIRoute
from starlette.middleware.cors import CORSMiddleware
from starlette.types import ASGIApp

from nearsift.app.http import errors, openapi, pages
from nearsift.app.http.route import for_head
from nearsift.app.middleware.access import Access, Guard
from nearsift.app.middleware.logs import Log
from nearsift.app.middleware.metrics import Metrics
from nearsift.app.middleware.observing import Observer
from nearsift.app.middleware.starting import Starting
from nearsift.app.routes import (
    collections,
    documents,
    duplicates,
    preview,
    probes,
    search,
    snapshots,
    texts,
)
from nearsift.app.routes.service import Service
from nearsift.index.storage.backend import Backend


def create_app(
    store: Backend | Future[Backend],
    version: str,
    access: Access | None = None,
    log: Log | None = None,
) -> FastAPI:
    """The caller owns the store, and closes it after the application has stopped.

    A store that is still being opened is given as a future.
    """
    rules = access or Access()
    metrics = Metrics()

    @asynccontextmanager
    async def lifespan(app: FastAPI) -> AsyncIterator[None]:
        async def start() -> None:
            opened = await asyncio.wrap_future(store) if isinstance(store, Future) else store
            app.state.service = Service(opened, metrics)
            app.state.ready.set()

        starting = asyncio.create_task(start())
        await asyncio.sleep(0)
        yield
        starting.cancel()
        if app.state.ready.is_set():
            app.state.service.close()

    app = FastAPI(
        title="nearsift",
        summary="Find similar documents and sets, with exact Jaccard scores.",
        version=version,
        lifespan=lifespan,
        redirect_slashes=False,
        docs_url=None,
        redoc_url=None,
        # Telemetry would look for a provider in every request, which costs as much as a search.
        telemetry={"tracing": False, "metrics": False, "logs": False},
    )
    app.state.ready = asyncio.Event()
    # Routes are tried in order, so the busiest come first. They are added directly, because with
    # `include_router` each route would be matched twice.
    modules = (search, documents, collections, duplicates, snapshots, probes, preview, texts)
    routes = [cast(APIRoute, route) for module in modules for route in module.router.routes]
    for route in routes:
        route.operation_id = route.name
    app.router.routes[:0] = routes
    app.router.routes += [for_head(route) for route in routes if route.methods == {"GET"}]
    pages.install(app)
    errors.install(app)
    openapi.install(app)
    build_inner = app.build_middleware_stack

    def build() -> ASGIApp:
        """Put our middleware outside FastAPI's, so that even a 500 gets headers and a log line."""
        layers: ASGIApp = Guard(Starting(build_inner(), app.state.ready), rules)
        if rules.cors_origins:
            headers = ["authorization", "content-type", "content-encoding", "x-request-id"]
            exposed = ["retry-after", "x-request-id"]
            layers = CORSMiddleware(
                layers, rules.cors_origins, ["*"], headers, expose_headers=exposed
            )
        return Observer(layers, metrics, log)

    app.build_middleware_stack = build  # type: ignore[method-assign]
    return app
