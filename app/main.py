"""The ASGI application."""

from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, closing
from typing import cast

from fastapi import FastAPI
from fastapi.routing import APIRoute

from app import errors, openapi, pages
from app.routes import collections, documents, duplicates, probes, search
from app.service import Service
from index.store import Store


def create_app(store: Store, version: str) -> FastAPI:
    """The caller owns the store, and closes it after the application has stopped."""

    @asynccontextmanager
    async def lifespan(app: FastAPI) -> AsyncIterator[None]:
        with closing(Service(store)) as app.state.service:
            yield

    app = FastAPI(
        title="nearsift",
        summary="Find similar documents and sets, with exact Jaccard scores.",
        version=version,
        lifespan=lifespan,
        redirect_slashes=False,
        docs_url=None,
        redoc_url=None,
        # Left on, this looks for a provider in every request, which costs as much as a search.
        telemetry={"tracing": False, "metrics": False, "logs": False},
    )
    # Routes are tried in order, so the busiest come first. `include_router` would match each twice.
    modules = (search, documents, collections, duplicates, probes)
    routes = [cast(APIRoute, route) for module in modules for route in module.router.routes]
    for route in routes:
        route.operation_id = route.name
    app.router.routes[:0] = routes
    pages.install(app)
    errors.install(app)
    openapi.install(app)
    return app
