"""The set of elements that a text is compared by: its words, and short pieces of them."""

import hashlib
import unicodedata
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from nearsift.hashing import folding
from nearsift.hashing.folding import Folding
from nearsift.hashing.jit import inline, kernel, signed, subroutine
from nearsift.hashing.mixing import GOLDEN, mix
from nearsift.hashing.ragged import Bytes, Int64s, Ragged, UInt32s, UInt64s, grown, longest_row
from nearsift.hashing.windows import SPACE
from nearsift.index.matching import words
from nearsift.index.matching.words import find_words, is_digit
from nearsift.index.model.settings import Shingle

#: An element is a hash whose lowest two bits give its kind.
KIND_BITS = np.uint64(3)
PLAIN = np.uint64(0)
NUMBER = np.uint64(1)
GAP = np.uint64(2)
#: What each kind's weight is multiplied by. Numbers tell one model or year from the next.
KIND_FACTORS = (1, 4, 0.25)

_PREFIX_LENGTH = 4
# Seeds that keep a word apart from a prefix with the same letters.
_WORD = np.uint64(1)
_PREFIX = np.uint64(2)
#: Characters of three bytes or more, such as Chinese ones, are elements by themselves too.
_LEAST_WIDE = 1 << 16
#: One character adds no more elements than this.
_MOST_PER_CHARACTER = 6
_MOST_SHINGLES = 2**20


class TextRules(NamedTuple):
    """How a text becomes a set."""

    #: If given, these shingles are the only elements.
    shingle: Shingle | None = None
    strip_html: bool = False
    fold_accents: bool = True
    keep_symbols: bool = False


def elements_of(texts: Sequence[str], rules: TextRules) -> Ragged:
    """Return each text's elements, uint64. An element may be repeated."""
    if rules.strip_html:
        from nearsift.hashing.markup.visible import visible_text

        texts = list(map(visible_text, texts))
    found = _elements(texts, rules)
    wordless = np.flatnonzero(found.sizes() == 0).tolist()
    spelt = {row: word for row in wordless if (word := _spell_pictures(texts[row]))}
    if spelt:
        return _elements([spelt.get(row, text) for row, text in enumerate(texts)], rules)
    return found


def _spell_pictures(text: str) -> str:
    """Make a word of emoji, so that a text of nothing else matches its copies. "-" stays blank."""
    pictures = "".join(each for each in text if unicodedata.category(each) == "So")
    return hashlib.blake2b(pictures.encode(), digest_size=8).hexdigest() if pictures else ""


def _elements(texts: Sequence[str], rules: TextRules) -> Ragged:
    folds = Folding(rules.fold_accents, rules.keep_symbols)
    if rules.shingle is not None:
        from nearsift.hashing.shingles import shingle_sets

        sets = shingle_sets(texts, rules.shingle.unit, rules.shingle.size, _MOST_SHINGLES, folds)
        # A word such as 12 is its own element, so it is spread before it loses two bits.
        return Ragged(sets.values * GOLDEN & ~KIND_BITS, sets.offsets)
    encoded, usual_table = folding.encode(texts, folds)
    table = words.fold_table(folds, only_ascii=len(usual_table) == 0)
    return Ragged(*_find_elements(*encoded, table))


@inline
def _of_kind(hashed: np.uint64, kind: np.uint64) -> np.uint64:
    return hashed & ~KIND_BITS | kind


@inline
def _pair(first: np.uint32, second: np.uint32) -> np.uint64:
    return mix(np.uint64(first) << np.uint64(32) | np.uint64(second))


@subroutine
def _whole(characters: UInt32s, seed: np.uint64) -> np.uint64:
    """Return the element for a word or a prefix. Only a word can be a NUMBER."""
    hashed = seed
    kind = PLAIN
    for character in characters:
        hashed = mix(hashed * GOLDEN + np.uint64(character))
        if seed == _WORD and is_digit(signed(character)):
            kind = NUMBER
    return _of_kind(hashed, kind)


@subroutine
def _add_word(padded: UInt32s, elements: UInt64s, count: int) -> int:
    """Append the elements of a word that has a space at each end. Return the new count."""
    word = padded[1:-1]
    elements[count] = _whole(word, _WORD)
    elements[count + 1] = _whole(word[:_PREFIX_LENGTH], _PREFIX)
    count += 2
    for position in range(len(padded) - 1):
        bigram = _pair(padded[position], padded[position + 1])
        elements[count] = _of_kind(bigram, PLAIN)
        count += 1
        if position + 2 < len(padded):
            elements[count] = _of_kind(mix(bigram + np.uint64(padded[position + 2])), PLAIN)
            count += 1
        if padded[position] >= _LEAST_WIDE:
            elements[count] = _whole(padded[position : position + 1], _WORD)
            count += 1
    # The runs of letters and of digits in a word such as r640 are words too.
    start = 0
    for end in range(1, len(word)):
        if is_digit(signed(word[end])) != is_digit(signed(word[start])):
            elements[count] = _whole(word[start:end], _WORD)
            count += 1
            start = end
    if start > 0:
        elements[count] = _whole(word[start:], _WORD)
        count += 1
    return count


@kernel
def _find_elements(texts: Bytes, offsets: Int64s, fold_table: UInt64s) -> tuple[UInt64s, Int64s]:
    """UTF-8 uint8[] with offsets int64[n + 1] -> elements uint64[] with offsets int64[n + 1]."""
    capacity = folding.GROWTH * longest_row(offsets) + 8
    folded = np.empty(capacity, np.uint8)
    characters = np.empty(capacity, np.uint32)
    elements = np.empty(3 * len(texts), np.uint64)
    ends = np.zeros(len(offsets), np.int64)
    count = signed(0)
    for row in range(len(offsets) - 1):
        size = folding.look_up_into(texts[offsets[row] : offsets[row + 1]], fold_table, folded)
        length = find_words(folded[:size], characters)
        elements = grown(elements, count, count + _MOST_PER_CHARACTER * length)
        start = 0
        for end in range(1, length):
            if characters[end] == SPACE:
                count = _add_word(characters[start : end + 1], elements, count)
                start = end
                if end + 1 < length:
                    elements[count] = _of_kind(_pair(characters[end - 1], characters[end + 1]), GAP)
                    count += 1
        ends[row + 1] = count
    return elements[:count], ends
