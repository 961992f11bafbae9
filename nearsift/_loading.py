"""Writing any number of records in batches, and keeping count of what became of them."""

from collections.abc import Callable, Iterable
from typing import Generic, TypeVar

import msgspec

from nearsift.index.model.documents import Document, Record
from nearsift.index.model.errors import (
    MOST_PROBLEMS,
    BodyTooLargeError,
    Detail,
    InvalidBatchError,
    InvalidDocumentError,
    Problem,
    refusal,
)
from nearsift.index.model.replies import Outcome, Written

Place = TypeVar("Place")

#: Writes documents in one transaction. If the second argument is true, it skips bad documents.
#: Otherwise a bad document makes it raise InvalidBatchError.
Write = Callable[[list[Document], bool], Outcome]

BATCH_DOCUMENTS = 50_000
BATCH_BYTES = 2**23


class Load(Generic[Place]):
    def __init__(
        self,
        write: Write,
        skip: bool,
        describe: Callable[[Place, str], Detail],
        lists_similar: bool = True,
    ) -> None:
        """Without `lists_similar`, records skipped as similar are counted but not listed."""
        self._write = write
        self._skip = skip
        self._describe = describe
        self._most_bytes = BATCH_BYTES
        self._lists_similar = lists_similar
        self.similar = 0
        self.written = Written(0, 0, 0, [])
        #: The place of the last record in the last acknowledged batch.
        self.reached: Place | None = None
        self.is_sending = False

    def run(self, records: Iterable[tuple[Place, Record]]) -> Written:
        batch: list[tuple[Place, Record]] = []
        size = 0
        encode = msgspec.json.Encoder().encode
        for placed in records:
            place, record = placed
            if isinstance(record, Document):
                length = len(encode(record)) + 1
            elif self._skip:
                length = len(record.message)
            else:
                raise refusal([self._describe(place, record.message)])
            if batch and (size + length > self._most_bytes or len(batch) == BATCH_DOCUMENTS):
                self._send(batch)
                batch = []
                size = 0
            batch.append(placed)
            size += length
        self._send(batch)
        return self.written

    def _send(self, batch: list[tuple[Place, Record]]) -> None:
        good = [at for at, (_, record) in enumerate(batch) if isinstance(record, Document)]
        documents = [record for _, record in batch if isinstance(record, Document)]
        self.is_sending = True
        try:
            outcome = self._write(documents, self._skip)
        except InvalidBatchError as error:
            details = [self._describe(batch[good[at]][0], text) for at, text in error.problems]
            raise refusal(details) from None
        except BodyTooLargeError as error:
            if not documents:
                raise
            self._send_smaller(batch, error)
            return
        self.is_sending = False
        problems = [Problem(good[at], text) for at, text in outcome.problems]
        if len(good) < len(batch):
            for at, (_, record) in enumerate(batch):
                if not isinstance(record, Document):
                    problems.append(Problem(at, record.message))
        written = self.written
        written.indexed += outcome.indexed
        self.similar += len(outcome.skipped)
        if self._lists_similar:
            written.skipped += outcome.skipped
        written.empty += outcome.empty
        written.failed += outcome.failed + len(batch) - len(good)
        for at, text in sorted(problems)[: MOST_PROBLEMS - len(written.errors)]:
            written.errors.append(self._describe(batch[at][0], text))
        if batch:
            self.reached = batch[-1][0]

    def _send_smaller(self, batch: list[tuple[Place, Record]], error: BodyTooLargeError) -> None:
        """Send a batch again in smaller parts, because the server's limit is lower than ours.

        A single document that is too large becomes a bad record.
        """
        if len(batch) > 1:
            size = sum(
                len(msgspec.json.encode(each)) for _, each in batch if isinstance(each, Document)
            )
            self._most_bytes = min(self._most_bytes, size // 2)
            self.run(batch)
        else:
            cause = error.message.partition(":")[0]
            place, _ = batch[0]
            self.run([(place, InvalidDocumentError(f"the document is too large: {cause}"))])
