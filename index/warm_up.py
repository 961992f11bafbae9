"""Compiling every kernel ahead of the first request."""

from typing import get_args

import numpy as np

from index import intake, search
from index.batch import Batch
from index.documents import Document
from index.duplicates import listing
from index.limits import Limits
from index.postings import SEARCHES_BEFORE_BUILDING
from index.queries import Linkage, Query
from index.segment import Segment
from index.settings import RequestedSettings
from index.snapshot import Snapshot
from index.threads import ALONE


def warm_up() -> None:
    """Index, merge and search a few documents in memory, so that kernels see their real types."""
    limits = Limits()
    settings = RequestedSettings().resolve(limits)
    documents = [Document(1, "plain"), Document(2, "cafe\u0301"), Document(3, tokens=["oak"])]
    batch = Batch(intake.check(documents, limits, False), settings, limits, ALONE)
    segment = batch.segment(1)
    batch.finish()
    snapshot = Snapshot(
        0, "", settings, (segment,), Segment.merge([segment.without(np.array([0]))])
    )
    search.search(
        snapshot, None, [Query(text="plain", exact=True)] * SEARCHES_BEFORE_BUILDING, limits, ALONE
    )
    list(listing.pairs(snapshot, listing.PairsRequest()))
    for linkage in get_args(Linkage):
        list(listing.groups(snapshot, listing.GroupsRequest(linkage=linkage)))
