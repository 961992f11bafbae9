"""A limit on the memory that all the writes in progress may use together.

A limit on the size of request bodies cannot do this, because even a record of two bytes takes an
entry in every bucket table. So a record is charged a fixed amount, plus an amount for each table.
"""

import threading
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from itertools import chain, islice

from nearsift.index.model.documents import Countable, Record
from nearsift.index.model.errors import BodyTooLargeError, OverloadedError

_BYTES_PER_RECORD = 400
_BYTES_PER_TABLE = 9
_RECORDS_PER_BLOCK = 256


class MemoryBudget:
    def __init__(self, most_bytes: int) -> None:
        self._most_bytes = most_bytes
        self._used_bytes = 0
        self._lock = threading.Lock()

    @property
    def is_in_use(self) -> bool:
        return self._used_bytes > 0

    @contextmanager
    def reserving(self, records: Iterable[Record], tables: int) -> Iterator[Iterable[Record]]:
        """Reserve memory for the records as they are read, and free it when the `with` ends.

        If there is too little, the write fails at once. Waiting could deadlock, since two writes
        might each hold memory that the other needs.
        """
        record_bytes = _BYTES_PER_RECORD + _BYTES_PER_TABLE * tables
        most_records = self._most_bytes // record_bytes
        too_many = (
            f"one write may have {most_records} records, with {tables} tables: send it in parts"
        )
        if isinstance(records, Countable) and records.surely_exceed(most_records):
            raise BodyTooLargeError(too_many)
        reserved = 0

        def blocks(unread: Iterator[Record]) -> Iterator[list[Record]]:
            nonlocal reserved
            while block := list(islice(unread, _RECORDS_PER_BLOCK)):
                with self._lock:
                    reserved += record_bytes * len(block)
                    self._used_bytes += record_bytes * len(block)
                if reserved > self._most_bytes:
                    raise BodyTooLargeError(too_many)
                if self._used_bytes > self._most_bytes:
                    raise OverloadedError("other writes hold the memory that this one needs")
                yield block

        try:
            yield chain.from_iterable(blocks(iter(records)))
        finally:
            with self._lock:
                self._used_bytes -= reserved
