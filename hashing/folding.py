"""Folding texts: Unicode normalisation (NFKC) and case folding, with spaces between the words.

Most characters fold the same way wherever they stand, so a kernel looks up their folded UTF-8 in
a table. A few depend on their neighbours, as a combining accent does. These are called contextual,
and only a text that has one goes through `unicodedata` first.

Folding accents and keeping symbols change only the table, so they take the same path.
"""

import functools
import unicodedata
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from nearsift.hashing import accents, symbols
from nearsift.hashing.intrinsics import (
    WINDOW,
    bytes_between,
    copy_window,
    fill_window,
    fold_ascii_window,
    store_word,
    trailing_zeros,
)
from nearsift.hashing.jit import inline, kernel, signed
from nearsift.hashing.ragged import Bytes, Flags, Int64s, Ragged, UInt32s, UInt64s, pack
from nearsift.hashing.repertoire import CODE_POINTS, Kind, kinds
from nearsift.hashing.windows import SPACE, first_bits, without_first

#: In UTF-8, a byte from this one up starts a character beyond ASCII.
FIRST_LEAD = 0xC0
#: A character of n bytes folds to at most GROWTH * n bytes.
GROWTH = 4
#: No character folds to more characters than this.
LONGEST_FOLD = 18

# A table entry is a uint64. Its low seven bytes hold the folded UTF-8, and its top byte holds the
# length of that and this flag. A character whose folded form does not fit is flagged too.
_CONTEXTUAL = np.uint64(1 << 63)
_MOST_ENTRY_BYTES = 7
_FIRST_CONTINUATION = 0x80
# Normalisation sorts each run of combining marks, which takes quadratic time. So long runs are
# split, as in Unicode's stream-safe format.
_LONGEST_RUN = 30
_HAN_COMPATIBILITY = range(0x2F800, 0x2FA1E)
_NO_TABLE = np.empty(0, np.uint64)


class Folding(NamedTuple):
    """The choices in how a text is folded."""

    fold_accents: bool = False
    keep_symbols: bool = False


PLAIN = Folding()


def encode(texts: Sequence[str], rules: Folding) -> tuple[Ragged, UInt64s]:
    """Return the texts as UTF-8 that `fold_into` can fold, and the table that it needs.

    Texts with a contextual character are folded here. A batch that is all ASCII needs the table
    only to keep symbols, so otherwise none is built for it.
    """
    rows = list(map(str.encode, texts))
    batch = pack(rows, WINDOW)
    if all(map(str.isascii, texts)):
        return batch, table(rules) if rules.keep_symbols else _NO_TABLE
    contextual = np.flatnonzero(_find_contextual(*batch, table(rules)))
    for row in contextual.tolist():
        rows[row] = _fold_in_context(texts[row]).encode()
    if len(contextual):
        batch = pack(rows, WINDOW)
    return batch, table(rules)


def table(rules: Folding = PLAIN) -> UInt64s:
    """Return uint64[CODE_POINTS]: the table entry, with the folded UTF-8, of each code point."""
    return _table(rules)


@functools.cache
def _table(rules: Folding) -> UInt64s:
    unfolded = _unfolded_table()
    spellings = accents.plain_spellings() if rules.fold_accents else {}
    if rules.keep_symbols:
        spellings |= symbols.symbol_spellings()
    for point, spelling in spellings.items():
        unfolded[point] = _entry(spelling.encode())
    fold_table = unfolded.copy()
    # Nothing in the higher planes folds, apart from one block.
    points = [*np.flatnonzero(kinds()[:0x20000] <= Kind.WORD).tolist()[1:], *_HAN_COMPATIBILITY]
    characters = "\0".join(map(chr, points))
    folds = _fold(characters).split("\0")
    decompositions = unicodedata.normalize("NFKD", characters).split("\0")
    for point, folded, decomposed in zip(points, folds, decompositions, strict=True):
        if folded != chr(point):
            encoded = b"".join(_unpack(int(unfolded[ord(character)])) for character in folded)
            if len(encoded) > _MOST_ENTRY_BYTES:
                fold_table[point] |= _CONTEXTUAL
            else:
                fold_table[point] = _entry(encoded)
        if _joins_previous(decomposed[0]):
            fold_table[point] |= _CONTEXTUAL
    if rules.fold_accents:
        # These vanish whatever their neighbours are, so a vowelled text needs no `unicodedata`.
        fold_table[accents.vowel_marks()] = 0
    return fold_table


