"""What routes share: the store, the threads that call it, and checks that hold for all of them."""

import asyncio
import inspect
from collections.abc import Callable, Coroutine, Iterable
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Annotated, Any, TypeVar
from urllib.parse import unquote_to_bytes

from fastapi import Path, Request, Response
from fastapi.routing import APIRoute
from starlette.types import Receive, Scope, Send

from nearsift.app.http.admission import SMALL_WRITE, Admission
from nearsift.app.http.body import Body
from nearsift.app.middleware.metrics import Metrics
from nearsift.app.routes.coalescing import Coalescer
from nearsift.index.model.documents import Outcome, Record
from nearsift.index.model.errors import InvalidRequestError, quote
from nearsift.index.storage.backend import Backend

Result = TypeVar("Result")
Name = Annotated[str, Path(description="The collection's name.", examples=["example"])]


class Service:
    def __init__(self, store: Backend, metrics: Metrics) -> None:
        self.store = store
        self.metrics = metrics
        self.coalescer = Coalescer(store)
        self.admission = Admission(store.limits)
        # Apart, so that writers queueing for the write lock never use up the readers' threads,
        # and no queue of either holds up a probe.
        self._readers = ThreadPoolExecutor(32, "nearsift-read")
        self._writers = ThreadPoolExecutor(16, "nearsift-write")
        self._probers = ThreadPoolExecutor(4, "nearsift-probe")
        metrics.watch(store.describe_all, lambda: self.admission.queue.length)

    @staticmethod
    def of(request: Request) -> "Service":
        service: Service = request.app.state.service
        return service

    async def body(self, request: Request) -> Body:
        return await Body.read(request, self.store.limits.max_body_bytes, self.admission)

    async def read(self, work: Callable[[Backend], Result]) -> Result:
        with self.admission.queue.joined():
            return await self._run(self._readers, work)

    async def write(self, work: Callable[[Backend], Result]) -> Result:
        with self.admission.queue.joined():
            return await self._run(self._writers, work)

    async def probe(self, work: Callable[[Backend], Result]) -> Result:
        return await self._run(self._probers, work)

    async def commit(self, submit: Callable[[Backend], Future[Result]]) -> Result:
        """Small writes wait for their shared commit without a thread each."""
        with self.admission.queue.joined(SMALL_WRITE):
            return await asyncio.wrap_future(submit(self.store))

    def _run(
        self, pool: ThreadPoolExecutor, work: Callable[[Backend], Result]
    ) -> asyncio.Future[Result]:
        return asyncio.get_running_loop().run_in_executor(pool, work, self.store)

    async def upsert(
        self,
        name: str,
        body: Body,
        read: Callable[[], Iterable[Record]],
        skip_invalid: bool = False,
        skip_similar: float | None = None,
    ) -> Outcome:
        if body.is_small and not skip_invalid and skip_similar is None:
            return await self.commit(lambda store: store.upsert_soon(name, read()))
        return await self.write(
            lambda store: store.upsert(name, read(), skip_invalid, skip_similar)
        )

    def close(self) -> None:
        """A search whose client has been cut off is not waited for."""
        for pool in (self._readers, self._probers, self._writers):
            pool.shutdown(wait=pool is self._writers, cancel_futures=True)


class StrictRoute(APIRoute):
    """Refuses what would otherwise be silently ignored or replaced in a URL."""

    def __init__(self, path: str, endpoint: Callable[..., Any], **options: Any) -> None:
        super().__init__(path, endpoint, **options)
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
        """FastAPI takes as long as a search to pass on nothing but strings from the path."""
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
