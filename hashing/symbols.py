"""Which characters `keep_symbols` makes words of.

The ranges are fixed, so that every Python gives the same result. They take in whole blocks, which
makes an emoji a word even if it is newer than Unicode 14.0.
"""

from nearsift.hashing.jit import inline, signed
from nearsift.hashing.ragged import Bytes
from nearsift.hashing.repertoire import Kind, kinds, points_in

#: "-" and "!" are more often punctuation. `drop_punctuation` decides by their neighbours.
ASCII_SYMBOLS = "!#$%&*+-/<=>^|~"

_OPERATORS = (
    (0x00AC, 0x00AC),  # not
    (0x00B0, 0x00B1),  # degree, plus or minus
    (0x00D7, 0x00D7),  # times
    (0x00F7, 0x00F7),  # divided by
    (0x066A, 0x066A),  # Arabic per cent
    (0x2030, 0x2031),  # per mille
    (0x2044, 0x2044),  # fraction slash
    (0x2190, 0x22FF),  # arrows and mathematical operators, like the rest
    (0x27C0, 0x27C4),  # The gaps from here on are brackets.
    (0x27C7, 0x27E5),
    (0x27F0, 0x27FF),
    (0x2900, 0x2982),
    (0x2999, 0x29D7),
    (0x29DC, 0x29FB),
    (0x29FE, 0x2AFF),
)
_CURRENCY_SIGNS = (
    (0x00A2, 0x00A5),
    (0x058F, 0x058F),
    (0x060B, 0x060B),
    (0x07FE, 0x07FF),
    (0x09F2, 0x09F3),
    (0x09FB, 0x09FB),
    (0x0AF1, 0x0AF1),
    (0x0BF9, 0x0BF9),
    (0x0E3F, 0x0E3F),
    (0x17DB, 0x17DB),
    (0x20A0, 0x20CF),
    (0xA838, 0xA838),
    (0x11FDD, 0x11FE0),
    (0x1E2FF, 0x1E2FF),
    (0x1ECB0, 0x1ECB0),
)
_PICTOGRAPHS = (
    (0x00A9, 0x00A9),  # copyright
    (0x00AE, 0x00AE),  # registered
    (0x2300, 0x2307),  # technical signs, around two kinds of bracket
    (0x230C, 0x2328),
    (0x232B, 0x23FF),
    (0x25A0, 0x275A),  # shapes, signs and dingbats, around ornamental punctuation
    (0x2763, 0x2767),
    (0x2794, 0x27BF),
    (0x2B00, 0x2BFF),
    (0x3030, 0x3030),  # two emoji among the CJK punctuation
    (0x303D, 0x303D),
    (0x1F000, 0x1FAFF),
)
_SAME_AS_ASCII = {"\N{MINUS SIGN}": "-", "\N{FRACTION SLASH}": "/", "\N{DIVISION SLASH}": "/"}

_SPACE = ord(" ")
_HYPHEN = ord("-")
_EXCLAMATION_MARK = ord("!")
_EQUALS = ord("=")
_ZERO = ord("0")
# In folded text, a byte beside a space-padded symbol is part of a letter from this one on.
_FIRST_LETTER = ord("a")


def symbol_spellings() -> dict[int, str]:
    """Return, by code point, each symbol as a word: with a space on each side."""
    points = [*map(ord, ASCII_SYMBOLS), *points_in(_OPERATORS + _CURRENCY_SIGNS + _PICTOGRAPHS)]
    symbols = [chr(point) for point in points if kinds()[point] in (Kind.GAP, Kind.SYMBOL)]
    return {ord(symbol): f" {_SAME_AS_ASCII.get(symbol, symbol)} " for symbol in symbols}


@inline
def drop_punctuation(folded: Bytes) -> None:
    """Blank each "-" that is no minus sign, and each "!" that is not part of "!=".

    Folding has put a space on each side of both, so their neighbours stand two bytes away.
    """
    for position in range(len(folded)):
        byte = folded[position]
        if byte == _HYPHEN:
            if not _is_minus(folded, position):
                folded[position] = _SPACE
        elif byte == _EXCLAMATION_MARK and _byte_at(folded, position + 3) != _EQUALS:
            folded[position] = _SPACE


@inline
def _is_minus(folded: Bytes, position: int) -> bool:
    """It is in "-4", "31-4" and "31 - 4", but not in "well-known", "B-52" or "then - 4"."""
    before = _byte_at(folded, position - 2)
    after = _byte_at(folded, position + 2)
    if _is_digit(after):
        return before < _FIRST_LETTER
    if before == _SPACE:
        before = _byte_at(folded, position - 3)
    return _is_digit(before) and after == _SPACE and _is_digit(_byte_at(folded, position + 3))


@inline
def _byte_at(folded: Bytes, position: int) -> int:
    return signed(folded[position]) if 0 <= position < len(folded) else _SPACE


@inline
def _is_digit(byte: int) -> bool:
    return _ZERO <= byte < _ZERO + 10