@inline
def fold_into(
    texts: Bytes, start: int, end: int, fold_table: UInt64s, keep_symbols: bool, target: Bytes
) -> int:
    """Write texts[start:end], folded, and a window of spaces to `target`. Return the text's length.

    `texts` needs a window of padding. `target` needs GROWTH times the text's bytes, and a window.
    """
    position = start
    length = signed(0)
    for base in range(start, end, WINDOW):
        # ASCII is copied in runs. Only the characters between the runs are looked up.
        if keep_symbols:
            looked_up = ~(
                bytes_between(texts, base, _FIRST_CONTINUATION, FIRST_LEAD - 1)
                | bytes_between(texts, base, ord("a"), ord("z"))
                | bytes_between(texts, base, SPACE, SPACE)
            )
        else:
            looked_up = bytes_between(texts, base, FIRST_LEAD, 0xFF)
        looked_up &= first_bits(end - base)
        while looked_up:
            character = base + trailing_zeros(looked_up)
            looked_up = without_first(looked_up)
            copy_window(texts, position, target, length)
            length += character - position
            point, position = _decode(texts, character)
            entry = fold_table[np.uint64(point)]
            store_word(target, length, entry)
            length += signed(entry >> np.uint64(56)) & _MOST_ENTRY_BYTES
        # The last character may have reached into the next window.
        rest = max(0, min(base + WINDOW, end) - position)
        copy_window(texts, position, target, length)
        position += rest
        length += rest
    fill_window(target, length, SPACE)
    if keep_symbols:
        symbols.drop_punctuation(target[:length])
    else:
        for base in range(0, length, WINDOW):
            fold_ascii_window(target, base)
    return length


def fold_with_origins(text: str, rules: Folding) -> tuple[Bytes, Int64s, Int64s]:
    """Fold one text as `fold_into` would, but leave ASCII as it is unless symbols are kept.

    Also return, for each folded byte, where the characters that it came from start and end.
    """
    starts = np.arange(len(text))
    ends = starts + 1
    if text.isascii() and not rules.keep_symbols:
        return np.frombuffer(text.encode(), np.uint8), starts, ends
    points = _code_points(text)
    is_contextual = (table()[points] | table(rules)[points]) >= _CONTEXTUAL
    if is_contextual.any():
        # A cluster is a character with all that depend on it. Each is folded by itself.
        is_first = ~is_contextual & (kinds()[points] != Kind.IGNORED)
        is_first[0] = True
        starts = np.flatnonzero(is_first)
        ends = np.append(starts[1:], len(text))
        clusters = map(text.__getitem__, map(slice, starts.tolist(), ends.tolist()))
        folded = list(map(functools.cache(_fold_cluster), clusters))
        lengths = list(map(len, folded))
        starts = starts.repeat(lengths)
        ends = ends.repeat(lengths)
        points = _code_points("".join(folded))
    entries = table(rules)[points].view(np.uint8).reshape(-1, 8)
    widths = entries[:, 7] & _MOST_ENTRY_BYTES
    return entries[np.arange(8) < widths[:, None]], starts.repeat(widths), ends.repeat(widths)


def _fold_cluster(cluster: str) -> str:
    return cluster if cluster.isascii() else _fold_in_context(cluster)


def _code_points(text: str) -> UInt32s:
    return np.frombuffer(text.encode("utf-32-le"), np.uint32)


def _fold(text: str) -> str:
    # Case folding can undo composition, hence the second pass.
    return unicodedata.normalize("NFKC", unicodedata.normalize("NFKC", text).casefold())


def _fold_in_context(text: str) -> str:
    visible, boundaries = _find_boundaries(_code_points(text), kinds(), table())
    text = visible.tobytes().decode("utf-32-le")
    pieces = []
    start = 0
    for boundary in boundaries.tolist():
        pieces.append(_fold(text[start:boundary]))
        # A character newer than Unicode 14.0 is copied as it is.
        is_new = kinds()[visible[boundary]] >= Kind.NEW
        start = boundary + int(is_new)
        pieces.append(text[boundary:start])
    return "".join([*pieces, _fold(text[start:])])


