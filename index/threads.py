"""The threads that share large jobs. Kernels release the GIL, so they run side by side."""

import os
from collections import deque
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor, wait
from typing import TypeVar

Item = TypeVar("Item")
Result = TypeVar("Result")


def usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


class Threads:
    """`count` includes the calling thread, which always works too."""

    def __init__(self, count: int) -> None:
        self._count = count
        self._helpers = ThreadPoolExecutor(max(1, count - 1), "nearsift-kernel")

    def close(self) -> None:
        self._helpers.shutdown()

    def map(self, work: Callable[[Item], Result], items: Iterable[Item]) -> list[Result]:
        """Helpers start on the items while the caller is still producing them.

        The caller then takes whatever is left, so a job never queues behind another request's.
        """
        if self._count == 1:
            return list(map(work, items))
        waiting: deque[tuple[int, Item]] = deque()
        results: dict[int, Result] = {}

        def take_one() -> bool:
            try:
                position, item = waiting.popleft()
            except IndexError:
                return False
            results[position] = work(item)
            return True

        jobs = []
        try:
            for position, item in enumerate(items):
                waiting.append((position, item))
                if position > 0:
                    jobs.append(self._helpers.submit(take_one))
            while take_one():
                pass
        finally:
            waiting.clear()
            started = [job for job in jobs if not job.cancel()]
            if started:
                wait(started)
        for job in started:
            job.result()
        return [results[position] for position in range(len(results))]

    def split(self, work: Callable[[slice], Result], items: int, least: int) -> list[Result]:
        """Run `work` on consecutive slices of range(items), each of `least` items or more."""
        parts = min(self._count, items // least)
        if parts <= 1:
            return [work(slice(0, items))]
        edges = [items * part // parts for part in range(parts + 1)]
        return self.map(work, map(slice, edges, edges[1:]))
