"""Telling words from the nonsense that the wrong code page makes of them."""

import re
import unicodedata
from functools import cache

#: Marks that may stand inside a word, or between two words with no space.
_JOINERS = "\xa0\xad´·’–—…\u200c\u200d\u200e\u200f־׳״،"  # noqa: RUF001
#: Characters that are rare in text, but are letters or common signs in another code page.
_RARE = "¤¦¨¬¯¸ƒˆ˜ˇ˘˙˛˝˚‰‡∂∆∏∑∫◊ฃฅ\ufffd"  # noqa: RUF001
_ODD_SHAPE = re.compile(
    r"""
    !                                   # a character that text does not have
    | [aAlL][nNx] | [nNx][aAlL]         # Latin letters joined to those of another alphabet
    | [ln][ALN] | aL                    # a capital after a small letter
    | [LN][LN][ln] | A[AL]l | ALa | LA[al]  # two capitals before a small letter
    | [aAlLnNx]\$+[aAlLnNx]             # a sign between letters
    | [lL]{5}                           # a Latin word with nothing but accents
    | (^|[ $])m                         # an accent with no letter
    | [aA]k | k[aA]                     # half-width katakana joined to Latin letters
    | aca                               # one ideograph in the middle of a Latin word
    """,
    re.VERBOSE,
)

#: An accent and the letter after it can read as one ideograph, joined to the rest of a Latin word.
_LONE_IDEOGRAPH = re.compile("(?<=[aA])c|c(?=[aA])")
#: A Greek word of several syllables has an accent. This is how Cyrillic looks when read as Greek.
_GREEK_WITHOUT_ACCENT = re.compile("[\u0391-\u03a9\u03b1-\u03c9][\u03b1-\u03c9]{5,}")

#: Where the languages of cp1252 put each character that is another letter in a rival code page.
#: The pattern matches a character that is out of place, in a word in small letters.
_NOT_WESTERN = re.compile(
    r"""
    [ðþýÿ¹³¾¼¥]
    | (?<![aeiouáéíóú])ñ | ñ(?![aeiouáéíóú])              # Polish ń
    | (?<=[aeiouáéí])ø | ø[aiouáéíìù] | \b[ptd]øe         # Czech ř
    | [iou]æ | æ\b | æ[aeiou]                             # Polish and Croatian ć
    | \bè\w | è[aiouáíùnk]\b | è[aiouáíùk] | [aeoáí]è     # Czech and Croatian č
    | iè\b | èe
    | [ìù]\w | (?<![sdnlr])ì | (?<![oiçt])ù               # Czech ě and ů
    | ò[auáí] | [aeíù]ò                                   # Czech ň
    | (?<![cuvlbdt])ê\b | iê(?!n) | ê[dkpbz] | [jkw]ê     # Polish ę
    | ã(?![oe]) | õ(?!e) | \wº\w | \bº\w | [a-z]{2}[ºª]   # Romanian ă and ş, Hungarian ő
    | û(?![trlcm]) | (?<![oarbsdflm])û                    # Hungarian ű
    | à(?![a-z]?\b)\w[aeiou]?\b | [aeosk]à\b              # Lithuanian ą
    | (?<![aeiouë])ë | [âî]\b | (?<![aeou])ï              # Lithuanian ė, Latvian ā and ī
    | ç(?![aouãõâéóú])                                    # Turkish ç
    | [aeiou]â | â.*â | ï\b | ïa                          # Latvian ā and ļ, Czech ď
    | [aeo]á                                              # Lithuanian į, and ß in DOS
    | å[aiouåšž] | (?<![sceunbo\W])œ | œ(?![uidt])        # Slovak ĺ, Polish ś
    # Signs that are letters in DOS and MacRoman:
    | \w[“‘«™¡¿£§”»…]\w | \w[‚„†‹•¢] | [‚†©®¢·][^\W\d] | \b[a-z]\xa0[a-z]
    | [^\W\d]–[a-z] | [^\W\d]—[a-z]?\b | \b[a-z]—
    | \w{3}(?<!ll)(?<!qu)’(?!(s|t|d|m|ll|re|ve)\b)\w
    # A letter alone that is no word:
    | (?<![^\W\d])[^\W\d_àèéåóáôâa-z](?![^\W\d])(?<![ºª²½µ])
    | [à-öø-ÿ]{3}(?<!ééé)(?<!éée)
    """,  # noqa: RUF001
    re.VERBOSE,
)
#: Spellings that are Western, but that other code pages also make too often to be evidence.
_WEAK = re.compile(
    r"""
    [a-z][\xa0…—ø±§£¡·](?![a-z]) | [a-z]\xa0[a-z] | [€„‘][a-z] | µ[a-z]{2} | [¿¡®‚†§”›\xad]
    | ^…$ | [ldnc]’[^aeiouhyà-ÿst]
    | (?<![a-z]{2}it)(?<!tt)(?<!lt)(?<!gi)à(?![a-z]{3}) | sà[a-z]
    | (\b|[iu])á | øe | ï(?![nv]) | [âîûšž]
    | è(?![a-z]{1,2}e|s\b|nci) | (?<!c)ê(?![mn]|tr?e) | (?<!pi)ù
    | (?<![ldnc])(?<!qu)’(?!(s|t|d|m|ll|re|ve)\b)
    | [^\x00-\x7f][\\@^`{|~] | ^[“”‘’•–—™][a-z\[\]}_]$    # two bytes of one Japanese character
    | ^[^a-z]*[ªºß-öø-ÿ][^a-z]*$                          # no letter but accented ones
    """,  # noqa: RUF001
    re.VERBOSE,
)