def _joins_previous(character: str) -> bool:
    """Is this a mark, or the vowel or final of a decomposed Hangul syllable?"""
    return unicodedata.category(character)[0] == "M" or "\u1161" <= character <= "\u11c2"


def _entry(encoded: bytes) -> int:
    return int.from_bytes(encoded, "little") | len(encoded) << 56


def _unpack(entry: int) -> bytes:
    return entry.to_bytes(8, "little")[: entry >> 56]


def _unfolded_table() -> UInt64s:
    """Return the table as it would be if no character changed its case or form.

    A letter maps to itself, a separator to a space, and an ignored character to nothing. A
    character that is a word by itself gets a space on each side.
    """
    cells = np.zeros((CODE_POINTS, 8), np.uint8)
    starts = (0, 0x80, 0x800, 0x10000, CODE_POINTS)
    for width in (1, 2, 3, 4):
        first, end = starts[width - 1 : width + 1]
        text = np.arange(first, end, dtype="<u4").tobytes().decode("utf-32-le", "surrogatepass")
        encoded = np.frombuffer(text.encode("utf-8", "surrogatepass"), np.uint8).reshape(-1, width)
        block = cells[first:end]
        is_word = kinds()[first:end] == Kind.WORD
        block[:, :width] = encoded
        block[:, 7] = width
        block[is_word] = SPACE
        block[is_word, 1 : width + 1] = encoded[is_word]
        block[is_word, 7] = width + 2
    fold_table: UInt64s = cells.view(np.uint64).ravel()
    fold_table[(kinds() == Kind.GAP) | (kinds() == Kind.SYMBOL)] = SPACE | 1 << 56
    fold_table[kinds() == Kind.IGNORED] = 0
    return fold_table


@inline
def _decode(text: Bytes, position: int) -> tuple[int, int]:
    """Return the code point at `position` of valid UTF-8, and the position after it."""
    lead = signed(text[np.uint64(position)])
    if lead < 0x80:
        return lead, position + 1
    second = text[np.uint64(position + 1)] & 0x3F
    if lead < 0xE0:
        return (lead & 0x1F) << 6 | second, position + 2
    third = text[np.uint64(position + 2)] & 0x3F
    if lead < 0xF0:
        return (lead & 0x0F) << 12 | second << 6 | third, position + 3
    fourth = text[np.uint64(position + 3)] & 0x3F
    return (lead & 0x07) << 18 | second << 12 | third << 6 | fourth, position + 4


@kernel
def _find_contextual(texts: Bytes, offsets: Int64s, fold_table: UInt64s) -> Flags:
    """Padded UTF-8 uint8[], offsets int64[n + 1] -> bool[n]: does the text need `unicodedata`?"""
    found = np.zeros(len(offsets) - 1, np.bool_)
    for row in range(len(found)):
        end = offsets[row + 1]
        bits = np.uint64(0)
        for base in range(offsets[row], end, WINDOW):
            leads = bytes_between(texts, base, FIRST_LEAD, 0xFF) & first_bits(end - base)
            while leads:
                point, _ = _decode(texts, base + trailing_zeros(leads))
                bits |= fold_table[np.uint64(point)]
                leads = without_first(leads)
        found[row] = bits >= _CONTEXTUAL
    return found


@kernel
def _find_boundaries(points: UInt32s, kinds: Bytes, fold_table: UInt64s) -> tuple[UInt32s, Int64s]:
    """Code points uint32[] -> those not ignored, uint32[], and boundaries among them, int64[].

    Normalisation must not cross a boundary. There is one before each character that is newer than
    Unicode 14.0, and wherever a run of contextual characters grows too long.
    """
    visible = np.empty(len(points), np.uint32)
    boundaries = np.empty(len(points), np.int64)
    length = count = run = 0
    for point in points:
        if kinds[point] == Kind.IGNORED:
            continue
        run = run + 1 if fold_table[point] >= _CONTEXTUAL else 0
        if kinds[point] >= Kind.NEW or run > _LONGEST_RUN:
            boundaries[count] = length
            count += 1
            run = min(run, 1)
        visible[length] = point
        length += 1
    return visible[:length], boundaries[:count]
