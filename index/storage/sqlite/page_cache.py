"""Whether a collection's mapped files may be searched on the event loop.

Reading a page that is not in memory stops the thread until the disk answers. On the event loop, a
search therefore reads only blocks that were in the page cache at a recent survey, or that have been
read since. A survey that finds pages evicted means that memory is short. All searches then go to
threads, until a survey finds no more evictions.
"""

import time
from collections.abc import Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from weakref import WeakKeyDictionary

from nearsift.index.segment.mapped.file import MappedFile

#: A survey is trusted for at least this long.
LEAST_SECONDS = 1.0
# A survey of large files is trusted for this many times as long as it took. That keeps surveys to a
# small share of one core.
_TRUST_PER_SECOND = 100


class PageCache:
    def __init__(self) -> None:
        self._thread = ThreadPoolExecutor(1, "nearsift-survey")
        self._survey: Future[None] | None = None
        #: For each file: until when it may be read on the loop, and when to survey it again.
        self._times: WeakKeyDictionary[MappedFile, tuple[float, float]] = WeakKeyDictionary()

    def close(self) -> None:
        self._thread.shutdown()

    def is_warm(self, files: Sequence[MappedFile]) -> bool:
        """This never waits. It starts a survey if one is due."""
        now = time.monotonic()
        is_warm = True
        is_due = False
        for file in files:
            trusted_until, due = self._times.get(file, (now, now))
            is_warm &= now < trusted_until
            is_due |= now >= due
        if is_due and (self._survey is None or self._survey.done()):
            with suppress(RuntimeError):  # The store has been closed.
                self._survey = self._thread.submit(self._take_survey, files)
        return is_warm

    def _take_survey(self, files: Sequence[MappedFile]) -> None:
        started = time.thread_time()
        are_steady = [file.survey_cache() for file in files]
        seconds = max(LEAST_SECONDS, _TRUST_PER_SECOND * (time.thread_time() - started))
        now = time.monotonic()
        for file in files:
            self._times[file] = (now + seconds * all(are_steady), now + seconds / 2)
