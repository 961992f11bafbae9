"""Finding the code page of text that is not UTF-8, or else the likely ones.

chardet ranks the code pages, but its first choice is often wrong on a few words. So a code page is
chosen only if it reads the bytes as well-formed words, and clearly beats each rival that does too.
"""

import codecs
import re
from collections.abc import Sequence
from typing import NamedTuple

from nearsift.index.formats.spelling import (
    is_evidence_of_western,
    is_odd,
    is_typical,
    is_western,
    usual_form,
)

WESTERN = "cp1252"
_LATIN = (WESTERN, "cp1250", "cp1254", "cp1257", "iso8859-2", "iso8859-15")
_EAST_ASIAN = ("cp932", "euc_jp", "gb18030", "cp950", "cp949")
#: Of code pages that read a sample alike, the first in this order gives its name to the reading.
_CHOSEN = (
    *_LATIN,
    *("cp1251", "koi8-r", "koi8-u", "cp866", "cp1253", "cp1255", "cp1256", "cp874"),
    *_EAST_ASIAN,
)
#: These are rarer. They can put the others in doubt, and be suggested, but are never chosen.
_SUGGESTED = (
    *("cp850", "cp852", "cp1258", "mac-roman", "mac-cyrillic"),
    *("iso8859-5", "iso8859-7", "iso8859-13"),
)
#: Rare code pages that differ from a common one in too few letters for any margin to be reached.
_NEAR_TWINS = ("mac-cyrillic", "iso8859-7")
#: chardet knows these only as the supersets on the right.
_CHARDET_NAMES = {"euc_jp": "euc_jis_2004", "cp950": "big5hkscs"}

_SAMPLE_BYTES = 8192
#: The share of words that may be odd in the right code page, since real text has some.
_ODD_SHARE = 0.1
#: The share of words that may be spelled in a foreign way in Western European text.
_FOREIGN_SHARE = 0.25
#: How many times a rival's score a code page needs, on the words that they read differently.
_MARGIN = 1.3
#: Divided by the number of bytes outside ASCII, this widens the margin for a short text.
_MARGIN_FOR_FEW = 6
#: The fewest bytes outside ASCII on which a code page is chosen by its score.
_FEWEST_BYTES = 16
#: Two common code pages need fewer. cp1252 needs more, since its spelling has spoken against it.
_FEWEST_BYTES_FOR = {"cp1251": 8, "cp932": 8, WESTERN: 100}
#: How many words that tell a rival from cp1252 let the rival's score overrule Western spelling.
_FEWEST_TO_OVERRULE = 8
_MOST_SUGGESTED = 4
_LONGEST_EXAMPLE = 20

_ASCII = bytes(range(128))
#: No code page has these as part of a longer character, so words can be split at them undecoded.
_SEPARATORS = bytes([*range(0x30), *range(0x3A, 0x40)])
_TO_SPACES = bytes.maketrans(_SEPARATORS, b" " * len(_SEPARATORS))
#: Runs of common UTF-8 characters, too long for any code page to make them by chance.
_UTF8_RUN = re.compile(
    rb"(?<![\x80-\xff])"
    rb"(?:[\xc3\xce-\xd1\xd7-\xd9][\x80-\xbf]|[\xe0-\xed][\x80-\xbf]{2}){5,}+"
    rb"(?![\x80-\xff])"
)
#: One accented letter or punctuation mark in UTF-8, which Latin code pages do not make by chance.
_UTF8_LATIN = re.compile(rb"[\xc2-\xc5][\x80-\xbf]|\xe2[\x80-\x84][\x80-\xbf]")
#: Several of the commonest characters in cp932 end like this, and little else does.
_SECOND_BYTE_BACKSLASH = re.compile(rb"[\x81-\x9f]\\")


class Verdict(NamedTuple):
    #: The code page, if the evidence for it is clear.
    code_page: str | None = None
    #: Otherwise the likely code pages, best first, each with a word as it would read.
    likely: tuple[tuple[str, str], ...] = ()


