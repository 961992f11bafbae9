"""How a long job reports its progress, without knowing who watches."""

import logging
import time
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext

#: Takes the number of units that have been done since its last call.
Advance = Callable[[int], None]
#: Starts a stage, given its label and its total units, or None if they are not known.
Progress = Callable[[str, int | None], AbstractContextManager[Advance]]

_SECONDS_BETWEEN_LINES = 5


def unwatched(label: str, total: int | None) -> AbstractContextManager[Advance]:
    return nullcontext(lambda done: None)


@contextmanager
def logged(label: str, total: int | None) -> Iterator[Advance]:
    """Log a line every few seconds, for a server. A short stage logs nothing."""
    done = 0
    due = time.monotonic() + _SECONDS_BETWEEN_LINES

    def advance(units: int) -> None:
        nonlocal done, due
        done += units
        if time.monotonic() >= due:
            due = time.monotonic() + _SECONDS_BETWEEN_LINES
            of_total = "" if total is None else f" of {total:,}"
            logging.getLogger("nearsift").warning("%s: %s%s", label, f"{done:,}", of_total)

    yield advance
