"""Compiling every kernel ahead of the first request."""

from index import batch, search
from index.documents import Document
from index.limits import Limits
from index.queries import Query
from index.segment import Segment
from index.settings import RequestedSettings
from index.snapshot import Snapshot
from index.threads import Threads


def warm_up() -> None:
    """Index, merge and search a few documents in memory, so that kernels see their real types."""
    limits, threads = Limits(), Threads(1)
    settings = RequestedSettings().resolve(limits)
    documents = [Document(1, "plain"), Document(2, "cafe\u0301"), Document(3, tokens=["oak"])]
    segment = batch.prepare(documents, settings, limits, threads, skip_invalid=False).segment
    snapshot = Snapshot(0, "", settings, (segment,), Segment.merge([segment]))
    search.search(snapshot, None, [Query(text="plain")], limits, threads)
