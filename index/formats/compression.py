"""Reading and writing gzip, zstd, xz and bz2.

Compressed input is recognised by its first bytes. Output is compressed as its name says.
"""

import io
import re
import sys
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import IO, Any, NamedTuple

from nearsift.index.model.errors import BodyTooLargeError, InvalidBodyError

CHUNK_BYTES = 2**20

#: A decompressor copies its unused input at the end of each frame, so it is fed little at a time.
_FEED_BYTES = 2**14
# A decompressor keeps a window of its recent output, of a size that the data asks for.
#: Enough for `zstd --long=31`, and for the largest dictionary of `xz`.
_MOST_WINDOW_BYTES = 2**31
#: Enough for `zstd --long`, `zstd --ultra -22` and `xz -9`.
_MOST_UPLOAD_WINDOW_BYTES = 2**27
#: What liblzma needs besides the window.
_XZ_OVERHEAD_BYTES = 2**20


class Codec(NamedTuple):
    name: str
    suffixes: tuple[str, ...]
    #: A pattern for its first bytes.
    signature: bytes
    #: It expands data by at most this factor.
    growth: int


GZIP = Codec("gzip", (".gz",), rb"\x1f\x8b", 1032)
#: The second signature is that of a skippable frame, with which `pzstd` starts a file.
ZSTD = Codec("zstd", (".zst", ".zstd"), rb"\x28\xb5\x2f\xfd|[\x50-\x5f]\x2a\x4d\x18", 2**15)
XZ = Codec("xz", (".xz",), rb"\xfd7zXZ\x00", 2**14)
#: A text may start with "BZh", so the mark of the first block, or of the end, must follow.
BZ2 = Codec("bz2", (".bz2",), rb"BZh[1-9](?:1AY&SY|\x17rE8P\x90)", 2**22)

_CODECS = (GZIP, ZSTD, XZ, BZ2)
_SIGNATURES = re.compile(b"|".join(b"(%b)" % codec.signature for codec in _CODECS))


def codec_of(start: bytes) -> Codec | None:
    """Return the codec of data that begins with `start`, which needs ten bytes of it."""
    found = _SIGNATURES.match(start)
    return _CODECS[found.lastindex - 1] if found and found.lastindex else None


def is_compressed(start: bytes) -> bool:
    return codec_of(start) is not None


def without_suffix(name: str) -> str:
    """Return a file's name without the suffix of its compression, if it has one."""
    return name.rpartition(".")[0] if _codec_named(name) else name


@contextmanager
def compressing(file: IO[bytes], name: str) -> Iterator[IO[bytes]]:
    """Yield a stream that writes to `file`, compressed as `name` says. The file is left open."""
    codec = _codec_named(name)
    if codec is None:
        yield file
        return
    with io.BufferedWriter(_compressor(codec, file), CHUNK_BYTES) as stream:
        yield stream


def unpack(stream: IO[bytes], limit: int | None) -> Iterator[bytes]:
    """Yield chunks of CHUNK_BYTES, of which the last may be shorter, up to `limit` bytes in all.

    Only an upload has a limit. It is also allowed a smaller window than a local file.
    """
    chunk = stream.read(CHUNK_BYTES)
    read: Callable[[int], bytes] = stream.read
    if codec := codec_of(chunk):
        window = _MOST_WINDOW_BYTES if limit is None else _MOST_UPLOAD_WINDOW_BYTES
        read = _Decompressed(codec, _PrefixedStream(chunk, stream), window).read
        chunk = read(CHUNK_BYTES)
    total = 0
    while chunk:
        total += len(chunk)
        check_size(total, limit)
        yield chunk
        chunk = read(CHUNK_BYTES)


def check_size(size: int, limit: int | None) -> None:
    if limit is not None and size > limit:
        raise BodyTooLargeError(
            f"the body is over the limit of {limit} bytes, after decompression: send it in parts"
        )


class _PrefixedStream:
    """A stream with its first bytes put back, since a pipe cannot seek."""

    def __init__(self, start: bytes, rest: IO[bytes]) -> None:
        self._start = io.BytesIO(start)
        self._rest = rest

    def read(self, size: int) -> bytes:
        return self._start.read(size) or self._rest.read(size)


