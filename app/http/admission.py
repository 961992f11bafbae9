"""Bounds on the work and the memory that requests may hold or wait for. All on the event loop."""

import asyncio
from collections import deque
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

from nearsift.index.model.errors import OverloadedError
from nearsift.index.model.limits import Limits

#: A request that has waited this long for memory or its turn is declined.
SECONDS_OF_PATIENCE = 60.0
#: A small write holds no thread and little memory, so this many count as one request.
SMALL_WRITE = 1 / 16

_LARGEST_BODIES_AT_ONCE = 2
_JOINS_AT_ONCE = 2


class Queue:
    """Counts the requests that wait for, or have, a thread, a commit or a share of a Budget."""

    def __init__(self, most: int) -> None:
        self._most = most
        self.length = 0.0

    @contextmanager
    def joined(self, weight: float = 1) -> Iterator[None]:
        if self.length + weight > self._most:
            raise OverloadedError("the server has too many requests in hand")
        self.length += weight
        try:
            yield
        finally:
            self.length -= weight


class Budget:
    """An amount that is lent in the order it was asked for."""

    def __init__(self, total: int, queue: Queue) -> None:
        self._free = total
        self._queue = queue
        self._waiting: deque[tuple[int, asyncio.Future[None]]] = deque()

    async def borrow(self, amount: int, until: ExitStack) -> None:
        with self._queue.joined():
            self._waiting.append((amount, turn := asyncio.get_running_loop().create_future()))
            until.callback(self._settle, amount, turn)
            self._lend()
            try:
                await asyncio.wait_for(turn, SECONDS_OF_PATIENCE)
            except TimeoutError:
                raise OverloadedError(
                    "other requests hold the memory that this one needs"
                ) from None

    def _settle(self, amount: int, turn: asyncio.Future[None]) -> None:
        if not turn.cancelled():
            self._free += amount
        self._lend()

    def _lend(self) -> None:
        while self._waiting:
            amount, turn = self._waiting[0]
            if not turn.cancelled():
                if amount > self._free:
                    return
                self._free -= amount
                turn.set_result(None)
            self._waiting.popleft()


class Admission:
    """A request borrows from these in this order, so no two can wait for each other."""

    def __init__(self, limits: Limits) -> None:
        self.queue = Queue(limits.max_queue)
        self.received = Budget(_LARGEST_BODIES_AT_ONCE * limits.max_body_bytes, self.queue)
        self.inflated = Budget(_LARGEST_BODIES_AT_ONCE * limits.max_body_bytes, self.queue)
        #: Each search for duplicates copies its collection's sets.
        self.joins = Budget(_JOINS_AT_ONCE, self.queue)
