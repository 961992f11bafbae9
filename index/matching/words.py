"""Cutting a name or a title into words, so that its spellings agree.

Texts are folded as everywhere else, but with a table that keeps a mark for each hyphen, slash and
full stop. The marks decide which pieces form one word.
"""

import functools

import numpy as np

from nearsift.hashing import folding
from nearsift.hashing.folding import Folding
from nearsift.hashing.jit import inline, signed, subroutine
from nearsift.hashing.ragged import Bytes, UInt32s, UInt64s
from nearsift.hashing.windows import SPACE

_HYPHEN = ord("-")
_STOP = ord(".")
_ZERO = ord("0")
#: A number with more digits is taken for a code, such as 010-10723, and not for a fraction.
_MOST_DIGITS_OF_FRACTION = 4

_SPELLINGS = {
    "-/\u2010\u2011\u2012\u2013\u2212\uff0d\uff0f": "-",
    ".\uff0e": ".",
    "'`\u2018\u2019\u02bc\uff07": "",
    "!": " ",
    # It tells the Galaxy S10+ from the S10.
    "+\uff0b": " + ",
}


@functools.cache
def fold_table(rules: Folding, only_ascii: bool) -> UInt64s:
    """Return the table for `folding.look_up_into`. One for ASCII alone is much quicker to build."""
    if only_ascii and not rules.keep_symbols:
        spellings = [each.lower() if each.isalnum() else " " for each in map(chr, range(128))]
        table = np.array(list(map(_entry, spellings)), np.uint64)
    else:
        table = folding.table(rules).copy()
    for characters, spelling in _SPELLINGS.items():
        points = [point for point in map(ord, characters) if point < len(table)]
        table[points] = _entry(spelling)
    return table


def _entry(spelling: str) -> int:
    return int.from_bytes(spelling.encode(), "little") | len(spelling) << 56


@inline
def is_digit(character: int) -> bool:
    return _ZERO <= character < _ZERO + 10


@subroutine
def find_words(folded: Bytes, characters: UInt32s) -> int:
    """Write the words to `characters`, with a space before and after each. Return the length.

    A character is its UTF-8 bytes in one number. Neighbouring words share their space.
    """
    characters[0] = SPACE
    length = signed(1)
    start = 0
    while start < len(folded):
        end = start
        digits = 0
        while end < len(folded) and folded[end] != SPACE:
            digits += is_digit(signed(folded[end]))
            end += 1
        length = _copy_piece(folded[start:end], digits, characters, length)
        start = end + 1
    return _join_single_letters(characters, length)


@inline
def _copy_piece(piece: Bytes, digits: int, characters: UInt32s, length: int) -> int:
    """Append what stood between two spaces. With a digit in it, it is one word, as VCT-R640 is.

    Decimals, fractions and ranges are split: 1.2, 1/2 and 1-2 must not become 12. .5 is 0.5.
    """
    if len(piece) > 1 and piece[0] == _STOP and is_digit(signed(piece[1])):
        characters[length] = _ZERO
        length = _end_word(characters, length + 1)
    is_fraction = 0 < digits <= _MOST_DIGITS_OF_FRACTION and is_digit(signed(piece[0]))
    for position in range(len(piece)):
        byte = signed(piece[position])
        if byte & 0xC0 == 0x80:
            characters[length - 1] = signed(characters[length - 1]) << 8 | byte
        elif byte != _HYPHEN and byte != _STOP:
            characters[length] = byte
            length += 1
        elif digits == 0 or (
            (is_fraction or byte == _STOP) and _has_digits_around(piece, position)
        ):
            length = _end_word(characters, length)
    return _end_word(characters, length)


@inline
def _has_digits_around(piece: Bytes, position: int) -> bool:
    if not 0 < position < len(piece) - 1:
        return False
    return is_digit(signed(piece[position - 1])) and is_digit(signed(piece[position + 1]))


@inline
def _end_word(characters: UInt32s, length: int) -> int:
    if characters[length - 1] == SPACE:
        return length
    characters[length] = SPACE
    return length + 1


@inline
def _join_single_letters(characters: UInt32s, length: int) -> int:
    """Make one word of I.B.M., and of a run of Chinese or Thai, which folding has spaced out."""
    kept = signed(1)
    starts_word = True
    follows_single = False
    for position in range(1, length):
        character = signed(characters[position])
        if starts_word:
            is_single = characters[position + 1] == SPACE and not is_digit(character)
            if is_single and follows_single:
                kept -= 1
            follows_single = is_single
        characters[kept] = character
        kept += 1
        starts_word = character == SPACE
    return kept
