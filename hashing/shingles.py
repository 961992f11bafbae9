"""Sets of shingles from texts. A shingle is a run of consecutive words or characters.

A shingle is the same element as a token with the same text, such as "green tea".
"""

from collections.abc import Sequence

import numpy as np

from nearsift.hashing import folding, membership, symbols
from nearsift.hashing.elements import BLOCK, element_of
from nearsift.hashing.folding import PLAIN, SPACE, Folding
from nearsift.hashing.intrinsics import count_ones, load_word, store_word
from nearsift.hashing.jit import inline, kernel, signed
from nearsift.hashing.parameters import Unit
from nearsift.hashing.ragged import Bytes, Int64s, Ragged, UInt32s, UInt64s, grown, longest_row

_WINDOW = 64
_ONE = np.uint64(1)
# Multiplying eight bytes, each 0 or 1, by this lines them up as the bits of the top byte.
_GATHER_BITS = np.uint64(0x0102040810204080)


def shingle_sets(
    texts: Sequence[str], unit: Unit, size: int, most: int, rules: Folding = PLAIN
) -> Ragged:
    """Return each text's distinct shingles, uint64, in order of first appearance.

    A set stops growing at `most` elements, which bounds the memory that one text can take.
    """
    encoded, fold_table = folding.encode(texts, rules)
    by_word = unit == "word"
    keep_symbols = bool(rules.keep_symbols)
    return Ragged(
        *_shingle(*encoded, fold_table, keep_symbols, by_word, size, most, membership.SALT)
    )


@inline
def _fold_ascii(text: Bytes, folded: Bytes, letters: Bytes) -> None:
    """Lower the case, and flag the bytes of words. Bytes beyond ASCII are folded already."""
    for position in range(len(text)):
        byte = text[position]
        alphabetic = np.uint8((byte | 0x20) - 0x61) < 26
        folded[position] = byte | 0x20 if alphabetic else byte
        letters[position] = alphabetic | (np.uint8(byte - 0x30) < 10) | (byte >= 0x80)
    for position in range(len(text), len(text) + _WINDOW):
        letters[np.uint64(position)] = 0


@inline
def _flag_symbols(text: Bytes, letters: Bytes) -> None:
    """Flag all but the spaces. The table has made spaces of the characters that are no symbols."""
    for position in range(len(text)):
        letters[position] = text[position] != SPACE


@inline
def _find_edges(letters: Bytes, length: int, edges: UInt32s) -> int:
    """Fill `edges` with the start and the end of each word in turn. Return the number of words."""
    count = before = np.uint64(0)
    for base in range(0, length + 1, _WINDOW):
        flags = np.uint64(0)
        for shift in range(0, _WINDOW, 8):
            flags |= (
                load_word(letters, base + shift) * _GATHER_BITS >> np.uint64(56) << np.uint64(shift)
            )
        changes = flags ^ (flags << _ONE | before)
        before = flags >> np.uint64(_WINDOW - 1)
        end = count + np.uint64(count_ones(changes))
        # Edges are written eight at a time, even if fewer are left, because a branch for each
        # would be mispredicted. The extra ones are overwritten or never read.
        while count < end:
            for step in range(8):
                edges[count + np.uint64(step)] = base + count_ones(~changes & (changes - _ONE))
                changes &= changes - _ONE
            count += np.uint64(8)
        count = end
    return signed(count) // 2


@inline
def _find_words(
    text: Bytes, keep_symbols: bool, scratch: tuple[Bytes, Bytes, Bytes], starts: UInt32s
) -> int:
    """Copy the words of `text`, with one space after each, and return their number.

    `scratch` is three arrays of one length, and the words go to the first. `text` may be the start
    of that same array. `starts` receives the offset of each word there, and then the total length.
    """
    words, folded, letters = scratch
    _fold_ascii(text, folded, letters)
    if keep_symbols:
        _flag_symbols(text, letters)
    count = _find_edges(letters, len(text), starts)
    length = signed(0)
    for word in range(count):
        start = signed(starts[2 * word])
        end = signed(starts[2 * word + 1])
        starts[word] = length
        store_word(words, length, load_word(folded, start))
        store_word(words, length + 8, load_word(folded, start + 8))
        done = 16
        while done < end - start:
            store_word(words, length + done, load_word(folded, start + done))
            done += 8
        length += end - start + 1
        words[np.uint64(length - 1)] = SPACE
    starts[count] = length
    return count


@inline
def _find_characters(words: Bytes, starts: UInt32s) -> int:
    """Fill `starts` with each character's offset, then the total length. Return their number."""
    count = 0
    for position in range(len(words)):
        starts[count] = position
        count += (words[position] & 0xC0) != 0x80
    starts[count] = len(words)
    return count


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
    """UTF-8 uint8[] with offsets int64[n + 1] -> elements uint64[] with offsets int64[n + 1]."""
    capacity = folding.GROWTH * longest_row(offsets) + BLOCK + _WINDOW
    words = np.empty(capacity, np.uint8)
    buffers = (words, np.empty(capacity, np.uint8), np.empty(capacity, np.uint8))
    starts = np.empty(capacity, np.uint32)
    scratch = np.empty(membership.table_length(min(capacity, most)), np.uint64)
    elements = np.empty(min(len(texts) // 4, most * len(offsets)), np.uint64)
    ends = np.zeros(len(offsets), np.int64)
    count = signed(0)
    for row in range(len(offsets) - 1):
        text = texts[offsets[row] : offsets[row + 1]]
        if not keep_symbols and folding.is_ascii(text):
            units = _find_words(text, keep_symbols, buffers, starts)
        else:
            folded = words[: folding.fold_into(text, fold_table, words)]
            if keep_symbols:
                symbols.drop_punctuation(folded)
            units = _find_words(folded, keep_symbols, buffers, starts)
        if units > 0 and not by_word:
            units = _find_characters(words[: starts[units] - 1], starts)
        span = min(size, units)
        shingles = units - span + 1 if units > 0 else 0
        limit = count + min(shingles, most)
        elements = grown(elements, count, limit)
        table = scratch[: membership.table_length(limit - count)]
        membership.clear(table)
        for first in range(shingles):
            start = signed(starts[first])
            end = signed(starts[first + span])
            # A shingle of words leaves out the space after its last word.
            element = element_of(words, start, end - start - by_word)
            elements[count] = element
            count += membership.add(table, salt, element)
            if count == limit:
                break
        ends[row + 1] = count
    return elements[:count], ends
