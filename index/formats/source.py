"""A file's text as UTF-8, in chunks or lines, whatever it was saved as."""

import codecs
import io
import json
import re
import unicodedata
from collections.abc import Iterable, Iterator
from functools import cached_property
from itertools import chain
from typing import IO

from nearsift.index.formats.compression import CHUNK_BYTES, unpack
from nearsift.index.formats.options import Options
from nearsift.index.formats.problems import fatal
from nearsift.index.model.errors import Detail, InvalidBodyError, InvalidDocumentError

_SAMPLE_BYTES = 4096
_CONTROL = re.compile(rb"[\x00-\x08\x0e-\x1a\x1c-\x1f]")
_OTHER_KINDS = {
    rb"PK\x03\x04": "a zip archive or an Office document: unpack it, or save it as CSV or text",
    rb"\xd0\xcf\x11\xe0\xa1": "an Office document: save it as CSV or text",
    rb"%PDF-\d": "a PDF: extract its text",
    rb"BZh\d1AY&SY|\xfd7zXZ|\x28\xb5\x2f\xfd": "compressed, but not with gzip: unpack it",
    rb"(?s:.{257})ustar(\x0000|  \x00)": "a tar archive: unpack it",
}


class NotTextError(InvalidDocumentError):
    pass


class Source:
    """It can be read once, by one of the methods that return an iterator."""

    def __init__(self, stream: IO[bytes], options: Options) -> None:
        self.stream = stream
        self.options = options
        self._rest = unpack(stream, options.most_bytes if options.over_http else None)
        #: The first chunk, not yet decoded.
        self.start = next(self._rest, b"")
        self.is_long = len(self.start) == CHUNK_BYTES
        self.encoding = self._encoding()
        self._decoded = self._decode()
        #: The number of the last line from `text_lines` that was not UTF-8.
        self.last_bad_line = 0

    @cached_property
    def head(self) -> bytes:
        """The first chunk, which tells the layout of the rest."""
        return next(self._decoded, b"")

    @cached_property
    def sample(self) -> list[str]:
        """The whole lines of the head, as `text_lines` gives them."""
        lines = self.head.splitlines(keepends=True)
        whole = (lines[:-1] or lines) if self.is_long else lines
        return [_tidy(line.decode(errors="replace")) for line in whole]

    def check_is_text(self) -> None:
        for magic, kind in _OTHER_KINDS.items():
            if re.match(magic, self.start):
                raise NotTextError(f"the file is {kind}")
        sample = self.head[:_SAMPLE_BYTES]
        if self.options.encoding is None and len(_CONTROL.findall(sample)) > 3 + len(sample) // 20:
            raise NotTextError(
                "the file does not look like text; if it is, name its encoding, such as "
                + self.options.spell("encoding", "utf-16-le")
            )

    def raw_chunks(self) -> Iterator[bytes]:
        return chain([self.start], self._rest)

    def chunks(self) -> Iterator[bytes]:
        return chain([self.head], self._decoded)

    def text_lines(self) -> Iterator[str]:
        """Lines with their ends, with accents composed. See `last_bad_line`."""
        for number, line in enumerate(self.lines(self.chunks(), lone_cr_ends=True), 1):
            try:
                yield _tidy(line.decode())
            except UnicodeDecodeError:
                self.last_bad_line = number
                yield line.decode(errors="replace")

    def lines(self, chunks: Iterable[bytes], lone_cr_ends: bool) -> Iterator[bytes]:
        def split(block: bytes) -> list[bytes]:
            return (
                block.splitlines(keepends=True) if lone_cr_ends else io.BytesIO(block).readlines()
            )

        pending = bytearray()
        number = 1
        for chunk in chunks:
            # A CR that ends a chunk may be half of a CRLF.
            cut = chunk.rfind(b"\n") + 1 or (chunk.rfind(b"\r", 0, -1) + 1 if lone_cr_ends else 0)
            if cut:
                yield from (lines := split(b"".join([pending, memoryview(chunk)[:cut]])))
                number += len(lines)
                pending.clear()
            pending += chunk[cut:]
            self.check_record(len(pending), number)
        yield from split(bytes(pending))

    def check_record(self, size: int, line: int) -> None:
        """An upload is bounded as a whole, and a file of any size by this."""
        if size > self.options.most_bytes and not self.options.over_http:
            raise fatal(line, f"the record is longer than {self.options.most_bytes} bytes")

    def _decode(self) -> Iterator[bytes]:
        encoding = self.encoding
        if encoding.startswith("utf-8"):
            # Bad bytes are left in, so that each spoils only its own record.
            yield self.start.removeprefix(codecs.BOM_UTF8)
            yield from self._rest
            return
        decoder = codecs.getincrementaldecoder(encoding)()
        line = 1
        try:
            for chunk in chain(self.raw_chunks(), [b""]):
                yield (decoded := decoder.decode(chunk, final=not chunk).encode())
                line += decoded.count(b"\n")
        except UnicodeError as error:
            if isinstance(error, UnicodeDecodeError):
                line += error.object[: error.start].decode(encoding, "replace").count("\n")
            message = f"the text is not valid {encoding.upper()}: convert the file to UTF-8"
            details: list[Detail] = [{"line": line, "message": message}]
            raise InvalidBodyError(f"line {line}: {message}", details) from None

    def _encoding(self) -> str:
        """What the file itself shows comes first, so one option can serve a mix of files."""
        shown = json.detect_encoding(self.start)
        named = self.options.encoding
        if shown in ("utf-8-sig", "utf-16", "utf-32"):
            return shown
        if shown != "utf-8" and not _is_wide_text(self.start[:_SAMPLE_BYTES], shown):
            shown = "utf-8"
        if named is None:
            return shown
        named = codecs.lookup(named).name
        if named.startswith("utf-") or self.start.isascii():
            return shown if shown.startswith(named) else named
        try:
            codecs.getincrementaldecoder("utf-8")().decode(self.start, not self.is_long)
        except UnicodeDecodeError:
            return named
        return "utf-8"


def _is_wide_text(sample: bytes, encoding: str) -> bool:
    """Without a mark, only zero bytes suggest UTF-16 or UTF-32, and binary files have those too."""
    try:
        text = codecs.getincrementaldecoder(encoding)().decode(sample)
    except UnicodeDecodeError:
        return False
    return sample.count(0) > 1 and not _CONTROL.search(text.encode())


def _tidy(line: str) -> str:
    """Files joined end to end have byte-order marks inside."""
    return line if line.isascii() else unicodedata.normalize("NFC", line.removeprefix("\ufeff"))
