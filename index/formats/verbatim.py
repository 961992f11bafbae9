"""The items of a JSON array, as the bytes that the file has.

To encode a decoded item again is not enough, since cp932 has two codes for some characters.
"""

import re
from collections.abc import Iterator

from nearsift.index.formats import json_records
from nearsift.index.formats.source import Source

_BEFORE_ITEM = re.compile(rb"\s*+[\[,]\s*+")


def array_items(source: Source) -> Iterator[bytes]:
    """Yield each item undecoded. The source must be unread, and its encoding must extend ASCII."""
    undecoded = source.keep_raw_bytes()
    for _, text in json_records.texts(source):
        item = bytes(text)
        gap = _BEFORE_ITEM.match(undecoded)
        start = gap.end() if gap else 0
        if source.encoding == "utf-8":
            del undecoded[: start + len(item)]
            yield item
            continue
        encoded = item.decode().encode(source.encoding)
        original = bytes(undecoded[start : start + len(encoded)])
        del undecoded[: start + len(encoded)]
        # They differ only if the reader has changed line endings inside an item.
        is_same = original.decode(source.encoding, "replace") == item.decode()
        yield original if is_same else encoded
