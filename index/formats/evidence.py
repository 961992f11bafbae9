"""Gathering evidence on a file's code page as its chunks are read."""

import codecs
import re
from collections.abc import Iterator

from nearsift.index.formats.code_pages import Sample, Verdict, holds_utf8

#: How far past the first byte that is not UTF-8 evidence is sought. This much is held in memory.
_LOOK_AHEAD_BYTES = 2**24
#: A file with fewer bad bytes, or with fewer bad lines among good ones, may be only damaged.
_FEWEST_BAD_BYTES = 12
_FEWEST_BAD_LINES = 6
_LONGEST_WORD = 2**16
#: Every byte that can be part of a word or of a longer character.
_IN_WORDS = bytes([*range(0x30, 0x3A), *range(0x40, 0x100)])
#: In cp932 a character's second byte may be a backslash, which breaks the syntax of JSON.
_JSON_WITH_FALSE_ESCAPE = re.compile(rb"\s*+[\[{].*?[\x81-\xfc]\\", re.DOTALL)


def is_utf8(chunk: bytes) -> bool:
    """Whether a chunk is valid UTF-8, with at least one whole character outside ASCII."""
    try:
        return not codecs.getincrementaldecoder("utf-8")().decode(chunk).isascii()
    except UnicodeDecodeError:
        return False


class Evidence:
    """Reads ahead in a file, from its first chunk that is not ASCII, to reach a verdict."""

    def __init__(self, chunks: Iterator[bytes]) -> None:
        self._sample = Sample()
        self._unfinished_word = b""
        #: The chunks that were read ahead.
        self.chunks: list[bytes] = []
        for chunk in chunks:
            self.chunks.append(chunk)
            self._sample.add(self._whole_words(chunk))
            if self._sample.is_full or sum(map(len, self.chunks)) >= _LOOK_AHEAD_BYTES:
                break
        else:
            self._sample.add(self._whole_words(b""))
        self.verdict = self._judge()

    def first_bad_line(self) -> int:
        """Return how many lines of `chunks` come before the first that is not ASCII."""
        lines = b"".join(self.chunks).splitlines()
        return next(number for number, line in enumerate(lines) if not line.isascii())

    def concerns_whole_file(self) -> bool:
        """Whether too much is not UTF-8 to be a few damaged records."""
        data = b"".join(self.chunks)
        if "cp932" in dict(self.verdict.likely) and _JSON_WITH_FALSE_ESCAPE.match(data):
            return True
        if len(data) - len(data.decode(errors="ignore").encode()) < _FEWEST_BAD_BYTES:
            return False
        lines = data.splitlines()
        bad_lines = sum(not line.isascii() and not is_utf8(line) for line in lines)
        return bad_lines >= _FEWEST_BAD_LINES or 2 * bad_lines > len(lines)

    def is_borne_out(self, chunk: bytes, code_page: str) -> bool:
        """Whether a chunk after those read ahead agrees with the verdict. The last one is empty."""
        block = self._whole_words(chunk)
        if holds_utf8(block, code_page):
            return False
        if not self._sample.add(block):
            return True
        return self._sample.judge().code_page == code_page

    def _judge(self) -> Verdict:
        data = b"".join(self.chunks)
        if _is_cut_short(data):
            return Verdict()
        verdict = self._sample.judge()
        if verdict.code_page and holds_utf8(data, verdict.code_page):
            return Verdict()
        return verdict

    def _whole_words(self, chunk: bytes) -> bytes:
        """Return the chunk up to its last whole word, and keep the rest for the next."""
        block = self._unfinished_word + chunk
        end = len(block.rstrip(_IN_WORDS))
        if not chunk or len(block) - end > _LONGEST_WORD:
            end = len(block)
        self._unfinished_word = block[end:]
        return block[:end]


def _is_cut_short(data: bytes) -> bool:
    """Whether the data is UTF-8, except perhaps for an unfinished last character."""
    try:
        codecs.getincrementaldecoder("utf-8")().decode(data)
    except UnicodeDecodeError:
        return False
    return True
