"""Normalisation and case folding: texts -> UTF-8 in which spaces separate the words.

Most characters fold the same way wherever they stand, so a kernel looks up their spelling in a
table. Only a text with a character that depends on its neighbours, such as a combining accent,
goes through `unicodedata` first.
"""

import functools
import unicodedata
from collections.abc import Sequence

import numpy as np

from nearsift.hashing.intrinsics import store_word
from nearsift.hashing.jit import inline, kernel, signed
from nearsift.hashing.ragged import Bytes, Flags, Int64s, Ragged, UInt32s, UInt64s, pack
from nearsift.hashing.repertoire import CODE_POINTS, Kind, kinds

SPACE = 32
#: A character of n bytes is spelt in at most GROWTH * n.
GROWTH = 4
#: No character is spelt in more characters than this.
LONGEST_FOLD = 18

# A table entry holds up to seven bytes of spelling, then a byte with their count and this flag.
_CONTEXTUAL = np.uint64(1 << 63)
_LONGEST_SPELLING = 7
# Sorting a run of marks takes quadratic time, so runs are cut as in Unicode's stream-safe format.
_LONGEST_RUN = 30
_HAN_COMPATIBILITY = range(0x2F800, 0x2FA1E)
_NO_SPELLINGS = np.empty(0, np.uint64)


def encode(texts: Sequence[str]) -> tuple[Ragged, UInt64s]:
    """Return the texts as UTF-8 that `spell` can fold one character at a time, and its table.

    A batch of ASCII needs no table, and is spared building one.
    """
    rows = list(map(str.encode, texts))
    batch = pack(rows)
    if all(map(str.isascii, texts)):
        return batch, _NO_SPELLINGS
    contextual = np.flatnonzero(_find_contextual(*batch, table()))
    for row in contextual.tolist():
        rows[row] = _fold_in_context(texts[row]).encode()
    return (pack(rows) if len(contextual) else batch), table()


@functools.cache
def table() -> UInt64s:
    """Return uint64[CODE_POINTS]: the folded spelling of each code point."""
    plain = _plain_spellings()
    spellings = plain.copy()
    # Nothing in the higher planes folds, apart from one block.
    points = [*np.flatnonzero(kinds()[:0x20000] <= Kind.WORD).tolist()[1:], *_HAN_COMPATIBILITY]
    characters = "\0".join(map(chr, points))
    folds = _fold(characters).split("\0")
    decompositions = unicodedata.normalize("NFKD", characters).split("\0")
    for point, folded, decomposed in zip(points, folds, decompositions, strict=True):
        if folded != chr(point):
            spelt = b"".join(_unpack(int(plain[ord(character)])) for character in folded)
            if len(spelt) > _LONGEST_SPELLING:
                spellings[point] |= _CONTEXTUAL
            else:
                spellings[point] = int.from_bytes(spelt, "little") | len(spelt) << 56
        if _joins_previous(decomposed[0]):
            spellings[point] |= _CONTEXTUAL
    return spellings


@inline
def is_ascii(text: Bytes) -> bool:
    bits = np.uint8(0)
    for position in range(len(text)):
        bits = np.uint8(bits | text[position])
    return bits < 0x80  # type: ignore[return-value]


@inline
def spell(text: Bytes, spellings: UInt64s, target: Bytes) -> int:
    """Write the folded text to `target`, of GROWTH * len(text) + 8 bytes. Return its length."""
    position = length = signed(0)
    while position < len(text):
        point, position = _decode(text, position)
        store_word(target, length, spellings[point])
        length += signed(spellings[point] >> np.uint64(56)) & _LONGEST_SPELLING
    return length


def _fold(text: str) -> str:
    # Case folding can undo composition, hence the second pass.
    return unicodedata.normalize("NFKC", unicodedata.normalize("NFKC", text).casefold())


