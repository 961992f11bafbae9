"""The threads that share large jobs. Kernels release the GIL, so they run side by side."""

import os
from collections import deque
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from typing import Generic, TypeVar

Item = TypeVar("Item")
Result = TypeVar("Result")


def usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


class Threads:
    """A pool of threads. `count` includes the calling thread, which works beside the helpers."""

    def __init__(self, count: int) -> None:
        self.count = count
        self._pool = ThreadPoolExecutor(max(1, count - 1), "nearsift-kernel")

    def close(self) -> None:
        self._pool.shutdown()

    def start(self, work: Callable[[Item], Result], items: Sequence[Item]) -> "Job[Item, Result]":
        """Set the helpers to work. The caller must take the job's results, or cancel it."""
        return Job(work, items, self._pool, helpers=min(self.count - 1, len(items)))

    def map(self, work: Callable[[Item], Result], items: Sequence[Item]) -> list[Result]:
        if self.count == 1 or len(items) <= 1:
            return list(map(work, items))
        return self.start(work, items).results()


class Job(Generic[Item, Result]):
    """Items that the caller and the pool's helper threads take from one queue.

    If the helpers are busy with another job, the caller does every item itself. So it never waits
    behind that job.
    """

    def __init__(
        self,
        work: Callable[[Item], Result],
        items: Sequence[Item],
        pool: ThreadPoolExecutor,
        helpers: int,
    ) -> None:
        self._work = work
        self._waiting = deque(enumerate(items))
        self._results: dict[int, Result] = {}
        self._helpers = [pool.submit(self._take_all) for _ in range(helpers)]

    def work_until(self, left: int) -> None:
        """Work on items until only `left` remain for the helpers. With no helpers, do them all."""
        try:
            while len(self._waiting) > (left if self._helpers else 0):
                self._take_one()
        except BaseException:
            self.cancel()
            raise

    def results(self) -> list[Result]:
        self.work_until(0)
        self.cancel()
        for helper in self._helpers:
            helper.result()
        return [self._results[position] for position in range(len(self._results))]

    def cancel(self) -> None:
        """Drop the items that nobody has taken, and wait for those that are being worked on."""
        self._waiting.clear()
        self._helpers = [helper for helper in self._helpers if not helper.cancel()]
        if self._helpers:
            wait(self._helpers)

    def _take_all(self) -> None:
        while self._take_one():
            pass

    def _take_one(self) -> bool:
        try:
            position, item = self._waiting.popleft()
        except IndexError:
            return False
        self._results[position] = self._work(item)
        return True


#: For work that stays on the calling thread.
ALONE = Threads(1)


def slices(items: int, parts: int) -> list[slice]:
    """Cut range(items) into nearly equal slices. There is always at least one."""
    if parts <= 1:
        return [slice(0, items)]
    return [slice(items * part // parts, items * (part + 1) // parts) for part in range(parts)]