def is_odd(word: str) -> bool:
    """Whether a word has a shape that no language writes, such as `Mьller` or `cafÃ©`."""
    shape = "".join(map(_kind, word))
    return bool(_ODD_SHAPE.search(shape) or _GREEK_WITHOUT_ACCENT.fullmatch(word))


def usual_form(text: str) -> str | None:
    """Return text that is mostly capitals or half-width katakana as prose has it, or else None."""
    kinds = [_kind(each) for each in text if not each.isascii()]
    if kinds.count("k") > 0.9 * len(kinds):
        return unicodedata.normalize("NFKC", text)
    if 2 * kinds.count("N") > len(kinds):
        return text.lower()
    return None


def is_typical(text: str, code_page: str) -> bool:
    """Whether East Asian text uses the characters that its language mostly does.

    These code pages accept each other's bytes, and their scores are unreliable on names.
    """
    wide = [each for each in text if _kind(each) == "c"]
    shape = "".join(map(_kind, text))
    if 2 * len(_LONE_IDEOGRAPH.findall(shape)) > len(wide):
        return False
    if code_page == "cp932":
        return len(wide) > shape.count("k")
    if code_page == "euc_jp":
        return sum("\u3041" <= each <= "\u30ff" for each in wide) > 0.2 * len(wide)
    if code_page == "cp949":
        return sum("\uac00" <= each <= "\ud7a3" for each in wide) > 0.95 * len(wide)
    if code_page == "gb18030":
        # The common characters come first, and end before this lead byte.
        return sum(0xA1 <= each.encode(code_page)[0] < 0xD8 for each in wide) > 0.8 * len(wide)
    return True


def is_western(word: str) -> bool:
    """Whether a word's accents are where a Western European language would put them.

    `Muñoz` passes. `Gdañsk`, which is `Gdańsk` read as cp1252, does not.
    """
    return not is_odd(word) and not _NOT_WESTERN.search(word.lower())


def is_evidence_of_western(word: str) -> bool:
    """Whether a word is Western, and unlikely to be a word of another code page by chance."""
    return is_western(word) and not _WEAK.search(word.lower())


@cache
def _kind(character: str) -> str:
    """Return one character that stands for a whole class in `_ODD_SHAPE`.

    Small and capital letters are `a` and `A` in ASCII, `l` and `L` if otherwise Latin, and `n` and
    `N` in other alphabets. `x` is a letter without case, `c` is Chinese, Japanese or Korean, `k` is
    half-width katakana, `m` is a combining mark, `$` is a sign and `!` is not text.
    """
    category = unicodedata.category(character)
    if character.isascii():
        return {"Ll": "a", "Lu": "A"}.get(category, " ")
    if character in _JOINERS or character in "ºªµ":
        return " "
    if category[0] == "C" or character in _RARE or "\u2500" <= character <= "\u259f":
        return "!"
    width = unicodedata.east_asian_width(character)
    if width in ("W", "F"):
        return "c"
    if width == "H":
        return "k"
    if category in ("Ll", "Lu"):
        kind = "l" if unicodedata.name(character).startswith("LATIN") else "n"
        return kind.upper() if category == "Lu" else kind
    return {"L": "x", "M": "m"}.get(category[0], "$")