def _fold_in_context(text: str) -> str:
    points = np.frombuffer(text.encode("utf-32-le"), np.uint32)
    visible, cuts = _find_cuts(points, kinds(), table())
    text = visible.tobytes().decode("utf-32-le")
    pieces = []
    start = 0
    for cut in cuts.tolist():
        pieces.append(_fold(text[start:cut]))
        start = cut + int(kinds()[visible[cut]] >= Kind.NEW)
        pieces.append(text[cut:start])
    return "".join([*pieces, _fold(text[start:])])


def _joins_previous(character: str) -> bool:
    """Is this a mark, or the vowel or final of a decomposed Hangul syllable?"""
    return unicodedata.category(character)[0] == "M" or "\u1161" <= character <= "\u11c2"


def _unpack(entry: int) -> bytes:
    return entry.to_bytes(8, "little")[: entry >> 56]


def _plain_spellings() -> UInt64s:
    """Spell each code point by its kind alone, without folding."""
    cells = np.zeros((CODE_POINTS, 8), np.uint8)
    starts = (0, 0x80, 0x800, 0x10000, CODE_POINTS)
    for width in (1, 2, 3, 4):
        first, end = starts[width - 1 : width + 1]
        text = np.arange(first, end, dtype="<u4").tobytes().decode("utf-32-le", "surrogatepass")
        encoded = np.frombuffer(text.encode("utf-8", "surrogatepass"), np.uint8).reshape(-1, width)
        block = cells[first:end]
        alone = kinds()[first:end] == Kind.WORD
        block[:, :width] = encoded
        block[:, 7] = width
        block[alone] = SPACE
        block[alone, 1 : width + 1] = encoded[alone]
        block[alone, 7] = width + 2
    spellings: UInt64s = cells.view(np.uint64).ravel()
    spellings[(kinds() == Kind.GAP) | (kinds() == Kind.SYMBOL)] = SPACE | 1 << 56
    spellings[kinds() == Kind.IGNORED] = 0
    return spellings


@inline
def _decode(text: Bytes, position: int) -> tuple[int, int]:
    """Return the code point at `position` of valid UTF-8, and the position after it."""
    lead = signed(text[position])
    if lead < 0x80:
        return lead, position + 1
    second = text[position + 1] & 0x3F
    if lead < 0xE0:
        return (lead & 0x1F) << 6 | second, position + 2
    third = text[position + 2] & 0x3F
    if lead < 0xF0:
        return (lead & 0x0F) << 12 | second << 6 | third, position + 3
    return (lead & 0x07) << 18 | second << 12 | third << 6 | text[position + 3] & 0x3F, position + 4


@kernel
def _find_contextual(texts: Bytes, offsets: Int64s, spellings: UInt64s) -> Flags:
    """UTF-8 uint8[] with offsets int64[n + 1] -> bool[n]: does the text need `unicodedata`?"""
    found = np.zeros(len(offsets) - 1, np.bool_)
    for row in range(len(found)):
        text = texts[offsets[row] : offsets[row + 1]]
        position = len(text) if is_ascii(text) else 0
        bits = np.uint64(0)
        while position < len(text):
            point, position = _decode(text, position)
            bits |= spellings[point]
        found[row] = bits >= _CONTEXTUAL
    return found


@kernel
def _find_cuts(points: UInt32s, kinds: Bytes, spellings: UInt64s) -> tuple[UInt32s, Int64s]:
    """Drop the ignored code points, and list the positions that normalisation must not cross."""
    visible = np.empty(len(points), np.uint32)
    cuts = np.empty(len(points), np.int64)
    length = count = run = 0
    for point in points:
        if kinds[point] == Kind.IGNORED:
            continue
        run = run + 1 if spellings[point] >= _CONTEXTUAL else 0
        if kinds[point] >= Kind.NEW or run > _LONGEST_RUN:
            cuts[count] = length
            count += 1
            run = min(run, 1)
        visible[length] = point
        length += 1
    return visible[:length], cuts[:count]
