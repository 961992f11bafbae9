"""Where each shingle of a text stands in it. `shingles` makes the same elements, much faster."""

from typing import NamedTuple

import numpy as np

from nearsift.hashing.elements import BLOCK
from nearsift.hashing.folding import PLAIN, Folding, fold_with_origins
from nearsift.hashing.jit import kernel
from nearsift.hashing.parameters import Unit
from nearsift.hashing.ragged import Bytes, Int64s, UInt64s
from nearsift.hashing.symbols import drop_punctuation
from nearsift.hashing.tokens import elements_at
from nearsift.hashing.windows import SPACE

#: For each byte of folded text: itself in lower case if it is part of a word, or else a space.
_IN_WORDS = np.array(
    [
        byte if byte >= 0x80 else ord(chr(byte).lower()) if chr(byte).isalnum() else SPACE
        for byte in range(256)
    ],
    np.uint8,
)


class Spans(NamedTuple):
    """Every shingle in order, repeats included. Shingle i is text[starts[i]:ends[i]]."""

    elements: UInt64s
    starts: Int64s
    ends: Int64s


def shingle_spans(text: str, unit: Unit, size: int, rules: Folding = PLAIN) -> Spans:
    folded, origin_starts, origin_ends = fold_with_origins(text, rules)
    if rules.keep_symbols:
        drop_punctuation_in(folded)
    else:
        folded = _IN_WORDS[folded]
    in_word = folded != SPACE
    if not in_word.any():
        return Spans(np.empty(0, np.uint64), np.empty(0, np.int64), np.empty(0, np.int64))

    # Keep the words, and one space between each two.
    kept = np.flatnonzero(in_word | np.append(False, in_word[:-1]))
    if not in_word[kept[-1]]:
        kept = kept[:-1]
    words = folded[kept]
    if unit == "word":
        spaces = np.flatnonzero(words == SPACE)
        unit_starts = np.append(0, spaces + 1)
        unit_ends = np.append(spaces, len(words))
    else:
        unit_starts = np.flatnonzero(words & 0xC0 != 0x80)
        unit_ends = np.append(unit_starts[1:], len(words))

    # A text of fewer than `size` units is one shingle.
    count = max(1, len(unit_starts) - size + 1)
    starts = unit_starts[:count]
    ends = unit_ends[-count:]
    elements = elements_at(np.frombuffer(words.tobytes() + bytes(BLOCK), np.uint8), starts, ends)
    return Spans(elements, origin_starts[kept[starts]], origin_ends[kept[ends - 1]])


@kernel
def drop_punctuation_in(folded: Bytes) -> None:
    """Folded UTF-8 uint8[], which is changed in place."""
    drop_punctuation(folded)
