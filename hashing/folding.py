"""Folding texts: Unicode normalisation (NFKC) and case folding, with spaces between the words.

Most characters fold the same way wherever they stand, so a kernel looks up their folded UTF-8 in
a table. A few depend on their neighbours, as a combining accent does. These are called contextual,
and only a text that has one goes through `unicodedata` first.

Folding accents and keeping symbols change only the table, so they take the same path.
"""

import functools
from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from nearsift.hashing import fold_tables, symbols
from nearsift.hashing.fold_tables import CONTEXTUAL, MOST_ENTRY_BYTES, fold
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
from nearsift.hashing.repertoire import Kind, kinds
from nearsift.hashing.windows import SPACE, first_bits, without_first

#: In UTF-8, a byte from this one up starts a character beyond ASCII.
FIRST_LEAD = 0xC0
#: A character of n bytes folds to at most GROWTH * n bytes.
GROWTH = 4
#: No character folds to more characters than this.
LONGEST_FOLD = 18

_FIRST_CONTINUATION = 0x80
#: The first bytes of the usual Cyrillic letters and of Han, which are common enough to be skipped.
_NEVER_CONTEXTUAL_LEADS = ((0xD0, 0xD1), (0xE4, 0xE9))
# Normalisation sorts each run of combining marks, which takes quadratic time. So long runs are
# split, as in Unicode's stream-safe format.
_LONGEST_RUN = 30
_NO_TABLE = np.empty(0, np.uint64)


class Folding(NamedTuple):
    """The choices in how a text is folded."""

    fold_accents: bool = False
    keep_symbols: bool = False


PLAIN = Folding()


def encode(texts: Sequence[str], rules: Folding) -> tuple[Ragged, UInt64s]:
    """Return the texts as UTF-8 that `fold_into` can fold, and the table that it needs."""
    batch = pack(list(map(str.encode, texts)), WINDOW)
    return prepare(batch, all(map(str.isascii, texts)), rules)


def prepare(batch: Ragged, is_ascii: bool, rules: Folding) -> tuple[Ragged, UInt64s]:
    """Do as `encode` does, for valid UTF-8 with a window of padding.

    Texts with a contextual character are folded here. A batch that is all ASCII needs the table
    only to keep symbols, so otherwise none is built for it.
    """
    if is_ascii:
        return batch, table(rules) if rules.keep_symbols else _NO_TABLE
    contextual = np.flatnonzero(_find_contextual(*batch, table(rules))).tolist()
    if contextual:
        data = batch.values.tobytes()
        rows = [data[start:end] for start, end in pairwise(batch.offsets.tolist())]
        for row in contextual:
            rows[row] = _fold_in_context(rows[row].decode()).encode()
        batch = pack(rows, WINDOW)
    return batch, table(rules)


def table(rules: Folding = PLAIN) -> UInt64s:
    """Return uint64[CODE_POINTS]: the table entry, with the folded UTF-8, of each code point."""
    return fold_tables.table(rules.fold_accents, rules.keep_symbols)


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
            length += signed(entry >> np.uint64(56)) & MOST_ENTRY_BYTES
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


@inline
def look_up_into(text: Bytes, fold_table: UInt64s, target: Bytes) -> int:
    """Write each character's entry to `target`, of GROWTH * len(text) + 8 bytes. Return the length.

    This is slower than `fold_into`, but it suits a table with rules of its own for ASCII.
    """
    position = length = signed(0)
    while position < len(text):
        point, position = _decode(text, position)
        entry = fold_table[np.uint64(point)]
        store_word(target, length, entry)
        length += signed(entry >> np.uint64(56)) & MOST_ENTRY_BYTES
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
    is_contextual = (table()[points] | table(rules)[points]) >= CONTEXTUAL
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
    widths = entries[:, 7] & MOST_ENTRY_BYTES
    return entries[np.arange(8) < widths[:, None]], starts.repeat(widths), ends.repeat(widths)


def _fold_cluster(cluster: str) -> str:
    return cluster if cluster.isascii() else _fold_in_context(cluster)


def _code_points(text: str) -> UInt32s:
    return np.frombuffer(text.encode("utf-32-le"), np.uint32)


def _fold_in_context(text: str) -> str:
    visible, boundaries = _find_boundaries(_code_points(text), kinds(), table())
    text = visible.tobytes().decode("utf-32-le")
    pieces = []
    start = 0
    for boundary in boundaries.tolist():
        pieces.append(fold(text[start:boundary]))
        # A character newer than Unicode 14.0 is copied as it is.
        is_new = kinds()[visible[boundary]] >= Kind.NEW
        start = boundary + int(is_new)
        pieces.append(text[boundary:start])
    return "".join([*pieces, fold(text[start:])])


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
            for low, high in _NEVER_CONTEXTUAL_LEADS:
                leads &= ~bytes_between(texts, base, low, high)
            while leads:
                point, _ = _decode(texts, base + trailing_zeros(leads))
                bits |= fold_table[np.uint64(point)]
                leads = without_first(leads)
        found[row] = bits >= CONTEXTUAL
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
        run = run + 1 if fold_table[point] >= CONTEXTUAL else 0
        if kinds[point] >= Kind.NEW or run > _LONGEST_RUN:
            boundaries[count] = length
            count += 1
            run = min(run, 1)
        visible[length] = point
        length += 1
    return visible[:length], boundaries[:count]
