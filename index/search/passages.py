"""The stretch of a hit's text that shares most with the query."""

import numpy as np

from nearsift.hashing.markup.origins import LocatedText
from nearsift.hashing.ragged import UInt64s
from nearsift.hashing.spans import shingle_spans
from nearsift.index.model.replies import Passage
from nearsift.index.model.settings import Analyzer
from nearsift.index.segment.contents import folding_of

# A longer text is searched in overlapping windows, to bound the memory.
_WINDOW = 2**20
_OVERLAP = 2**16


def best_passage(text: str, query: UInt64s, analyzer: Analyzer) -> Passage | None:
    """`query` is the query's set, sorted. Return None if the text shares nothing with it.

    A passage of a page is a stretch of its source, with any markup that lies within.
    """
    page = LocatedText(text) if analyzer.strip_html else None
    stretch = _best_stretch(page.text if page else text, query, analyzer)
    if stretch is None:
        return None
    start, end = page.in_page(*stretch) if page else stretch
    return Passage(text[start:end], start, end)


def _best_stretch(text: str, query: UInt64s, analyzer: Analyzer) -> tuple[int, int] | None:
    """Return the start and the end of the passage in a text without markup.

    Each shared shingle counts one for a stretch, and each other shingle counts one against it.
    So a passage runs on over a small edit, and ends where the texts part. The first best one wins.
    """
    best = None
    best_lead = 0
    for offset in range(0, max(1, len(text) - _OVERLAP), _WINDOW - _OVERLAP):
        window = text[offset : offset + _WINDOW]
        spans = shingle_spans(window, analyzer.unit, analyzer.size, folding_of(analyzer))
        nearest = query.take(np.searchsorted(query, spans.elements), mode="clip")
        totals = np.append(0, np.where(nearest == spans.elements, 1, -1).cumsum())
        leads = totals - np.minimum.accumulate(totals)
        after = int(leads.argmax())
        if leads[after] > best_lead:
            best_lead = int(leads[after])
            first = np.flatnonzero(leads[:after] == 0)[-1]
            start = offset + int(spans.starts[first])
            end = offset + int(spans.ends[after - 1])
            best = (start, end)
    return best