class _Decompressed:
    """The content of compressed frames that follow one another.

    The standard library's readers of xz and bz2 take a damaged frame after the first for the end
    of the file, and would lose the rest without a word.
    """

    def __init__(self, codec: Codec, stream: _PrefixedStream, window: int) -> None:
        self._codec = codec
        self._stream = stream
        self._window = window
        self._new_frame, self._fault = _decompressor(codec, window)
        #: The decompressor of the current frame, or None between frames.
        self._frame: Any = None
        self._unused = b""

    def read(self, size: int) -> bytes:
        """Return `size` bytes, or fewer at the end."""
        content = bytearray()
        while len(content) < size and (self._frame is not None or self._start_frame()):
            content += self._read_from_frame(size - len(content))
        return bytes(content)

    def _next_input(self) -> bytes:
        data = self._unused or self._stream.read(_FEED_BYTES)
        self._unused = b""
        return data

    def _start_frame(self) -> bool:
        """Say whether there is another frame. Zero bytes before it are padding."""
        while data := self._next_input():
            self._unused = data.lstrip(b"\0")
            if self._unused:
                self._frame = self._new_frame()
                return True
        return False

    def _read_from_frame(self, size: int) -> bytes:
        frame = self._frame
        needs_input = frame.needs_input
        data = self._next_input() if needs_input else b""
        try:
            content: bytes = frame.decompress(data, size)
        except (self._fault, MemoryError) as error:
            raise InvalidBodyError(self._explain(error)) from None
        if frame.eof:
            self._unused = frame.unused_data
            self._frame = None
        elif needs_input and not data and not content:
            raise InvalidBodyError(f"the {self._codec.name} data is damaged: it ends too soon")
        return content

    def _explain(self, error: Exception) -> str:
        name = self._codec.name
        if isinstance(error, MemoryError) or "allocat" in str(error).lower():
            return f"there is not enough memory to decompress the {name} data"
        if "memory" in str(error).lower():
            return (
                f"the {name} data needs a window of over {self._window // 2**20} MiB: "
                "compress it again with the default settings"
            )
        if "dictionary" in str(error).lower():
            return f"the {name} data needs the dictionary that it was made with: unpack it first"
        return f"the {name} data is damaged: it has wrong bytes, or other data after its end"


class _GzipMember:
    """Gives zlib's decompressor the interface that those of the other codecs have."""

    def __init__(self) -> None:
        self._zlib = zlib.decompressobj(wbits=31)
        self.needs_input = True
        self.eof = False
        self.unused_data = b""

    def decompress(self, data: bytes, size: int) -> bytes:
        content = self._zlib.decompress(self._zlib.unconsumed_tail + data, size)
        self.needs_input = not self._zlib.unconsumed_tail
        self.eof = self._zlib.eof
        self.unused_data = self._zlib.unused_data
        return content


def _codec_named(name: str) -> Codec | None:
    return next((codec for codec in _CODECS if name.lower().endswith(codec.suffixes)), None)


def _decompressor(codec: Codec, window: int) -> tuple[Callable[[], Any], type[Exception]]:
    """Return a function that makes the decompressor of one frame, and the error that it raises."""
    if codec is GZIP:
        return _GzipMember, zlib.error
    if codec is XZ:
        import lzma

        memory = window + _XZ_OVERHEAD_BYTES
        return lambda: lzma.LZMADecompressor(lzma.FORMAT_XZ, memory), lzma.LZMAError
    if codec is BZ2:
        import bz2

        return bz2.BZ2Decompressor, OSError
    zstd = _import_zstd()
    options = {zstd.DecompressionParameter.window_log_max: window.bit_length() - 1}
    return lambda: zstd.ZstdDecompressor(options=options), zstd.ZstdError


def _compressor(codec: Codec, file: IO[bytes]) -> Any:
    """Return a writer with the level and the checksum that the codec's own command uses."""
    if codec is GZIP:
        import gzip

        return gzip.GzipFile("", "wb", 6, file, mtime=0)
    if codec is XZ:
        import lzma

        return lzma.LZMAFile(file, "wb")
    if codec is BZ2:
        import bz2

        return bz2.BZ2File(file, "wb")
    zstd = _import_zstd()
    writer = zstd.ZstdFile(file, "wb", options={zstd.CompressionParameter.checksum_flag: 1})
    writer.write(b"")  # Without a write there would be no frame, and `zstd` refuses such a file.
    return writer


def _import_zstd() -> Any:
    if sys.version_info >= (3, 14):
        from compression import zstd
    else:
        from backports import zstd
    return zstd
