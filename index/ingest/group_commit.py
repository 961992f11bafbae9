"""Group commit: one thread runs, as one batch, everything submitted while it was last busy."""

import queue
import threading
import time
from collections.abc import Callable, Sequence
from concurrent.futures import Future
from contextlib import suppress
from typing import Generic, TypeVar

from nearsift.index.model.errors import StorageError

Item = TypeVar("Item")
Result = TypeVar("Result")

_LARGEST_GROUP = 256
_SECONDS_TO_GATHER = 0.003


class GroupCommitter(Generic[Item, Result]):
    """Runs submitted items in groups, so that they share the cost of a commit.

    Callers that have just been answered tend to submit again at once. So the thread waits a moment
    for a group as large as the last one. A caller that is alone never waits.
    """

    def __init__(self, run: Callable[[Sequence[Item]], Sequence[Result]]) -> None:
        """`run` gives a result for each item, or raises and has no effect."""
        self._run = run
        # Not SimpleQueue: in Python 3.11 its `get` can block for good if the timeout expires early.
        self._queue: queue.Queue[tuple[Item, Future[Result]] | None] = queue.Queue()
        self._lock = threading.Lock()
        self._closed = False
        #: The size of group to wait for.
        self._expected = 1
        self._thread = threading.Thread(target=self._serve, name="nearsift-commit", daemon=True)
        self._thread.start()

    def submit(self, item: Item) -> Future[Result]:
        future: Future[Result] = Future()
        with self._lock:
            if self._closed:
                raise StorageError("the data directory is closed")
            self._queue.put((item, future))
        return future

    def close(self) -> None:
        """Finish what has been submitted."""
        with self._lock:
            self._closed = True
            self._queue.put(None)
        self._thread.join()

    def _serve(self) -> None:
        while self._serve_group():
            pass

    def _serve_group(self) -> bool:
        """Gather one group and run it. Return False once the None from `close` has been taken."""
        taken = [self._queue.get()]
        deadline = time.monotonic() + _SECONDS_TO_GATHER
        with suppress(queue.Empty):
            while len(taken) < _LARGEST_GROUP and taken[-1] is not None:
                seconds_left = deadline - time.monotonic() if len(taken) < self._expected else 0
                taken.append(self._queue.get(timeout=max(0, seconds_left)))
        # Items that were cancelled while they waited are left out.
        group = [each for each in taken if each and each[1].set_running_or_notify_cancel()]
        if group:
            self._run_group(group)
        return taken[-1] is not None

    def _run_group(self, group: Sequence[tuple[Item, Future[Result]]]) -> None:
        """Run a group, and give each future its result.

        If it fails, each half is run by itself, and so on. Only the items at fault get an error.
        """
        try:
            results = self._run([item for item, _ in group])
        except Exception as error:
            if len(group) == 1:
                _, future = group[0]
                future.set_exception(error)
                return
        else:
            # Count before answering. Otherwise a lone caller could submit again and count twice.
            self._expected = len(group) + self._queue.qsize()
            for (_, future), result in zip(group, results, strict=True):
                future.set_result(result)
            return
        self._run_group(group[: len(group) // 2])
        self._run_group(group[len(group) // 2 :])
