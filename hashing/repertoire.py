"""What kind of character each code point is, fixed at Unicode 14.0.

Each Python release knows a newer Unicode, and a text must give the same set under all of them.
So the kinds are read from repertoire.txt, which holds the result of `derive` under Python 3.11.
The file lists runs of code points of one kind. Each run is written as the kind's initial, then the
run's first code point in hexadecimal.
"""

import enum
import functools
import sys
import unicodedata
from importlib import resources

import numpy as np

from nearsift.hashing.ragged import Bytes

UNICODE_VERSION = "14.0.0"
CODE_POINTS = sys.maxunicode + 1


class Kind(enum.IntEnum):
    GAP = 0  # separates words
    LETTER = 1  # a letter, mark or digit
    WORD = 2  # a letter, mark or digit of a script without spaces: a word by itself
    IGNORED = 3  # invisible, and neither splits nor changes a word
    NEW = 4  # not in Unicode 14.0: a letter that is never normalised
    SYMBOL = 5  # not in Unicode 14.0, in a block of symbols: a gap that is never normalised


_UNSPACED = (
    (0x0E00, 0x0EFF),  # Thai, Lao
    (0x1000, 0x109F),  # Myanmar
    (0x1780, 0x17FF),  # Khmer
    (0x1950, 0x19DF),  # Tai Le, New Tai Lue
    (0x1A20, 0x1AAF),  # Tai Tham
    (0x1B00, 0x1B7F),  # Balinese
    (0x3000, 0x312F),  # ideographic marks, kana, Bopomofo
    (0x3190, 0x9FFF),  # Bopomofo and kana extensions, Han
    (0xA000, 0xA48F),  # Yi
    (0xA980, 0xA9FF),  # Javanese, Myanmar extension
    (0xAA60, 0xAADF),  # Myanmar extension, Tai Viet
    (0xF900, 0xFAFF),  # Han compatibility forms
    (0x16FE0, 0x1B2FF),  # Tangut, Khitan, historic kana, Nushu
)
_HAN_PLANES = ((0x20000, 0x3FFFF),)
_SYMBOL_BLOCKS = ((0x2000, 0x2FFF), (0x1CC00, 0x1D3FF), (0x1F000, 0x1FBFF))
_INVISIBLE_MARKS = (
    (0x034F, 0x034F),  # grapheme joiner
    (0x180B, 0x180F),  # variation selectors, like the next two
    (0xFE00, 0xFE0F),
    (0xE0000, 0xE0FFF),
)


@functools.cache
def kinds() -> Bytes:
    """Return uint8[CODE_POINTS], the Kind of each code point."""
    runs = resources.files(__package__).joinpath("repertoire.txt").read_text("ascii").split()
    by_initial = {kind.name[0]: kind for kind in Kind}
    starts = [int(run[1:], 16) for run in runs]
    values = np.array([by_initial[run[0]] for run in runs], np.uint8)
    return np.repeat(values, np.diff([*starts, CODE_POINTS]))


def points_in(ranges: tuple[tuple[int, int], ...]) -> list[int]:
    """Return the code points of ranges that are given by their first and last."""
    return [point for first, last in ranges for point in range(first, last + 1)]


def derive(point: int) -> Kind:
    """Classify a code point by this Python's Unicode tables."""

    def within(ranges: tuple[tuple[int, int], ...]) -> bool:
        return any(first <= point <= last for first, last in ranges)

    category = unicodedata.category(chr(point))
    if category == "Cf" or within(_INVISIBLE_MARKS):
        return Kind.IGNORED
    if within(_HAN_PLANES):
        return Kind.WORD
    if category[0] in "LMN":
        return Kind.WORD if within(_UNSPACED) else Kind.LETTER
    if category == "Cn":
        return Kind.SYMBOL if within(_SYMBOL_BLOCKS) else Kind.NEW
    return Kind.GAP
