"""Building the table that gives each code point's folded UTF-8.

An entry is a uint64. Its low seven bytes hold the UTF-8, and its top byte holds the length of that
and the flag CONTEXTUAL. Building a table takes a tenth of a second, so it is kept with the compiled
kernels. Their folder is named after this source and Python's version, and so after its Unicode too.
"""

import threading
import unicodedata

import numpy as np

from nearsift.hashing import accents, symbols
from nearsift.hashing.jit import cache
from nearsift.hashing.ragged import Int64s, UInt64s
from nearsift.hashing.repertoire import CODE_POINTS, Kind, kinds

#: Marks a character that depends on its neighbours, or whose folded form does not fit.
CONTEXTUAL = np.uint64(1 << 63)
MOST_ENTRY_BYTES = 7

#: The first and last of the code points that may fold or combine. The gaps hold only ideographs,
#: whole Hangul syllables, surrogates and private use.
_CHANGEABLE = (
    (0x0001, 0x33FF),
    (0xA000, 0xABFF),
    (0xD7B0, 0xD7FF),
    (0xF900, 0x16FFF),
    (0x1AFF0, 0x1FFFF),
    (0x2F800, 0x2FA1D),
)
#: Code points take one more byte from each of these on.
_WIDTH_STARTS = (0, 0x80, 0x800, 0x10000, CODE_POINTS)
#: So many neighbouring code points differ only in their last byte.
_ROW = 64

_tables: dict[tuple[bool, bool], UInt64s] = {}
#: Threads start on a corpus together, and each would build the same table.
_building = threading.Lock()


def table(fold_accents: bool, keep_symbols: bool) -> UInt64s:
    key = (fold_accents, keep_symbols)
    if key not in _tables:
        with _building:
            if key not in _tables:
                _tables[key] = _read_or_build(fold_accents, keep_symbols)
    return _tables[key]


def fold(text: str) -> str:
    # Case folding can undo composition, hence the second pass.
    return unicodedata.normalize("NFKC", unicodedata.normalize("NFKC", text).casefold())


def _read_or_build(fold_accents: bool, keep_symbols: bool) -> UInt64s:
    name = f"folding-{fold_accents:d}{keep_symbols:d}"
    if (stored := cache.read(name)) is not None:
        return np.frombuffer(stored, np.uint64).copy()
    entries = _build(fold_accents, keep_symbols)
    cache.write(name, entries.tobytes())
    return entries


def _build(fold_accents: bool, keep_symbols: bool) -> UInt64s:
    entries = _unfolded_table()
    spellings = accents.plain_spellings() if fold_accents else {}
    if keep_symbols:
        spellings |= symbols.symbol_spellings()
    for point, spelling in spellings.items():
        entries[point] = _entry(spelling.encode())

    points = np.concatenate([np.arange(first, last + 1) for first, last in _CHANGEABLE])
    points = points[kinds()[points] <= Kind.WORD]
    characters = "\0".join(_text_of(points))
    folds = fold(characters).split("\0")
    decompositions = unicodedata.normalize("NFKD", characters).split("\0")
    changed = {}
    contextual = []
    for character, folded, decomposed in zip(characters[::2], folds, decompositions, strict=True):
        if folded != character:
            encoded = b"".join([_unpack(entries.item(ord(each))) for each in folded])
            if len(encoded) > MOST_ENTRY_BYTES:
                contextual.append(ord(character))
            else:
                changed[ord(character)] = _entry(encoded)
        if _joins_previous(decomposed[0]):
            contextual.append(ord(character))
    entries[list(changed)] = np.fromiter(changed.values(), np.uint64)
    entries[contextual] |= CONTEXTUAL
    if fold_accents:
        # These vanish whatever their neighbours are, so a vowelled text needs no `unicodedata`.
        entries[accents.vowel_marks()] = 0
    return entries


def _unfolded_table() -> UInt64s:
    """Return the table as it would be if no character changed its case or form.

    A letter maps to itself, a separator to a space, and an ignored character to nothing. A
    character that is a word by itself gets a space on each side.
    """
    entries = np.empty(CODE_POINTS, np.uint64)
    for width in (1, 2, 3, 4):
        first, end = _WIDTH_STARTS[width - 1 : width + 1]
        block = entries[first:end]
        encoded = _text_of(np.arange(first, end, _ROW)).encode("utf-8", "surrogatepass")
        row_starts = np.zeros((len(block) // _ROW, 8), np.uint8)
        row_starts[:, :width] = np.frombuffer(encoded, np.uint8).reshape(-1, width)
        row_starts[:, 7] = width
        last_bytes = np.arange(_ROW, dtype=np.uint64) << 8 * (width - 1)
        np.add(row_starts.view(np.uint64), last_bytes, out=block.reshape(-1, _ROW))

        words = np.flatnonzero(kinds()[first:end] == Kind.WORD.value)
        frame = (b" " + bytes(width)).ljust(MOST_ENTRY_BYTES) + bytes([width + 2])
        # The shift makes room for the first space, and pushes out the old length.
        block[words] = block[words] << 8 | int.from_bytes(frame, "little")
    entries[kinds() == Kind.GAP.value] = _entry(b" ")
    entries[kinds() == Kind.SYMBOL.value] = _entry(b" ")
    entries[kinds() == Kind.IGNORED.value] = 0
    return entries


def _text_of(points: Int64s) -> str:
    return points.astype("<u4").tobytes().decode("utf-32-le", "surrogatepass")


def _joins_previous(character: str) -> bool:
    """Is this a mark, or the vowel or final of a decomposed Hangul syllable?"""
    return unicodedata.category(character)[0] == "M" or "\u1161" <= character <= "\u11c2"


def _entry(encoded: bytes) -> int:
    return int.from_bytes(encoded, "little") | len(encoded) << 56


def _unpack(entry: int) -> bytes:
    return entry.to_bytes(8, "little")[: entry >> 56]
