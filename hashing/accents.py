"""Which characters `fold_accents` drops or respells.

Everything here is a fixed range of Unicode 14.0, or follows from a character's name and
decomposition. Unicode never changes those, so every Python gives the same result.
"""

import re
import unicodedata

from nearsift.hashing.repertoire import Kind, kinds, points_in

#: Combining accents. They are dropped after normalisation, which has by then made the letter й of
#: и and a breve.
ACCENTS = ((0x0300, 0x036F), (0x1AB0, 0x1ACE), (0x1DC0, 0x1DFF), (0xFE20, 0xFE2F))
#: Marks that compose with no letter, so they can be dropped wherever they stand.
VOWEL_MARKS = (
    (0x0591, 0x05C7),  # Hebrew points and cantillation
    (0x0610, 0x061A),  # Arabic honorifics and small vowels
    (0x0640, 0x0640),  # tatweel
    (0x064B, 0x0652),  # Arabic vowels, shadda and sukun. Madda and hamza, which follow, stay.
    (0x0656, 0x065E),
    (0x0670, 0x0670),  # superscript alef
    (0x06D6, 0x06ED),  # Quranic marks, like the next two
    (0x0898, 0x089F),
    (0x08CA, 0x08FF),
)

_LATIN_AND_GREEK = ((0x00C0, 0x02AF), (0x0370, 0x03FF), (0x1D00, 0x1D9A), (0x1E00, 0x1FFF))
_LATIN_EXTENSIONS = ((0x2C60, 0x2C7F), (0xA720, 0xA7FF))
# A stroke or a hook is part of its letter in Unicode, so only the name shows the plain letter.
_MODIFIED_LETTER = re.compile("LATIN SMALL LETTER ([A-Z]) WITH ")
#: Letters that have a customary plain spelling. Other Cyrillic letters with a mark, such as й and
#: ї, are letters in their own right.
_CUSTOMARY = {
    "æ": "ae",
    "œ": "oe",
    "ð": "d",
    "þ": "th",
    "\N{LATIN SMALL LETTER DOTLESS I}": "i",
    "\N{LATIN SMALL LETTER DOTLESS J}": "j",
    "ё": "\N{CYRILLIC SMALL LETTER IE}",
    "ѐ": "\N{CYRILLIC SMALL LETTER IE}",
    "ѝ": "и",
}


def plain_spellings() -> dict[int, str]:
    """Return, by code point, the spelling of each case-folded character that changes."""
    spellings = dict.fromkeys(_letters_in(ACCENTS + VOWEL_MARKS), "")
    for point in _letters_in(_LATIN_AND_GREEK + _LATIN_EXTENSIONS):
        base = unicodedata.normalize("NFD", chr(point))[0]
        modified = _MODIFIED_LETTER.match(unicodedata.name(base))
        plain = modified[1].lower() if modified else _CUSTOMARY.get(base, base)
        if plain != chr(point):
            spellings[point] = plain
    return spellings | {ord(letter): plain for letter, plain in _CUSTOMARY.items()}


def vowel_marks() -> list[int]:
    return _letters_in(VOWEL_MARKS)


def _letters_in(ranges: tuple[tuple[int, int], ...]) -> list[int]:
    return [point for point in points_in(ranges) if kinds()[point] == Kind.LETTER]
