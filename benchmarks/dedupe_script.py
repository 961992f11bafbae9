"""What `nearsift dedupe` does, as a careful user of rensa or datasketch would write it.

    python dedupe_script.py rensa|datasketch IN.jsonl OUT.jsonl

It keeps the first of similar texts at 0.8, verifies every candidate exactly, and writes the kept
lines unchanged. It is run as a file and imports nothing of ours, so it starts as theirs would.
"""

import functools
import gc
import itertools
import json
import sys
from collections.abc import Callable, Hashable, Iterable
from pathlib import Path
from typing import Any

THRESHOLD = 0.8
#: 128 hashes, the libraries' usual number. They find 0.95 of the pairs at the threshold.
HASHES_PER_TABLE, TABLES = 8, 16

_WORDS = bytes(
    ord(chr(byte).lower() if chr(byte).isalnum() else " ") for byte in range(128)
) + bytes(range(128, 256))
_BLOCK = 1000


def triples(text: str) -> Iterable[tuple[bytes, ...]]:
    words = text.encode().translate(_WORDS).split()
    return zip(words, words[1:], words[2:], strict=False) if len(words) > 2 else [tuple(words)]


def main(library: str, source: str, target: str) -> None:
    gc.disable()
    hashes = HASHES_PER_TABLE * TABLES
    element: Callable[[Any], Hashable]
    sketch: Callable[[Any], Any]
    if library == "rensa":
        from rensa import RMinHash, RMinHashLSH

        index, element = RMinHashLSH(THRESHOLD, hashes, TABLES), b" ".join
        insert, sketch = index.insert, lambda sets: RMinHash.from_token_sets(sets, hashes, 1)
    else:
        from datasketch import MinHash, MinHashLSH

        index, element = MinHashLSH(num_perm=hashes, params=(TABLES, HASHES_PER_TABLE)), hash
        insert = functools.partial(index.insert, check_duplication=False)
        sketch = functools.partial(MinHash.generator, num_perm=hashes, hashfunc=(2**32 - 1).__and__)
    kept: list[frozenset[Hashable]] = []
    with Path(source).open("rb") as file, Path(target).open("wb") as out:
        while lines := list(itertools.islice(file, _BLOCK)):
            lists = [list(map(element, triples(json.loads(line)["text"]))) for line in lines]
            for line, members, signature in zip(
                lines, map(frozenset, lists), sketch(lists), strict=True
            ):
                for candidate in index.query(signature):
                    shared = len(members & kept[candidate])
                    if shared / (len(members) + len(kept[candidate]) - shared) >= THRESHOLD:
                        break
                else:
                    insert(len(kept), signature)
                    kept.append(members)
                    out.write(line)


if __name__ == "__main__":
    main(*sys.argv[1:])
