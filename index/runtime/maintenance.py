"""The background thread that merges segments, indexes them and shrinks the file after writes."""

import logging
import threading
from collections.abc import Callable

from nearsift.index.model.errors import NearsiftError
from nearsift.index.runtime import memory

logger = logging.getLogger("nearsift")

_SECONDS_BEFORE_RETRY = 5
# Looking for work takes the write lock. Without a pause, that would follow every small write.
_SECONDS_OF_REST = 0.05
# Freed memory goes back to the system only after this long with no work. While writes keep coming,
# each reuses what the last one freed.
_SECONDS_BEFORE_RELEASE = 2


class Maintenance:
    def __init__(self, step: Callable[[], bool], every: float | None = None) -> None:
        """`step` does one piece of work, and says whether there may be more.

        It runs after each call of `wake`. If `every` is given, it also runs after about that many
        idle seconds.
        """
        self._step = step
        self._every = every
        self._again_in: float | None = None
        self._wanted = threading.Event()
        self._stopping = threading.Event()
        self._thread = threading.Thread(target=self._run, name="nearsift-merge", daemon=True)

    def start(self) -> None:
        self._thread.start()
        self.wake()

    def wake(self) -> None:
        self._wanted.set()

    def run_again_in(self, seconds: float) -> None:
        """For a step that has put some work off."""
        self._again_in = seconds

    def stop(self) -> None:
        """End the thread, waiting for any step that is running."""
        self._stopping.set()
        self.wake()
        if self._thread.is_alive():
            self._thread.join()

    def _run(self) -> None:
        while True:
            if self._again_in is not None:
                self._wanted.wait(self._again_in)
                self._again_in = None
            elif not self._wanted.wait(_SECONDS_BEFORE_RELEASE):
                memory.release()
                self._wanted.wait(self._every)
            self._wanted.clear()
            if self._stopping.is_set():
                return
            try:
                more = self._step()
            except Exception as error:
                logger.error(
                    "Maintenance failed and will be tried again. No data is lost. The cause: %s",
                    error,
                    exc_info=not isinstance(error, NearsiftError),
                )
                self._stopping.wait(_SECONDS_BEFORE_RETRY)
                more = True
            if more:
                self.wake()
            else:
                self._stopping.wait(_SECONDS_OF_REST)
