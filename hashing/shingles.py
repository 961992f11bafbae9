"""Sets from texts. A shingle is the same element as the token that spells it: "green tea"."""

from collections.abc import Sequence
from typing import Literal

import numpy as np

from hashing import membership, spelling
from hashing.elements import BLOCK, element_of
from hashing.jit import inline, kernel, signed
from hashing.ragged import Bytes, Int64s, Ragged, UInt32s, UInt64s, grown, longest_row
from hashing.spelling import SPACE

Unit = Literal["word", "char"]

# ASCII folds and splits by this table alone; other bytes have been through `spelling.spell`.
_BYTES = np.array(
    [ord(chr(byte).lower()) if chr(byte).isalnum() else SPACE for byte in range(0x80)]
    + list(range(0x80, 0x100)),
    np.uint8,
)


def shingle_sets(texts: Sequence[str], unit: Unit, size: int, most: int) -> Ragged:
    """Return each text's distinct shingles, uint64, in order of first appearance.

    A set stops growing at `most` elements, which bounds the memory that one text can take.
    """
    encoded, spellings = spelling.encode(texts)
    return Ragged(*_shingle(*encoded, spellings, unit == "word", size, most, membership.SALT))


@inline
def _find_words(text: Bytes, words: Bytes, starts: UInt32s) -> int:
    """Write the words, a space after each, and where each starts and the last ends. Count them.

    `text` may be the start of `words`. Every byte takes the same steps, because a branch would
    be mispredicted at the end of each word.
    """
    one = np.uint64(1)
    length = count = in_word = np.uint64(0)
    for position in range(len(text)):
        byte = _BYTES[text[position]]
        letter = np.uint64(byte != SPACE)
        words[length] = byte
        starts[count] = length
        count += letter & (in_word ^ one)
        length += letter | in_word
        in_word = letter
    starts[count] = length + in_word
    return signed(count)


@inline
def _find_characters(words: Bytes, starts: UInt32s) -> int:
    """Write where each UTF-8 character starts and the last ends. Count them."""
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
    spellings: UInt64s,
    by_word: bool,
    size: int,
    most: int,
    salt: np.uint64,
) -> tuple[UInt64s, Int64s]:
    """UTF-8 uint8[] with offsets int64[n + 1] -> elements uint64[] with offsets int64[n + 1]."""
    room = spelling.GROWTH * longest_row(offsets) + BLOCK + 1
    words = np.empty(room, np.uint8)
    starts = np.empty(room, np.uint32)
    scratch = np.empty(membership.table_length(min(room, most)), np.uint64)
    elements = np.empty(min(len(texts) // 4, most * len(offsets)), np.uint64)
    ends = np.zeros(len(offsets), np.int64)
    count = signed(0)
    for row in range(len(offsets) - 1):
        text = texts[offsets[row] : offsets[row + 1]]
        if spelling.is_ascii(text):
            units = _find_words(text, words, starts)
        else:
            units = _find_words(words[: spelling.spell(text, spellings, words)], words, starts)
        if units > 0 and not by_word:
            units = _find_characters(words[: starts[units] - 1], starts)
        span = min(size, units)
        shingles = units - span + 1 if units > 0 else 0
        full = count + min(shingles, most)
        elements = grown(elements, count, full)
        table = scratch[: membership.table_length(full - count)]
        membership.clear(table)
        for first in range(shingles):
            start, end = signed(starts[first]), signed(starts[first + span])
            element = element_of(words, start, end - start - by_word)
            elements[count] = element
            count += membership.add(table, salt, element)
            if count == full:
                break
        ends[row + 1] = count
    return elements[:count], ends
