"""The stretch of a hit's text that shares most with the query."""

import numpy as np

from nearsift.hashing.ragged import UInt64s
from nearsift.hashing.spans import shingle_spans
from nearsift.index.model.replies import Passage
from nearsift.index.model.settings import Shingle

# A longer text is searched in overlapping windows, to bound the memory.
_WINDOW = 2**20
_OVERLAP = 2**16


def best_passage(text: str, query: UInt64s, shingle: Shingle) -> Passage | None:
    """`query` is the query's set, sorted. Return None if the text shares nothing with it.

    Each shared shingle counts one for a stretch, and each other shingle counts one against it.
    So a passage runs on over a small edit, and ends where the texts part. The first best one wins.
    """
    best = None
    best_lead = 0
    for offset in range(0, max(1, len(text) - _OVERLAP), _WINDOW - _OVERLAP):
        spans = shingle_spans(text[offset : offset + _WINDOW], shingle.unit, shingle.size)
        nearest = query.take(np.searchsorted(query, spans.elements), mode="clip")
        totals = np.append(0, np.where(nearest == spans.elements, 1, -1).cumsum())
        leads = totals - np.minimum.accumulate(totals)
        after = int(leads.argmax())
        if leads[after] > best_lead:
            best_lead = int(leads[after])
            first = np.flatnonzero(leads[:after] == 0)[-1]
            start = offset + int(spans.starts[first])
            end = offset + int(spans.ends[after - 1])
            best = Passage(text[start:end], start, end)
    return best
