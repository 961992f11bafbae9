"""What routes share: the store, the threads that call it, and checks that hold for all of them."""

import asyncio
from collections.abc import Callable, Iterable
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Annotated, TypeVar

from fastapi import Path, Request

from nearsift.app.http.admission import SMALL_WRITE, Admission
from nearsift.app.http.body import Body
from nearsift.app.middleware.metrics import Metrics
from nearsift.app.routes.coalescing import Coalescer
from nearsift.index.model.documents import Record
from nearsift.index.model.replies import Outcome
from nearsift.index.storage.backend import Backend

Result = TypeVar("Result")
Name = Annotated[str, Path(description="The collection's name.", examples=["example"])]


class Service:
    def __init__(self, store: Backend, metrics: Metrics) -> None:
        self.store = store
        self.metrics = metrics
        self.coalescer = Coalescer(store)
        self.admission = Admission(store.limits)
        # The pools are separate, so that writers waiting for the write lock never use up the
        # readers' threads. Nor can a queue of reads or writes hold up a probe.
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
        """Submit a small write, and wait for its group commit without holding a thread."""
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
        """Wait only for the running writes. The client of a running search has been cut off."""
        for pool in (self._readers, self._probers, self._writers):
            pool.shutdown(wait=pool is self._writers, cancel_futures=True)
