"""A bound on the memory of the writes in hand, which a limit on their bodies cannot give.

A record of two bytes still takes an entry in every table.
"""

import threading
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from itertools import chain, islice

from nearsift.index.model.documents import Record
from nearsift.index.model.errors import BodyTooLargeError, OverloadedError

_BYTES_PER_RECORD = 400
_BYTES_PER_TABLE = 9
_BLOCK = 256


class MemoryBudget:
    def __init__(self, most_bytes: int) -> None:
        self._most = most_bytes
        self._used = 0
        self._lock = threading.Lock()

    @contextmanager
    def reserving(self, records: Iterable[Record], tables: int) -> Iterator[Iterable[Record]]:
        """Take room for the records as they are read. Waiting for it could deadlock."""
        each = _BYTES_PER_RECORD + _BYTES_PER_TABLE * tables
        held = 0

        def blocks(unread: Iterator[Record]) -> Iterator[list[Record]]:
            nonlocal held
            while block := list(islice(unread, _BLOCK)):
                with self._lock:
                    held += each * len(block)
                    self._used += each * len(block)
                if held > self._most:
                    raise BodyTooLargeError(
                        f"one write may have {self._most // each} records, with {tables} tables: "
                        "send it in parts"
                    )
                if self._used > self._most:
                    raise OverloadedError("other writes hold the memory that this one needs")
                yield block

        try:
            yield chain.from_iterable(blocks(iter(records)))
        finally:
            with self._lock:
                self._used -= held
