"""Sets of shingles from texts. A shingle is a run of consecutive words or characters.

A shingle is the same element as a token with the same text, such as "green tea".
"""

from collections.abc import Sequence

import numpy as np

from nearsift.hashing import folding, membership, repeats
from nearsift.hashing.elements import element_of, hash_of
from nearsift.hashing.folding import FIRST_LEAD, PLAIN, Folding
from nearsift.hashing.intrinsics import WINDOW
from nearsift.hashing.jit import inline, kernel, signed
from nearsift.hashing.parameters import Unit
from nearsift.hashing.ragged import Bytes, Int64s, Ragged, UInt32s, UInt64s, grown, longest_row
from nearsift.hashing.windows import SPACE, find_bytes, squeeze_spaces

_LAST_ASCII = 0x7F


def shingle_sets(
    texts: Sequence[str], unit: Unit, size: int, most: int, rules: Folding = PLAIN
) -> Ragged:
    """Return each text's distinct shingles, uint64, in order of first appearance.

    A set stops growing at `most` elements, which bounds the memory that one text can take.
    """
    return _sets(*folding.encode(texts, rules), unit, size, most, rules)


def shingle_utf8(batch: Ragged, unit: Unit, size: int, most: int, rules: Folding) -> Ragged:
    """Do as `shingle_sets` does, for valid UTF-8: read-only uint8[], with a window of padding."""
    is_ascii = batch.values[: batch.offsets[-1]].max(initial=0) <= _LAST_ASCII
    return _sets(*folding.prepare(batch, is_ascii, rules), unit, size, most, rules)


def _sets(
    batch: Ragged, fold_table: UInt64s, unit: Unit, size: int, most: int, rules: Folding
) -> Ragged:
    by_word = unit == "word"
    keep_symbols = bool(rules.keep_symbols)
    return Ragged(*_shingle(*batch, fold_table, keep_symbols, by_word, size, most, membership.SALT))


@inline
def _find_units(words: Bytes, length: int, by_word: bool, starts: UInt32s) -> int:
    """Fill `starts` with the offset of each word or character, and the end. Return their number.

    words[:length] has one space after each word. The last space is not a character of the text.
    """
    if by_word:
        # A word starts one byte after a space.
        starts[0] = 0
        count = find_bytes(words, length, SPACE, SPACE, starts[1:])
        for word in range(1, count + 1):
            starts[np.uint64(word)] += 1
        return count
    return max(0, find_bytes(words, length, FIRST_LEAD, _LAST_ASCII, starts) - 1)


@inline
def _hash_shingles(
    words: Bytes, starts: UInt32s, span: int, by_word: bool, hashed: UInt64s
) -> None:
    """Fill `hashed` with the elements of the first shingles, each of `span` units."""
    may_be_number = span == 1 or not by_word
    for first in range(len(hashed)):
        start = signed(starts[first])
        # A shingle of words leaves out the space after its last word.
        length = signed(starts[np.uint64(first + span)]) - start - by_word
        if may_be_number:
            hashed[first] = element_of(words, start, length)
        else:
            hashed[first] = hash_of(words, start, length)


@kernel
def _shingle(
    texts: Bytes,
    offsets: Int64s,
    fold_table: UInt64s,
    keep_symbols: bool,
    by_word: bool,
    size: int,
    most: int,
    salt: np.uint64,
) -> tuple[UInt64s, Int64s]:
    """Padded UTF-8 uint8[], offsets int64[n + 1] -> elements uint64[], offsets int64[n + 1]."""
    capacity = folding.GROWTH * longest_row(offsets) + 2 * WINDOW
    folded = np.empty(capacity, np.uint8)
    words = np.empty(capacity, np.uint8)
    starts = np.empty(capacity, np.uint32)
    scratch = repeats.new_scratch(min(capacity, 2 * most))
    elements = np.empty(min(len(texts) // 4, most * len(offsets)), np.uint64)
    ends = np.zeros(len(offsets), np.int64)
    count = signed(0)
    for row in range(len(offsets) - 1):
        start = offsets[row]
        length = folding.fold_into(texts, start, offsets[row + 1], fold_table, keep_symbols, folded)
        length = squeeze_spaces(folded, length, words)
        units = _find_units(words, length, by_word, starts)
        span = min(size, units)
        shingles = units - span + 1 if units > 0 else 0
        elements = grown(elements, count, count + min(shingles, 2 * most))
        # Hashing `most` shingles at a time bounds the memory. Nearly every text takes one round.
        members = elements[count:]
        distinct = first = signed(0)
        while first < shingles and distinct < most:
            more = min(shingles - first, most)
            _hash_shingles(
                words, starts[first:], span, by_word, members[distinct : distinct + more]
            )
            distinct = repeats.drop_repeats(members[: distinct + more], salt, scratch)
            first += more
        count += min(distinct, most)
        ends[row + 1] = count
    return elements[:count], ends
