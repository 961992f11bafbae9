"""Taking one text field from each line of NDJSON, in a kernel.

A JSON library holds the GIL, and makes a Python string that must then be encoded again. That took
a third of a job's time, and all of it on one core.

The kernel accepts only strictly valid JSON. For any other line it gives up, and a library decides.
"""

import numpy as np

from nearsift.hashing.encoded import PADDING, EncodedTexts
from nearsift.hashing.intrinsics import load_word, store_word, trailing_zeros
from nearsift.hashing.jit import inline, kernel, signed, subroutine
from nearsift.hashing.ragged import Bytes, Int64s, Ragged
from nearsift.index.corpus.files.lines import Lines
from nearsift.index.join.arrays import read_only

#: In place of a position, this says that the line is not usual.
_UNUSUAL = -1
_DEEPEST = 60

_QUOTE, _BACKSLASH, _COLON, _COMMA, _MINUS, _PLUS, _POINT = b'"\\:,-+.'
_OPEN_OBJECT, _CLOSE_OBJECT, _OPEN_ARRAY, _CLOSE_ARRAY = b"{}[]"
_SPACE, _TAB, _RETURN, _NEWLINE = b" \t\r\n"
_ZERO, _NINE, _A, _E, _F, _U = b"09aefu"
_LOWER_CASE = 0x20
_ESCAPES = tuple(b'"\\/bfnrt')
_ESCAPED = tuple(b'"\\/\b\f\n\r\t')
#: Each as a little-endian number, with its length.
_LITERALS = tuple(
    (int.from_bytes(each, "little"), len(each)) for each in (b"true", b"false", b"null")
)

# These repeat one byte through a word.
_ONES = np.uint64(0x0101010101010101)
_HIGH_BITS = _ONES * np.uint64(0x80)
_SPACES = _ONES * np.uint64(_SPACE)
_QUOTES = _ONES * np.uint64(_QUOTE)
_BACKSLASHES = _ONES * np.uint64(_BACKSLASH)


def texts_of(lines: Lines, field: str, rival: str = "") -> EncodedTexts | None:
    """Return the string that each line's object has in `field`, or None if any line has none.

    Also return None if a line has an array or an object in the field `rival`, in any letter case.
    """
    values = np.empty(int((lines.ends - lines.starts).sum()) + PADDING, np.uint8)
    offsets = np.zeros(len(lines.starts) + 1, np.int64)
    data, name, other = (
        np.frombuffer(each, np.uint8) for each in (lines.data, field.encode(), rival.encode())
    )
    if not _copy_texts(data, lines.starts, lines.ends, name, other, values, offsets):
        return None
    return EncodedTexts(Ragged(read_only(values[: offsets[-1] + PADDING]), offsets))


@kernel
def _copy_texts(
    data: Bytes,
    starts: Int64s,
    ends: Int64s,
    field: Bytes,
    rival: Bytes,
    texts: Bytes,
    offsets: Int64s,
) -> bool:
    """Fill `texts`, uint8[], and the zeroed `offsets`, int64[n + 1]. Say if all lines are usual.

    Line i is data[starts[i]:ends[i]]. `texts` has room for all the lines, and eight bytes more.
    """
    for row in range(len(starts)):
        end = _copy_text(data[starts[row] : ends[row]], field, rival, texts, offsets[row])
        if end == _UNUSUAL:
            return False
        offsets[row + 1] = end
    return True


@inline
def _copy_text(line: Bytes, field: Bytes, rival: Bytes, texts: Bytes, filled: int) -> int:
    """Append a line's text to texts[:filled], and return the new length.

    Other strings are checked by copying them past that length, where they are overwritten.
    """
    at = _skip_spaces(line, signed(0))
    if _byte(line, at) != _OPEN_OBJECT:
        return _UNUSUAL
    has_text = False
    # It has a bit for each array or object that is open, which is set for an object.
    nesting = 0
    depth = 0
    while True:
        is_field = False
        is_rival = False
        if nesting & 1:
            at, end = _copy_string(line, at, texts, filled)
            if at == _UNUSUAL:
                return _UNUSUAL
            is_field = depth == 1 and _is_same(texts[filled:end], field, signed(0))
            is_rival = depth == 1 and _is_same(texts[filled:end], rival, signed(_LOWER_CASE))
            at = _skip_spaces(line, at)
            if _byte(line, at) != _COLON:
                return _UNUSUAL
            at = _skip_spaces(line, at + 1)

        first = _byte(line, at)
        if is_field and (has_text or first != _QUOTE):
            return _UNUSUAL
        if first in (_OPEN_OBJECT, _OPEN_ARRAY):
            if is_rival or depth == _DEEPEST:
                return _UNUSUAL
            nesting = nesting << 1 | (first == _OPEN_OBJECT)
            depth += 1
            at = _skip_spaces(line, at + 1)
            if _byte(line, at) != _closer(nesting):
                continue
        elif first == _QUOTE:
            at, end = _copy_string(line, at, texts, filled)
            if is_field:
                has_text = True
                filled = end
        else:
            at = _skip_scalar(line, at)
        if at == _UNUSUAL:
            return _UNUSUAL

        at = _skip_spaces(line, at)
        while depth > 0 and _byte(line, at) == _closer(nesting):
            nesting >>= 1
            depth -= 1
            at = _skip_spaces(line, at + 1)
        if depth == 0:
            return filled if has_text and at == len(line) else _UNUSUAL
        if _byte(line, at) != _COMMA:
            return _UNUSUAL
        at = _skip_spaces(line, at + 1)


