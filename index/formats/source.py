"""A file's text as UTF-8, in chunks or lines, whatever it was saved as."""

import codecs
import io
import json
import re
import unicodedata
from collections.abc import Generator, Iterable, Iterator
from functools import cached_property
from itertools import chain
from typing import IO

from nearsift.index.formats.compression import CHUNK_BYTES, unpack
from nearsift.index.formats.options import Options
from nearsift.index.formats.problems import fatal
from nearsift.index.model.errors import Detail, InvalidBodyError, InvalidDocumentError

_SAMPLE_BYTES = 4096
_CONTROL = re.compile(rb"[\x00-\x08\x0e-\x1a\x1c-\x1f]")
_BINARY_SIGNATURES = {
    rb"PK\x03\x04": "a zip archive or an Office document: unpack it, or save it as CSV or text",
    rb"\xd0\xcf\x11\xe0\xa1": "an Office document: save it as CSV or text",
    rb"%PDF-\d": "a PDF: extract its text",
    rb"\x1f\x8b|BZh\d1AY&SY|\xfd7zXZ|\x28\xb5\x2f\xfd": "compressed twice: unpack it",
    rb"\x04\x22\x4d\x18|7z\xbc\xaf|Rar!\x1a": "compressed with LZ4, 7-Zip or RAR: unpack it",
    rb"(?s:.{257})ustar(\x0000|  \x00)": "a tar archive: unpack it",
}


class NotTextError(InvalidDocumentError):
    pass


