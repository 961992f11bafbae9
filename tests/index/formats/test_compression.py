import bz2
import gzip
import io
import lzma
import random
import struct
import tracemalloc

import pytest

from nearsift.index.formats import compression
from nearsift.index.formats.compression import CHUNK_BYTES, is_compressed, unpack, without_suffix
from nearsift.index.formats.detection import by_name
from nearsift.index.formats.writing import replacing
from nearsift.index.model.errors import BodyTooLargeError, InvalidBodyError

zstd = compression._import_zstd()

MODULES = {".gz": gzip, ".zst": zstd, ".xz": lzma, ".bz2": bz2}
PACKERS = {
    "gzip": lambda data: gzip.compress(data, mtime=0),
    "zstd": lambda data: zstd.compress(data, options={zstd.CompressionParameter.checksum_flag: 1}),
    "xz": lambda data: lzma.compress(data, preset=0),
    "bz2": lambda data: bz2.compress(data, 1),
}
TEXT = b"Green tea grows on the hills.\n"
SKIPPABLE = struct.pack("<II", 0x184D2A53, 4) + b"note"

each_codec = pytest.mark.parametrize("name", PACKERS)


def unpacked(data, limit=None):
    return b"".join(unpack(io.BytesIO(data), limit))


@each_codec
def test_frames_are_joined_into_full_chunks(name):
    parts = [b"", random.Random(1).randbytes(50_000), bytes(2 * CHUNK_BYTES), b"", TEXT]
    chunks = list(unpack(io.BytesIO(b"".join(map(PACKERS[name], parts))), None))
    assert b"".join(chunks) == b"".join(parts)
    assert [len(chunk) for chunk in chunks[:-1]] == [CHUNK_BYTES] * 2


@each_codec
def test_a_frame_that_ends_with_a_chunk(name):
    assert unpacked(PACKERS[name](bytes(CHUNK_BYTES)) * 2) == bytes(2 * CHUNK_BYTES)


@each_codec
def test_padding_between_and_after_frames(name):
    assert unpacked((PACKERS[name](TEXT) + bytes(40_000)) * 2) == TEXT * 2


def test_skippable_frames():
    assert unpacked((SKIPPABLE + zstd.compress(TEXT)) * 2 + SKIPPABLE) == TEXT * 2


@each_codec
def test_data_cut_anywhere_inside_a_frame_is_refused(name):
    frame = PACKERS[name](TEXT)
    for size in set(range(10, 2 * len(frame))) - {len(frame)}:
        with pytest.raises(InvalidBodyError, match=f"the {name} data is damaged"):
            unpacked((frame * 2)[:size])


@each_codec
def test_a_changed_byte_in_a_later_frame_never_changes_the_content(name):
    frame = PACKERS[name](TEXT)
    refused = 0
    for place in range(len(frame)):
        damaged = bytearray(frame)
        damaged[place] ^= 0x10
        try:
            assert unpacked(frame + damaged) == TEXT * 2
        except InvalidBodyError:
            refused += 1
    assert refused > len(frame) // 2


@each_codec
def test_a_bomb_is_refused_in_little_memory(name):
    bomb = PACKERS[name](bytes(4 * CHUNK_BYTES)) * 1000
    assert len(bomb) * compression.codec_of(bomb).growth >= 4000 * CHUNK_BYTES
    tracemalloc.start()
    try:
        with pytest.raises(BodyTooLargeError):
            unpacked(bomb, limit=CHUNK_BYTES)
        assert tracemalloc.get_traced_memory()[1] < 8 * CHUNK_BYTES
    finally:
        tracemalloc.stop()


def test_long_windows():
    def with_window(bits):
        """A frame of one stored block, with no content size, as from a pipe."""
        block = (len(TEXT) << 3 | 1).to_bytes(3, "little") + TEXT
        return b"\x28\xb5\x2f\xfd\0" + bytes([(bits - 10) << 3]) + block

    assert unpacked(with_window(31)) == TEXT
    assert unpacked(with_window(27), limit=1000) == TEXT
    with pytest.raises(InvalidBodyError, match="needs a window of over 128 MiB"):
        unpacked(with_window(28), limit=1000)


@pytest.mark.parametrize("text", [b"BZh", b"BZh9 is a part number\n", b"P*M\n", b""])
def test_text_that_starts_like_a_signature(text):
    assert not is_compressed(text)
    assert unpacked(text) == text


@pytest.mark.parametrize("content", [b"", TEXT])
@pytest.mark.parametrize("suffix", MODULES)
def test_output_is_compressed_as_its_name_says(tmp_path, suffix, content):
    path = tmp_path / f"out.txt{suffix.upper()}"
    with replacing(str(path)) as file:
        file.write(content)
    assert is_compressed(path.read_bytes())
    assert MODULES[suffix].decompress(path.read_bytes()) == content


@pytest.mark.parametrize("suffix", [*MODULES, ".zstd", ".XZ", ""])
def test_names(suffix):
    assert without_suffix(f"a.b/Part.JSONL{suffix}") == "a.b/Part.JSONL"
    assert by_name(f"a.b/Part.JSONL{suffix}") == "json"
