"""The warnings that tell a program's author that a setting may not suit the data."""

import logging
from collections.abc import Sequence
from itertools import chain, islice

import msgspec
import numpy as np

from nearsift._cleaning.results import Drop
from nearsift.index.corpus.files.records import Content, about_empty, count_empty
from nearsift.index.formats.remarks import Remarks
from nearsift.index.model.settings import Analyzer
from nearsift.index.segment.contents import sets_of

_TEXTS_EXAMINED = 20
_PAIRS_AT_ONCE = 1000


def about_empty_texts(contents: Sequence[Content]) -> list[str]:
    return about_empty(count_empty(contents))


def about_html(contents: Sequence[Content], analyzer: Analyzer) -> list[str]:
    remarks = Remarks()
    for position, content in enumerate(contents[:_TEXTS_EXAMINED]):
        remarks.examine(position, content if isinstance(content, str) else None)
    if analyzer.strip_html or not remarks.saw_html:
        return []
    return [
        "Some texts look like HTML, and their markup is compared too. "
        "To compare only the visible text, pass strip_html=True."
    ]


def about_symbols(contents: Sequence[Content], drops: list[Drop], analyzer: Analyzer) -> list[str]:
    """Count the drops whose sets equal their partner's only because symbols are ignored."""
    if analyzer.keep_symbols:
        return []
    with_symbols = msgspec.structs.replace(analyzer, keep_symbols=True)
    pairs = ((contents[each.position], contents[each.partner]) for each in drops if each.score == 1)
    unequal = (pair for pair in pairs if pair[0] != pair[1])
    count = 0
    while texts := list(chain.from_iterable(islice(unequal, _PAIRS_AT_ONCE))):
        sets = sets_of(texts, with_symbols)
        sums = np.diff(np.append(np.uint64(0), sets.values.cumsum())[sets.offsets])
        count += int(np.count_nonzero(sums[::2] != sums[1::2]))
    if not count:
        return []
    return [
        f"Dropped, though they differ in symbols such as + or #: {count:,}. "
        "To tell those apart, pass keep_symbols=True."
    ]


def logged(warnings: list[str]) -> list[str]:
    """Log each warning once, and return those."""
    distinct = list(dict.fromkeys(warnings))
    for sentence in distinct:
        logging.getLogger("nearsift").warning("%s", sentence)
    return distinct
