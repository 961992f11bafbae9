"""A file's text as UTF-8, in chunks or lines, whatever it was saved as."""

import codecs
import io
import json
import re
import unicodedata
from collections.abc import Generator, Iterable, Iterator
from functools import cached_property
from itertools import chain, islice
from typing import IO, Self

from nearsift.index.formats.compression import CHUNK_BYTES, unpack
from nearsift.index.formats.evidence import Evidence, is_utf8
from nearsift.index.formats.options import Options
from nearsift.index.formats.problems import OptionsInDoubt, fatal, not_utf8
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


class UnknownEncodingError(InvalidDocumentError):
    """The file as a whole is not UTF-8, and its code page cannot be told for sure."""

    @classmethod
    def at(cls, line: int, message: str) -> Self:
        return cls(f"line {line}: {message}", [{"line": line, "message": message}])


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
        #: Sentences on what the records lack that the file has, for a conversion to report.
        self.losses: set[str] = set()
        self._rest: Iterator[bytes] = unpack(
            stream, options.most_bytes if options.over_http else None
        )
        #: The first chunk, decompressed but still in the file's own encoding.
        self.first_raw_chunk = next(self._rest, b"")
        #: Whether the first chunk is full, so that more may follow it.
        self.is_long = len(self.first_raw_chunk) == CHUNK_BYTES
        #: It changes from UTF-8 to a code page when the reading comes to the evidence for one.
        self.encoding = self._encoding()
        self._decoded = self._decode()
        #: The number of the last line from `text_lines` that was not UTF-8.
        self.last_bad_line = 0
        #: How far `lines` has come, or 0 if it is not in use. It saves counting lines twice.
        self._next_line = 0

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
        if _has_many_controls(self.first_chunk) and self.options.encoding is None:
            raise NotTextError(
                "the file does not look like text; if it is, name its encoding, such as "
                + self.options.format_option("encoding", "utf-16-le")
            )

    def raw_chunks(self) -> Iterator[bytes]:
        return chain([self.first_raw_chunk], self._rest)

    def keep_raw_bytes(self) -> bytearray:
        """Return a buffer that gets the undecoded bytes as they are read. The caller empties it.

        Call this before anything is decoded, which includes `first_chunk`.
        """
        kept = bytearray(self.first_raw_chunk)

        def keep(chunk: bytes) -> bytes:
            kept.extend(chunk)
            return chunk

        self._rest = map(keep, self._rest)
        return kept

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
            self._next_line = number
            self.check_record(len(pending), number)
        yield from split(bytes(pending))

    def check_record(self, size: int, line: int) -> None:
        """Refuse too long a record in a local file. An upload is limited as a whole instead."""
        if size > self.options.most_bytes and not self.options.over_http:
            raise fatal(line, f"the record is longer than {self.options.most_bytes} bytes")

    def _decode(self) -> Generator[bytes, None, None]:
        if not self.encoding.startswith("utf-8"):
            yield from self._transcode(self.raw_chunks(), line=1)
        elif self.encoding == "utf-8" and self.options.encoding is None and not self._is_binary():
            yield from self._decode_unnamed()
        else:
            # Bad bytes are left in, so that each spoils only its own record.
            yield self.first_raw_chunk.removeprefix(codecs.BOM_UTF8)
            yield from self._rest

    def _is_binary(self) -> bool:
        start = self.first_raw_chunk
        return _has_many_controls(start) or any(
            re.match(each, start) for each in _BINARY_SIGNATURES
        )

    def _decode_unnamed(self) -> Iterator[bytes]:
        """Pass ASCII on, which all code pages share. What comes next decides the encoding."""
        line = 1
        for chunk in self.raw_chunks():
            if not chunk.isascii():
                break
            yield chunk
            line = self._next_line or line + chunk.count(b"\n")
        else:
            return
        if is_utf8(chunk):
            yield chunk
            yield from self._rest
        else:
            yield from self._decode_by_evidence(chunk, line)

    def _decode_by_evidence(self, chunk: bytes, line: int) -> Iterator[bytes]:
        """Decode the rest of the file, from a chunk that is not UTF-8 and starts at `line`."""
        evidence = Evidence(chain([chunk], self._rest))
        # What was read ahead is put back, so that `raw_chunks` still gives the whole file.
        self._rest = chain(evidence.chunks[1:], self._rest)
        chunks = chain([chunk], self._rest)
        code_page, likely = evidence.verdict
        if code_page is None:
            self.options = OptionsInDoubt(**vars(self.options), likely=likely)
            if likely and evidence.concerns_whole_file():
                line += evidence.first_bad_line()
                raise UnknownEncodingError.at(line, not_utf8(self.options))
            # Bad bytes are left in, so that each spoils only its own record.
            yield from chunks
            return
        self.encoding = code_page
        self.remarks.append(f"The text was read as {code_page}.")
        yield from self._transcode(self._borne_out(evidence, chunks, line), line)

    def _borne_out(self, evidence: Evidence, chunks: Iterator[bytes], line: int) -> Iterator[bytes]:
        """Pass the chunks on, unless one that was not read ahead puts the code page in doubt."""
        for chunk in islice(chunks, len(evidence.chunks)):
            yield chunk
            line += chunk.count(b"\n")
        for chunk in chain(chunks, [b""]):
            if not evidence.is_borne_out(chunk, self.encoding):
                raise self._not_as_guessed(line)
            if chunk:
                yield chunk
                line += chunk.count(b"\n")

    def _not_as_guessed(self, line: int) -> UnknownEncodingError:
        option = self.options.format_option("encoding", self.encoding)
        return UnknownEncodingError.at(
            line,
            f"the text began like {self.encoding}, but from about here it does not go on so: "
            f"convert the file to UTF-8, or name its encoding, such as {option}",
        )

    def _transcode(self, chunks: Iterator[bytes], line: int) -> Iterator[bytes]:
        """Convert chunks, of which the first starts at `line`, from `encoding` to UTF-8."""
        encoding = self.encoding
        decoder = codecs.getincrementaldecoder(encoding)()
        try:
            for chunk in chain(chunks, [b""]):
                decoded = decoder.decode(chunk, final=not chunk).encode()
                yield decoded
                line += decoded.count(b"\n")
        except UnicodeError as error:
            if isinstance(error, UnicodeDecodeError):
                line += error.object[: error.start].decode(encoding, "replace").count("\n")
            if self.options.encoding is None and not encoding.startswith("utf-"):
                raise self._not_as_guessed(line) from None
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


def _has_many_controls(chunk: bytes) -> bool:
    sample = chunk[:_SAMPLE_BYTES]
    return len(_CONTROL.findall(sample)) > 3 + len(sample) // 20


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