class _Reading(NamedTuple):
    code_page: str
    words: list[str]
    odd_words: int


class Sample:
    """The first distinct words of a file that are not all ASCII. The rest is no evidence."""

    def __init__(self) -> None:
        self._words: dict[bytes, None] = {}
        self._size = 0

    @property
    def is_full(self) -> bool:
        return self._size >= _SAMPLE_BYTES

    def add(self, block: bytes) -> bool:
        """Take words from bytes that end between two words. Return whether any was new."""
        size_before = self._size
        if self.is_full or block.isascii():
            return False
        for word in block.translate(_TO_SPACES).split():
            if not word.isascii() and (word := word[:_SAMPLE_BYTES]) not in self._words:
                self._words[word] = None
                self._size += len(word)
                if self._size >= _SAMPLE_BYTES:
                    break
        return self._size > size_before

    def judge(self) -> Verdict:
        words = list(self._words)
        joined = b" ".join(words)
        if not words or _is_mostly_utf8(joined) or _UTF8_RUN.search(joined):
            return Verdict()
        scores = _scores(words, (*_CHOSEN, *_SUGGESTED))
        readings = sorted(_readings(words), key=lambda each: -scores[each.code_page])
        chosen = _western(words, readings) or _clear_winner(words, readings, scores)
        if chosen:
            return Verdict() if holds_utf8(joined, chosen) else Verdict(chosen)
        if _SECOND_BYTE_BACKSLASH.search(joined):
            readings.sort(key=lambda each: each.code_page != "cp932")
        return Verdict(likely=_examples(readings[:_MOST_SUGGESTED]))


def _count_not_ascii(data: bytes) -> int:
    return len(data.translate(None, _ASCII))


def _is_mostly_utf8(data: bytes) -> bool:
    """Whether at least two thirds of the bytes outside ASCII are in valid UTF-8 characters."""
    valid = data.decode(errors="ignore").encode()
    return 3 * _count_not_ascii(valid) >= 2 * _count_not_ascii(data)


def holds_utf8(data: bytes, code_page: str) -> bool:
    """Whether text that is taken to be in a code page has UTF-8 mixed in."""
    if data.isascii():
        return False
    return bool(_UTF8_RUN.search(data) or (code_page in _LATIN and _UTF8_LATIN.search(data)))


def _readings(words: list[bytes]) -> list[_Reading]:
    """Return each different way to read the words in which few of them are odd."""
    joined = b" ".join(words)
    seen = set()
    readings = []
    for code_page in (*_CHOSEN, *_SUGGESTED):
        decoder = codecs.getincrementaldecoder(code_page)()
        try:
            # A very long last word may have been cut inside a character.
            text = decoder.decode(joined, final=len(words[-1]) < _SAMPLE_BYTES)
        except UnicodeDecodeError:
            continue
        if text not in seen:
            seen.add(text)
            decoded = text.split(" ")
            odd_words = sum(map(is_odd, decoded))
            if odd_words <= _ODD_SHARE * len(words):
                readings.append(_Reading(code_page, decoded, odd_words))
    return readings


def _western(words: list[bytes], readings: list[_Reading]) -> str | None:
    """Choose cp1252 if the words are spelled as in its languages, and no rival clearly beats it.

    It needs no margin, because a few names from several languages give no code page a high score.
    """
    western = next((each for each in readings if each.code_page == WESTERN), None)
    if western is None or not any(map(is_evidence_of_western, western.words)):
        return None
    foreign = sum(not is_western(word) for word in western.words)
    if foreign > _FOREIGN_SHARE * len(words):
        return None
    for rival in readings:
        if rival is western:
            continue
        disputed = _disputed(western, rival)
        foreign = sum(not is_western(western.words[place]) for place in disputed)
        # Foreign spellings must be outnumbered by Western ones that the rival would spoil.
        if 3 * foreign >= len(disputed):
            return None
        has_evidence = any(is_evidence_of_western(western.words[place]) for place in disputed)
        needs_score = rival.code_page in _LATIN and not has_evidence
        if needs_score and not _beats(words, western, rival, margin=1):
            return None
        if _beats(words, rival, western) and len(disputed) >= _FEWEST_TO_OVERRULE:
            return None
    return WESTERN


