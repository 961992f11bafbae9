"""How often a code page is found, asked about or mistaken, on the system's translated messages."""

import functools
import gettext
import random
import unicodedata
import zlib
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from benchmarks.report import Report
from nearsift.index.formats.code_pages import Sample

LOCALES = Path("/usr/share/locale")
_WESTERN = "de fr es pt it sv da nb fi nl ca"
LANGUAGES = {
    "cp1252": _WESTERN,
    "cp1251": "ru uk bg sr be",
    "cp932": "ja",
    "cp1250": "pl cs sk hu hr sl ro",
    "iso8859-2": "pl cs hu",
    "cp1254": "tr",
    "cp1257": "lt lv et",
    "cp1253": "el",
    "cp1255": "he",
    "cp1256": "ar",
    "cp874": "th",
    "koi8-r": "ru",
    "cp866": "ru",
    "mac-cyrillic": "ru",
    "mac-roman": _WESTERN,
    "cp850": _WESTERN,
    "euc_jp": "ja",
    "gbk": "zh_CN",
    "big5": "zh_TW",
    "euc_kr": "ko",
}


class Kind(NamedTuple):
    """A kind of sample. One of no characters is three names, of places or languages."""

    characters: int
    in_capitals: bool = False


KINDS = {
    "3 names": Kind(0),
    "30 characters": Kind(30),
    "200 characters": Kind(200),
    "200 in capitals": Kind(200, in_capitals=True),
    "2,000 characters": Kind(2000),
}
SAMPLES = 100
_CATALOGUES = 12
#: Python writes a syllable that EUC-KR lacks as this and three letters. Real files use cp949.
_SPELLED_OUT_SYLLABLE = b"\xa4\xd4"


def run(report: Report) -> None:
    import chardet
    import charset_normalizer

    report.heading("Code pages: right / asked / wrong, in percent")
    rows = []
    totals: dict[str, Counter[str]] = {}
    for code_page in LANGUAGES:
        row = [code_page]
        for kind in KINDS.values():
            outcomes: Counter[str] = Counter()
            for number, text in enumerate(samples(code_page, kind, held_out=True)):
                data = text.encode(code_page)
                guesses = {"nearsift": guess(data)}
                outcomes[outcome(data, text, guesses["nearsift"])] += 1
                if number % 5:
                    continue
                best = charset_normalizer.from_bytes(data).best()
                guesses["chardet"] = chardet.detect(data, prefer_superset=True)["encoding"]
                guesses["charset-normalizer"] = best.encoding if best else None
                for name, guessed in guesses.items():
                    totals.setdefault(name, Counter())[outcome(data, text, guessed)] += 1
            row.append(_shares(outcomes))
        rows.append(row)
    report.table(["Code page", *KINDS], rows)
    report.table(
        ["On every fifth sample", "Samples", "Right / asked / wrong"],
        [(name, f"{each.total():,}", _shares(each, 1)) for name, each in totals.items()],
    )


def guess(data: bytes) -> str | None:
    sample = Sample()
    sample.add(data)
    return sample.judge().code_page


def outcome(data: bytes, text: str, guessed: str | None) -> str:
    """A guess is right if it gives back the very text, whatever the code page is called."""
    if guessed is None:
        return "asked"
    return "right" if data.decode(guessed, "replace") == text else "wrong"


def samples(code_page: str, kind: Kind, held_out: bool, count: int = SAMPLES) -> Iterator[str]:
    """Yield texts that are not all ASCII, in each of the code page's languages in turn."""
    length = kind.characters
    chance = random.Random(f"{code_page} {kind} {held_out}")
    pools = [
        pool
        for language in LANGUAGES[code_page].split()
        if (pool := _pool(language, code_page, not length, held_out))
    ]
    for number in range(count if pools else 0):
        pool = pools[number % len(pools)]
        lines = chance.choices(pool, k=1 if length else 3)
        while sum(map(len, lines)) < length:
            lines.append(chance.choice(pool))
        text = "\n".join(lines)
        if kind.in_capitals:
            text = text.upper().encode(code_page, "ignore").decode(code_page)
        cut = text[:length]
        yield (text if cut.isascii() else cut) + "\n"


@functools.cache
def _pool(language: str, code_page: str, names: bool, held_out: bool) -> list[str]:
    """A checksum of each message puts it in the half for tuning, or the half that is held out."""
    return [
        message
        for message in _messages(language, names)
        if zlib.crc32(message.encode()) % 2 == held_out
        and message.encode(code_page, "replace").decode(code_page) == message
        and not (code_page == "euc_kr" and _SPELLED_OUT_SYLLABLE in message.encode(code_page))
    ]


@functools.cache
def _messages(language: str, names: bool) -> list[str]:
    paths = sorted((LOCALES / language / "LC_MESSAGES").glob("*.mo"))
    paths = [path for path in paths if path.name.startswith("iso_") == names]
    found = {message for path in paths[:_CATALOGUES] for message in _translations(path)}
    return sorted(found)


def _translations(path: Path) -> Iterator[str]:
    try:
        with path.open("rb") as file:
            catalogue = gettext.GNUTranslations(file)
    except (OSError, ValueError, IndexError):
        return  # Python cannot read the header of every catalogue.
    for key, message in vars(catalogue)["_catalog"].items():
        if key and not message.isascii():
            yield unicodedata.normalize("NFC", " ".join(message.split()))


def _shares(outcomes: Counter[str], digits: int = 0) -> str:
    if not outcomes:
        return "no text installed"
    kinds = ("right", "asked", "wrong")
    return " / ".join(f"{100 * outcomes[kind] / outcomes.total():.{digits}f}" for kind in kinds)
