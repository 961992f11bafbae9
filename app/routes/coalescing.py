"""Single searches on the event loop. Most take less time than handing them to a thread would."""

import asyncio
from collections import defaultdict

from nearsift.index.model.queries import Query
from nearsift.index.model.replies import Result
from nearsift.index.storage.backend import Backend

_Waiting = tuple[Query, asyncio.Future[Result | None]]


class Coalescer:
    """Answers the searches that arrive in one iteration of the event loop as one batch.

    No search waits longer than that for others to join it.
    """

    def __init__(self, store: Backend) -> None:
        self._store = store
        self._waiting: defaultdict[str, list[_Waiting]] = defaultdict(list)

    def search(self, name: str, query: Query) -> asyncio.Future[Result | None]:
        """The result is None if the search is too much work for the loop."""
        loop = asyncio.get_running_loop()
        if name not in self._waiting:
            loop.call_soon(self._answer, name)
        future = loop.create_future()
        self._waiting[name].append((query, future))
        return future

    def _answer(self, name: str) -> None:
        arrived = self._waiting.pop(name)
        waiting = [(query, future) for query, future in arrived if not future.cancelled()]
        try:
            results = self._store.search_within_budget(name, [query for query, _ in waiting])
        except Exception as error:
            for _, future in waiting:
                future.set_exception(error)
        else:
            for (_, future), result in zip(waiting, results, strict=True):
                future.set_result(result)