def _clear_winner(
    words: list[bytes], readings: list[_Reading], scores: dict[str, float]
) -> str | None:
    best = next((each for each in readings if each.code_page in _CHOSEN), None)
    if best is None or not is_typical("".join(best.words), best.code_page):
        return None
    if best.code_page not in _EAST_ASIAN and _MARGIN * scores[best.code_page] < max(
        scores.values()
    ):
        return None  # The true code page may have been passed over for its odd words.
    if best.code_page in _LATIN and any(map(_is_all_western, readings)):
        return None
    size = _count_not_ascii(b"".join(words))
    if size < _FEWEST_BYTES_FOR.get(best.code_page, _FEWEST_BYTES):
        return None
    margin = _MARGIN + _MARGIN_FOR_FEW / size
    for rival in readings:
        if rival is best:
            continue
        is_unlikely = rival.odd_words > best.odd_words or rival.code_page in _NEAR_TWINS
        if not _beats(words, best, rival, 1 if is_unlikely else margin):
            return None
    return best.code_page


def _is_all_western(reading: _Reading) -> bool:
    return reading.code_page == WESTERN and all(map(is_western, reading.words))


def _disputed(first: _Reading, second: _Reading) -> list[int]:
    """Return the places of the words that two code pages read differently."""
    pairs = zip(first.words, second.words, strict=True)
    return [place for place, (one, other) in enumerate(pairs) if one != other]


def _beats(words: list[bytes], first: _Reading, second: _Reading, margin: float = _MARGIN) -> bool:
    disputed = [words[place] for place in _disputed(first, second)]
    scores = _scores(disputed, (first.code_page, second.code_page))
    return scores[first.code_page] > margin * scores[second.code_page]


def _scores(words: list[bytes], code_pages: Sequence[str]) -> dict[str, float]:
    """Score each code page. chardet knows prose, so capitals are also tried as small letters."""
    data = b" " + b" ".join(words) + b" "
    scores = _confidences(data, code_pages)
    for code_page in set(code_pages) - set(_LATIN):
        text = data.decode(code_page, "replace")
        if "\ufffd" not in text and (usual := usual_form(text)):
            # A code page with no rival would be given full confidence.
            rescored = _confidences(usual.encode(code_page, "ignore"), [code_page, "cp850"])
            scores[code_page] = max(scores[code_page], rescored[code_page])
    return scores


def _confidences(data: bytes, code_pages: Sequence[str]) -> dict[str, float]:
    """Return chardet's confidence in each code page, which is 0 for one that it rules out."""
    import chardet

    names = {_CHARDET_NAMES.get(each, each): each for each in code_pages}
    results = chardet.detect_all(
        data,
        ignore_threshold=True,
        compat_names=False,
        include_encodings=names,
        no_match_encoding=next(iter(names)),
    )
    # A result without a language is chardet's fallback, not a match.
    found = {each["encoding"]: each["confidence"] for each in results if each["language"]}
    return {code_page: found.get(name, 0.0) for name, code_page in names.items()}


def _examples(readings: list[_Reading]) -> tuple[tuple[str, str], ...]:
    """Show in each code page the word on which they differ most."""
    if not readings:
        return ()
    versions = zip(*(each.words for each in readings), strict=True)
    shown = max(versions, key=lambda words: len({word[:_LONGEST_EXAMPLE] for word in words}))
    return tuple(
        (reading.code_page, word[:_LONGEST_EXAMPLE])
        for reading, word in zip(readings, shown, strict=True)
    )