class Source:
    """A file that is decompressed and decoded as it is read.

    Its first chunk can be inspected at any time. The whole file can be read only once, through
    one of the methods that return an iterator.
    """

    def __init__(self, stream: IO[bytes], options: Options) -> None:
        self.stream = stream
        self.options = options
        #: Sentences on how the file is being read, so that the user can notice a wrong guess.
        self.remarks: list[str] = []
        self._rest = unpack(stream, options.most_bytes if options.over_http else None)
        #: The first chunk, decompressed but still in the file's own encoding.
        self.first_raw_chunk = next(self._rest, b"")
        #: Whether the first chunk is full, so that more may follow it.
        self.is_long = len(self.first_raw_chunk) == CHUNK_BYTES
        self.encoding = self._encoding()
        self._decoded = self._decode()
        #: The number of the last line from `text_lines` that was not UTF-8.
        self.last_bad_line = 0

    def close(self) -> None:
        """Let go of a file that was not read to its end, without waiting for garbage collection."""
        self._decoded.close()

    @cached_property
    def first_chunk(self) -> bytes:
        """The first chunk as UTF-8. The format and layout of the file are guessed from it."""
        return next(self._decoded, b"")

    @cached_property
    def sample(self) -> list[str]:
        """The whole lines of the first chunk, as `text_lines` gives them."""
        lines = self.first_chunk.splitlines(keepends=True)
        if self.is_long and len(lines) > 1:
            lines.pop()  # It may go on in the next chunk.
        return [_normalize_line(line.decode(errors="replace")) for line in lines]

    def check_is_text(self) -> None:
        for magic, kind in _BINARY_SIGNATURES.items():
            if re.match(magic, self.first_raw_chunk):
                raise NotTextError(f"the file is {kind}")
        sample = self.first_chunk[:_SAMPLE_BYTES]
        if self.options.encoding is None and len(_CONTROL.findall(sample)) > 3 + len(sample) // 20:
            raise NotTextError(
                "the file does not look like text; if it is, name its encoding, such as "
                + self.options.format_option("encoding", "utf-16-le")
            )

    def raw_chunks(self) -> Iterator[bytes]:
        return chain([self.first_raw_chunk], self._rest)

    def chunks(self) -> Iterator[bytes]:
        return chain([self.first_chunk], self._decoded)

    def text_lines(self) -> Iterator[str]:
        """Yield each line with its line ending, normalised to NFC.

        A line that is not UTF-8 is yielded with replacement characters, and sets `last_bad_line`.
        """
        for number, line in enumerate(self.lines(self.chunks(), split_at_cr=True), 1):
            try:
                yield _normalize_line(line.decode())
            except UnicodeDecodeError:
                self.last_bad_line = number
                yield line.decode(errors="replace")

    def lines(self, chunks: Iterable[bytes], split_at_cr: bool) -> Iterator[bytes]:
        """Yield each line with its line ending. With `split_at_cr`, a lone CR ends a line too."""

        def split(block: bytes) -> list[bytes]:
            return block.splitlines(keepends=True) if split_at_cr else io.BytesIO(block).readlines()

        pending = bytearray()
        number = 1
        for chunk in chunks:
            cut = chunk.rfind(b"\n") + 1
            if not cut and split_at_cr:
                # The last byte is left out, because a CR there may be half of a CRLF.
                cut = chunk.rfind(b"\r", 0, -1) + 1
            if cut:
                lines = split(b"".join([pending, memoryview(chunk)[:cut]]))
                yield from lines
                number += len(lines)
                pending.clear()
            pending += chunk[cut:]
            self.check_record(len(pending), number)
        yield from split(bytes(pending))

    def check_record(self, size: int, line: int) -> None:
        """Refuse too long a record in a local file. An upload is limited as a whole instead."""
        if size > self.options.most_bytes and not self.options.over_http:
            raise fatal(line, f"the record is longer than {self.options.most_bytes} bytes")

    def _decode(self) -> Generator[bytes, None, None]:
        encoding = self.encoding
        if encoding.startswith("utf-8"):
            # Bad bytes are left in, so that each spoils only its own record.
            yield self.first_raw_chunk.removeprefix(codecs.BOM_UTF8)
            yield from self._rest
            return
        decoder = codecs.getincrementaldecoder(encoding)()
        line = 1
        try:
            for chunk in chain(self.raw_chunks(), [b""]):
                decoded = decoder.decode(chunk, final=not chunk).encode()
                yield decoded
                line += decoded.count(b"\n")
        except UnicodeError as error:
            if isinstance(error, UnicodeDecodeError):
                line += error.object[: error.start].decode(encoding, "replace").count("\n")
            message = f"the text is not valid {encoding.upper()}: convert the file to UTF-8"
            details: list[Detail] = [{"line": line, "message": message}]
            raise InvalidBodyError(f"line {line}: {message}", details) from None

    def _encoding(self) -> str:
        """Choose the encoding. Evidence in the file wins over the `encoding` option.

        One option can then serve a mix of files: those that have a byte-order mark, or are plainly
        UTF-8, are still read correctly.
        """
        detected = json.detect_encoding(self.first_raw_chunk)
        named = self.options.encoding
        if detected in ("utf-8-sig", "utf-16", "utf-32"):
            return detected
        if detected != "utf-8" and not _is_text_in(self.first_raw_chunk[:_SAMPLE_BYTES], detected):
            detected = "utf-8"
        if named is None:
            return detected
        named = codecs.lookup(named).name
        if named.startswith("utf-") or self.first_raw_chunk.isascii():
            return detected if detected.startswith(named) else named
        try:
            codecs.getincrementaldecoder("utf-8")().decode(self.first_raw_chunk, not self.is_long)
        except UnicodeDecodeError:
            return named
        return "utf-8"


def _is_text_in(sample: bytes, encoding: str) -> bool:
    """Confirm a guess of UTF-16 or UTF-32 for a file with no byte-order mark.

    The guess rests only on zero bytes, and binary files have those too.
    """
    try:
        text = codecs.getincrementaldecoder(encoding)().decode(sample)
    except UnicodeDecodeError:
        return False
    return sample.count(0) > 1 and not _CONTROL.search(text.encode())


def _normalize_line(line: str) -> str:
    """Normalise to NFC, and drop a byte-order mark: files joined end to end have them inside."""
    return line if line.isascii() else unicodedata.normalize("NFC", line.removeprefix("\ufeff"))