@subroutine
def _copy_string(line: Bytes, at: int, texts: Bytes, filled: int) -> tuple[int, int]:
    """Append the string at `at`, unescaped. Return the positions after it in both arrays."""
    if _byte(line, at) != _QUOTE:
        return _UNUSUAL, filled
    at += 1
    while at != _UNUSUAL:
        while at + 8 <= len(line):
            word = load_word(line, at)
            store_word(texts, filled, word)
            # The lowest flag marks a control, a quote, a backslash or a byte beyond ASCII.
            flags = word | (word - _SPACES) | ((word ^ _QUOTES) - _ONES)
            flags = (flags | ((word ^ _BACKSLASHES) - _ONES)) & _HIGH_BITS
            if flags:
                plain = signed(trailing_zeros(flags)) >> 3
                at += plain
                filled += plain
                break
            at += 8
            filled += 8
        byte = _byte(line, at)
        if byte == _QUOTE:
            return at + 1, filled
        if byte == _BACKSLASH:
            at, filled = _copy_escape(line, at, texts, filled)
            continue
        length = _character_length(line, at)
        for step in range(length):
            texts[filled + step] = line[at + step]
        filled += length
        at = at + length if length else _UNUSUAL
    return _UNUSUAL, filled


@inline
def _character_length(line: Bytes, at: int) -> int:
    """Return the bytes of the character at `at`, or 0 if it is a control or is not valid UTF-8."""
    lead = _byte(line, at)
    if lead < 0x80:
        return signed(lead >= _SPACE)
    if not 0xC2 <= lead <= 0xF4:
        return 0
    length = 2 + (lead >= 0xE0) + (lead >= 0xF0)
    point = lead & (0x7F >> length)
    for step in range(1, length):
        byte = _byte(line, at + step)
        if byte & 0xC0 != 0x80:
            return 0
        point = point << 6 | byte & 0x3F
    is_valid = _encoded_length(point) == length and point <= 0x10FFFF and point >> 11 != 0x1B
    return length if is_valid else 0


@inline
def _copy_escape(line: Bytes, at: int, texts: Bytes, filled: int) -> tuple[int, int]:
    letter = _byte(line, at + 1)
    if letter != _U:
        for kind in range(len(_ESCAPES)):
            if letter == _ESCAPES[kind]:
                texts[filled] = _ESCAPED[kind]
                return at + 2, filled + 1
        return _UNUSUAL, filled
    point = _code_unit(line, at)
    at += 6
    low = _code_unit(line, at)
    if 0xD800 <= point <= 0xDBFF and 0xDC00 <= low <= 0xDFFF:
        point = 0x10000 + ((point - 0xD800) << 10) + low - 0xDC00
        at += 6
    if point == _UNUSUAL or 0xD800 <= point <= 0xDFFF:
        return _UNUSUAL, filled
    length = _encoded_length(point)
    for step in range(length - 1, 0, -1):
        texts[filled + step] = 0x80 | point & 0x3F
        point >>= 6
    texts[filled] = point if length == 1 else (0xF00 >> length) & 0xFF | point
    return at, filled + length


@subroutine
def _code_unit(line: Bytes, at: int) -> int:
    r"""Return the number in the \uXXXX at `at`."""
    if _byte(line, at) != _BACKSLASH or _byte(line, at + 1) != _U:
        return _UNUSUAL
    unit = 0
    for position in range(at + 2, at + 6):
        byte = _byte(line, position)
        if _ZERO <= byte <= _NINE:
            unit = 16 * unit + byte - _ZERO
        elif _A <= byte | _LOWER_CASE <= _F:
            unit = 16 * unit + 10 + (byte | _LOWER_CASE) - _A
        else:
            return _UNUSUAL
    return unit


@subroutine
def _skip_scalar(line: Bytes, at: int) -> int:
    """Return the position after the number, true, false or null at `at`."""
    for spelling, length in _LITERALS:
        matched = 0
        while matched < length and _byte(line, at + matched) == spelling >> 8 * matched & 0xFF:
            matched += 1
        if matched == length:
            return at + length
    at += _byte(line, at) == _MINUS
    at = at + 1 if _byte(line, at) == _ZERO else _skip_digits(line, at)
    if at != _UNUSUAL and _byte(line, at) == _POINT:
        at = _skip_digits(line, at + 1)
    if at != _UNUSUAL and _byte(line, at) | _LOWER_CASE == _E:
        has_sign = _byte(line, at + 1) in (_MINUS, _PLUS)
        at = _skip_digits(line, at + 1 + has_sign)
    return at


@inline
def _skip_digits(line: Bytes, start: int) -> int:
    at = start
    while _ZERO <= _byte(line, at) <= _NINE:
        at += 1
    return at if at > start else _UNUSUAL


@inline
def _skip_spaces(line: Bytes, at: int) -> int:
    while _byte(line, at) in (_SPACE, _TAB, _RETURN, _NEWLINE):
        at += 1
    return at


@inline
def _is_same(key: Bytes, name: Bytes, ignored_bits: int) -> bool:
    if len(key) != len(name):
        return False
    matched = 0
    while matched < len(key) and key[matched] | ignored_bits == name[matched]:
        matched += 1
    return matched == len(key)


@inline
def _closer(nesting: int) -> int:
    return _CLOSE_OBJECT if nesting & 1 else _CLOSE_ARRAY


@inline
def _encoded_length(point: int) -> int:
    return 1 + (point >= 0x80) + (point >= 0x800) + (point >= 0x10000)


@inline
def _byte(line: Bytes, at: int) -> int:
    """Past the end there is a zero, which JSON allows nowhere."""
    return signed(line[np.uint64(at)]) if at < len(line) else 0
