"""The ASGI application."""

from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, closing

from fastapi import FastAPI
from fastapi.responses import RedirectResponse

from app import errors, openapi
from app.routes import collections, documents, probes, search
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
        redoc_url=None,
        # Left on, this looks for a provider in every request, which costs as much as a search.
        telemetry={"tracing": False, "metrics": False, "logs": False},
        generate_unique_id_function=lambda route: route.name,
    )
    # Routes are tried in order, so the busiest come first.
    for module in (search, documents, collections, probes):
        app.include_router(module.router)
    app.add_route("/", lambda _: RedirectResponse("docs"), include_in_schema=False)
    errors.install(app)
    openapi.install(app)
    return app
