"""The checksums of a stored document. They are part of the file format.

Each document has a CRC-32 of its id and its text or tokens. Its metadata has a second one, so that
a filter can verify the metadata without reading the text.
"""

from zlib_ng.zlib_ng import crc32

from nearsift.index.model.documents import Rows

#: Stands for the checksum of a document that format 1 stored. No CRC-32 is negative.
MISSING = -1

# For longer data, crc32 releases the GIL. A busy server would then make a write wait for the GIL
# once for each document.
_LONGEST_PIECE = 5 * 1024


def of_contents(rows: Rows) -> list[int]:
    """Return each row's checksum of "id NEWLINE text" or "id TAB tokens", in UTF-8.

    No id has either of those separators.
    """
    # Formatting would not do: a subclass of str can format as something other than its value.
    encoded = (
        ("\t".join((name, tokens)) if tokens else "\n".join((name, text or ""))).encode()
        for name, text, tokens in zip(rows.ids, rows.texts, rows.tokens, strict=True)
    )
    return [crc32(data) if len(data) <= _LONGEST_PIECE else _in_pieces(data) for data in encoded]


def of_metadata(rows: Rows) -> list[int | None]:
    """Return the checksum of each row's metadata, or None if it has no metadata."""
    if not any(rows.metadata):
        return [None] * len(rows.ids)
    return [None if each is None else _in_pieces(each.encode()) for each in rows.metadata]


def content_passes(name: bytes, text: bytes | None, tokens: bytes | None, stored: object) -> bool:
    if text is not None and tokens is None:
        return stored in (crc32(text, crc32(name + b"\n")), MISSING)
    if tokens is not None and text is None:
        return stored in (crc32(tokens, crc32(name + b"\t")), MISSING)
    return False


def metadata_passes(metadata: bytes | None, stored: object) -> bool:
    return stored in (None if metadata is None else crc32(metadata), MISSING)


def _in_pieces(data: bytes) -> int:
    if len(data) <= _LONGEST_PIECE:
        return crc32(data)
    checksum = 0
    for start in range(0, len(data), _LONGEST_PIECE):
        checksum = crc32(data[start : start + _LONGEST_PIECE], checksum)
    return checksum
