"""Admission control: limits on the work and the memory that requests may hold or wait for.

All of this runs on the event loop, so it needs no locks.
"""

import asyncio
from collections import deque
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

from starlette.types import Scope

from nearsift.index.model.errors import OverloadedError
from nearsift.index.model.limits import Limits

#: A request that has waited this long for memory or its turn is declined.
MOST_SECONDS_TO_WAIT = 60.0
#: The weight of a small write in the Queue, where other requests weigh 1. It holds no thread and
#: little memory.
SMALL_WRITE = 1 / 16
#: The key in a request's scope of the stack that the outermost middleware closes.
UNTIL_REPLIED = "nearsift.until_replied"

_LARGEST_BODIES_AT_ONCE = 2
_JOINS_AT_ONCE = 2


def until_replied(scope: Scope) -> ExitStack:
    """Return a stack that closes when the reply has ended. It is made on first use: few need it."""
    stack: ExitStack = scope.setdefault(UNTIL_REPLIED, ExitStack())
    return stack


class Queue:
    """Counts the requests that wait for, or have, a thread, a commit or a share of a Budget."""

    def __init__(self, most: int) -> None:
        self._most = most
        self.length = 0.0

    @contextmanager
    def joined(self, weight: float = 1) -> Iterator[None]:
        if self.length + weight > self._most:
            raise OverloadedError("the server has too many requests in progress")
        self.length += weight
        try:
            yield
        finally:
            self.length -= weight


class Budget:
    """A limited resource, such as bytes of memory, that requests borrow in order of arrival."""

    def __init__(self, total: int, queue: Queue) -> None:
        self._free = total
        self._queue = queue
        self._waiting: deque[tuple[int, asyncio.Future[None]]] = deque()

    async def borrow(self, amount: int, until: ExitStack) -> None:
        """Wait until `amount` is free, and hold it until the stack `until` closes."""
        with self._queue.joined():
            turn = asyncio.get_running_loop().create_future()
            self._waiting.append((amount, turn))
            until.callback(self._give_back, amount, turn)
            self._grant_waiting()
            try:
                await asyncio.wait_for(turn, MOST_SECONDS_TO_WAIT)
            except TimeoutError:
                raise OverloadedError(
                    "other requests hold the memory that this one needs"
                ) from None

    def _give_back(self, amount: int, turn: asyncio.Future[None]) -> None:
        if not turn.cancelled():
            self._free += amount
        self._grant_waiting()

    def _grant_waiting(self) -> None:
        while self._waiting:
            amount, turn = self._waiting[0]
            if not turn.cancelled():
                if amount > self._free:
                    return
                self._free -= amount
                turn.set_result(None)
            self._waiting.popleft()


class Admission:
    """A request must borrow from these budgets in the order below, which prevents deadlock."""

    def __init__(self, limits: Limits) -> None:
        self.queue = Queue(limits.max_queue)
        #: The bytes of request bodies as they arrive.
        self.received = Budget(_LARGEST_BODIES_AT_ONCE * limits.max_body_bytes, self.queue)
        #: The bytes of compressed bodies once they are decompressed.
        self.inflated = Budget(_LARGEST_BODIES_AT_ONCE * limits.max_body_bytes, self.queue)
        #: Searches for duplicates. Few may run at once, as each copies its collection's sets.
        self.joins = Budget(_JOINS_AT_ONCE, self.queue)
